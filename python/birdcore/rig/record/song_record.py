"""What becomes of one stream's audio: each bird's recordings, and its bouts."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from birdcore.io.audio.source import Audio
from birdcore.rig.engine import Engine
from birdcore.rig.events import RigEvent, is_detection
from birdcore.rig.record.bouts import BoutCutter, HeardBout
from birdcore.rig.record.recorder import Recorder, SavedFile


class SongRecord:
    """From the engine's origin on. Call `hold`, then `place` for each event, then `write`.

    `folder` is the run's, or None if no audio is saved.
    """

    def __init__(self, engine: Engine, folder: Path | None, report: Callable[[str], None]) -> None:
        self._engine, self._folder, self._now = engine, folder, engine.origin.sample
        birds, origin = engine.experiment.birds, engine.origin
        self._indices = {b.name: i for i, b in enumerate(birds) if origin.bird in (None, b.name)}
        self._cutters = {index: BoutCutter(engine, index) for index in self._indices.values()}
        self._recorders = {
            index: Recorder(
                folder / "recordings" / name,
                engine.experiment.recording,
                engine.rate_hz,
                origin.sample,
                engine.time_of,
                report,
                has_targets=bool(birds[index].targets),
            )
            for name, index in self._indices.items()
            if folder
        }
        self._songs: deque[tuple[int, int, int, float]] = deque()

    def hold(self) -> Audio:
        """Take the engine's song and audio. Every event in them can be taken afterwards."""
        engine = self._engine
        n_samples, audio = engine.n_samples, engine.take_audio()
        self._now = self._now + len(audio) if self._recorders else n_samples
        for index, recorder in self._recorders.items():
            recorder.hold(audio[:, engine.experiment.birds[index].channel].copy())
        self._songs += (song for song in engine.take_songs() if song[0] in self._cutters)
        return audio

    def place(self, event: RigEvent) -> RigEvent:
        """The event with its place in a recording."""
        if (index := self._indices.get(event.bird)) is None:
            return event
        sample = self._engine.origin.sample + event.sample
        self._mark_songs(sample)
        is_labelled = is_detection(event) and event.reason != "feedback"
        saved = self._mark(index, sample, event.target if is_labelled else None)
        self._cutters[index].add_event(event, saved)
        if saved is None or self._folder is None:
            return event
        name = saved.path.relative_to(self._folder).as_posix()
        time_s = (sample - saved.first_sample) / self._engine.rate_hz
        return replace(event, recording=name, recording_s=time_s)

    def write(self) -> list[HeardBout]:
        """Save what is due, and return the bouts that are over."""
        self._mark_songs(self._now)
        for recorder in self._recorders.values():
            recorder.write()
        return [bout for cutter in self._cutters.values() for bout in cutter.take(self._now)]

    def close(self) -> list[HeardBout]:
        """Finish the files that are open, and return the last bouts."""
        for recorder in self._recorders.values():
            recorder.close()
        cutters = self._cutters.values()
        return [bout for cutter in cutters for bout in cutter.take(self._now, is_end=True)]

    def _mark_songs(self, until: int) -> None:
        while self._songs and self._songs[0][1] <= until:
            index, first, last, level_db = self._songs.popleft()
            self._mark(index, first, None)
            self._cutters[index].add_song(first, last, level_db, self._mark(index, last, None))

    def _mark(self, index: int, sample: int, label: str | None) -> SavedFile | None:
        return self._recorders[index].mark(sample, label) if self._recorders else None
