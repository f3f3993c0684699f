"""Running the prosthesis: on a sound card, or on recorded pressure through the same processor."""

import contextlib
import math
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from birdcore._core.prosthesis import Processor
from birdcore.devices.routing import choose_route, driver_faults
from birdcore.devices.sound_card import Route
from birdcore.devices.stream import AudioStream
from birdcore.errors import InputError, UsageError, warn
from birdcore.io.audio.source import Audio, AudioSource
from birdcore.io.paths import PathLike
from birdcore.io.recordings import Recording, Recordings
from birdcore.io.tables.table import Table
from birdcore.io.traces import check_pressure_rate, find_pressure
from birdcore.prosthesis.model import Prosthesis
from birdcore.prosthesis.pressure import RATE_HZ
from birdcore.rig.prosthesis.log import ProsthesisLog, open_run
from birdcore.rig.record.wav import GrowingWav
from birdcore.rig.shutdown import stop_on_signals

SOUND_RATE_HZ = 48_000
MAX_SHIFT_SEMITONES = 12

_VOICE_RATES_HZ = (24_000, 192_000)  # a recording outside these is played at SOUND_RATE_HZ
_FLAT = 0.02  # of a syllable's pressure; quiet breathing alone is more
_WEAK = 0.5
_FIRST_LOOK_S = 5


def run_prosthesis(
    prosthesis: Prosthesis | PathLike,
    output: PathLike | None = None,
    *,
    replay: Recordings | None = None,
    channel: int = 0,
    pitch_shift_semitones: float = 0.0,
    delay_s: float = 0.0,
    rate_hz: float | None = None,
    device: str | int | None = None,
    output_device: str | int | None = None,
    output_channel: int = 0,
    block_samples: int = 0,
    duration_s: float | None = None,
) -> Table:
    """Sing whenever the pressure shows the motif, until Ctrl-C or the end of the recordings.

    Args:
        output: A new folder for events.csv and, live, the pressure or, in a replay, the sound.
        replay: Recorded pressure to use instead of a sound card.
        pitch_shift_semitones, delay_s: Altered feedback.
        rate_hz: Of the sound card, or of replayed tables that have no column of times.
        duration_s: Stop a live run after this long.

    Returns:
        The rows of events.csv. `failures` names the recordings that could not be replayed.
    """
    settings = {
        "channel": channel,
        "pitch_shift_semitones": pitch_shift_semitones,
        "delay_s": delay_s,
    }
    model = prosthesis if isinstance(prosthesis, Prosthesis) else Prosthesis.load(prosthesis)

    def build(sound_hz: float, channels: tuple[int, int, int] = (0, 0, 1)) -> Processor:
        return make_processor(model, sound_hz, pitch_shift_semitones, delay_s, channels)

    build(SOUND_RATE_HZ)  # refuses a bad shift or delay before anything is opened
    if min(channel, output_channel, block_samples) < 0 or not 0 < (duration_s or 1) < 1e9:
        raise UsageError("channels and --block count from 0, and --duration must be above 0")
    if replay is not None:
        if device or output_device or output_channel or block_samples or duration_s:
            raise UsageError("--replay uses no sound card; drop the device options and --duration")
        recordings = find_pressure(replay, channel, rate_hz)
        with open_run(output, model, settings) as log:
            for recording in recordings:
                try:
                    _replay(recording, build, log, model.listening.level)
                except InputError as error:
                    if len(recordings) == 1:
                        raise
                    log.failures.append(str(error))
        return log.table()

    route = choose_route(
        device=device,
        output_device=output_device,
        n_inputs=channel + 1,
        n_outputs=output_channel + 1,
        rate_hz=rate_hz,
        preferred_rates_hz=[SOUND_RATE_HZ],
    )
    for fault in driver_faults(route):
        warn(fault)
    processor = build(route.rate_hz, (channel, output_channel, route.n_outputs))
    if duration_s is not None:
        processor.stop_after(round(duration_s * route.rate_hz))
    with open_run(
        output, model, settings | {"route": route, "block_samples": block_samples}
    ) as log:
        _run_live(processor, route, block_samples, log, model.listening.level)
    return log.table()


def make_processor(
    prosthesis: Prosthesis,
    rate_hz: float,
    pitch_shift_semitones: float = 0.0,
    delay_s: float = 0.0,
    channels: tuple[int, int, int] = (0, 0, 1),
) -> Processor:
    """The shift scales the labia's time constant, which leaves rhythm and vocal tract alone.

    `channels` are the pressure's input, the voice's output, and how many outputs the stream has.
    """
    if not abs(pitch_shift_semitones) <= MAX_SHIFT_SEMITONES:
        raise UsageError(
            f"--pitch-shift is {pitch_shift_semitones:g} semitones; use -{MAX_SHIFT_SEMITONES} to "
            f"{MAX_SHIFT_SEMITONES}"
        )
    voice = prosthesis.gestures.settings
    if pitch_shift_semitones and voice.source != "normal_form":
        raise UsageError("--pitch-shift needs gestures for the normal form, as `fit` writes them")
    voice = voice.replace(gamma=voice.gamma * 2 ** (pitch_shift_semitones / 12))
    rows = prosthesis.gestures.rows().ravel()
    return Processor(prosthesis.listening, voice.to_core(rate_hz), rows, delay_s, *channels)


def _replay(
    recording: Recording,
    build: Callable[[float], Processor],
    log: ProsthesisLog,
    level: float,
) -> None:
    with recording.open() as source, contextlib.ExitStack() as stack:
        check_pressure_rate(source.name, source.rate_hz)
        low_hz, high_hz = _VOICE_RATES_HZ
        is_playable = low_hz <= source.rate_hz <= high_hz and source.rate_hz % 1 == 0
        processor = build(source.rate_hz if is_playable else SOUND_RATE_HZ)
        n_samples = math.floor(source.duration_s * processor.rate_hz + 1e-6)
        sound = None
        if log.folder:
            stem = log.folder.path / f"{Path(source.name).stem}-sound"
            stack.enter_context(_explaining_write_errors(stem))
            sound = GrowingWav(stem, "-", processor.rate_hz, n_samples)
            stack.callback(sound.close)
        n_starts_before, swing = log.n_starts, 0.0
        for block in _held(source, processor.rate_hz, n_samples):
            samples = processor.feed(block[:, None])
            swing = max(swing, _swing(processor.take_pressure()))
            log.collect(processor, source.name)
            if sound:
                sound.append(samples)
        processor.interrupt()
        log.collect(processor, source.name)
    if log.n_starts == n_starts_before:
        _warn_if_weak(source.name, swing, level, _WEAK)


def _held(source: AudioSource, rate_hz: float, n_samples: int) -> Iterator[Audio]:
    """The pressure at the sound's rate. Holding each sample, unlike interpolating, is causal."""
    n_block = 1 << 16
    for first in range(0, n_samples, n_block):
        places = np.arange(first, min(first + n_block, n_samples)) * source.rate_hz / rate_hz
        places = places.astype(np.int64)
        yield source.read(places[0], places[-1] + 1).take(places - places[0], mode="clip")


def _run_live(
    processor: Processor, route: Route, block_samples: int, log: ProsthesisLog, level: float
) -> None:
    stopped = threading.Event()
    with stop_on_signals(stopped.set):
        stream = AudioStream(processor, route, block_samples=block_samples)
        keeper = PressureKeeper(log.folder.path if log.folder else None, level)
        try:
            _say(f"listening on {route.input.name} at {route.rate_hz:g} Hz; Ctrl-C stops")
            for _ in stream.watch(stopped.is_set):
                log.collect(processor)
                keeper.keep(processor.take_pressure())
                for dropout in processor.take_dropouts():
                    _say(f"{dropout.sample / route.rate_hz:10.3f} s  the sound card dropped out")
        finally:
            if stream.close():
                processor.interrupt()
            log.collect(processor)
            keeper.keep(processor.take_pressure())
            keeper.close()
    status = processor.status()
    priority = "with" if status.realtime else "without"
    _say(f"{status.n_dropouts} dropouts, {priority} real-time priority")


class PressureKeeper:
    """Saves live pressure, for the next recalibration, and warns if its first seconds are flat."""

    def __init__(self, folder: Path | None, level: float) -> None:
        self._folder, self._level = folder, level
        self._file: GrowingWav | None = None
        self._first: Audio | None = np.empty(0, np.float32)

    def keep(self, pressure: Audio) -> None:
        if self._first is not None:
            self._first = np.append(self._first, pressure)
            if len(self._first) >= _FIRST_LOOK_S * RATE_HZ:
                _warn_if_weak("the input", _swing(self._first), self._level, _FLAT)
                self._first = None
        try:
            if self._folder:
                with _explaining_write_errors(self._folder / "pressure"):
                    self._save(self._folder / "pressure", pressure)
        except InputError as error:
            warn(f"{error} The voice goes on, but the pressure is no longer saved")
            self._folder = None

    def _save(self, stem: Path, pressure: Audio) -> None:
        if self._file and self._file.is_full and len(pressure):
            self._file.close()
            self._file = None
        self._file = self._file or GrowingWav(stem, "-", RATE_HZ)
        self._file.append(pressure)

    def close(self) -> None:
        if self._file:
            self._file.close()


@contextlib.contextmanager
def _explaining_write_errors(stem: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"cannot write {stem}.wav ({cause}); is the disk full?") from error


def _say(text: str) -> None:
    print(text, file=sys.stderr)


def _swing(pressure: Audio) -> float:
    return float(np.ptp(pressure)) if len(pressure) else 0.0


def _warn_if_weak(name: str, swing: float, level: float, share: float) -> None:
    if swing < share * level:
        warn(
            f"{name}: the pressure is {'flat' if swing < _FLAT * level else 'weak'} (it swings by "
            f"{swing:.2g}, and a syllable was {level:.2g} at calibration); if the bird is singing, "
            "check the sensor and --channel, or run `birdcore prosthesis recalibrate`"
        )
