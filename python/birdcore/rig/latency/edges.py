"""Reading pulses from a recording, as an oscilloscope would, and timing them against marks."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from birdcore.detect.marks.model import Times, offsets_from_nearest

_REARM_S = 0.005  # a signal must stay low this long before another edge counts
_MIN_HEIGHT = 0.002
_MIN_HEIGHT_IN_NOISE = 10  # standard deviations
_SEARCH_S = 0.5  # the longest latency that can be measured
_SPREAD_S = 0.03  # a pulse this far from the usual latency belongs to something else


def find_edges(signal: NDArray[np.float32], rate_hz: float) -> Times:
    """When each pulse first reaches half its height, between samples.

    A sound card may invert a pulse, and its high-pass filter turns the falling edge into a second
    pulse of the other sign. So the first pulse decides which sign counts.
    """
    if len(signal) < 2:
        return np.empty(0)
    signal = np.nan_to_num(signal, posinf=0, neginf=0)
    signal = signal - np.median(signal[::16])
    size = np.abs(signal)
    noise = 1.48 * float(np.median(size[::16]))
    floor = max(_MIN_HEIGHT, _MIN_HEIGHT_IN_NOISE * noise)
    peaks = np.maximum.reduceat(size, np.arange(0, len(size), max(1, round(0.1 * rate_hz))))
    if not (peaks > floor).any():
        return np.empty(0)
    # The upper quartile is misled neither by a loud click nor by the tails of the pulses.
    half = float(np.quantile(peaks[peaks > floor], 0.75, method="higher")) / 2
    signal *= np.sign(signal[np.argmax(size > half)])
    above = np.flatnonzero(signal > half)
    first = above[np.diff(above, prepend=-np.inf) > _REARM_S * rate_hz]
    first = first[first > 0]
    before, after = signal[first - 1].astype(np.float64), signal[first]
    return np.asarray((first - 1 + (half - before) / (after - before)) / rate_hz)


@dataclass(frozen=True, eq=False)
class LoopLatency:
    """How long a rig took from each true moment to its pulse."""

    latencies_s: Times  #: One for each true moment that got a pulse.
    n_missed: int
    n_extra: int  #: Pulses that belong to no true moment.
    #: Whether the marks were recorded with the pulses. If not, the latency includes the round trip
    #: of the sound card that measured it.
    looped_back: bool = True
    detector_lead_s: float = 0.0  #: The lead with which the rig's detector was trained.

    @property
    def latency_s(self) -> float:
        """The mean; negative if pulses come early."""
        return float(self.latencies_s.mean())

    @property
    def jitter_s(self) -> float:
        """The standard deviation, as in Pearre et al."""
        return float(self.latencies_s.std(ddof=1)) if len(self.latencies_s) > 1 else math.nan

    @property
    def lead_s(self) -> float:
        """The lead to train with so that the mean becomes zero; NaN unless `looped_back`."""
        return max(0.0, self.detector_lead_s + self.latency_s) if self.looped_back else math.nan

    def to_dict(self) -> dict[str, object]:
        """What `birdcore latency --json` prints."""
        times_s = {"latency": self.latency_s, "jitter": self.jitter_s, "lead": self.lead_s}
        return {
            "hits": len(self.latencies_s),
            "misses": self.n_missed,
            "extra_pulses": self.n_extra,
            "looped_back": self.looped_back,
            **{f"{name}_ms": None if math.isnan(s) else 1e3 * s for name, s in times_s.items()},
            "latencies_ms": (1e3 * self.latencies_s).tolist(),
        }

    def __str__(self) -> str:
        n_hits = len(self.latencies_s)
        low, middle, high = 1e3 * np.quantile(self.latencies_s, [0, 0.5, 1])
        mean = 1e3 * self.latency_s
        lead = f"train with --lead {1e3 * self.lead_s:.2f}ms to cancel the mean"
        return "\n".join([
            f"pulses   {n_hits} of {n_hits + self.n_missed} moments, and {self.n_extra} extra",
            f"latency  {mean:.2f} ms (median {middle:.2f}, {low:.2f} to {high:.2f})",
            f"jitter   {f'{1e3 * self.jitter_s:.2f} ms' if n_hits > 1 else 'unknown'}",
            f"lead     {lead if self.looped_back else 'unknown: the marks were not looped back'}",
        ])  # fmt: skip


def pair_pulses(marks_s: Times, pulses_s: Times) -> Times:
    """The latency of each mark that has a pulse of its own near the usual latency."""
    if not len(marks_s) or not len(pulses_s):
        return np.empty(0)
    nearest_s = -offsets_from_nearest(marks_s, pulses_s)
    nearest_s = nearest_s[np.abs(nearest_s) < _SEARCH_S]
    if not len(nearest_s):
        return np.empty(0)
    usual_s = np.quantile(nearest_s, 0.5, method="nearest")
    latencies_s = usual_s - offsets_from_nearest(marks_s + usual_s, pulses_s)
    kept = np.abs(latencies_s - usual_s) <= _SPREAD_S
    _, first_claims = np.unique((marks_s + latencies_s)[kept].round(6), return_index=True)
    return np.asarray(latencies_s[kept][first_claims])
