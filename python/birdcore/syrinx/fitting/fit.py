"""From song to the motor gestures that would make the voice sing it (Sanz Perl et al. 2011)."""

from __future__ import annotations

import functools
import threading

import numpy as np
from numpy.typing import NDArray

from birdcore._core import syrinx as core
from birdcore.errors import UsageError
from birdcore.io.audio.source import Audio
from birdcore.io.recordings import OneRecording, one_recording
from birdcore.syrinx.bank import Floats
from birdcore.syrinx.fitting import inversion
from birdcore.syrinx.fitting.calibration import calibrate
from birdcore.syrinx.fitting.features import Features, envelope, frame_centroid_hz, measure
from birdcore.syrinx.fitting.physiology import (
    Correlation,
    open_signal,
    pearson,
    read_emg,
    read_pressure,
)
from birdcore.syrinx.fitting.pitch_range import check_voiced
from birdcore.syrinx.fitting.pitch_table import PitchTable, pitch_table
from birdcore.syrinx.fitting.result import Fit
from birdcore.syrinx.gestures import Gestures
from birdcore.syrinx.settings import VoiceSettings
from birdcore.syrinx.voice import render_into

_TRIAL_GAIN = 0.01  # so low that the limiter never acts
_LEAST_MATCHED = 0.2
_MAX_CORRECTION = 1.1  # of the index; a larger error is a transient, not a bias


def fit(
    recording: OneRecording,
    *,
    channel: int = 0,
    from_s: float | None = None,
    to_s: float | None = None,
    settings: VoiceSettings | None = None,
    segment_s: float | None = None,
    smoothing_s: float | None = None,
    fit_gamma: bool = False,
    fit_resonance: bool = False,
    pressure: OneRecording | None = None,
    pressure_channel: int = 0,
    emg: OneRecording | None = None,
    emg_channel: int = 0,
) -> Fit:
    """Recover pressure, tension and gain from song.

    Args:
        recording: A file or an `(audio, rate_hz)` pair.
        from_s, to_s: The stretch to fit.
        settings: The voice that will play the result.
        segment_s: Find one point per segment, as the paper does every 20 ms, not one per frame.
        smoothing_s: The time constant of the paper's first-order smoothing, which blurs the pitch.
        fit_gamma: Search for the time scale at which the voice's timbre is nearest to the bird's.
        fit_resonance: Tune the cavity to the bird.
        pressure, emg: Measurements that start with the recording, to correlate with alpha and beta.
    """
    _check_time("segment_s (--segment)", segment_s, 0.002, "20ms")
    _check_time("smoothing_s (--smoothing)", smoothing_s, 0.0001, "150ms")
    settings = settings or VoiceSettings()
    table = pitch_table(settings)
    features = measure(one_recording(recording, channel), from_s, to_s)
    check_voiced(features, table)
    settings, gamma_search, resonance_fit = calibrate(features, settings, fit_gamma, fit_resonance)
    gestures, flag, level_db = _find_gestures(features, settings, segment_s, smoothing_s)

    correlations = []
    if pressure is not None:
        measured = read_pressure(open_signal(pressure, pressure_channel), gestures.time_s)
        score = pearson(gestures.alpha, measured, flag == "")
        correlations.append(Correlation("pressure", "alpha", measured, *score))
    if emg is not None:
        measured = read_emg(open_signal(emg, emg_channel), gestures.time_s, smoothing_s)
        score = pearson(gestures.beta, measured, features.voiced)
        correlations.append(Correlation("EMG", "beta", measured, *score))
    return Fit(gestures, flag, level_db, tuple(correlations), gamma_search, resonance_fit, features)


def _find_gestures(
    features: Features, settings: VoiceSettings, segment_s: float | None, smoothing_s: float | None
) -> tuple[Gestures, NDArray[np.str_], float]:
    table, renderer = pitch_table(settings), _Renderer(features, settings)
    if segment_s is None:
        path = _refined_path(features, table, renderer)
    else:
        path = inversion.follow_segments(features, table, segment_s, hold=smoothing_s is not None)
    if smoothing_s is not None:
        path = inversion.lag(path, features, smoothing_s)
    gain, level_db = _gain(features, table, path, renderer.sing(path), settings.max_peak)
    gestures = Gestures(features.time_s, *inversion.with_rests(path, features), gain, settings)
    return gestures, _flags(features, path), level_db


def _check_time(name: str, value_s: float | None, least_s: float, usual: str) -> None:
    if value_s is not None and not least_s <= value_s <= 1:
        raise UsageError(
            f"{name} is {value_s:g} s; use {1e3 * least_s:g}ms to 1s (the paper has {usual})"
        )


@functools.lru_cache(maxsize=8)
def _voice(settings: VoiceSettings, rate_hz: float, _thread: int) -> core.Voice:
    """Building a voice costs as much as singing a motif, so each thread keeps its own."""
    return core.Voice(settings.to_core(rate_hz))


class _Renderer:
    """Sings trial paths at a gain of 1, sample for sample beside the recording."""

    def __init__(self, features: Features, settings: VoiceSettings) -> None:
        self._features, self._settings = features, settings
        self._voice = _voice(settings, features.rate_hz, threading.get_ident())

    def sing(self, path: inversion.GesturePath) -> Audio:
        features = self._features
        # The last gesture is held on, so that the closing fade falls beyond the recording's end.
        tail_s = self._settings.glide_s + features.hop_s
        time_s = np.append(features.time_s, features.time_s[-1] + tail_s)
        alpha, beta = (np.append(v, v[-1]) for v in inversion.with_rests(path, features))
        gestures = Gestures(time_s, alpha, beta, _TRIAL_GAIN)
        audio = np.zeros(len(features.audio) + round(tail_s * features.rate_hz), np.float32)
        rate_hz, start_s = features.rate_hz, features.start_s
        render_into(audio, self._voice, gestures, self._settings, rate_hz=rate_hz, from_s=start_s)
        return audio[: len(features.audio)] / np.float32(_TRIAL_GAIN)


def _refined_path(
    features: Features, table: PitchTable, renderer: _Renderer
) -> inversion.GesturePath:
    """Read the table, sing the result, and correct for how its index differs from the table's.

    The table is for steady notes. Measuring the copy as the recording was measured cancels what
    sweeps, the analysis window and the output filters add.
    """
    f0_hz = inversion.continuous_pitch(features, table)
    path = inversion.follow_frames(features, table, f0_hz, features.sci)
    informative = features.f0_hz <= inversion.MAX_ALPHA_HZ
    if path.matched.sum() <= _LEAST_MATCHED * informative.sum():
        return path  # alpha sits at its limit nearly everywhere, and would stay there
    trial = renderer.sing(path)
    gain, _ = _gain(features, table, path, trial, np.inf)
    copy = trial * _per_sample(gain, features)
    copy_sci = frame_centroid_hz(copy, features.rate_hz, features.hop_samples, informative) / f0_hz
    bias = np.clip(copy_sci / table.sci(path.alpha, f0_hz), 1 / _MAX_CORRECTION, _MAX_CORRECTION)
    return inversion.follow_frames(features, table, f0_hz, features.sci / bias)


def _gain(
    features: Features,
    table: PitchTable,
    path: inversion.GesturePath,
    trial: Audio,
    max_peak: float,
) -> tuple[Floats, float]:
    """The gain that gives the trial the recording's envelope, and by how much it had to fall."""
    own_level = envelope(trial, features.hop_samples)
    own_level = np.maximum(own_level, table.rms(path.alpha, path.f0_hz) / 2)
    gain = np.where(features.sounding, features.level / own_level, 0)
    peak = float(np.abs(trial * _per_sample(gain, features)).max())
    factor = min(1.0, 0.9 * max_peak / max(peak, 1e-30))
    return gain * factor, float(20 * np.log10(factor))


def _per_sample(values: Floats, features: Features) -> Audio:
    """Join the frames' values by lines, as the voice does."""
    ramp = np.arange(features.hop_samples, dtype=np.float32) / features.hop_samples
    rows = values.astype(np.float32)[:, None]
    return np.asarray((rows[:-1] + np.diff(rows, axis=0) * ramp).ravel()[: len(features.audio)])


def _flags(features: Features, path: inversion.GesturePath) -> NDArray[np.str_]:
    reasons = {
        "silent": ~features.sounding,
        "unvoiced": ~features.voiced,
        "high_pitch": features.f0_hz > inversion.MAX_ALPHA_HZ,
        "sci_out_of_range": ~path.matched,
    }
    return np.select(list(reasons.values()), list(reasons), "")
