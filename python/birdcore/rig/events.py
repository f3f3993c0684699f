"""The rows of events.csv."""

from __future__ import annotations

import csv
import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path

import numpy as np

from birdcore.errors import InputError
from birdcore.io.tables.table import Table, csv_line, unguard
from birdcore.io.text import unreadable
from birdcore.rig.experiment.model import Experiment


@dataclass(frozen=True, slots=True)
class RigEvent:
    """One target, as one rule judged it. docs/live-rig.md explains each field.

    What was not measured is NaN, None or empty.
    """

    file: str
    channel: int
    target: str
    sample: int
    time_s: float
    score: float
    bird: str
    pitch_hz: float
    outcome: str
    reason: str
    rule: str
    wall_time: str
    pitch_above_hz: float
    pitch_below_hz: float
    duration_s: float
    duration_above_s: float
    duration_below_s: float
    level_db: float
    level_above_db: float
    level_below_db: float
    action_sample: int | None
    detector: str
    recording: str = ""
    recording_s: float = math.nan
    start: int = 1


COLUMNS = tuple(column.name for column in fields(RigEvent))
MEASURES = ("pitch_hz", "duration_s", "level_db")
_FORMATS = {
    **{name: ".6f" for name in COLUMNS if name.endswith("_s")},
    **{name: ".3f" for name in COLUMNS if name.endswith(("_hz", "_db"))},
    "score": ".6f",
}
_NOT_JUDGED = ("feedback", "sequence", "no_rule")


def event_line(event: RigEvent) -> str:
    """The event as a line of events.csv."""
    values = ((getattr(event, name), _FORMATS.get(name)) for name in COLUMNS)
    return csv_line(format(v, spec) if spec and not math.isnan(v) else v for v, spec in values)


def event_table(events: Sequence[RigEvent], failures: Sequence[str]) -> Table:
    """The events by column."""
    columns = {name: np.array([getattr(event, name) for event in events]) for name in COLUMNS}
    columns["action_sample"] = columns["action_sample"].astype(float)  # None becomes NaN
    return Table(columns, formats={**_FORMATS, "action_sample": ".0f"}, failures=failures)


@dataclass
class RuleHistory:
    """What a rule has heard: enough for a new engine to decide as the old one would have."""

    recent: list[deque[float]]
    """For each of MEASURES, oldest first."""
    n_renditions: int = 0


@dataclass
class History:
    """The history of every rule, by bird, target and rule name."""

    rules: dict[tuple[str, str, str], RuleHistory] = field(default_factory=dict)

    @classmethod
    def empty(cls, experiment: Experiment) -> History:
        """With room for each rule's history."""
        return cls(
            {
                (bird.name, rule.target, rule.name): RuleHistory(
                    [deque(maxlen=criterion.history) for criterion in rule.criteria]
                )
                for bird, rule in experiment.rules()
            }
        )

    def _add(self, key: tuple[str, str, str], reason: str, values: Iterable[float]) -> None:
        if key not in self.rules or reason in _NOT_JUDGED:
            return
        history = self.rules[key]
        history.n_renditions += 1
        for recent, value in zip(history.recent, values, strict=True):
            if math.isfinite(value):
                recent.append(value)

    def add(self, event: RigEvent) -> None:
        """Remember one event."""
        values = (getattr(event, name) for name in MEASURES)
        self._add((event.bird, event.target, event.rule), event.reason, values)

    def read(self, path: Path) -> None:
        """Remember the events of an earlier run. A row that a power cut left short is skipped."""
        try:
            with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
                rows = csv.DictReader(line.replace("\0", "") for line in file)
                for row in rows:
                    if None not in row.values():
                        key = unguard(row["bird"]), unguard(row["target"]), unguard(row["rule"])
                        self._add(key, row["reason"], [float(row[n] or "nan") for n in MEASURES])
        except OSError as error:
            raise unreadable(path, error) from error
        except (KeyError, ValueError, csv.Error) as error:
            raise InputError(
                f"{path}, line {rows.line_num}: not as the rig wrote it ({error}); "
                "restore the original, or start a new run"
            ) from None
