"""Making a prosthesis from one intact motif and a muted bird's attempts to sing."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from birdcore._core import prosthesis as core
from birdcore.errors import InputError, UsageError, warn
from birdcore.io.paths import PathLike
from birdcore.io.recordings import OneRecording, Recordings
from birdcore.io.traces import find_pressure
from birdcore.prosthesis.attempts import Attempts, check_not_flat, read_attempts
from birdcore.prosthesis.contour import LEAD_IN, Contour, learn_contour, line_up, whole_motifs
from birdcore.prosthesis.model import Calibration, Listening, Method, Prosthesis
from birdcore.prosthesis.pressure import RATE_HZ, Trace, read_trace
from birdcore.prosthesis.templates import (
    Choice,
    choose_from_intact,
    learn_from_muted,
    score_templates,
)
from birdcore.prosthesis.windows import EARLY, correlate, gather
from birdcore.syrinx.gestures import Gestures

DEFAULT_MAX_DELAY_S = 0.025
MIN_MOTIF_S, MAX_MOTIF_S = 0.08, 5.0

_AUDIBLE = 0.05  # of the motif's largest gain
_PADDING = RATE_HZ  # around the intact pressure, beyond the motif's own length
_DOUBT_LIMITS = (28.0, 80.0)
_MIN_MARGIN = 1.0  # two normal distributions this close have 16% of each on the wrong side


def calibrate_prosthesis(
    song: OneRecording | Gestures,
    pressure: OneRecording,
    *,
    from_s: float,
    to_s: float,
    muted: Recordings,
    method: Method = "learnt",
    max_delay_s: float = DEFAULT_MAX_DELAY_S,
    channel: int = 0,
    song_channel: int = 0,
    pressure_channel: int | None = None,
    rate_hz: float | None = None,
    labels: PathLike | None = None,
) -> Prosthesis:
    """Fit the voice to a motif, and learn to recognise that motif in muted pressure.

    Args:
        song: The intact bird's song, or gestures already fitted to it.
        pressure: Its air-sac pressure, on the same time axis.
        from_s, to_s: One whole motif in both.
        muted: Pressure after muting, in which every motif is labelled `motif`.
        method: "learnt" takes the template from the muted motifs; "paper", from `pressure`.
        max_delay_s: A motif must be recognised within this time of its onset.
        channel: Of the muted pressure, and of `pressure` unless `pressure_channel` is given.
        rate_hz: The sample rate of pressure tables that have no column of times.
        labels: One table of labels for all muted recordings, instead of files beside them.
    """
    _check_options(from_s, to_s, method, max_delay_s)
    intact_channel = channel if pressure_channel is None else pressure_channel
    intact, origin, name = _read_intact(pressure, intact_channel, rate_hz, from_s, to_s)
    recordings = find_pressure(muted, channel, rate_hz)
    attempts = read_attempts(recordings, motif_s=to_s - from_s, labels=labels)
    if not isinstance(song, Gestures):
        from birdcore.syrinx.fitting.fit import fit

        song = fit(song, from_s=from_s, to_s=to_s, channel=song_channel).gestures
    first_s, last_s = _audible_span(song, from_s, to_s)

    n_intact, n_labelled = round((last_s - first_s) * RATE_HZ), whole_motifs(attempts)[1]
    n_motif = n_labelled if 0.8 < n_labelled / n_intact < 1.25 else n_intact
    contour = learn_contour(attempts, LEAD_IN + n_motif + 6)
    start = origin + round(first_s * RATE_HZ)
    places, similarity = line_up(contour.values, intact, start)
    if similarity < 0.7:
        warn(
            f"{name}: the motif from {from_s:g} s to {to_s:g} s is unlike the muted motifs "
            f"(correlation {similarity:.2f}); check that it spans what their labels span"
        )
        places = start - LEAD_IN + np.arange(len(places), dtype=np.float64)
    if method == "paper":
        matched = intact[places.round().astype(int)]
        upright = intact * np.sign(np.corrcoef(matched, contour.values)[0, 1])
        choice = choose_from_intact(attempts, upright, round(places[LEAD_IN]), max_delay_s)
    else:
        choice = learn_from_muted(attempts, max_delay_s)
    gestures = _retimed(song, (places[LEAD_IN:] - origin) / RATE_HZ, from_s, to_s)
    return _assemble(gestures, attempts, contour, choice, method, max_delay_s)


def recalibrate_prosthesis(
    prosthesis: Prosthesis | PathLike,
    *,
    muted: Recordings,
    channel: int = 0,
    rate_hz: float | None = None,
    labels: PathLike | None = None,
) -> Prosthesis:
    """Set the thresholds afresh from today's pressure, keeping the template and the voice."""
    old = prosthesis if isinstance(prosthesis, Prosthesis) else Prosthesis.load(prosthesis)
    recordings = find_pressure(muted, channel, rate_hz)
    attempts = read_attempts(recordings, motif_s=old.gestures.time_s[-1], labels=labels)
    templates, biases, earlier = (
        np.array(values, np.float32)
        for values in (old.listening.templates, old.listening.biases, old.listening.contour)
    )
    method, max_delay_s = old.calibration.method, old.calibration.max_delay_s
    choice = score_templates(
        templates,
        biases,
        round(old.calibration.template_delay_s * RATE_HZ),
        gather(attempts, templates.shape[1], max_delay_s),
        by_tails=method == "learnt",
    )
    contour = learn_contour(attempts, len(earlier), earlier)
    return _assemble(old.gestures, attempts, contour, choice, method, max_delay_s)


def _check_options(from_s: float, to_s: float, method: str, max_delay_s: float) -> None:
    if not (from_s >= 0 and MIN_MOTIF_S <= to_s - from_s <= MAX_MOTIF_S):
        raise UsageError(
            f"--from {from_s:g}s and --to {to_s:g}s must span one motif, of {MIN_MOTIF_S:g} to "
            f"{MAX_MOTIF_S:g} s"
        )
    if method not in ("learnt", "paper"):
        raise UsageError(f"method is {method!r}; choose learnt or paper")
    if not 0.01 <= max_delay_s <= 0.15:
        raise UsageError(f"--max-delay is {1e3 * max_delay_s:g} ms; use 10 to 150 ms")


def _read_intact(
    pressure: OneRecording, channel: int, rate_hz: float | None, from_s: float, to_s: float
) -> tuple[Trace, int, str]:
    """The padded trace, the sample of it that ends at time 0, and the recording's name."""
    recording, *others = find_pressure(pressure, channel, rate_hz)
    if others:
        raise UsageError(f"the intact pressure must be one recording, such as {recording.name}")
    trace = read_trace(recording)
    if to_s > (len(trace) + 2) / RATE_HZ:
        raise UsageError(
            f"{recording.name} ends at {len(trace) / RATE_HZ:.3f} s, before --to {to_s:g}s; the "
            "pressure must be on the song's time axis"
        )
    motif = trace[round(from_s * RATE_HZ) : round(to_s * RATE_HZ)]
    check_not_flat([motif], recording.name)
    n_padding = _PADDING + len(motif)
    return np.pad(trace - trace[0], n_padding, mode="edge"), n_padding - 1, recording.name


def _audible_span(gestures: Gestures, from_s: float, to_s: float) -> tuple[float, float]:
    times_s = np.arange(from_s, to_s, 0.001)
    gains = np.interp(times_s, gestures.time_s, gestures.gain, left=0, right=0)
    audible_s = times_s[gains > _AUDIBLE * gains.max()]
    if not len(audible_s) or audible_s[-1] - audible_s[0] < MIN_MOTIF_S / 2:
        raise InputError(f"the song has next to no sound from {from_s:g} s to {to_s:g} s")
    return float(audible_s[0]), float(audible_s[-1])


def _retimed(song: Gestures, intact_s: NDArray[np.float64], from_s: float, to_s: float) -> Gestures:
    """The gestures at the muted motifs' pace: `intact_s` is the song's time at each sample."""
    time_s = np.arange(2 * len(intact_s) - 1) / (2 * RATE_HZ)
    source_s = np.interp(time_s * RATE_HZ, np.arange(len(intact_s)), intact_s)
    alpha, beta = (np.interp(source_s, song.time_s, column) for column in (song.alpha, song.beta))
    gain = np.interp(source_s, song.time_s, song.gain, left=0, right=0)
    gain[(source_s < from_s) | (source_s > to_s)] = 0
    return Gestures(time_s, alpha, beta, gain, song.settings)


def _assemble(
    gestures: Gestures,
    attempts: Attempts,
    contour: Contour,
    choice: Choice,
    method: Method,
    max_delay_s: float,
) -> Prosthesis:
    _check_separation(choice, max_delay_s)
    windows, threshold = choice.windows, choice.separation.threshold
    passed = windows.at_onsets(choice.templates, choice.biases) >= threshold
    started = np.flatnonzero(passed.any(axis=1))
    crossings = passed.argmax(axis=1)[started]
    inner = correlate(windows.inner, choice.templates, choice.biases)
    join_samples = max(0, round(np.median(crossings)) - EARLY)
    ends = windows.starts[started] + crossings - EARLY
    spreads = windows.spreads[started, crossings]
    rises = (attempts.pressure[ends] - attempts.pressure[ends - join_samples - 3]) / spreads
    listening = Listening(
        inverted=attempts.inverted,
        templates=_rounded(choice.templates),
        biases=_rounded(choice.biases),
        threshold=threshold,
        restart_threshold=max(threshold, float(inner.max(initial=-1)) + 0.02),
        join_samples=join_samples,
        spread=float(np.median(spreads)),
        min_spread=windows.min_spread,
        min_rise=float(np.quantile(rises, 0.1) - 0.3 * abs(np.quantile(rises, 0.1))),
        contour=_rounded(contour.values),
        scatter=contour.scatter,
        level=contour.level,
        max_doubt=1e9,
        check_samples=5 if method == "paper" else 1,
    )
    calibration = Calibration(
        method=method,
        n_motifs=len(attempts.onsets),
        n_notes=len(attempts.notes),
        max_delay_s=max_delay_s,
        template_delay_s=choice.delay / RATE_HZ,
        correlation_ratio=choice.ratio if math.isfinite(choice.ratio) else None,
        miss_fraction=choice.separation.miss_fraction,
        false_fraction=choice.separation.false_fraction,
    )
    listening = dataclasses.replace(listening, max_doubt=_doubt_to_allow(listening, attempts))
    return Prosthesis(gestures, listening, calibration)


def _rounded(values: Trace) -> Any:
    return values.astype(np.float64).round(6).tolist()


def _check_separation(choice: Choice, max_delay_s: float) -> None:
    found = choice.separation
    rates = (
        f"an estimated {found.miss_fraction:.0%} of motifs would be missed and "
        f"{found.false_fraction:.1%} of calls and notes would start the voice"
    )
    advice = "check that every motif is labelled from its onset, or allow a longer --max-delay"
    within = f"calls and introductory notes within {1e3 * max_delay_s:g} ms"
    if found.margin < _MIN_MARGIN:
        raise InputError(f"motifs cannot be told from {within}: {rates}; {advice}")
    if found.miss_fraction > 0.05 or found.false_fraction > 0.01:
        warn(f"motifs are hard to tell from {within}: {rates}; {advice}")


def _doubt_to_allow(listening: Listening, attempts: Attempts) -> float:
    """Well above the doubt that this bird's whole motifs raise."""
    n_before = len(listening.templates[0]) + LEAD_IN
    peaks = []
    for motif in whole_motifs(attempts)[0][:200]:
        first, last = attempts.starts[motif] - n_before, attempts.offsets[motif]
        changes, _, doubts = core.listen(listening, attempts.pressure[first:last]).T
        if np.argmax(changes > 0) >= n_before - EARLY:  # it started, and not before the onset
            peaks.append(doubts.max())
    return float(np.clip(2 * np.quantile(peaks or [0.0], 0.7), *_DOUBT_LIMITS))
