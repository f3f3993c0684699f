"""Feeding recordings through the live engine, with no device."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Self, Unpack

import numpy as np

from birdcore.errors import InputError, UsageError, warn
from birdcore.io.audio.source import Audio, AudioSource
from birdcore.io.paths import PathLike
from birdcore.io.recording_dates import stated_start
from birdcore.io.recordings import Recording, Recordings, find_recordings
from birdcore.io.tables.table import Table
from birdcore.rig.engine import Engine, Origin
from birdcore.rig.events import RigEvent, event_table
from birdcore.rig.experiment.options import RigOptions, Setup, load_experiment
from birdcore.rig.health.watch import HealthWatch
from birdcore.rig.live.detector_watch import DetectorWatch
from birdcore.rig.live.window import Window
from birdcore.rig.offline import PIECE_SAMPLES
from birdcore.rig.record.recorder import parse_name
from birdcore.rig.record.writer import Run

_PACED_S = 0.02  # of sound at a time
_ORDER_SLACK = timedelta(days=1)  # Several birds' folders of one day follow each other.


def replay(
    setup: Setup,
    recordings: Recordings,
    *,
    output: PathLike | None = None,
    resume: bool = False,
    history: PathLike | None = None,
    paced: bool = False,
    **options: Unpack[RigOptions],
) -> Table:
    """Make the decisions that the rig would have made on these recordings. Nothing is sent.

    Detection starts afresh with each recording; running percentiles and random draws carry on.

    Args:
        setup: An experiment file or a detector. With None, song is only saved.
        recordings: Files, folders or ``(audio, rate_hz)`` pairs.
        paced: Take as long as the sound lasts. It can then be watched and controlled as a rig can.
        output, resume, history, **options: As for `Rig`.

    Returns:
        The columns of events.csv. ``.failures`` names the recordings that could not be used.
    """
    with Replay(
        setup, recordings, output=output, resume=resume, history=history, paced=paced, **options
    ) as job:
        events = [
            event for recording in job.recordings for some in job.play(recording) for event in some
        ]
    if len(job.failures) == len(job.recordings):
        raise InputError("; ".join(job.failures[:3]))
    for failure in job.failures:
        warn(failure)
    return event_table(events, job.failures)


class Replay:
    """A replay that the caller steps through, in constant memory."""

    def __init__(
        self,
        setup: Setup,
        recordings: Recordings,
        *,
        output: PathLike | None = None,
        resume: bool = False,
        history: PathLike | None = None,
        paced: bool = False,
        **options: Unpack[RigOptions],
    ) -> None:
        self._experiment = load_experiment(setup, options)
        self.recordings = self._choose(find_recordings(recordings))
        self.failures: list[str] = []
        self.stopped = False
        self.run = Run(self._experiment, "replay", output=output, resume=resume, history=history)
        self._engine: Engine | None = None
        self._latest: datetime | None = None
        self._is_paced, self._due_at = paced, 0.0
        self._window: Window | None = None
        self._must_mention_order = True
        self._must_mention_hours = any(
            bird.limits.hours_s or any(block.hours_s for block in bird.blocks)
            for bird in self._experiment.birds
        )

    def _choose(self, recordings: list[Recording]) -> list[Recording]:
        """Where the rig's own files name our birds, those of other birds are left out."""
        ours = {bird.name for bird in self._experiment.birds}
        owners = [saved[0] if (saved := _saved_by_rig(r)) else None for r in recordings]
        if ours.isdisjoint(owners):
            return recordings
        return [r for r, owner in zip(recordings, owners, strict=True) if owner in {None, *ours}]

    def __enter__(self) -> Self:
        try:
            self.run.keep_settings(recordings=[recording.name for recording in self.recordings])
            self.health = HealthWatch(self.run, is_live=False, is_stopping=lambda: self.stopped)
            if self._is_paced and self.run.folder:
                self._window = Window(self.run, self.health, self.stop)
        except BaseException:
            self.run.close(undo=True)
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.health.close()
        finally:
            self.run.close(undo=self._engine is None)
            if self._window:
                self._window.close()

    def stop(self) -> None:
        """Play nothing more. Safe in a signal handler."""
        self.stopped = True

    def play(self, recording: Recording) -> Iterator[list[RigEvent]]:
        """Yield the events of each piece. A recording that cannot be used joins `failures`."""
        if self.stopped:
            return
        try:
            with recording.open() as source:
                yield from self._play(recording, source)
        except InputError as error:
            named = str(error).startswith(recording.name)
            self.failures.append(str(error) if named else f"{recording.name}: {error}")
            self.run.note(f"skipped {self.failures[-1]}", logging.DEBUG)

    def _play(self, recording: Recording, source: AudioSource) -> Iterator[list[RigEvent]]:
        saved = _saved_by_rig(recording)
        began = saved[1] if saved else stated_start(recording.path) if recording.path else None
        self._check_order(recording, began)
        origin = Origin(
            file=recording.name,
            has_clock=recording.path is not None,
            zone=began.tzinfo if began else None,
            bird=self._sole_bird(source, saved[0] if saved else None),
        )
        engine = self._prepare(source, origin, began)
        if began:
            start_ns = round(began.timestamp() * 1e3) * 1_000_000
        elif recording.path:  # a recorder's last write is at the end of the sound
            start_ns = recording.path.stat().st_mtime_ns - round(source.duration_s * 1e9)
        else:
            start_ns = time.time_ns()
        self.run.begin_recording(engine)
        try:
            for frames in self._pieces(source, engine):
                n_done = engine.n_samples - engine.origin.sample
                wall_ns = start_ns + round(n_done / engine.rate_hz * 1e9)
                engine.feed(self._wire(frames, origin.bird), wall_ns)
                yield self.run.drain(engine)
                self._watch_over(engine)
                if self.stopped:
                    break
        finally:
            engine.interrupt()
            last_events = self.run.drain(engine)
            played_s = (engine.n_samples - engine.origin.sample) / engine.rate_hz
            end_s = began.timestamp() + played_s if began else None
            self.run.history.set_clock(engine.clock_s, end_s)
            self.run.end_recording()
        yield last_events
        self._watch_over(engine)

    def _pieces(self, source: AudioSource, engine: Engine) -> Iterator[Audio]:
        n_paced = max(1, round(_PACED_S * source.rate_hz))
        for frames in source.frame_blocks(PIECE_SAMPLES):
            if not self._is_paced:
                yield frames
                continue
            for start in range(0, len(frames), n_paced):
                piece = frames[start : start + n_paced]
                # After a short stall it catches up; after a long one it goes on from there.
                is_late = time.monotonic() - self._due_at > 1
                self._due_at = time.monotonic() if is_late else self._due_at
                self._due_at += len(piece) / source.rate_hz
                time.sleep(max(0, self._due_at - time.monotonic()))
                if self._window:
                    self._window.check(engine, lambda: {"health": f"replaying {source.name}"})
                yield piece

    def _watch_over(self, engine: Engine) -> None:
        self.health.check(engine)
        self._detectors.check()

    def _check_order(self, recording: Recording, began: datetime | None) -> None:
        """EvTAF's names begin with the day, so they sort out of order when the month changes."""
        if (
            began
            and self._latest
            and began < self._latest - _ORDER_SLACK
            and self._must_mention_order
        ):
            self._must_mention_order = False
            self.run.fault(
                f"{recording.name} is older than the recording before it; they are played in the "
                "order given, so name the folders or files in order of time if that matters"
            )
        self._latest = began

    def _sole_bird(self, source: AudioSource, owner: str | None) -> str | None:
        """The bird that a mono file belongs to; None if each bird takes its own channel."""
        experiment = self._experiment
        names = [bird.name for bird in experiment.birds]
        if source.n_channels == 1 and owner in names:
            return owner
        if source.n_channels == 1 and len(names) == 1 and experiment.text is not None:
            return names[0]
        for bird in experiment.birds:
            if bird.channel >= source.n_channels:
                raise InputError(
                    f"{source.name}: there is no channel {bird.channel}, which {bird.place} asks "
                    f"for; its channels are 0 to {source.n_channels - 1}"
                )
        return None

    def _wire(self, frames: Audio, sole_bird: str | None) -> Audio:
        n_inputs = self._experiment.n_inputs
        if sole_bird is None:
            return np.ascontiguousarray(frames[:, :n_inputs])
        wired = np.zeros((len(frames), n_inputs), np.float32)
        channel = next(bird.channel for bird in self._experiment.birds if bird.name == sole_bird)
        wired[:, channel] = frames[:, 0]
        return wired

    def _prepare(self, source: AudioSource, origin: Origin, began: datetime | None) -> Engine:
        """An engine at the recording's rate, told how much time has passed since the last one."""
        clock_s = self.run.history.clock_at(began.timestamp() if began else None)
        if self._engine is None or self._engine.rate_hz != source.rate_hz:
            try:
                self._engine = Engine(
                    self._experiment,
                    source.rate_hz,
                    self.run.history,
                    keep_audio=self.run.keeps_audio or self._window is not None,
                    clock_s=clock_s,
                )
            except UsageError as error:
                raise InputError(str(error)) from None
            self._detectors = DetectorWatch(self._engine, self.run, self.health, watch_files=False)
        engine = self._engine
        engine.begin_file(origin, clock_s)
        engine.set_date(began)
        if began is None and self._must_mention_hours:
            self._must_mention_hours = False
            self.run.fault("hours of operation are ignored for recordings that state no date")
        return engine


def _saved_by_rig(recording: Recording) -> tuple[str, datetime] | None:
    return parse_name(recording.path) if recording.path else None
