"""Reading the events of one or more runs, and sorting them by rule and day."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import InputError, UsageError, warn
from birdcore.io.tables.reader import Sheet, find_sheet, no_header
from birdcore.io.tables.rows import shorten
from birdcore.io.tables.table import Table
from birdcore.io.text import PathLike, read_text
from birdcore.rig.record.folder import check_run_format

Runs: TypeAlias = PathLike | Table | Iterable[PathLike | Table]
Columns: TypeAlias = dict[str, NDArray[Any]]

OUTCOMES = ("delivered", "catch", "withheld")
UNDATED = "undated"
_MAX_LOG_BYTES = 200 << 20
_REQUIRED = ("target", "outcome")
_TEXTS = ("file", "bird", "target", "rule", "outcome", "reason", "wall_time")


@dataclass(frozen=True)
class Measure:
    """Something that a rule can judge, and how a page shows it."""

    name: str
    suffix: str
    unit: str
    scale: float = 1.0

    @property
    def columns(self) -> tuple[str, ...]:
        """The value's column, then those of its two thresholds."""
        return tuple(f"{self.name}{kind}_{self.suffix}" for kind in ("", "_above", "_below"))

    @property
    def heading(self) -> str:
        return f"{self.name.capitalize()} ({self.unit})"


PITCH = Measure("pitch", "hz", "Hz")
MEASURES = (PITCH, Measure("duration", "s", "ms", 1e3), Measure("level", "db", "dB"))
_NUMBERS = tuple(column for measure in MEASURES for column in measure.columns)


@dataclass(frozen=True, eq=False)
class RuleLog:
    """The renditions that one rule heard, in order of time.

    Events inside the rig's own feedback were not measured, so they are only counted.
    """

    bird: str
    target: str
    rule: str
    columns: Columns
    n_in_feedback: int

    @property
    def days(self) -> dict[str, NDArray[np.bool_]]:
        """Which renditions belong to each day of the rig's own clock."""
        days = self.columns["clock"].astype("datetime64[D]")
        found = {str(day): days == day for day in np.unique(days[~np.isnat(days)])}
        return {**found, UNDATED: np.isnat(days)} if np.isnat(days).any() else found

    @property
    def measures(self) -> list[Measure]:
        """Pitch if it was measured, and whatever else had a threshold."""
        known = {name: bool(np.isfinite(self.columns[name]).any()) for name in _NUMBERS}
        return [
            measure
            for measure in MEASURES
            if known[measure.columns[0]]
            and (measure is PITCH or any(known[name] for name in measure.columns[1:]))
        ]

    def values(self, measure: Measure, chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
        """The measured values of some renditions, in the measure's unit."""
        values = self.columns[measure.columns[0]][chosen] * measure.scale
        return np.asarray(values[np.isfinite(values)])


def read_runs(runs: Runs) -> tuple[list[RuleLog], list[str], list[str]]:
    """Every rule's log, the names of the runs that were read, and a message for each other."""
    parts, names, failures = [], [], []
    for source in _sources(runs):
        try:
            parts.append(_from_table(source) if isinstance(source, Table) else _from_file(source))
            names.append("a table in memory" if isinstance(source, Table) else str(source))
        except InputError as error:
            failures.append(str(error))
    if not parts:
        raise InputError(failures[0]) if failures else UsageError("give at least one run's folder")
    for failure in failures:
        warn(failure)
    events = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    rows: dict[tuple[str, str, str], list[int]] = defaultdict(list)
    for row, key in enumerate(zip(events["bird"], events["target"], events["rule"], strict=True)):
        rows[key].append(row)
    logs = []
    for key, indices in sorted(rows.items()):
        heard = np.array(indices)[events["reason"][indices] != "feedback"]
        heard = heard[_order(events["clock"][heard], events["file"][heard])]
        columns = {name: values[heard] for name, values in events.items()}
        logs.append(RuleLog(*key, columns, len(indices) - len(heard)))
    return logs, names, failures


def _order(clock: NDArray[Any], files: NDArray[Any]) -> NDArray[np.intp]:
    """By time, unless replayed files overlap in it, as those dated by when they were copied do."""
    by_time = np.argsort(clock, kind="stable")
    n_changes = [np.count_nonzero(f[1:] != f[:-1]) for f in (files[by_time], files)]
    return by_time if n_changes[0] <= n_changes[1] else np.arange(len(clock))


def _sources(runs: Runs) -> Iterator[Path | Table]:
    """Each log once, however often it was named."""
    seen = set()
    for run in [runs] if isinstance(runs, str | os.PathLike | Table) else runs:
        if isinstance(run, Table):
            yield run
            continue
        path = Path(run)
        files = (
            sorted(path.rglob("events.csv")) or [path / "events.csv"] if path.is_dir() else [path]
        )
        for file in files:
            if file.resolve() not in seen:
                seen.add(file.resolve())
                yield file


def _from_file(path: Path) -> Columns:
    if not path.exists():
        raise InputError(
            f"{path}: no such file or folder; give a folder that birdcore live wrote with -o"
        )
    if (path.parent / "run.json").exists():
        check_run_format(path.parent)
    text = _whole_lines(read_text(path, what="event log", max_bytes=_MAX_LOG_BYTES), path)
    sheet = find_sheet(text, path, dict.fromkeys(_TEXTS + _NUMBERS, ()), _REQUIRED)
    if sheet is None:
        raise no_header(text, path, "the events.csv of birdcore live", _REQUIRED)
    texts = {name: sheet.texts(name) for name in _TEXTS if sheet.has(name)}
    numbers = {name: sheet.numbers(name, blank=np.nan) for name in _NUMBERS if sheet.has(name)}
    return _checked({**texts, **numbers}, len(sheet), sheet)


def _whole_lines(text: str, path: Path) -> str:
    """Drop a last line that a running or killed rig has not finished."""
    head, _, last = text.rpartition("\n")
    header = head.partition("\n")[0]
    separator = max(",;\t", key=header.count)
    if last and head and (last.count(separator) < header.count(separator) or last.count('"') % 2):
        warn(f"{path}: the last line is unfinished, and was left out")
        return head
    return text


def _from_table(table: Table) -> Columns:
    if missing := [name for name in _REQUIRED if name not in table]:
        raise UsageError(f"the table has no column {missing[0]}; give the events of a rig")
    given = {name: table[name] for name in _TEXTS + _NUMBERS if name in table}
    return _checked(given, len(table), None)


def _checked(given: dict[str, Any], n_rows: int, sheet: Sheet | None) -> Columns:
    """Every column, blank where the log lacks it, with `wall_time` turned into `clock`."""

    def fault(row: int, cause: str) -> InputError:
        return sheet.error(row, cause) if sheet is not None else InputError(f"row {row}: {cause}")

    columns: Columns = {
        name: np.array([str(cell) for cell in given.get(name, [""] * n_rows)], dtype=object)
        for name in _TEXTS
    }
    for name in _NUMBERS:
        columns[name] = np.asarray(given.get(name, np.full(n_rows, np.nan)), dtype=np.float64)
    clock = []
    for row, (outcome, text) in enumerate(
        zip(columns["outcome"], columns.pop("wall_time"), strict=True)
    ):
        if outcome not in OUTCOMES:
            raise fault(row, f"outcome is {shorten(outcome)}; it must be {' or '.join(OUTCOMES)}")
        try:
            clock.append(datetime.fromisoformat(text).replace(tzinfo=None) if text else None)
        except ValueError:
            cause = f"wall_time is {shorten(text)}; write it like 2026-03-01T08:30:00"
            raise fault(row, cause) from None
    columns["clock"] = np.array(clock, dtype="datetime64[us]")
    return columns
