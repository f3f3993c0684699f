"""Short stretches of recordings, and their mean spectrogram."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from birdcore.io.recordings import Recording
from birdcore.motifs.features import Floats, Times, read_padded
from birdcore.report.plots import spectrogram_db


def read_clip(recording: Recording, start_s: float, stop_s: float) -> tuple[Floats, float]:
    """Audio and its rate. What lies outside the recording is silence."""
    with recording.open(quiet=True) as source:
        rate_hz = source.rate_hz
        start = round(start_s * rate_hz)
        return read_padded(source, start, start + round((stop_s - start_s) * rate_hz)), rate_hz


def clip_power(audio: Floats, rate_hz: float, times_s: Times, max_hz: float) -> Floats:
    """Power at given times in a clip, on one frequency axis for any rate: (n_rows, n_times)."""
    power_db, top_hz = spectrogram_db(audio, rate_hz, max_hz=max_hz)
    n_bins, n_columns = power_db.shape
    rows = np.round(np.linspace(0, max_hz, 160) / top_hz * (n_bins - 1)).astype(int)
    columns = np.clip((times_s * rate_hz / len(audio) * n_columns).astype(int), 0, n_columns - 1)
    power = 10 ** (power_db[np.minimum(rows, n_bins - 1)][:, columns] / 10)
    power[rows >= n_bins] = 0  # above this recording's Nyquist frequency
    return np.asarray(power, dtype=np.float32)


def mean_db(powers: Iterable[Floats]) -> Floats:
    """The mean magnitude in decibels, with every clip brought to the same level first."""
    total, count = np.float32(0), 0
    for power in powers:
        total, count = total + np.sqrt(power / (power.mean() + 1e-20)), count + 1
    return np.asarray(20 * np.log10(total / count + 1e-6), dtype=np.float32)
