"""Taking up an edit of the experiment file while the rig runs, between two bouts."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from birdcore._core.rig import BOUT_PAUSE_S
from birdcore.devices.pin_use import PinUse
from birdcore.errors import BirdcoreError, InputError
from birdcore.io.text import read_text
from birdcore.rig.engine import Engine
from birdcore.rig.experiment.file import MAX_BYTES, refuse_new_wiring
from birdcore.rig.experiment.model import Experiment
from birdcore.rig.experiment.options import RigOptions, load_experiment
from birdcore.rig.live.watched_file import WatchedFile
from birdcore.rig.record.writer import Run

_PATIENCE_S = 60.0  # Onsets in a noisy room may never pause for that long.
_RESTART = "stop the rig, and start it again with --resume"


class ExperimentWatch:
    """Call `check` a few times a second. All but the wiring can change."""

    def __init__(
        self,
        path: Path,
        options: RigOptions,
        engine: Engine,
        run: Run,
        pins: Mapping[int, PinUse],
    ) -> None:
        self._file, self._options = WatchedFile(path), options
        self._engine, self._run, self._pins = engine, run, pins
        self._text = engine.experiment.text  # as last read, whether or not it was taken up
        self._waiting: dict[int, int] = {}  # the id of each bird's new rules
        self._edited_at = 0.0

    def check(self) -> None:
        """Look at the file, propose what is waiting, and note what has taken over."""
        if self._file.has_changed():
            self._reload()
        engine, experiment = self._engine, self._run.experiment
        for index, rules_id in list(self._waiting.items()):
            if engine.has_rules_on_offer(index):
                continue
            if engine.rules_in_use(index) == rules_id:
                del self._waiting[index]
                name, sample = experiment.birds[index].name, engine.n_samples
                self._run.note(f"{name}: the new rules have taken over, by sample {sample}")
            else:
                is_patient = time.monotonic() - self._edited_at < _PATIENCE_S
                engine.propose_rules(index, rules_id, experiment.seed, BOUT_PAUSE_S * is_patient)

    def _reload(self) -> None:
        path = self._file.path
        try:
            text = read_text(path, what="experiment file", max_bytes=MAX_BYTES)
            if text == self._text:
                return
            self._text = text
            edited = self._fitted(load_experiment(path, self._options))
            ids = [self._engine.add_rules(bird, edited.seed) for bird in edited.birds]
        except BirdcoreError as error:
            self._run.fault(f"the edit of {path.name} is refused, and the rules stay: {error}")
            return
        self._waiting, self._edited_at = dict(enumerate(ids)), time.monotonic()
        self._engine.experiment = edited
        try:
            self._run.change_experiment(edited)
        except (BirdcoreError, OSError) as error:
            self._run.fault(f"keep a copy of {path.name} as it is now: {error}")
        self._run.note(f"{path.name} was edited; each bird's rules change when it next pauses")
        if edited.pins and not edited.hardware.board:
            self._run.fault("no TTL will go out, because no trigger box was named")

    def _fitted(self, edited: Experiment) -> Experiment:
        """The edit, on the detectors that are running. Refuses what needs the devices reopened."""
        running = self._engine.experiment
        refuse_new_wiring(running, edited, self._file.path, _RESTART)
        for channel, place in edited.output_uses():
            if channel >= self._engine.n_outputs:
                raise InputError(f"{place}: output {channel} is not open; {_RESTART}")
        for pin, use in edited.pins.items() if edited.hardware.board else ():
            if self._pins.get(pin) != use:
                places = (rule.place for _, rule in edited.rules() if rule.pin == pin)
                place = next(places, str(self._file.path))
                raise InputError(f"{place}: pin {pin} is not set up so; {_RESTART}")
        birds = []
        for old, new in zip(running.birds, edited.birds, strict=True):
            if unknown := new.detector_targets_in_use - set(old.targets):
                raise InputError(f"{new.place}: {min(unknown)} is a new target; {_RESTART}")
            birds.append(replace(new, detector=old.detector))
        return replace(edited, birds=tuple(birds))
