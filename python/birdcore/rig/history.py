"""What the rig carries from one start to the next, to decide as if it had never stopped."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from birdcore._core.rig import LOUDNESS_HISTORY
from birdcore.rig.events import MEASURES, NOT_JUDGED, RigEvent
from birdcore.rig.experiment.model import MAX_HISTORY

Entry: TypeAlias = dict[str, Any]
"""One addition to a history, and one line of its file. A key tells the kinds apart:

- ``rule`` (bird, target, name): ``n`` more renditions, with a list for each measure that was taken;
- ``loudness`` (bird, target): more pairs in ``db``, of a rendition's level and that above the room;
- ``bird``: more ``deliveries_s``;
- ``runs``: more folders that it has come through;
- ``clock_s``: how far the audio has come, and ``wall_s`` at that moment if it is known.
"""

_UNKNOWN_GAP_S = 60.0  # taken to lie between recordings whose times are not known
_LIMITED_S = 60.0  # the span of max_per_minute


@dataclass
class RuleHistory:
    """What one rule has judged. Its `history` may be raised later, so the most is kept."""

    n_renditions: int = 0
    recent: list[deque[float]] = field(
        default_factory=lambda: [deque(maxlen=MAX_HISTORY) for _ in MEASURES]
    )
    """For each of MEASURES, oldest first."""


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

    def add_event(self, event: RigEvent) -> None:
        """Remember a rendition, if its rule judged it."""
        if event.reason not in NOT_JUDGED:
            values = {name: getattr(event, name) for name in MEASURES}
            measured = {name: [value] for name, value in values.items() if math.isfinite(value)}
            self.add({"rule": [event.bird, event.target, event.rule], "n": 1, **measured})

    def add(self, entry: Entry) -> None:
        """Every change comes this way. Raises KeyError, TypeError or ValueError for a bad entry."""
        if "rule" in entry:
            bird, target, name = entry["rule"]
            rule = self.rules[bird, target, name]
            rule.n_renditions += int(entry["n"])
            for recent, measure in zip(rule.recent, MEASURES, strict=True):
                recent.extend(map(float, entry.get(measure, ())))
        elif "loudness" in entry:
            bird, target = entry["loudness"]
            self.loudness_db[bird, target].extend((float(a), float(b)) for a, b in entry["db"])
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
            recent = dict(zip(MEASURES, map(list, rule.recent), strict=True))
            yield {"rule": key, "n": rule.n_renditions, **recent}
        for place, loudness_db in list(self.loudness_db.items()):
            yield {"loudness": place, "db": list(loudness_db)}
        for bird, deliveries_s in list(self.deliveries_s.items()):
            yield {"bird": bird, "deliveries_s": list(deliveries_s)}

    def followed_by(self, later: History) -> History:
        """One history of two runs. The limits are the later one's, as their clocks differ."""
        self.deliveries_s.clear()
        for entry in later.entries():
            self.add(entry)
        return self
