"""Choosing targets, training, and checking a detector."""

import contextlib
import hashlib
import json
import os
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter
from pydantic import Field

from birdcore.detect.detector import as_model
from birdcore.errors import UsageError
from birdcore.gui.folder import Folder
from birdcore.gui.jobs import command_line
from birdcore.gui.routes.common import Form, TheFolder, TheJobs
from birdcore.io.tables.table import write_table
from birdcore.suggest import suggest_targets

router = APIRouter()
Count = Annotated[int, Field(ge=0)]
Name = Annotated[str, Field(pattern=r"^[^\x00-\x1f]+$")]


class Motif(Form):
    file: str
    from_s: float
    to_s: float


class Search(Form):
    scope: str
    channel: Count = 0
    motif: Motif | None = None


class Training(Search):
    """`marks` are corrected moments, as file, time and target, which replace labels and motif."""

    name: str
    targets: tuple[Name, ...] = ()
    every_syllable: bool = False
    marks: tuple[tuple[str, Annotated[float, Field(ge=0)], Name], ...] = ()
    preview: bool = False


class Check(Form):
    detector: str
    scope: str
    channel: Count = 0


@router.post("/suggest")
def suggest(sent: Search, folder: TheFolder) -> Any:
    scope, motif = folder.paths_of_song(sent.scope), sent.motif
    example = folder.recording(motif.file, sent.channel) if motif else None
    from_s, to_s = (motif.from_s, motif.to_s) if motif else (None, None)
    found = suggest_targets(scope, example, from_s=from_s, to_s=to_s, channel=sent.channel)
    chosen = {"file": folder.name(found.example), "from_s": found.from_s, "to_s": found.to_s}
    return {"motif": chosen, "targets": found.targets, "n_renditions": found.n_renditions}


@router.post("/train")
def train(sent: Training, folder: TheFolder, jobs: TheJobs) -> Any:
    path = folder.new(sent.name, ".txt")
    words, marks = ["train", *folder.song(sent.scope)], folder.check(_marks_of(path))
    if sent.marks:
        words += ["--labels", folder.word(marks)]
    elif motif := sent.motif:
        folder.recording(motif.file)
        words += ["--example", folder.word(folder.find(motif.file))]
        words += ["--from", f"{motif.from_s:.10g}s", "--to", f"{motif.to_s:.10g}s"]
    if sent.every_syllable:
        words += ["--every-syllable", "30ms"]
    elif not sent.targets:
        raise UsageError("click the moment at which the detector is to fire")
    for target in () if sent.every_syllable else sent.targets:
        words += [f"--target={target}"] if target.startswith("-") else ["--target", target]
    words += [*["--channel", str(sent.channel)] * (sent.channel > 0), "-o", folder.word(path)]
    if sent.preview:
        return {"command": command_line(words)}
    if os.path.lexists(path):
        raise UsageError(
            f"{folder.name(path)} exists, and a rig may be using it; choose another name"
        )
    if sent.marks:
        files, times_s, targets = zip(*sorted(sent.marks), strict=True)
        names = [os.path.relpath(folder.find(file), marks.parent) for file in files]
        write_table(
            marks, {"file": names, "onset_s": times_s, "offset_s": times_s, "label": targets}
        )
    return jobs.start("train", folder.name(path), words)


def _marks_of(detector: Path) -> Path:
    return detector.with_suffix(".marks.csv")


def _result_of(folder: Folder, detector: Path) -> Path:
    """Named by the detector's content, so that a result never stands for another."""
    return folder.own(f"check-{hashlib.sha256(detector.read_bytes()).hexdigest()[:16]}.json")


@router.get("/detector")
def about(file: str, folder: TheFolder) -> Any:
    model, check = as_model(path := folder.find(file)), None
    notes = model.provenance
    with contextlib.suppress(OSError, ValueError):
        check = json.loads(_result_of(folder, path).read_bytes())
    return {
        "targets": model.target_names,
        "held_out": [notes.get(f"summary{n}", "") for n in range(len(model.target_names))],
        "is_by_motif": "example_file" in notes or _marks_of(path).exists(),
        "check": check,
    }


@router.post("/check")
def check(sent: Check, folder: TheFolder, jobs: TheJobs) -> Any:
    path = folder.find(sent.detector)
    example = as_model(path).provenance.get("example_file")
    if example and (folder.path / example).exists():
        folder.check_tree(folder.path / example)
    words = ["evaluate", folder.word(path), *folder.song(sent.scope), "--stress", "--moments"]
    words += ["--channel", str(sent.channel)] * (sent.channel > 0)
    if folder.check(marks := _marks_of(path)).exists():
        words += ["--labels", folder.word(marks)]
    result = _result_of(folder, path)

    def keep(output: Path) -> None:
        with contextlib.suppress(ValueError):
            figures = json.loads(output.read_bytes())
            for moment in figures["moments"]:
                moment["file"] = folder.name(folder.path / moment["file"])
            result.write_text(json.dumps(figures | {"scope": sent.scope}))

    return jobs.start("check", sent.detector, words, keep)
