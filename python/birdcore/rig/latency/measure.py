"""The oscilloscope test of Pearre et al. (2017), done with a sound card."""

import threading

import numpy as np

from birdcore._core.board import LatencyProbe
from birdcore.detect.marks.model import Times
from birdcore.detect.model import DetectorModel
from birdcore.devices.routing import choose_route
from birdcore.devices.sound_card import Route
from birdcore.devices.stream import AudioStream
from birdcore.errors import InputError, UsageError, warn
from birdcore.io.audio.source import Audio, resample
from birdcore.io.paths import PathLike
from birdcore.io.recordings import OneRecording, one_recording
from birdcore.progress import progress_bar
from birdcore.rig.latency.edges import LoopLatency, find_edges, pair_pulses
from birdcore.rig.shutdown import stop_on_signals

DEFAULT_DURATION_S = 300.0
MAX_DURATION_S = 1800.0  # the signal and its recording are held in memory

_PAUSE_S = 0.5  # before the song, for the card to settle, and after it, for the last pulse
_MARK_S = 0.001  # a one-sample mark would lose much of its height in the converters
_MARK_LEVEL = 0.5


def measure_latency(
    signal: OneRecording,
    *,
    recorded: bool = False,
    channel: int = 0,
    marks_channel: int | None = 1,
    detector: PathLike | None = None,
    duration_s: float = DEFAULT_DURATION_S,
    device: str | int | None = None,
    output_device: str | int | None = None,
    rate_hz: float | None = None,
) -> LoopLatency:
    """Play a test signal to a running rig and time the pulses that come back.

    Args:
        signal: Stereo, with song on the left and a mark at each true moment on the right.
        recorded: Play nothing: `signal` is a recording of the returning pulses and marks.
        channel: The input that the rig's pulses reach.
        marks_channel: The input that the right output is wired to, which takes this sound card's
            own delay out of the result. None if there is no such wire.
        detector: The rig's detector, whose own lead then counts towards the lead to train with.
        duration_s: Use at most this much of the signal.
    """
    if not 0 < duration_s <= MAX_DURATION_S:
        raise UsageError(f"--duration is {duration_s:g} s; use up to {MAX_DURATION_S:g} s")
    if channel == marks_channel or min(channel, marks_channel or 0) < 0:
        raise UsageError("--channel and --marks-channel must be two inputs, counted from 0")
    if recorded and marks_channel is None:
        raise UsageError("a recording must hold the marks too; give --marks-channel")
    lead_s = 0.0 if detector is None else DetectorModel.load(detector).lead_s
    n_inputs = max(channel, marks_channel or 0) + 1
    with one_recording(signal, n_inputs - 1 if recorded else 0).open() as source:
        name, frames = source.name, source.frames(0, round(duration_s * source.rate_hz))
    if recorded:
        heard, heard_hz, marks_s = frames, source.rate_hz, np.empty(0)
    else:
        marks_s = _marks_of(frames, source.rate_hz, name) + _PAUSE_S
        route = choose_route(
            device=device,
            output_device=output_device,
            n_inputs=n_inputs,
            n_outputs=2,
            rate_hz=rate_hz,
            preferred_rates_hz=[source.rate_hz],
        )
        name, heard_hz = route.input.name, route.rate_hz
        song = resample(np.nan_to_num(frames[:, 0]), source.rate_hz, heard_hz)
        heard = _play_and_record(_stereo(song, marks_s, heard_hz), route)
        marks_s = marks_s[marks_s < len(heard) / heard_hz]

    if marks_channel is None:
        warn(f"the latency includes the round trip of {name}; loop the marks back to remove it")
    else:
        n_played, marks_s = len(marks_s), find_edges(heard[:, marks_channel], heard_hz)
        _check_marks(len(marks_s), n_played, f"{name}, channel {marks_channel}")
    pulses_s = find_edges(heard[:, channel], heard_hz)
    latencies_s = pair_pulses(marks_s, pulses_s)
    n_hits = len(latencies_s)
    if not n_hits:
        raise InputError(
            f"{name}, channel {channel}: {len(pulses_s)} pulses came, none near a mark; check that "
            "the rig is running and hears the song, and that its pulses reach this input"
        )
    n_missed, n_extra = len(marks_s) - n_hits, len(pulses_s) - n_hits
    return LoopLatency(latencies_s, n_missed, n_extra, marks_channel is not None, lead_s)


def _marks_of(frames: Audio, rate_hz: float, name: str) -> Times:
    """The times of the marks' first samples, less the half sample at which an edge is timed."""
    is_stereo = frames.shape[1] == 2
    marks_s = find_edges(frames[:, 1], rate_hz) if is_stereo else np.empty(0)
    if not len(marks_s) or np.mean(np.abs(frames[:, 1]) > 0.01 * np.abs(frames[:, 1]).max()) > 0.05:
        raise InputError(
            f"{name} is not a test signal, which has song on the left and only marks on the right; "
            "`birdcore evaluate --test-wav FILE.wav` writes one"
        )
    return marks_s


def _stereo(song: Audio, marks_s: Times, rate_hz: float) -> Audio:
    n_pause = round(_PAUSE_S * rate_hz)
    stereo = np.zeros((len(song) + 2 * n_pause, 2), np.float32)
    stereo[n_pause:-n_pause, 0] = np.clip(song, -1, 1)
    for first in np.ceil(marks_s * rate_hz).astype(int):
        stereo[first : first + round(_MARK_S * rate_hz), 1] = _MARK_LEVEL
    return stereo


def _play_and_record(stereo: Audio, route: Route) -> Audio:
    """Ctrl-C ends it early, and keeps what was recorded."""
    probe = LatencyProbe(route.rate_hz, route.n_inputs, stereo.ravel())
    stopped = threading.Event()
    with (
        stop_on_signals(stopped.set),
        progress_bar("Playing", len(stereo)) as advance,
        AudioStream(probe, route) as stream,
    ):
        n_shown = 0
        for _ in stream.watch(stopped.is_set):
            if stream.stalled:
                raise InputError(f"{route.input.name} stalled; reconnect it and measure again")
            n_done = probe.n_samples
            advance(n_done - n_shown)
            n_shown = n_done
    if n_dropouts := probe.status().n_dropouts:
        warn(f"{route.input.name} had {n_dropouts} dropouts, each of which may spoil a pulse")
    return probe.recorded().reshape(-1, route.n_inputs)


def _check_marks(n_heard: int, n_played: int, place: str) -> None:
    if not n_heard:
        raise InputError(
            f"{place}: no marks arrived; wire the right output to this input, name another with "
            "--marks-channel, or give --no-loopback"
        )
    if n_played and n_heard != n_played:
        warn(f"{place}: {n_heard} marks arrived and {n_played} were played; check the wire")
