"""The live rig: a sound card, the engine, a trigger box, and the threads that keep the record."""

from __future__ import annotations

import math
import secrets
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import datetime
from typing import Self, Unpack

from birdcore._core.stream import lock_memory
from birdcore.detect.detector import DetectorLike
from birdcore.devices.stream import AudioStream
from birdcore.devices.trigger_box import TriggerBoard
from birdcore.errors import UsageError
from birdcore.io.paths import PathLike
from birdcore.rig.engine import Engine
from birdcore.rig.events import RigEvent
from birdcore.rig.experiment.model import DetectorCopy
from birdcore.rig.experiment.options import RigOptions, Setup, experiment_path, load_experiment
from birdcore.rig.health.watch import HealthWatch
from birdcore.rig.live.detector_watch import DetectorWatch
from birdcore.rig.live.event_feed import EventFeed
from birdcore.rig.live.experiment_watch import ExperimentWatch
from birdcore.rig.live.monitor import Monitor, RigStatus
from birdcore.rig.live.window import Window
from birdcore.rig.live.wiring import describe, fit_to_device, wiring_faults
from birdcore.rig.record.writer import STOPPED, Run
from birdcore.rig.shutdown import stop_on_signals

_WRITE_EVERY_S, _HEALTH_EVERY_S = 0.01, 0.2
_MAX_DURATION_S = 1e9


def _about(status: RigStatus) -> dict[str, object]:
    return {"health": status.health, "is_stalled": status.stalled, "board": status.board}


class Rig:
    """Runs a detector or an experiment on a sound card, for the length of a ``with`` block.

    Triggers never wait for Python. Iterate over the rig, or give `on_event`, to hear of them a few
    milliseconds later. Messages go to the logger ``birdcore.rig`` and to the run's rig.log.

    Args:
        setup: An experiment file (``.toml``) or a detector. With None, song is only saved.
        output: The run folder. Without one, nothing is saved.
        resume: Continue the run in `output`, if there is one, with its running percentiles.
        history: The folder of an earlier run, whose renditions start the running percentiles.
        duration_s: Stop after this much audio.
        on_event: Called with each `RigEvent`, on a thread of its own.
        **options: `device`, `output_device`, `rate_hz`, `block_samples`, `latency_s`, `board`,
            `record` and `seed` override the experiment file. With a detector alone there are also
            `channel`, `faint`, `pins`, `pulse_channels` and `pulse_width_s`. With None, there are
            `n_birds` on the inputs from `channel` on.
    """

    def __init__(
        self,
        setup: Setup,
        *,
        output: PathLike | None = None,
        resume: bool = False,
        history: PathLike | None = None,
        duration_s: float | None = None,
        on_event: Callable[[RigEvent], object] | None = None,
        **options: Unpack[RigOptions],
    ) -> None:
        if duration_s is not None and not 0 < duration_s <= _MAX_DURATION_S:
            raise UsageError(f"the duration is {duration_s:g} s; give a time above 0, or none")
        self._experiment, self._route = fit_to_device(load_experiment(setup, options))
        path, self._options = experiment_path(setup), options
        self._path = path and path.absolute()
        self.rate_hz = self._route.rate_hz
        self._output, self._resume, self._history = output, resume, history
        self._duration_s, self._on_event = duration_s, on_event
        self._feed = EventFeed()
        self._exits = ExitStack()
        self._monitor: Monitor | None = None
        self._window: Window | None = None
        self._stop_wanted = False  # not an Event, whose lock a signal handler could find taken
        self._audio_ended, self._ended = threading.Event(), threading.Event()
        self._threads: list[threading.Thread] = []
        self._error: BaseException | None = None

    def __enter__(self) -> Self:
        if self._monitor is not None:
            raise UsageError("a Rig runs once; make a new one, with resume=True to continue")
        self._run = Run(
            self._experiment,
            "live",
            output=self._output,
            resume=self._resume,
            history=self._history,
        )
        with ExitStack() as exits:
            exits.enter_context(stop_on_signals(lambda: sys.exit(143), ctrl_c=False))
            exits.callback(lambda: self._window.close() if self._window else None)
            exits.callback(lambda: self._run.close(undo=self._monitor is None))
            self._start(exits)
            self._exits = exits.pop_all()
        return self

    def _make_board(self) -> TriggerBoard | None:
        hardware, pins = self._experiment.hardware, self._experiment.pins
        if not (hardware.board and pins):
            return None

        def report(text: str) -> None:
            is_well = board.status.connected and text.endswith(board.status.description)
            self._run.note(text) if is_well else self._run.fault(text)

        board = TriggerBoard(hardware.board, pins, on_message=report, max_age_s=hardware.max_age_s)
        return board

    def _make_engine(self, board: TriggerBoard | None) -> Engine:
        run, writer = self._run, board.writer if board else None
        engine = Engine(
            run.experiment,
            self.rate_hz,
            run.history,
            board=writer,
            keep_audio=run.folder is not None,
            n_outputs=self._route.n_outputs,
            clock_s=run.history.clock_at(time.time(), live=True),
            sync_seed=secrets.randbits(64),  # so that no two starts can be taken for each other
        )
        engine.ask_for_realtime(run.experiment.hardware.realtime)
        engine.set_date(datetime.now().astimezone())
        if self._duration_s is not None:
            engine.stop_after(math.ceil(self._duration_s * self.rate_hz - 1e-3))
        return engine

    def _start(self, exits: ExitStack) -> None:
        """Each part that is started adds its ending to `exits`, which run in reverse."""
        experiment, run, hardware = self._experiment, self._run, self._experiment.hardware
        board = self._make_board()
        engine = self._engine = self._make_engine(board)
        run.keep_settings(route=self._route)
        run.begin_recording(engine)
        health = HealthWatch(run, is_live=True, is_stopping=self._ended.is_set)
        exits.callback(health.close)
        self._watch = DetectorWatch(engine, run, health, watch_files=True)
        self._edits = self._path and ExperimentWatch(
            self._path, self._options, engine, run, experiment.pins
        )
        if run.folder:
            self._window = Window(run, health, self.stop)
            self._window.obey(engine)
        if board:
            exits.enter_context(board)
        if self._on_event:
            exits.enter_context(self._feed.calling(self._on_event, run.fault, self.stop))
        if hardware.realtime:
            lock_memory()
        stream = AudioStream(
            engine,
            self._route,
            block_samples=hardware.block_samples,
            latency_s=hardware.latency_s,
            report=run.fault,
        )
        exits.callback(stream.close)
        for line in describe(experiment, stream):
            run.note(line)
        for line in wiring_faults(experiment, stream):
            run.fault(line)
        monitor = self._monitor = Monitor(engine, run, stream, board, health)
        exits.callback(self._halt)
        self._spawn("rig monitor", lambda: self._monitor_loop(monitor, stream), self._audio_ended)
        self._spawn("rig writer", self._write, self._ended)
        self._spawn("rig health", lambda: self._health_loop(health), threading.Event())

    def _spawn(self, name: str, work: Callable[[], None], done: threading.Event) -> None:
        def guarded() -> None:
            try:
                work()
            except Exception as error:  # raised again where the with block ends
                self._error = self._error or error
                self._run.note(f"stopping: {error}")
                self.stop()
            finally:
                done.set()

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        self._threads.append(thread)

    def _halt(self) -> None:
        self.stop()
        for thread in self._threads:
            thread.join()

    def _monitor_loop(self, monitor: Monitor, stream: AudioStream) -> None:
        """Watches the device and the files in use, and in the end closes the stream."""
        try:
            for _ in stream.watch(lambda: self._stop_wanted):
                monitor.check()
                self._watch.check()
                if self._window:
                    self._window.check(self._engine, lambda: _about(monitor.status()))
                if self._edits:
                    self._edits.check()
        finally:
            if stream.close():
                self._engine.interrupt()  # settles renditions that wait for a syllable's end
            monitor.finish()
            if self._window:
                self._window.begin_closing()

    def _health_loop(self, health: HealthWatch) -> None:
        try:
            while not self._ended.wait(_HEALTH_EVERY_S):
                health.check(self._engine)
        except Exception as error:  # The experiment matters more than the watch over it.
            self._run.fault(f"the rig can no longer tell what it misses, after {error!r}")
            self._run.bouts = deque(maxlen=0)

    def _write(self) -> None:
        try:
            while not self._audio_ended.wait(_WRITE_EVERY_S):
                self._run.drain(self._engine, self._feed.publish)
            self._run.drain(self._engine, self._feed.publish)
            self._run.end_recording()
            self._run.note(f"{STOPPED}{self.status}")
        finally:
            self._feed.end()

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Stops the audio, leaves every pin low and finishes the files."""
        self._exits.close()
        if self._error is not None and kind is None:
            raise self._error

    def _started(self) -> Monitor:
        if self._monitor is None:
            raise UsageError("the rig has not started; use it as in `with Rig(...) as rig:`")
        return self._monitor

    def __iter__(self) -> Iterator[RigEvent]:
        """Yield events as they happen, until the rig stops."""
        self._started()
        return self._feed.follow()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Wait until the rig stops or the time is up. Returns whether it has stopped."""
        self._started()
        end = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
        while not self._ended.wait(max(0, min(end - time.monotonic(), 0.2))):  # Ctrl-C on Windows
            if time.monotonic() >= end:
                return False
        return True

    def stop(self) -> None:
        """Ask the rig to stop. Safe in any thread, and in a signal handler."""
        self._stop_wanted = True

    @property
    def status(self) -> RigStatus:
        """Levels, counts, dropouts and load, as the display shows them."""
        return self._started().status()

    def swap_detector(self, detector: DetectorLike, *, bird: str | None = None) -> None:
        """Replace a bird's detector with no gap. Saving over its file does the same.

        The new one takes over at the first pause in the song after it has warmed up.
        """
        self._started()
        copy = DetectorCopy.of(detector)
        self._watch.swap(self._engine.choose_bird(bird), copy)
