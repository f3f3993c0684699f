"""What the rig carries from one start to the next, to decide as if it had never stopped."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, TypeAlias

from birdcore._core.rig import LOUDNESS_HISTORY
from birdcore.rig.events import MEASURES, NOT_JUDGED, RigEvent
from birdcore.rig.experiment.model import MAX_HISTORY

Entry: TypeAlias = dict[str, Any]
"""One addition to a history, and one line of its file. A key tells the kinds apart:

- ``rule`` (bird, target, name): ``n`` more renditions, with a list for each measure that was taken,
  and how many were ``delivered``, on a ``day`` since 1970;
- ``loudness`` (bird, target): more pairs in ``db``, of a rendition's level and that above the room;
- ``bird``: more ``deliveries_s``, more ``trains`` (time, pulses), or its ``n_bouts`` so far;
- ``first_day``: of the experiment;
- ``runs``: more folders that it has come through;
- ``clock_s``: how far the audio has come, and ``wall_s`` at that moment if it is known.
"""

_UNKNOWN_GAP_S = 60.0  # taken to lie between recordings whose times are not known
_UNKNOWN_DAY = -1
_LIMITED_S = 60.0  # the span of max_per_minute


def local_day(time: datetime) -> int:
    """Days since 1970, by the clock of the time's own zone."""
    return (time.date() - date(1970, 1, 1)).days


@dataclass
class Measurements:
    """The latest values of one measure, by day. A rule may be edited, so the most is kept."""

    days: deque[tuple[int, deque[float]]] = field(default_factory=deque)

    def extend(self, day: int, values: Sequence[float]) -> None:
        if values and (not self.days or self.days[-1][0] != day):
            n_before = sum(len(some) for _, some in self.days)
            while self.days and n_before - len(self.days[0][1]) >= MAX_HISTORY:
                n_before -= len(self.days.popleft()[1])
            self.days.append((day, deque(maxlen=MAX_HISTORY)))
        if values:
            self.days[-1][1].extend(map(float, values))


@dataclass
class RuleHistory:
    """What one rule has judged."""

    n_renditions: int = 0
    recent: list[Measurements] = field(default_factory=lambda: [Measurements() for _ in MEASURES])
    delivered: tuple[int, int] = (_UNKNOWN_DAY, 0)
    """Its latest day, and how many deliveries that had."""


class History:
    """Percentiles, random draws and limits, also of rules that are not in today's experiment.

    Deliveries are dated on a clock of its own, which runs with the audio and across gaps, and
    which a change of the computer's clock within a start does not move.
    """

    def __init__(self) -> None:
        self.rules: dict[tuple[str, str, str], RuleHistory] = defaultdict(RuleHistory)
        """By bird, target and rule name."""
        self.loudness_db: dict[tuple[str, str], deque[tuple[float, float]]] = defaultdict(
            lambda: deque(maxlen=LOUDNESS_HISTORY)
        )
        """By bird and target: what tells the bird's own renditions from faint ones."""
        self.deliveries_s: dict[str, deque[float]] = defaultdict(deque)
        """By bird: the last one, and those of the minute before it."""
        self.trains: dict[str, deque[tuple[float, int]]] = defaultdict(deque)
        """Likewise: the time of each train, and its number of pulses."""
        self.n_bouts: dict[str, int] = {}
        self.first_day: int | None = None
        """Of the first audio that had a date, in days since 1970."""
        self.runs: list[str] = []
        """The folders that it has come through."""
        self.on_entry: Callable[[Entry], None] | None = None
        self._clock_s = 0.0
        self._wall_s: float | None = None  # at `_clock_s`, if that is known

    def clock_at(self, wall_s: float | None, *, live: bool = False) -> float:
        """The time on its clock of audio that begins now, or at a recording's date."""
        if wall_s is None or self._wall_s is None or (wall_s <= self._wall_s - 1 and not live):
            return self._clock_s + _UNKNOWN_GAP_S
        return self._clock_s + max(0.0, wall_s - self._wall_s)

    def set_clock(self, clock_s: float, wall_s: float | None) -> None:
        """Note how far the audio has come."""
        self.add({"clock_s": clock_s, "wall_s": wall_s})

    def add_event(self, event: RigEvent, day: int) -> None:
        """Remember a rendition, if its rule judged it."""
        if event.reason not in NOT_JUDGED:
            values = {name: getattr(event, name) for name in MEASURES}
            measured = {name: [value] for name, value in values.items() if math.isfinite(value)}
            counts = {"n": 1, "day": day, "delivered": int(event.outcome == "delivered")}
            self.add({"rule": [event.bird, event.target, event.rule], **counts, **measured})
        if event.bout and event.bout > self.n_bouts.get(event.bird, 0):
            self.add({"bird": event.bird, "n_bouts": event.bout})

    def add(self, entry: Entry) -> None:
        """Every change comes this way. Raises KeyError, TypeError or ValueError for a bad entry."""
        if "rule" in entry:
            bird, target, name = entry["rule"]
            rule = self.rules[bird, target, name]
            rule.n_renditions += int(entry["n"])
            day = int(entry.get("day", _UNKNOWN_DAY))
            for recent, measure in zip(rule.recent, MEASURES, strict=True):
                recent.extend(day, entry.get(measure, ()))
            if "delivered" in entry:
                n_before = rule.delivered[1] if rule.delivered[0] == day else 0
                rule.delivered = day, n_before + int(entry["delivered"])
        elif "loudness" in entry:
            bird, target = entry["loudness"]
            self.loudness_db[bird, target].extend((float(a), float(b)) for a, b in entry["db"])
        elif "n_bouts" in entry:
            self.n_bouts[entry["bird"]] = int(entry["n_bouts"])
        elif "trains" in entry:
            trains = self.trains[entry["bird"]]
            trains.extend((float(time_s), int(n_pulses)) for time_s, n_pulses in entry["trains"])
            while trains and trains[0][0] < trains[-1][0] - _LIMITED_S:
                trains.popleft()
        elif "first_day" in entry:
            self.first_day = int(entry["first_day"]) if self.first_day is None else self.first_day
        elif "bird" in entry:
            deliveries_s = self.deliveries_s[entry["bird"]]
            deliveries_s.extend(map(float, entry["deliveries_s"]))
            while deliveries_s and deliveries_s[0] < deliveries_s[-1] - _LIMITED_S:
                deliveries_s.popleft()
        elif "runs" in entry:
            self.runs += map(str, entry["runs"])
        else:
            self._clock_s = float(entry["clock_s"])
            self._wall_s = None if entry["wall_s"] is None else float(entry["wall_s"])
        if self.on_entry:
            self.on_entry(entry)

    def entries(self) -> Iterator[Entry]:
        """The fewest entries that would make an empty history into this one."""
        yield {"runs": self.runs}
        yield {"clock_s": self._clock_s, "wall_s": self._wall_s}
        for key, rule in list(self.rules.items()):
            for measure, recent in zip(MEASURES, rule.recent, strict=True):
                for day, values in recent.days:
                    yield {"rule": key, "n": 0, "day": day, measure: list(values)}
            day, n_delivered = rule.delivered
            yield {"rule": key, "n": rule.n_renditions, "day": day, "delivered": n_delivered}
        for place, loudness_db in list(self.loudness_db.items()):
            yield {"loudness": place, "db": list(loudness_db)}
        for bird, deliveries_s in list(self.deliveries_s.items()):
            yield {"bird": bird, "deliveries_s": list(deliveries_s)}
        for bird, trains in list(self.trains.items()):
            yield {"bird": bird, "trains": list(trains)}
        for bird, n_bouts in list(self.n_bouts.items()):
            yield {"bird": bird, "n_bouts": n_bouts}
        if self.first_day is not None:
            yield {"first_day": self.first_day}

    def forget_deliveries(self) -> None:
        """For the history of a replay that a live run takes over: the bird got none of it."""
        self.deliveries_s.clear()
        self.trains.clear()
        self.first_day = None
        for rule in self.rules.values():
            rule.delivered = RuleHistory.delivered

    def followed_by(self, later: History) -> History:
        """One history of two runs. The limits are the later one's, as their clocks differ."""
        self.deliveries_s.clear()
        self.trains.clear()
        for entry in later.entries():
            self.add(entry)
        return self
