"""Starting, watching and controlling rigs, which are processes of their own."""

import asyncio
import contextlib
import csv
import io
import json
import os
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query
from fastapi.responses import Response

from birdcore.errors import InputError, UsageError
from birdcore.gui.experiment_text import check_files, form_values
from birdcore.gui.folder import Folder
from birdcore.gui.jobs import command_line
from birdcore.gui.routes.common import Form, Json, TheFolder, TheJobs, number
from birdcore.io.tables.table import unguard
from birdcore.io.text import read_text
from birdcore.report.run.health import read_health
from birdcore.report.run.log import read_runs
from birdcore.report.run.summary import PITCH
from birdcore.rig.events import COLUMNS, NOT_JUDGED
from birdcore.rig.experiment.file import MAX_BYTES
from birdcore.rig.live import control
from birdcore.rig.record.own_copy import OWN_COPY
from birdcore.rig.record.writer import WARNING

router = APIRouter()

_EVENTS_TAIL_BYTES, _LOG_TAIL_BYTES = 8 << 20, 1 << 16
_N_LOOKS, _LOOK_EVERY_S = 14, 0.05
_SHOWN = ("pitch_hz", "pitch_above_hz", "pitch_below_hz")
Place = Annotated[int, Query(ge=0)]


class Start(Form):
    experiment: str
    run: str
    replay: str | None = None
    preview: bool = False


class Control(Form):
    run: str
    action: Literal["pause", "resume", "stop"]
    bird: str | None = None


def _run(folder: Folder, name: str) -> Path:
    if not ((path := folder.find(name)) / "run.json").is_file():
        raise InputError(f"{name} holds no run; it may have been moved")
    return folder.check_run(path)


@router.post("/start")
def start(sent: Start, folder: TheFolder, jobs: TheJobs) -> Any:
    experiment, run = folder.new(sent.experiment, ".toml"), folder.new(sent.run, "")
    words = ["live", folder.word(experiment), "-o", folder.word(run), "--resume"]
    if sent.replay is not None:
        words += ["--paced", "--replay", *folder.song(sent.replay)]
    if sent.preview:
        return {"command": command_line(words)}
    text = read_text(experiment, what="experiment file", max_bytes=MAX_BYTES)
    check_files(folder, experiment, form_values(text, experiment))
    if run.exists() and not (folder.check_tree(run) / "run.json").exists() and any(run.iterdir()):
        raise UsageError(f"{sent.run} holds other files; give the run a new name")
    return jobs.start("rig", folder.name(run), words)


@router.post("/control")
def ask(sent: Control, folder: TheFolder) -> Any:
    control.control_rig(run := _run(folder, sent.run), sent.action, bird=sent.bird)
    bird = [f"--bird={sent.bird}"] if sent.bird else []
    return {"command": command_line(["control", folder.word(run), sent.action, *bird])}


@router.get("/live")
async def live(run: str, n_columns: Place, n_bytes: Place, folder: TheFolder) -> Response:
    """A line of JSON, and then the new columns. It waits a moment for those, on no thread."""
    path = _run(folder, run)
    status, columns = control.read_status(path), b""
    if status and status["is_running"]:
        for _ in range(_N_LOOKS):
            if control.has_new_columns(path, n_columns):
                break
            await asyncio.sleep(_LOOK_EVERY_S)
        n_columns, columns = control.read_columns(path, len(status["birds"]), n_columns)
    n_bytes, renditions = _new_renditions(path, n_bytes)
    about = {"status": status, "n_columns": n_columns, "n_bytes": n_bytes, "renditions": renditions}
    return Response(
        json.dumps(about).encode() + b"\n" + columns, media_type="application/octet-stream"
    )


def _tail(path: Path, n_seen: int, n_most: int) -> tuple[int, str]:
    """The whole lines after `n_seen` bytes, or the last of them; and where they end."""
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        start = file.seek(max(n_seen if n_seen <= size else 0, size - n_most))
        data = file.read(size - start)
        first = 0 if start in (0, n_seen) else data.find(b"\n") + 1
        end = data.rfind(b"\n") + 1
        return start + end, data[first:end].decode(errors="replace")
    return n_seen, ""


def _new_renditions(run: Path, n_seen: int) -> tuple[int, list[list[Any]]]:
    """Bird, target, rule, outcome, local time, pitch, its two thresholds, and the reason."""
    n_seen, text = _tail(run / OWN_COPY, n_seen, _EVENTS_TAIL_BYTES)
    rows = (dict(zip(COLUMNS, cells, strict=False)) for cells in csv.reader(io.StringIO(text)))
    return n_seen, [
        [
            *(unguard(row[name]) for name in ("bird", "target", "rule", "outcome", "wall_time")),
            *(number(float(row[name] or "nan")) for name in _SHOWN),
            row["reason"],
        ]
        for row in rows
        if "start" in row
        and row["start"].isdecimal()
        and row["pitch_hz"]
        and row["reason"] not in NOT_JUDGED
    ]


@router.get("/warnings")
def warnings(run: str, folder: TheFolder) -> Any:
    """The latest, as time and text."""
    _, text = _tail(_run(folder, run) / "rig.log", 0, _LOG_TAIL_BYTES)
    lines = (line.partition(" ") for line in text.splitlines())
    return [
        [time, rest.removeprefix(WARNING)] for time, _, rest in lines if rest.startswith(WARNING)
    ][-20:]


@router.get("/days")
def days(run: str, folder: TheFolder) -> Json:
    """Each rule's pitch by day, as quartiles; and each target's found and sung renditions."""
    path = _run(folder, run)
    learning = [
        {
            "bird": log.bird,
            "target": log.target,
            "rule": log.rule,
            "days": [
                [day, *(number(hz) for hz in totals.quartiles[PITCH.name]), totals.outcomes.total()]
                for day, totals in log.totals.items()
                if PITCH.name in totals.quartiles
            ],
        }
        for log in read_runs(path / "events.csv").rules
    ]
    found = {
        bird: {target: [one.n_found, one.n_sung] for target, one in by_day[max(by_day)].items()}
        for bird, by_day in read_health([path]).tallies.items()
    }
    report = command_line(["report", folder.word(path), "-o", "report.html"])
    return Json({"learning": learning, "found": found, "command": report})
