"""The health of one bird's detector: its second opinion, its warnings and its retraining."""

from __future__ import annotations

import contextlib
import json
import threading
from collections.abc import Callable
from datetime import datetime
from typing import Any

from birdcore.detect.marks.sources import remembered_example
from birdcore.detect.marks.templates import Template, read_templates, template_notes
from birdcore.errors import BirdcoreError
from birdcore.rig.experiment.model import Bird, DetectorCopy
from birdcore.rig.health.adaptation import AdaptedDetectors, RetrainingNeed
from birdcore.rig.health.alarms import Alarms
from birdcore.rig.health.retraining import Candidate
from birdcore.rig.health.second_opinion import CheckedBout, SecondOpinion
from birdcore.rig.record.bouts import HeardBout
from birdcore.rig.record.writer import Run


class BirdHealth:
    """One thread checks bouts. Any may change the user's detector, or ask which is wanted."""

    def __init__(self, run: Run, index: int, *, is_live: bool) -> None:
        self._run, self._index, self._is_live = run, index, is_live
        self.own = self.bird.detector
        """The user's detector."""
        self.alarms = Alarms(self.warn, self.note)
        self.song_s = 0.0
        self.found: dict[str, tuple[int, int]] = {}
        """For each target, how many renditions were found and how many sung."""
        self.now: datetime | None = None
        """The time of the audio in hand, which a replay's messages state."""
        self._adapted = run.folder and AdaptedDetectors(run.folder, self.bird.name, self.warn)
        self._lock = threading.Lock()
        self._opinion_on: DetectorCopy | None = None
        self._opinion, self._need = SecondOpinion((), {}), RetrainingNeed()
        self._told: set[str] = set()

    @property
    def bird(self) -> Bird:
        """As the experiment has it now."""
        return self._run.experiment.birds[self._index]

    @property
    def templates(self) -> dict[str, Template]:
        """As they have followed the song."""
        return self._opinion.templates

    def note(self, text: str) -> None:
        """Log something about this bird."""
        self._run.note(self._about_bird(text))

    def warn(self, text: str) -> None:
        """Warn about this bird."""
        self._run.fault(self._about_bird(text))

    def wanted_detector(self) -> DetectorCopy | None:
        """The one that the engine should run."""
        with self._lock:
            own = self.own
            return self._adapted.newest(own) if own and self._adapted and self.bird.adapt else own

    def check(self, bout: HeardBout | None, call: Callable[..., Any]) -> list[CheckedBout]:
        """The bouts that can now be judged; None ends the run. `call` runs the search."""
        own = self.own
        if own is None or not self._run.keeps_audio or (bout and bout.path is None):
            return [CheckedBout(bout, {})] if bout else []
        held_back = []
        if self._opinion_on is not own:
            held_back = self._unjudged()
            self._opinion_on, self._opinion, self._need = own, self._begin(own), RetrainingNeed()
        if bout is None and not self._opinion.is_holding_back:
            return held_back
        opinion = self._opinion
        try:
            self._opinion, checked = call(opinion.check, bout, self.bird.faint.below_usual_db)
        except BirdcoreError as error:
            self._warn_once(f"a bout got no second opinion: {error}")
            return held_back + self._unjudged() + ([CheckedBout(bout, {})] if bout else [])
        for target in own.targets if checked and bout else ():
            if target not in self.templates:
                self._warn_once(f"{target} has no template yet, so what is missed of it is unknown")
        return [*held_back, *checked]

    def count(self, checked: CheckedBout) -> float:
        """Take a bout into account, and return how much the bird itself sang in it."""
        self.now, templates = checked.bout.wall_time, self.templates
        song_s = self.alarms.own_song_s(checked, self.bird)
        self.song_s += song_s
        for target, opinion in checked.opinions.items():
            n_found, n_sung = self.found.get(target, (0, 0))
            self.found[target] = n_found + int(opinion.is_found.sum()), n_sung + len(opinion.sung_s)
        unmatched = {target: one.unmatched_share for target, one in templates.items()}
        self.alarms.add(checked, self.bird, self._run.experiment.warnings, unmatched)
        self._need.add(checked)
        return song_s

    def retraining(self) -> tuple[DetectorCopy, tuple[Any, ...]] | None:
        """If one is due: the user's detector, and the arguments of `retrain`."""
        own = self._opinion_on
        if not (self.bird.adapt and own and own is self.own and self._need.is_due):
            return None
        if rare := self._need.rarest(own.targets):
            self._warn_once(f"retraining waits, as {rare} has been marked too seldom")
            return None
        current, bouts = self.wanted_detector() or own, self._need.take(own.targets)
        self.note(f"retraining on the last {sum(map(len, bouts))} bouts")
        seed = (self._run.experiment.seed + sum(n for _, n in self.found.values())) % 2**32
        return own, (own.text, current.text, dict(self.templates), bouts, seed)

    def conclude(self, own: DetectorCopy, outcome: Candidate | BirdcoreError) -> None:
        """Take the result of a retraining that began from that detector of the user's."""
        has_helped = False
        if isinstance(outcome, BirdcoreError):
            self.warn(f"a retraining failed, and the detector stays: {outcome}")
        elif outcome.objection:
            self.note(f"a retrained detector is refused, as {outcome.objection}: {outcome.summary}")
        elif self._adapted and own is self.own and self.bird.adapt:
            try:
                name, has_helped = self._adapted.add(own, outcome.text), True
                self.warn(f"changing to {name}: {outcome.summary}. Delete that file to undo this")
            except (BirdcoreError, OSError) as error:
                self.warn(f"a retrained detector could not be saved, and is not used: {error}")
        self._need.settle(has_helped=has_helped)

    def keep_templates(self) -> None:
        """Store them as they have followed the song, for a resumed run."""
        own, folder = self._opinion_on, self._run.folder
        if own and folder and self.templates:
            notes = template_notes(self.templates, own.targets)
            with contextlib.suppress(OSError):  # The detector's own serve instead.
                folder.keep_state(self._state_name, json.dumps({own.fingerprint: notes}))

    @property
    def _state_name(self) -> str:
        return f"templates-{self.bird.name}.json"

    def _begin(self, own: DetectorCopy) -> SecondOpinion:
        templates: dict[str, Template] = {}
        try:
            templates = read_templates(own.model.provenance, own.targets)
        except BirdcoreError as error:
            self.warn(f"detector {own.fingerprint}: {error}; they are learnt anew from the song")
        example = None
        with contextlib.suppress(BirdcoreError):
            example = remembered_example(own.model.provenance)
        if folder := self._run.folder:
            with contextlib.suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
                stored = json.loads((folder.path / "state" / self._state_name).read_bytes())
                templates |= read_templates(stored[own.fingerprint], own.targets)
        return SecondOpinion(own.targets, templates, example)

    def _unjudged(self) -> list[CheckedBout]:
        bouts = self._opinion.waiting if self._opinion.is_holding_back else []
        self._opinion.waiting = []
        return [CheckedBout(bout, {}) for bout in bouts]

    def _warn_once(self, text: str) -> None:
        if text[:40] not in self._told:
            self._told.add(text[:40])
            self.warn(text)

    def _about_bird(self, text: str) -> str:
        when = "" if self._is_live or self.now is None else f", at {self.now:%Y-%m-%d %H:%M:%S}"
        return f"{self.bird.name}{when}: {text}"
