"""When one bird's detector is retrained, and which detector it then has."""

from __future__ import annotations

import contextlib
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from pathlib import Path

from birdcore.errors import BirdcoreError
from birdcore.rig.experiment.model import DetectorCopy
from birdcore.rig.health.second_opinion import CheckedBout
from birdcore.rig.record.folder import RunFolder

#: A retraining is due when a target has been missed this often, in so many renditions.
MISSES, RENDITIONS = 8, 50
_MISSES_WHILE_CHANGING = 4  # suffice in as many renditions after a retraining.
_MOST_QUICK_FAILURES = 2
_FEWEST_RENDITIONS = 20  # of each target, with those held out
_MOST_BOUTS = 200
_HELD_OUT_EVERY = 4
_MOST_SKIPPED = 30


class RetrainingNeed:
    """Gathers checked bouts, and says when to retrain and on which."""

    def __init__(self) -> None:
        self._bouts: deque[CheckedBout] = deque(maxlen=_MOST_BOUTS)
        self._found: dict[str, deque[bool]] = defaultdict(lambda: deque(maxlen=RENDITIONS))
        self._detector = ""
        self._n_failures = self._n_to_skip = 0
        self._is_changing = False

    def add(self, checked: CheckedBout) -> None:
        """Take the next bout."""
        if self._detector != checked.bout.detector:
            self._detector = checked.bout.detector
            self._found.clear()
        if any(len(one.sung_s) or len(one.is_false) for one in checked.opinions.values()):
            self._bouts.append(checked)
        for target, opinion in checked.opinions.items():
            self._found[target].extend(opinion.is_found.tolist())
        self._is_changing &= all(len(recent) < RENDITIONS for recent in self._found.values())
        if self.is_due and self._n_to_skip:
            self._n_to_skip -= 1
            self._found.clear()

    @property
    def is_due(self) -> bool:
        """Whether too many of some target are missed, and a second bout could show the cure."""
        n_misses = _MISSES_WHILE_CHANGING if self._is_changing else MISSES
        is_failing = any(recent.count(False) >= n_misses for recent in self._found.values())
        return is_failing and sum(self._n_missed_now(one) > 0 for one in self._bouts) >= 2

    def _n_missed_now(self, checked: CheckedBout) -> int:
        """An earlier detector's misses may have been mended since."""
        return _n_missed(checked) if checked.bout.detector == self._detector else 0

    def rarest(self, targets: Sequence[str]) -> str | None:
        """A target that the bouts in hand hold too seldom to train on, if there is one."""
        counts = {name: _count(self._bouts, name) for name in targets}
        name = min(counts, key=counts.__getitem__)
        return name if counts[name] < _FEWEST_RENDITIONS else None

    def take(self, targets: Sequence[str]) -> tuple[list[CheckedBout], list[CheckedBout]]:
        """The latest bouts: those to train on, and those to hold out. Both get their misses."""
        latest: list[CheckedBout] = []
        for checked in reversed(self._bouts):
            if min(_count(latest, name) for name in targets) >= RENDITIONS:
                break
            latest.append(checked)
        latest.sort(key=lambda one: (-self._n_missed_now(one), -_n_missed(one)))
        held_out = latest[1::_HELD_OUT_EVERY]
        return [one for one in latest if one not in held_out], held_out

    def settle(self, *, has_helped: bool) -> None:
        """A retraining is over. The more have failed in a row, the longer the next one waits."""
        self._found.clear()
        self._n_failures = 0 if has_helped else self._n_failures + 1
        n_too_many = max(0, self._n_failures - _MOST_QUICK_FAILURES)
        self._n_to_skip, self._is_changing = min(2**n_too_many - 1, _MOST_SKIPPED), not n_too_many


def _n_missed(checked: CheckedBout) -> int:
    return sum(int((~one.is_found).sum()) for one in checked.opinions.values())


def _count(bouts: Sequence[CheckedBout], target: str) -> int:
    return sum(len(one.opinions[target].sung_s) for one in bouts if target in one.opinions)


class AdaptedDetectors:
    """A bird's files in adapted/. The newest that stems from the user's detector is the one to use.

    So deleting a file undoes its change, and a resumed run goes on with the same detector.
    """

    def __init__(self, folder: RunFolder, bird: str, report: Callable[[str], None]) -> None:
        self._folder, self._name, self._report = folder, f"adapted/{bird}", report
        self._loaded: dict[tuple[Path, int], DetectorCopy | None] = {}

    def newest(self, own: DetectorCopy) -> DetectorCopy:
        """The user's own, if none stems from it."""
        for path in sorted(self._files(own.fingerprint), reverse=True):
            with contextlib.suppress(OSError):  # It has just been deleted.
                if detector := self._load(path, own):
                    return detector
        return own

    def add(self, own: DetectorCopy, text: str) -> str:
        """Store another, and return its name within the run's folder."""
        numbers = [path.name.partition("-")[0] for path in self._files("*")]
        number = 1 + max((int(n) for n in numbers if n.isdecimal()), default=0)
        name = f"{self._name}/{number:04}-from-{own.fingerprint}.txt"
        (self._folder.path / self._name).mkdir(parents=True, exist_ok=True)
        self._folder.keep(name, text)
        return name

    def _files(self, origin: str) -> list[Path]:
        return list((self._folder.path / self._name).glob(f"[0-9]*-from-{origin}.txt"))

    def _load(self, path: Path, own: DetectorCopy) -> DetectorCopy | None:
        if (version := (path, path.stat().st_mtime_ns)) not in self._loaded:
            self._loaded = {key: None for key, one in self._loaded.items() if one is None}
            self._loaded[version] = None
            try:
                if (detector := DetectorCopy.of(path)).targets != own.targets:
                    raise BirdcoreError(f"{path}: its targets are not those of your detector")
                self._loaded[version] = detector
            except BirdcoreError as error:
                self._report(f"an adapted detector is passed over: {error}")
        return self._loaded[version]
