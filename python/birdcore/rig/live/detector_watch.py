"""Handing a running engine a new detector, when asked, when its file changes, or as it adapts."""

from __future__ import annotations

import threading
from pathlib import Path

from birdcore._core import rig as core
from birdcore.errors import BirdcoreError
from birdcore.rig.engine import Engine
from birdcore.rig.experiment.model import DetectorCopy
from birdcore.rig.health.watch import HealthWatch
from birdcore.rig.live.watched_file import WatchedFile
from birdcore.rig.record.writer import Run


class DetectorWatch:
    """Make it before the audio starts, and call `check` a few times a second."""

    def __init__(self, engine: Engine, run: Run, health: HealthWatch, *, watch_files: bool) -> None:
        self._engine, self._run, self._health = engine, run, health
        self._birds = engine.experiment.birds
        self._lock = threading.Lock()
        self._offered = {i: bird.detector for i, bird in enumerate(self._birds) if bird.detector}
        paths = {i: d.path for i, d in self._offered.items() if d.path and watch_files}
        self._files = {index: WatchedFile(path) for index, path in paths.items()}
        self._in_use = {i: engine.detector_in_use(i) for i in self._offered}
        self._waiting: dict[int, core.Source] = {}
        self._reloaded: set[int] = set()
        self._follow_adaptation()
        self._pass_on()
        engine.interrupt()  # at which a resumed run's adapted detector takes over

    def swap(self, index: int, detector: DetectorCopy) -> None:
        """Queue the user's new detector. Raises, and changes nothing, if it does not fit."""
        bird = self._birds[index]
        with self._lock:
            self._queue(index, detector)
            self._health.birds[index].own = detector
        if extra := [name for name in detector.targets if name not in bird.targets]:
            self._run.fault(
                f"{bird.name}: new targets count only after a restart: {', '.join(extra)}"
            )

    def check(self) -> None:
        """Look at the files, pass on what is queued, and note what has taken over."""
        for index, file in self._files.items():
            if file.has_changed():
                self._reload(index, file.path, first=index not in self._reloaded)
                self._reloaded.add(index)
        self._follow_adaptation()
        self._pass_on()
        engine = self._engine
        for index, before_id in self._in_use.items():
            if (source_id := engine.detector_in_use(index)) != before_id:
                self._in_use[index] = source_id
                name = self._engine.detectors[source_id].fingerprint
                self._run.note(f"{self._birds[index].name}: detector {name} has taken over")

    def _follow_adaptation(self) -> None:
        with self._lock:
            for index, offered in self._offered.items():
                wanted = self._health.birds[index].wanted_detector()
                if wanted is None or wanted is offered:
                    continue
                try:
                    self._queue(index, wanted)
                except BirdcoreError as error:
                    self._offered[index] = wanted
                    self._run.fault(f"{self._birds[index].name} keeps the old detector: {error}")

    def _queue(self, index: int, detector: DetectorCopy) -> None:
        self._waiting[index] = self._engine.prepare_swap(index, detector)
        self._offered[index] = detector
        try:
            self._run.keep_detector(detector)
        except (BirdcoreError, OSError) as error:
            name = self._birds[index].name
            self._run.fault(f"{name}: keep a copy of detector {detector.fingerprint}: {error}")

    def _pass_on(self) -> None:
        with self._lock:
            self._waiting = {i: s for i, s in self._waiting.items() if not self._engine.offer(i, s)}

    def _reload(self, index: int, path: Path, *, first: bool) -> None:
        bird = self._birds[index]
        known = bird.detector if first else self._health.birds[index].own
        try:
            detector = DetectorCopy.of(path)
            if known is None or detector.text != known.text:
                self.swap(index, detector)
        except BirdcoreError as error:
            self._run.fault(f"{bird.name} keeps the old detector: {error}")
