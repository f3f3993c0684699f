"""Gathering one bird's song and triggers into bouts, for the rig to check when they are over."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from birdcore.detect.marks.model import Times
from birdcore.rig.engine import Engine
from birdcore.rig.events import RigEvent
from birdcore.rig.record.recorder import SavedFile

_BEFORE_S, _AFTER_S = 2.0, 1.5  # of the audio around what was heard
_CONTEXT_S = 1.0  # beyond a bout, which must have been saved before it is checked
_LONGEST_S = 12.0  # Longer song is checked in parts, so that a warning need not wait for its end.


class Trigger(NamedTuple):
    """A detector's event, at the moment that it stands for."""

    time_s: float
    target: str
    reason: str


@dataclass(frozen=True, eq=False)
class HeardBout:
    """Song, triggers or both. Times count from the start of `path`, which is None if unsaved.

    Attributes:
        triggers, sounds_s: Also those just outside the span. The sounds are the rig's own, as
            (n, 2) spans that include the guard.
        song_s, level_db: How much song the bout finder heard, and its peak; NaN if none.
        detector: The fingerprint of the one in use at the end.
        wall_time, file, sample: Of the end, as in events.csv.
    """

    bird: int
    path: Path | None
    span_s: tuple[float, float]
    triggers: tuple[Trigger, ...]
    sounds_s: Times
    song_s: float
    level_db: float
    detector: str
    wall_time: datetime
    file: str
    sample: int

    def within(self, times_s: Times) -> Times:
        """Those times that belong to this bout and no other."""
        return times_s[(times_s >= self.span_s[0]) & (times_s < self.span_s[1])]

    def triggers_s(self, target: str, *, but: tuple[str, ...] = ()) -> Times:
        """A target's triggers in order, less those with some reasons."""
        return np.unique(
            [t.time_s for t in self.triggers if t.target == target and t.reason not in but]
        )


@dataclass
class _Open:
    """A bout under way. Positions are the engine's sample counts."""

    saved: SavedFile | None
    start: int
    last: int
    n_song: int = 0
    levels_db: list[float] = field(default_factory=list)


class BoutCutter:
    """Tell it of song and events, and ask it often what is over."""

    def __init__(self, engine: Engine, bird: int) -> None:
        self._engine, self._bird, self._origin = engine, bird, engine.origin
        self._open: deque[_Open] = deque()
        self._cut_until = self._song_until = engine.origin.sample
        self._triggers: deque[tuple[int, str, str]] = deque()
        self._sounds: deque[tuple[int, int]] = deque()

    def add_song(self, first: int, last: int, level_db: float, saved: SavedFile | None) -> None:
        """What the bout finder has heard, and the file that holds its end."""
        bout = self._extend(first, last, saved)
        bout.n_song += max(0, last - max(first, self._song_until))
        bout.levels_db.append(level_db)
        self._song_until = max(self._song_until, last)

    def add_event(self, event: RigEvent, saved: SavedFile | None) -> None:
        """A row of the log."""
        bird, sample = self._engine.experiment.birds[self._bird], self._origin.sample + event.sample
        if event.detector:
            self._extend(sample, sample, saved)
            self._triggers.append((sample, event.target, event.reason))
        sound_s = max((rule.sound_s for rule in bird.rules if rule.name == event.rule), default=0)
        if sound_s and event.outcome == "delivered" and event.action_sample is not None:
            start = self._origin.sample + event.action_sample
            self._sounds.append((start, start + self._samples(sound_s + bird.limits.guard_s)))

    def take(self, now: int, *, is_end: bool = False) -> Iterator[HeardBout]:
        """The bouts that are over, given that the audio until `now` has been saved."""
        settled = now if is_end else now - self._samples(_CONTEXT_S)
        while self._open:
            bout, later = self._open[0], list(self._open)[1:]
            stop = min([bout.last + self._samples(_AFTER_S), *(one.start for one in later)])
            if stop <= settled or is_end:
                yield self._cut(self._open.popleft(), min(stop, now))
            elif settled - bout.start > self._samples(_LONGEST_S):
                self._open[0] = _Open(bout.saved, settled, bout.last)
                yield self._cut(bout, settled)
            else:
                return
        self._forget(now - self._samples(_BEFORE_S + 2 * _CONTEXT_S))

    def _samples(self, time_s: float) -> int:
        return round(time_s * self._engine.rate_hz)

    def _extend(self, first: int, last: int, saved: SavedFile | None) -> _Open:
        latest = self._open[-1] if self._open else None
        if latest and saved == latest.saved and first <= latest.last + self._samples(_AFTER_S):
            latest.last = max(latest.last, last)
            return latest
        earliest = [self._cut_until, latest.last + 1 if latest else 0, saved[1] if saved else 0]
        self._open.append(_Open(saved, max(first - self._samples(_BEFORE_S), *earliest), last))
        return self._open[-1]

    def _cut(self, bout: _Open, stop: int) -> HeardBout:
        engine, zero = self._engine, bout.saved.first_sample if bout.saved else 0
        self._forget(bout.start - self._samples(_CONTEXT_S))
        self._cut_until, detector = stop, engine.detector_of(self._bird)
        lead_s = detector.model.lead_s if detector else 0.0
        triggers = [
            Trigger((at - zero) / engine.rate_hz + lead_s, *rest) for at, *rest in self._triggers
        ]
        return HeardBout(
            bird=self._bird,
            path=bout.saved.path if bout.saved else None,
            span_s=((bout.start - zero) / engine.rate_hz, (stop - zero) / engine.rate_hz),
            triggers=tuple(triggers),
            sounds_s=(np.reshape(list(self._sounds), (-1, 2)) - zero) / engine.rate_hz,
            song_s=bout.n_song / engine.rate_hz,
            level_db=max(bout.levels_db, default=math.nan),
            detector=detector.fingerprint if detector else "",
            wall_time=engine.time_of(stop),
            file=self._origin.file,
            sample=stop - self._origin.sample,
        )

    def _forget(self, before: int) -> None:
        while self._triggers and self._triggers[0][0] < before:
            self._triggers.popleft()
        while self._sounds and self._sounds[0][1] < before:
            self._sounds.popleft()
