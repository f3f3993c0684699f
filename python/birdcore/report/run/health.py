"""Reading what a run says of its own health: health.csv, and the end of rig.log."""

from __future__ import annotations

import contextlib
import os
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from birdcore._core.columns import LOCAL_TIME, NUMBER, TEXT
from birdcore.errors import InputError
from birdcore.io.tables.layout import read_layout
from birdcore.io.tables.long_table import read_pieces
from birdcore.rig.health.watch import HEALTH_COLUMNS, HEALTH_LOG
from birdcore.rig.record.folder import check_run_format
from birdcore.rig.record.history_file import run_name
from birdcore.rig.record.own_copy import own_copy_of

_SUMMED = ("n_sung", "n_found", "n_false", "song_s")
_KINDS = {"wall_time": LOCAL_TIME, "bird": TEXT, "target": TEXT, **dict.fromkeys(_SUMMED, NUMBER)}
_LOG_TAIL_BYTES = 4 << 20


@dataclass
class Tally:
    """The sums of one bird's rows for one day and target."""

    n_sung: float = 0
    n_found: float = 0
    n_false: float = 0
    song_s: float = 0.0


@dataclass(frozen=True)
class RigLog:
    """The latest lines of one run's rig.log, each with its time."""

    folder: Path
    is_live: bool
    lines: list[tuple[datetime, str]]


@dataclass
class RunHealth:
    """Of all the runs on a page. `tallies` are by bird, day and target."""

    tallies: dict[str, dict[str, dict[str, Tally]]] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(lambda: defaultdict(Tally)))
    )
    logs: list[RigLog] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def read_health(folders: Iterable[Path]) -> RunHealth:
    """A copy of a run counts once. Runs of birdcore 0.1 have no health.csv."""
    health = RunHealth()
    runs = {
        run_name(one): one for one in sorted(folders, key=_size) if (one / "run.json").is_file()
    }
    for folder in runs.values():
        try:
            _add_tallies(health, folder)
        except InputError as error:
            health.failures.append(str(error))
        if lines := _last_lines(folder / "rig.log"):
            health.logs.append(
                RigLog(folder, check_run_format(folder).get("kind") == "live", lines)
            )
    return health


def _size(folder: Path) -> int:
    with contextlib.suppress(OSError):
        return (folder / own_copy_of(HEALTH_LOG)).stat().st_size
    return 0


def _add_tallies(health: RunHealth, folder: Path) -> None:
    paths = [
        path for path in (folder / own_copy_of(HEALTH_LOG), folder / HEALTH_LOG) if path.is_file()
    ]
    if not paths:
        return
    layout = read_layout(paths[0], HEALTH_COLUMNS, tuple(_KINDS), "the rig's health.csv")
    for piece in read_pieces(paths[0], layout, _KINDS):
        groups, keys = piece.groups("bird", "target")
        days, day_of = np.unique(
            piece["wall_time"].view("M8[us]").astype("M8[D]"), return_inverse=True
        )
        cells, cell_of = np.unique(groups * len(days) + day_of, return_inverse=True)
        for name in _SUMMED:
            for cell, total in zip(
                cells, np.bincount(cell_of, np.nan_to_num(piece[name])), strict=True
            ):
                (bird, target), day = keys[cell // len(days)], str(days[cell % len(days)])
                tally = health.tallies[bird][day][target]
                setattr(tally, name, getattr(tally, name) + float(total))


def _last_lines(path: Path) -> list[tuple[datetime, str]]:
    lines = []
    with contextlib.suppress(OSError), path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _LOG_TAIL_BYTES))
        for line in file.read().decode(errors="replace").splitlines():
            stamp, _, text = line.partition(" ")
            with contextlib.suppress(ValueError):
                if (time := datetime.fromisoformat(stamp)).tzinfo:
                    lines.append((time, text))
    return lines
