"""Reading the events of one or more runs, of any length, a piece at a time."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from birdcore._core.columns import LOCAL_TIME, NO_TIME, NUMBER, TEXT
from birdcore.errors import InputError, UsageError, warn
from birdcore.io.paths import PathLike, expand_pattern
from birdcore.io.tables.long_table import (
    Piece,
    Texts,
    bad_cell,
    blank_column,
    microseconds,
)
from birdcore.io.tables.rows import shorten
from birdcore.io.tables.table import Table
from birdcore.report.run.summary import NUMBERS, OUTCOMES, RowsByDay, RuleLog
from birdcore.report.run.syntax import Syntax
from birdcore.rig.events import COLUMNS
from birdcore.rig.record.own_copy import OWN_COPY
from birdcore.rig.record.saved_log import read_log

Runs: TypeAlias = PathLike | Table | Iterable[PathLike | Table]

_REQUIRED = ("target", "outcome")
_IDENTITY = ("start", "file", "sample", "wall_time")
_KINDS = {
    **dict.fromkeys(("file", "bird", "target", "rule", "outcome", "reason", "block"), TEXT),
    **dict.fromkeys((*NUMBERS, "start", "sample", "time_s"), NUMBER),
    "wall_time": LOCAL_TIME,
}


class RunLogs(NamedTuple):
    """Every rule's log, the names of the runs that were read, and a message for each other."""

    rules: list[RuleLog]
    syntax: dict[str, dict[tuple[str, str], Syntax]]
    names: list[str]
    failures: list[str]


def read_runs(runs: Runs) -> RunLogs:
    """A log that cannot be read is left out, with a warning, if another can."""
    names, failures = [], []
    with RowsByDay() as rows:
        for index, source in enumerate(_sources(runs)):
            name = "a table in memory" if isinstance(source, Table) else str(source)
            try:
                with rows.all_or_nothing():
                    _add(rows, source, index, name)
                names.append(name)
            except InputError as error:
                failures.append(str(error))
        if not (names or failures):
            raise UsageError("give at least one run's folder")
        if not names:
            raise InputError(failures[0])
        for failure in failures:
            warn(failure)
        return RunLogs(list(rows.summaries()), rows.syntax(), names, failures)


def _sources(runs: Runs) -> Iterator[Path | Table]:
    """Each log once, however often it was named."""
    seen = set()
    for run in [runs] if isinstance(runs, str | os.PathLike | Table) else runs:
        if isinstance(run, Table):
            yield run
            continue
        for file in (file for match in expand_pattern(run) for file in _logs_in(Path(match))):
            if file.resolve() not in seen:
                seen.add(file.resolve())
                yield file


def _logs_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    gone = {
        about.with_name("events.csv")
        for about in path.rglob("run.json")
        if (about.parent / OWN_COPY).exists()
    }
    return sorted({*path.rglob("events.csv"), *gone}) or [path / "events.csv"]


def _add(rows: RowsByDay, source: Path | Table, index: int, name: str) -> None:
    other_lines: list[int] = []
    for piece, columns in (
        _from_table(source)
        if isinstance(source, Table)
        else read_log(source, COLUMNS, _KINDS, _REQUIRED)
    ):
        # People add rows of notes and means, and paste one log below another.
        is_other = piece["outcome"].is_in("") & piece["target"].is_in("")
        is_blank = piece["file"].is_in("") & piece["bird"].is_in("") & np.isnan(piece["pitch_hz"])
        other_lines += piece.lines[is_other & ~is_blank][:10].tolist()
        piece = piece.where(~is_other & ~piece["outcome"].is_in("outcome"))
        outcomes = piece["outcome"]
        for row in np.flatnonzero(~outcomes.is_in(*OUTCOMES))[:1]:
            found, allowed = shorten(outcomes.values[outcomes.codes[row]]), " or ".join(OUTCOMES)
            raise InputError(
                f"{name}, line {piece.lines[row]}: outcome is {found}; it must be {allowed}"
            )
        if len(piece):
            rows.add(piece, _identities(piece, columns, index), index)
    if other_lines:
        listed = ", ".join(map(str, other_lines[:10]))
        warn(f"{name}: left out what is no event, with no target and no outcome, in line {listed}")


def _identities(piece: Piece, columns: Iterable[str], index: int) -> Any:
    """Equal for rows of one rule that are one event, or None if the columns cannot tell.

    Live rows are the same in any log, as in a backup. Two replays of one file are two runs.
    """
    if not {"bird", "rule", "start", "file", "sample"}.issubset(columns):
        return None
    is_live = piece["file"].is_in("") & (piece["wall_time"] != NO_TIME)
    identities = piece.hashes(*_IDENTITY) + np.where(is_live, 0, index + 1).astype(np.uint64)
    return np.where(np.isnan(piece["sample"]), np.uint64(0), identities)


def _from_table(table: Table) -> Iterator[tuple[Piece, Iterable[str]]]:
    if missing := [name for name in _REQUIRED if name not in table]:
        raise UsageError(f"the table has no column {missing[0]}; give the events of a rig")
    columns = {name: blank_column(kind, len(table)) for name, kind in _KINDS.items()}
    for name in filter(table.__contains__, _KINDS):
        if _KINDS[name] == NUMBER:
            columns[name] = np.asarray(table[name], np.float64)
            continue
        values, codes = np.unique(table[name].astype(str), return_inverse=True)
        columns[name] = Texts(codes, values.tolist())
        if _KINDS[name] != TEXT:
            columns[name] = np.array([_time(text) for text in values.tolist()], np.int64)[codes]
    yield Piece(columns, np.arange(1, len(table) + 1)), table.columns


def _time(text: str) -> int:
    try:
        return microseconds(text, LOCAL_TIME)
    except ValueError:
        raise bad_cell("the table", "wall_time", text, LOCAL_TIME) from None
