"""When to warn about one bird: missed song, false triggers, a changed level, and silence."""

from __future__ import annotations

import math
import statistics
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from datetime import datetime

from birdcore.rig.events import NOT_SUNG
from birdcore.rig.experiment.model import Bird, Warnings
from birdcore.rig.health.second_opinion import CheckedBout, Opinion

WINDOW = 30
"""Shares are judged over this many renditions, or triggers."""

_FEWEST_BOUTS = 3  # with misses. One odd bout is no change of the song.
_MOST_FAINT_IN_A_ROW = 100
#: A target is lost after this much song without it, and after this many of its usual intervals.
_LOST_S, _LOST_INTERVALS, _NEVER_SUNG_S = 30.0, 30, 120.0
_N_BOUTS, _ROOM_EVERY_S, _N_ROOM_READINGS = 6, 5.0, 12  # that show a change of level
_HOUR_S = 3600.0
#: Without `max_silence_s`: of the hours of the day in which the bird has sung, and of any hours.
_SILENT_DAY_S, _SILENT_S = 4 * _HOUR_S, 18 * _HOUR_S


class _LevelWatch:
    """Compares the latest levels with those before them."""

    def __init__(self, n_recent: int) -> None:
        self._n_recent = n_recent
        self._since_warning = deque[float](maxlen=10 * n_recent)
        self._since_note = deque[float](maxlen=10 * n_recent)

    @property
    def usual_db(self) -> float:
        return statistics.median(self._since_warning) if self._since_warning else -math.inf

    def add(self, level_db: float, limit_db: float) -> float:
        """Take a level. Returns a change of half the limit or more, once, or else 0."""
        large_db = self._change_db(self._since_warning, level_db, limit_db)
        small_db = self._change_db(self._since_note, level_db, limit_db / 2)
        return large_db or small_db * (abs(small_db) < limit_db)

    def _change_db(self, levels_db: deque[float], level_db: float, least_db: float) -> float:
        levels_db.append(level_db)
        if len(levels_db) < 2 * (n := self._n_recent):
            return 0.0
        before_db = statistics.median(list(levels_db)[:-n])
        changes_db = [one - before_db for one in list(levels_db)[-n:]]
        change_db = statistics.median(changes_db)
        if abs(change_db) < least_db or min(one / change_db for one in changes_db) < 0.4:
            return 0.0  # It is small, or not all of them show it yet.
        levels_db.clear()
        return change_db


class Alarms:
    """Each warning comes once, and again only after things have been well in between."""

    def __init__(self, warn: Callable[[str], None], note: Callable[[str], None]) -> None:
        self._warn, self._note = warn, note
        self._raised: set[tuple[str, str]] = set()
        self._detector = ""
        self._found: dict[str, deque[tuple[bool, int]]] = defaultdict(lambda: deque(maxlen=WINDOW))
        self._n_bouts = 0
        self._false: dict[str, deque[bool]] = defaultdict(lambda: deque(maxlen=WINDOW))
        self._song_s = 0.0
        self._last_sung: dict[str, tuple[int, float]] = {}  # how often, and after how much song
        self._n_faint = 0
        self._song_level, self._room_level = _LevelWatch(_N_BOUTS), _LevelWatch(_N_ROOM_READINGS)
        self._room_due_s = self._silent_s = self._silent_day_s = 0.0
        self._singing_hours: set[int] = set()

    def own_song_s(self, checked: CheckedBout, bird: Bird) -> float:
        """How much the bird sang in a bout: nothing, if it is as faint as a neighbour's."""
        bout, margin_db = checked.bout, bird.faint.below_usual_db or math.inf
        reasons = {t.reason for t in bout.triggers if bout.span_s[0] <= t.time_s < bout.span_s[1]}
        if bird.detector is None or reasons - set(NOT_SUNG):
            return bout.song_s
        is_faint = "faint" in reasons or bout.level_db < self._song_level.usual_db - margin_db
        return 0.0 if is_faint else bout.song_s

    def add(
        self, checked: CheckedBout, bird: Bird, limits: Warnings, unmatched: Mapping[str, float]
    ) -> None:
        """Take a bout. `unmatched` is each target's share that the search is known to overlook."""
        bout, song_s = checked.bout, self.own_song_s(checked, bird)
        if self._detector != bout.detector:
            self._detector = bout.detector
            self._found.clear()
            self._false.clear()
        self._song_s, self._n_bouts = self._song_s + song_s, self._n_bouts + 1
        for target, opinion in checked.opinions.items():
            self._check_found(target, opinion, limits.min_share_found)
            self._check_false(target, opinion, limits.max_share_false + unmatched.get(target, 0))
        n_own = 0
        for target in bird.detector.targets if bird.detector else ():
            n_triggers = len(bout.within(bout.triggers_s(target, but=NOT_SUNG)))
            found = checked.opinions.get(target)
            self._check_lost(target, len(found.sung_s) if found else n_triggers)
            self._n_faint += (
                len(bout.within(bout.triggers_s(target, but=("feedback",)))) - n_triggers
            )
            n_own += n_triggers
        self._check_faint(is_heard=n_own > 0)
        if song_s:
            self._hear_song(bout.level_db, bout.wall_time, limits)

    def listen(
        self, duration_s: float, now: datetime, room_db: float, bird: Bird, limits: Warnings
    ) -> None:
        """More audio has been heard, in a room of this level."""
        self._room_due_s -= duration_s
        if self._room_due_s <= 0 and math.isfinite(room_db):
            self._room_due_s = _ROOM_EVERY_S
            self._check_level("room", self._room_level, room_db, limits)
        if not self._singing_hours:
            return
        self._silent_s += duration_s
        if limits.max_silence_s is None:
            self._silent_day_s += duration_s * (now.hour in self._singing_hours)
            has_stopped = self._silent_day_s > _SILENT_DAY_S or self._silent_s > _SILENT_S
        else:
            self._silent_day_s += duration_s * bird.limits.is_open(now)
            has_stopped = self._silent_day_s > limits.max_silence_s
        if has_stopped and self._raise("silence"):
            hours = self._silent_s / _HOUR_S
            span = f"{hours:.1f} h" if hours >= 1 else f"{60 * hours:.1f} min"
            self._warn(f"the bird has not sung for {span}; check it, its light and its microphone")

    def _raise(self, kind: str, target: str = "") -> bool:
        is_new = (kind, target) not in self._raised
        self._raised.add((kind, target))
        return is_new

    def _clear(self, kind: str, target: str, text: str) -> None:
        if (kind, target) in self._raised:
            self._raised.remove((kind, target))
            self._note(text)

    def _check_found(self, target: str, opinion: Opinion, least_share: float) -> None:
        recent, most = self._found[target], round((1 - least_share) * WINDOW, 6)
        for is_found in opinion.is_found.tolist():
            recent.append((is_found, self._n_bouts))
            missed_in = [bout for was_found, bout in recent if not was_found]
            n_found = len(recent) - len(missed_in)
            text = f"{target} was found in {n_found} of its last {len(recent)} renditions"
            is_widespread = len(set(missed_in)) >= _FEWEST_BOUTS or len(missed_in) > WINDOW / 2
            if len(missed_in) > most and is_widespread and self._raise("missed", target):
                self._warn(f"{text}; the song may have changed, so retrain unless adapt is on")
            elif len(recent) == WINDOW and len(missed_in) <= most / 3:
                self._clear("missed", target, f"all is well again: {text}")

    def _check_false(self, target: str, opinion: Opinion, most_share: float) -> None:
        recent, most = self._false[target], round(most_share * WINDOW, 6)
        for is_false in opinion.is_false.tolist():
            recent.append(is_false)
            text = f"{sum(recent)} of the last {len(recent)} triggers of {target} look false"
            if sum(recent) > most and self._raise("false", target):
                self._warn(f"{text}; listen to them, and retrain with that sound as --negatives")
            elif len(recent) == WINDOW and sum(recent) <= most / 3:
                self._clear("false", target, f"all is well again: {text}")

    def _check_lost(self, target: str, n_sung: int) -> None:
        n_before, at_s = self._last_sung.get(target, (0, 0.0))
        if n_sung:
            self._last_sung[target] = n_before + n_sung, self._song_s
            self._clear("lost", target, f"{target} is being sung again")
            return
        most_s = max(_LOST_S, _LOST_INTERVALS * at_s / n_before) if n_before else _NEVER_SUNG_S
        if self._song_s - at_s > most_s and self._raise("lost", target):
            self._warn(
                f"{target} has not been recognised in {self._song_s - at_s:.0f} s of song; "
                "it may have changed a great deal, or this may be another bird's detector"
            )

    def _check_faint(self, *, is_heard: bool) -> None:
        if is_heard:
            self._n_faint = 0
            self._clear("faint", "", "the bird is heard at its usual level again")
        elif self._n_faint >= _MOST_FAINT_IN_A_ROW and self._raise("faint"):
            self._warn(
                f"the last {self._n_faint} triggers were all faint, and got no feedback. If the "
                "microphone was moved, set faint = false until the bird has sung 40 motifs"
            )

    def _hear_song(self, level_db: float, now: datetime, limits: Warnings) -> None:
        self._singing_hours.add(now.hour)
        self._silent_s = self._silent_day_s = 0.0
        self._clear("silence", "", "the bird is singing again")
        self._check_level("song", self._song_level, level_db, limits)

    def _check_level(self, of: str, watch: _LevelWatch, level_db: float, limits: Warnings) -> None:
        """A bird that changes its perch can change its level by 9 dB, which is only noted."""
        if change_db := watch.add(level_db, limits.level_change_db):
            text = f"the level of the {of} has changed by {change_db:+.0f} dB"
            if abs(change_db) < limits.level_change_db:
                self._note(text)
            else:
                self._warn(f"{text}; check the microphone's place, cable and gain")
