"""Comparing fitted gestures with measured air-sac pressure and muscle activity."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from birdcore.errors import InputError, UsageError
from birdcore.io.recordings import OneRecording, Recording
from birdcore.io.traces import find_pressure
from birdcore.syrinx.bank import Floats
from birdcore.syrinx.signals import Mask, first_order

EMG_SMOOTHING_S = 0.01

_LEAST_ROWS = 20


@dataclass(frozen=True, eq=False)
class Correlation:
    """A measured signal beside the gesture that should follow it."""

    signal: Literal["pressure", "EMG"]
    gesture: Literal["alpha", "beta"]
    measured: Floats
    """At each row of the gestures. For EMG, the envelope."""
    r: float
    """Pearson's coefficient over the rows in which the gesture is determined; NaN if too few."""
    n_rows: int

    def __str__(self) -> str:
        if np.isnan(self.r):
            return (
                f"{self.gesture} cannot be correlated with {self.signal}: it is constant, or "
                f"determined in too few rows ({self.n_rows})"
            )
        return f"{self.gesture} and {self.signal} correlate at {self.r:.2f} ({self.n_rows} rows)"


def open_signal(signal: OneRecording, channel: int) -> Recording:
    """A WAV or CSV file, or a pair (values, rate_hz), that starts when the song's file does."""
    found = find_pressure(signal, channel)
    if len(found) > 1:
        raise UsageError(f"{len(found)} signals were given; give one, such as {found[0].name}")
    return found[0]


def read_pressure(recording: Recording, time_s: Floats) -> Floats:
    """The mean pressure about each time."""
    values, rate_hz, start_s = _read(recording, time_s, 0.0)
    return _at_rows(values, rate_hz, time_s - start_s)


def read_emg(recording: Recording, time_s: Floats, smoothing_s: float | None) -> Floats:
    """The envelope as Sanz Perl et al. take it: rectified, then their equation 9."""
    smoothing_s = smoothing_s or EMG_SMOOTHING_S
    values, rate_hz, start_s = _read(recording, time_s, 5 * smoothing_s)
    if values.min() < 0:  # else it has been rectified already
        values = np.abs(values - np.median(values))
    return _at_rows(first_order(values, smoothing_s, 1 / rate_hz), rate_hz, time_s - start_s)


def pearson(gesture: Floats, measured: Floats, rows: Mask) -> tuple[float, int]:
    """The coefficient and the number of rows behind it."""
    a, b = gesture[rows], measured[rows]
    if len(a) < _LEAST_ROWS or np.ptp(a) < 1e-9 or np.ptp(b) == 0:
        return np.nan, len(a)
    return float(np.corrcoef(a, b)[0, 1]), len(a)


def _read(recording: Recording, time_s: Floats, before_s: float) -> tuple[Floats, float, float]:
    with recording.open() as source:
        rate_hz = source.rate_hz
        if source.duration_s < time_s[-1] - 0.02:
            raise InputError(
                f"{source.name}: it ends at {source.duration_s:.3f} s, but the song is fitted to "
                f"{time_s[-1]:.3f} s; both must start together (or end the fit sooner with --to)"
            )
        start = max(int((time_s[0] - before_s) * rate_hz) - 2, 0)
        values = source.read(start, int(time_s[-1] * rate_hz) + 3).astype(np.float64)
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2 or np.ptp(values[known]) == 0:
        raise InputError(f"{recording.name}: the signal is flat during the song; check the channel")
    return np.interp(np.arange(len(values)), known, values[known]), rate_hz, start / rate_hz


def _at_rows(values: Floats, rate_hz: float, time_s: Floats) -> Floats:
    """Averaged over each row's share of time, so that a fast signal does not alias."""
    width = max((time_s[1] - time_s[0]) * rate_hz, 1.0)
    centres = np.clip(time_s * rate_hz, 0, len(values) - 1) + 0.5
    edges = np.clip([centres - width / 2, centres + width / 2], 0, len(values))
    low, high = np.interp(edges, np.arange(len(values) + 1), np.r_[0, np.cumsum(values)])
    return np.asarray((high - low) / (edges[1] - edges[0]))
