"""Handing a running engine a new detector, when asked or when the detector's file changes."""

from __future__ import annotations

import threading
from pathlib import Path

from birdcore._core import rig as core
from birdcore.errors import BirdcoreError
from birdcore.rig.engine import Engine
from birdcore.rig.experiment.model import DetectorCopy
from birdcore.rig.live.watched_file import WatchedFile
from birdcore.rig.record.writer import Run


class DetectorWatch:
    """Call `check` a few times a second."""

    def __init__(self, engine: Engine, run: Run) -> None:
        self._engine, self._run = engine, run
        self._birds = engine.experiment.birds
        self._lock = threading.Lock()
        self._latest = {i: bird.detector for i, bird in enumerate(self._birds) if bird.detector}
        self._files = {i: WatchedFile(d.path) for i, d in self._latest.items() if d.path}
        self._in_use = {i: engine.detector_in_use(i) for i in self._latest}
        self._waiting: dict[int, core.Source] = {}
        self._reloaded: set[int] = set()

    def swap(self, index: int, detector: DetectorCopy) -> None:
        """Queue the detector for one bird. Raises, and changes nothing, if it does not fit."""
        bird = self._birds[index]
        with self._lock:
            self._waiting[index] = self._engine.prepare_swap(index, detector)
            self._latest[index] = detector
        if extra := [name for name in detector.targets if name not in bird.targets]:
            self._run.fault(
                f"{bird.name}: new targets count only after a restart: {', '.join(extra)}"
            )
        try:
            self._run.keep_detector(detector)
        except (BirdcoreError, OSError) as error:
            self._run.fault(f"{bird.name}: keep a copy of detector {detector.fingerprint}: {error}")

    def check(self) -> None:
        """Look at the files, pass on what is queued, and note what has taken over."""
        for index, file in self._files.items():
            if file.has_changed():
                self._reload(index, file.path, first=index not in self._reloaded)
                self._reloaded.add(index)
        engine = self._engine
        with self._lock:
            self._waiting = {i: s for i, s in self._waiting.items() if not engine.offer(i, s)}
        for index, before_id in self._in_use.items():
            if (source_id := engine.detector_in_use(index)) != before_id:
                self._in_use[index] = source_id
                name = self._engine.detectors[source_id].fingerprint
                self._run.note(f"{self._birds[index].name}: detector {name} has taken over")

    def _reload(self, index: int, path: Path, *, first: bool) -> None:
        bird = self._birds[index]
        known = bird.detector if first else self._latest[index]
        try:
            detector = DetectorCopy.of(path)
            if known is None or detector.text != known.text:
                self.swap(index, detector)
        except BirdcoreError as error:
            self._run.fault(f"{bird.name} keeps the old detector: {error}")
