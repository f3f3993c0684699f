"""The rows of events.csv."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from birdcore.io.tables.table import Table, csv_line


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
    block: str = ""
    bout: int | None = None
    sound: str = ""


def _unpickle(event: RigEvent, values: Sequence[object]) -> None:
    """Release 0.1 had fewer fields."""
    for index, column in enumerate(fields(RigEvent)):
        object.__setattr__(
            event, column.name, values[index] if index < len(values) else column.default
        )


RigEvent.__setstate__ = _unpickle  # type: ignore[attr-defined]

COLUMNS = tuple(column.name for column in fields(RigEvent))
FIRST_COLUMNS = COLUMNS[: COLUMNS.index("block")]
"""Those of release 0.1, which a folder of that time keeps."""
MEASURES = ("pitch_hz", "duration_s", "level_db")
_FORMATS = {
    **{name: ".6f" for name in COLUMNS if name.endswith("_s")},
    **{name: ".3f" for name in COLUMNS if name.endswith(("_hz", "_db"))},
    "score": ".6f",
}
_COUNTS = ("action_sample", "bout")
TABLE_FORMATS = {**_FORMATS, **dict.fromkeys(_COUNTS, ".0f")}
NOT_SUNG = ("feedback", "faint")
"""The reasons of rows whose sound was not the bird's own."""
NOT_JUDGED = (*NOT_SUNG, "sequence", "no_rule")
"""The reasons of rows that move no percentile and use no random draw."""


def is_detection(event: RigEvent) -> bool:
    """False for the row of a rule that goes by the clock or is yoked, which has no score."""
    return not math.isnan(event.score)


def event_line(event: RigEvent, columns: Sequence[str] = COLUMNS) -> str:
    """The event as a line of events.csv."""
    values = ((getattr(event, name), _FORMATS.get(name)) for name in columns)
    return csv_line(format(v, spec) if spec and not math.isnan(v) else v for v, spec in values)


def event_table(events: Sequence[RigEvent], failures: Sequence[str]) -> Table:
    """The events by column."""
    columns = {name: np.array([getattr(event, name) for event in events]) for name in COLUMNS}
    columns |= {name: columns[name].astype(float) for name in _COUNTS}  # None becomes NaN
    return Table(columns, formats=TABLE_FORMATS, failures=failures)
