"""What a run's page shows of each rule: exact figures for each day, and enough dots to draw.

Rows wait in a temporary file, so memory holds one column of one rule's day at a time.
"""

from __future__ import annotations

import contextlib
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from birdcore._core.columns import NO_TIME
from birdcore.io.tables.long_table import Piece
from birdcore.report.run.syntax import Syntax, count_syntax, one_for_each_syllable

Columns: TypeAlias = dict[str, NDArray[Any]]

OUTCOMES = ("delivered", "catch", "withheld")
UNDATED = "undated"
SHARE_WINDOW = 100  # renditions

_MOST_DOTS, _FEWEST_DOTS_A_DAY = 20_000, 200
_FEWEST_BATCHES, _MOST_BATCHES, _FEWEST_IN_BATCH = 4, 10, 5
_DAY_US = 86_400_000_000
_NO_DAY = 1 << 24  # later than any date
_IN_MEMORY_BYTES = 16 << 20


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
NUMBERS = tuple(column for measure in MEASURES for column in measure.columns)


@dataclass(frozen=True)
class DayTotals:
    """The figures of every rendition of one day."""

    outcomes: Counter[str]
    quartiles: dict[str, NDArray[np.float64]]
    """By the name of each measure that was taken, in its unit."""
    pitch_margin_hz: float
    """Half the 95% confidence interval of the median pitch; NaN for too few renditions."""


@dataclass(frozen=True, eq=False)
class RuleLog:
    """The renditions that one rule heard.

    Events that were faint or inside the rig's own feedback were not measured, and are only counted.
    """

    bird: str
    target: str
    rule: str
    totals: dict[str, DayTotals]
    """By day of the rig's own clock."""
    columns: Columns
    """The renditions to draw, in order of time: all, or every so many. Beside the measures they
    have `outcome`, `clock`, their `number`, and the running `share` that got feedback."""
    reasons: Counter[str]
    """For withholding."""
    n_in_feedback: int
    n_faint: int
    n_listed_twice: int

    @property
    def outcomes(self) -> Counter[str]:
        return sum((day.outcomes for day in self.totals.values()), Counter())

    @property
    def has_rule(self) -> bool:
        """False for a target that is only logged."""
        return bool(self.rule) or not (self.reasons.keys() == {"no_rule"} or self.n_faint)

    @cached_property
    def days(self) -> dict[str, NDArray[np.bool_]]:
        """Which of the drawn renditions belong to each day."""
        return {name: self.columns["day"] == index for index, name in enumerate(self.totals)}

    @property
    def measures(self) -> list[Measure]:
        """Pitch if it was measured, and whatever else had a threshold."""
        known = {name: bool(np.isfinite(self.columns[name]).any()) for name in NUMBERS}
        return [
            measure
            for measure in MEASURES
            if known[measure.columns[0]]
            and (measure is PITCH or any(known[name] for name in measure.columns[1:]))
        ]

    def values(self, measure: Measure, chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
        """The measured values of some drawn renditions, in the measure's unit."""
        values = self.columns[measure.columns[0]][chosen] * measure.scale
        return np.asarray(values[np.isfinite(values)])


def running_share(flags: NDArray[np.bool_], at: NDArray[np.intp]) -> NDArray[np.float64]:
    """The share of true flags among the `SHARE_WINDOW` nearest to some, fewer at the ends."""
    totals = np.append(np.int32(0), np.cumsum(flags, dtype=np.int32))
    starts = np.maximum(at - SHARE_WINDOW // 2, 0)
    stops = np.minimum(at + SHARE_WINDOW // 2, len(flags))
    return np.asarray((totals[stops] - totals[starts]) / (stops - starts))


def median_margin(values: NDArray[np.float32]) -> float:
    """Half the 95% confidence interval of the median of a series, by the method of batches.

    Renditions of one bout or hour resemble each other, so the spread is taken between the medians
    of consecutive parts, and not between renditions.
    """
    from scipy.special import stdtrit

    values = values[np.isfinite(values)]
    if (n_parts := min(_MOST_BATCHES, len(values) // _FEWEST_IN_BATCH)) < _FEWEST_BATCHES:
        return np.nan
    medians = [float(np.median(part)) for part in np.array_split(values, n_parts)]
    return float(stdtrit(n_parts - 1, 0.975) * np.std(medians, ddof=1) / np.sqrt(n_parts))


class _Part(NamedTuple):
    """Rows `start` to `stop` of a piece, whose columns lie at these places in the file."""

    places: dict[str, int]
    start: int
    stop: int


_TYPES = {
    **dict.fromkeys(NUMBERS, np.float32),
    "clock": np.int64,
    "identity": np.uint64,
    "file": np.uint32,
    "outcome": np.uint8,
    "reason": np.uint32,
    "stream": np.uint32,
    "time_s": np.float64,
    "block": np.uint16,
}


class RowsByDay:
    """Takes rows in any order, and sorts them by rule and day."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._parts: list[tuple[tuple[str, ...], int, _Part]] = []
        self._reasons = {"feedback": 0, "faint": 1}
        self._blocks = {"": 0}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    @contextlib.contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """If the block fails, what it added is forgotten."""
        n_before = len(self._parts)
        try:
            yield
        except BaseException:
            del self._parts[n_before:]
            raise

    def add(self, piece: Piece, identities: NDArray[np.uint64] | None, run: int) -> None:
        """Rows of one rule with the same identity, other than 0, count once."""
        rules, keys = piece.groups("bird", "target", "rule")
        clock, outcomes, reasons = piece["wall_time"], piece["outcome"], piece["reason"]
        groups = rules * (2 * _NO_DAY) + np.where(
            clock == NO_TIME, _NO_DAY, clock // _DAY_US % _NO_DAY
        )
        order = np.argsort(groups, kind="stable")
        outcome_codes = [
            OUTCOMES.index(name) if name in OUTCOMES else 0 for name in outcomes.values
        ]
        reason_codes = [
            self._reasons.setdefault(name, len(self._reasons)) for name in reasons.values
        ]
        block_codes = [
            self._blocks.setdefault(name, len(self._blocks)) for name in piece["block"].values
        ]
        columns = {name: piece[name] for name in NUMBERS if not np.isnan(piece[name]).all()} | {
            "clock": clock,
            "time_s": piece["time_s"],
            # Live rows of two runs must not be taken for one stream.
            "stream": piece.hashes("start", "file") + np.uint64(run),
            "block": np.array(block_codes)[piece["block"].codes],
            "file": piece["file"].hashes(),
            "outcome": np.array(outcome_codes)[outcomes.codes],
            "reason": np.array(reason_codes)[reasons.codes],
            **({} if identities is None else {"identity": identities}),
        }
        places = {}
        for name, values in columns.items():
            places[name] = self._file.tell()
            self._file.write(values[order].astype(_TYPES[name]).tobytes())
        starts = np.flatnonzero(np.diff(groups[order], prepend=-1)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(order)], strict=True):
            rule, day = divmod(int(groups[order[start]]), 2 * _NO_DAY)
            self._parts.append((keys[rule], day, _Part(places, start, stop)))

    def summaries(self) -> Iterator[RuleLog]:
        """One for each rule, by bird, target and name."""
        by_rule: dict[tuple[str, ...], dict[int, list[_Part]]] = defaultdict(
            lambda: defaultdict(list)
        )
        for key, day, part in self._parts:
            by_rule[key][day].append(part)
        for key, days in sorted(by_rule.items()):
            yield self._summary(key, dict(sorted(days.items())))

    def syntax(self) -> dict[str, dict[tuple[str, str], Syntax]]:
        """By bird, and then by day and block."""
        found: dict[str, dict[tuple[str, str], Syntax]] = {}
        for bird in sorted({key[0] for key, _, _ in self._parts}):
            own = [(key[1], day, part) for key, day, part in self._parts if key[0] == bird]
            syllables = one_for_each_syllable([target for target, _, _ in own])
            indices = {target: index for index, target in enumerate(syllables)}
            days: dict[int, list[tuple[int, _Part]]] = defaultdict(list)
            for target, day, part in (one for one in own if one[0] in indices):
                days[day].append((indices[target], part))
            found[bird] = {
                (_day_name(day), block): syntax
                for day, parts in sorted(days.items())
                for block, syntax in sorted(self._syntax(parts, list(syllables.values())).items())
            }
        return found

    def _syntax(self, of_day: list[tuple[int, _Part]], syllables: list[str]) -> dict[str, Syntax]:
        parts = [part for _, part in of_day]
        rows = {name: self._column(parts, name) for name in ("stream", "time_s", "block")}
        lengths = [part.stop - part.start for part in parts]
        rows["syllable"] = np.repeat(np.array([index for index, _ in of_day], np.uint16), lengths)
        is_sung = self._column(parts, "reason") != self._reasons["faint"]
        is_sung &= np.isfinite(rows["time_s"]) & _is_first(self._column(parts, "identity"))
        if not is_sung.any():
            return {}
        return count_syntax({n: v[is_sung] for n, v in rows.items()}, syllables, list(self._blocks))

    def _column(self, parts: list[_Part], name: str) -> NDArray[Any]:
        values = np.empty(sum(part.stop - part.start for part in parts), _TYPES[name])
        at = 0
        for places, start, stop in parts:
            into, at = values[at : at + stop - start], at + stop - start
            if name in places:
                self._file.seek(places[name] + start * values.itemsize)
                into[:] = np.frombuffer(self._file.read(into.nbytes), values.dtype)
            else:
                into[:] = np.nan if name in NUMBERS else 0
        return values

    def _summary(self, key: tuple[str, ...], days: dict[int, list[_Part]]) -> RuleLog:
        n_rows = sum(part.stop - part.start for parts in days.values() for part in parts)
        totals: dict[str, DayTotals] = {}
        drawn: list[Columns] = []
        reasons: Counter[str] = Counter()
        n_heard = n_in_feedback = n_faint = n_listed_twice = 0
        for day, parts in days.items():
            is_first = _is_first(self._column(parts, "identity"))
            is_in_feedback, is_faint = (
                is_first & (self._column(parts, "reason") == self._reasons[name])
                for name in ("feedback", "faint")
            )
            is_heard = is_first & ~is_in_feedback & ~is_faint
            n_listed_twice += int(np.count_nonzero(~is_first))
            n_in_feedback += int(np.count_nonzero(is_in_feedback))
            n_faint += int(np.count_nonzero(is_faint))
            if not is_heard.any():
                continue
            heard = np.flatnonzero(is_heard)
            heard = heard[_order(*(self._column(parts, name)[heard] for name in ("clock", "file")))]
            outcomes = self._column(parts, "outcome")[heard]
            withheld = self._column(parts, "reason")[heard][outcomes == OUTCOMES.index("withheld")]
            reasons.update(dict(zip(self._reasons, np.bincount(withheld).tolist(), strict=False)))
            stride = max(1, min(n_rows // _MOST_DOTS, len(heard) // _FEWEST_DOTS_A_DAY))
            at = np.arange(0, len(heard), stride)
            drawn.append(
                {name: self._column(parts, name)[heard[at]] for name in (*NUMBERS, "clock")}
            )
            drawn[-1] |= {
                "outcome": np.array(OUTCOMES)[outcomes[at]],
                "share": running_share(outcomes == OUTCOMES.index("delivered"), at),
                "number": n_heard + at + 1,
                "day": np.full(len(at), len(totals)),
            }
            counts = Counter(dict(zip(OUTCOMES, np.bincount(outcomes).tolist(), strict=False)))
            margin_hz = median_margin(self._column(parts, "pitch_hz")[heard])
            totals[_day_name(day)] = DayTotals(counts, self._quartiles(parts, heard), margin_hz)
            n_heard += len(heard)
        del reasons[""]
        columns = (
            {name: np.concatenate([day[name] for day in drawn]) for name in drawn[0]}
            if drawn
            else {}
        )
        if columns:
            columns |= {name: columns[name].astype(np.float64) for name in NUMBERS}
            columns["clock"] = columns["clock"].view("datetime64[us]")
        bird, target, rule = key
        return RuleLog(
            bird, target, rule, totals, columns, +reasons, n_in_feedback, n_faint, n_listed_twice
        )

    def _quartiles(
        self, parts: list[_Part], heard: NDArray[np.intp]
    ) -> dict[str, NDArray[np.float64]]:
        quartiles = {}
        for measure in MEASURES:
            values = self._column(parts, measure.columns[0])[heard]
            if len(values := values[np.isfinite(values)]):
                found = np.percentile(values, [25, 50, 75], overwrite_input=True)
                quartiles[measure.name] = found.astype(np.float64) * measure.scale
        return quartiles


def _day_name(day: int) -> str:
    return UNDATED if day == _NO_DAY else str(np.datetime64(day, "D"))


def _is_first(identities: NDArray[np.uint64]) -> NDArray[np.bool_]:
    """Which rows do not repeat an earlier one."""
    in_order = np.sort(identities)
    is_repeat = (in_order[1:] == in_order[:-1]) & (in_order[1:] != 0)
    is_first = np.ones(len(identities), bool)
    if is_repeat.any():
        del in_order
        is_first[np.argsort(identities, kind="stable")[1:][is_repeat]] = False
    return is_first


def _order(clock: NDArray[np.int64], files: NDArray[Any]) -> NDArray[np.intp]:
    """By time, unless replayed files overlap in it, as those dated by when they were copied do."""
    by_time = np.argsort(clock, kind="stable")
    n_changes = [np.count_nonzero(f[1:] != f[:-1]) for f in (files[by_time], files)]
    return by_time if n_changes[0] <= n_changes[1] else np.arange(len(clock))
