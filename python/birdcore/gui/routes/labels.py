"""Reading, making and correcting labels."""

import secrets
from collections import Counter
from typing import Annotated, Any

from fastapi import APIRouter
from pydantic import Field

from birdcore.errors import BirdcoreError, UsageError
from birdcore.gui.folder import Folder
from birdcore.gui.jobs import command_line
from birdcore.gui.routes.common import Form, Json, TheFolder, TheJobs, writing
from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings
from birdcore.repertoire.corrections import LabelFile, Syllable, is_corrected, rename_label

router = APIRouter()

_MOST_DOUBTS, _MOST_EXAMPLES = 500, 20
_renamings: dict[str, list[tuple[str, list[Syllable], str]]] = {}
"""For undo: each changed recording, its labels before, and its version after."""


class Corrections(Form):
    """`version` is that of the labels that were corrected."""

    file: str
    version: str
    rows: list[tuple[Annotated[float, Field(ge=0)], float, str, float | None, str]]
    overwrite: bool = False


class Renaming(Form):
    scope: str
    old: str
    new: str


class Labelling(Form):
    scope: str
    channel: Annotated[int, Field(ge=0)] = 0
    like_corrected: bool = False
    preview: bool = False


def _labelled(folder: Folder, scope: str, failures: list[str]) -> dict[str, list[Syllable]]:
    finder, found = LabelFinder(), {}
    for recording in find_recordings(folder.paths_of_song(scope)):
        name = folder.name(recording.name)
        try:
            found[name] = LabelFile(recording, finder).read()
        except BirdcoreError as error:
            failures.append(folder.shorten(str(error)))
    return {name: rows for name, rows in found.items() if rows}


@router.get("/labels")
def read(file: str, folder: TheFolder) -> Json:
    labels = LabelFile(folder.recording(file))
    source = labels.source and labels.source.name
    return Json({"version": labels.version, "rows": labels.read(), "source": source})


@router.put("/labels")
def save(sent: Corrections, folder: TheFolder) -> Json:
    rows, recording = [Syllable(*row) for row in sent.rows], folder.recording(sent.file)
    with writing:
        labels = LabelFile(recording)
        is_stale = labels.version != sent.version
        if is_stale and not sent.overwrite and not labels.holds(rows):
            copy = labels.write_aside(rows).name
            error = (
                f"The labels of {recording.path and recording.path.name} were changed in another "
                f"tab or on the disk. Yours are safe in {copy}."
            )
            return Json({"error": error}, 409)
        if not is_stale:
            labels.read()  # which refuses a file that cannot be edited here
        kept = labels.write(rows, keep_old=is_stale and sent.overwrite)
    return Json({"version": labels.version, "source": labels.path.name, "kept": kept and kept.name})


@router.get("/types")
def types(scope: str, folder: TheFolder) -> Json:
    """How often each was given, and the syllables of which the model was least sure."""
    labelled = _labelled(folder, scope, failures := list[str]())
    doubts = sorted(
        (row.confidence, name, row.onset_s)
        for name, rows in labelled.items()
        for row in rows
        if row.confidence is not None
    )
    counts = Counter(row.label for rows in labelled.values() for row in rows)
    n_corrected = sum(map(is_corrected, labelled.values()))
    return Json(
        {
            "counts": sorted(counts.items()),
            "doubts": doubts[:_MOST_DOUBTS],
            "n_corrected": n_corrected,
            "failures": failures[:5],
        }
    )


@router.post("/types/rename")
def rename(sent: Renaming, folder: TheFolder) -> Any:
    with writing:
        before = _labelled(folder, sent.scope, [])
        rename_label(folder.paths_of_song(sent.scope), sent.old, sent.new)
        _renamings[name := secrets.token_hex(6)] = [
            (file, rows, LabelFile(folder.recording(file)).version)
            for file, rows in before.items()
            if any(row.label == sent.old for row in rows)
        ]
    command = command_line(
        ["relabel", *folder.song(sent.scope), f"--old={sent.old}", f"--new={sent.new}"]
    )
    return {"id": name, "n_files": len(_renamings[name]), "command": command}


@router.post("/types/undo/{name}")
def undo_renaming(name: str, folder: TheFolder) -> Any:
    if name not in _renamings:
        raise UsageError("this server did not make that renaming; rename the type back instead")
    with writing:
        files = [
            (LabelFile(folder.recording(file)), rows, after)
            for file, rows, after in _renamings[name]
        ]
        for labels, _, after in files:
            if labels.version != after:
                raise UsageError(f"{labels.path} has been corrected since, so nothing was undone")
        for labels, rows, _ in files:
            labels.write(rows)
        del _renamings[name]
    return {}


@router.post("/label")
def label(sent: Labelling, folder: TheFolder, jobs: TheJobs) -> Any:
    path = folder.find(sent.scope)
    words = ["label", *folder.song(sent.scope), "-o", folder.word(path)]
    words += ["--channel", str(sent.channel)] * (sent.channel > 0)
    if sent.like_corrected:
        corrected = [
            name for name, rows in _labelled(folder, sent.scope, []).items() if is_corrected(rows)
        ]
        if not corrected:
            raise UsageError("correct the labels of two or three recordings first")
        for name in corrected[:_MOST_EXAMPLES]:
            words += ["--like", folder.word(folder.find(name))]
    if sent.preview:
        return {"command": command_line(words)}
    return jobs.start("label", sent.scope, words)
