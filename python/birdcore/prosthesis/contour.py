"""The usual course of pressure through a muted motif, and how the intact motif lines up with it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from birdcore._core.prosthesis import LEAD_IN as LEAD_IN
from birdcore.prosthesis.attempts import Attempts, Indices
from birdcore.prosthesis.pressure import Trace

_MAX_RENDITIONS = 40
_MIN_SCATTER = 0.08  # tomorrow's motifs will differ by more than today's do among themselves
_WARP_COST = 0.04  # the squared error that is worth one sample of warping
_START_SLACK = 4


class Contour(NamedTuple):
    values: Trace  #: From LEAD_IN samples before the onset; 0 at rest and 1 in a syllable.
    scatter: float
    level: float  #: The pressure of 1 on the contour.


def whole_motifs(attempts: Attempts) -> tuple[Indices, int]:
    """Which motifs the bird finished, judging by their labels, and their usual length."""
    lengths = attempts.offsets - attempts.starts
    whole = np.flatnonzero(lengths >= 0.9 * np.quantile(lengths, 0.8, method="higher"))
    return whole, round(float(np.median(lengths[whole])))


def learn_contour(attempts: Attempts, n_samples: int, earlier: Trace | None = None) -> Contour:
    """The median of the motifs, each warped onto it. An `earlier` contour fixes the time axis."""
    whole, _ = whole_motifs(attempts)
    starts = attempts.starts[whole[:: 1 + len(whole) // _MAX_RENDITIONS]]
    renditions = attempts.excerpts(starts - LEAD_IN - _START_SLACK, n_samples * 5 // 4 + 20)
    renditions = renditions - np.array([[attempts.rest_near(at)] for at in starts], np.float32)
    levels = np.maximum(np.quantile(renditions[:, LEAD_IN:n_samples], 0.75, axis=1), 1e-30)
    renditions /= np.maximum(levels, 0.3 * np.median(levels))[:, None]

    unwarped = np.arange(n_samples) + _START_SLACK
    values = np.median(renditions[:, unwarped], axis=0) if earlier is None else earlier
    for _ in range(2):
        paths = warp(values, renditions, n_firsts=2 * _START_SLACK + 1)
        aligned = np.take_along_axis(renditions, paths, axis=1)
        values = np.median(aligned, axis=0)
    scatter = float(np.median(np.std(aligned - values, axis=1)))
    return Contour(
        values.astype(np.float32), max(1.3 * scatter, _MIN_SCATTER), float(np.median(levels))
    )


def warp(contour: Trace, traces: Trace, *, n_firsts: int) -> Indices:
    """[trace, sample of the contour]: the sample of each trace that matches, by time warping.

    A path begins at one of the first `n_firsts` samples and moves on by 0, 1 or 2 at each step.
    """
    costs = np.full((len(traces), traces.shape[1] + 2), np.inf)  # two columns of margin
    costs[:, 2 : 2 + n_firsts] = (traces[:, :n_firsts] - contour[0]) ** 2
    steps = np.zeros((len(contour), *traces.shape), np.int8)
    for place in range(1, len(contour)):
        ways = np.stack([costs[:, 2:] + _WARP_COST, costs[:, 1:-1], costs[:, :-2] + _WARP_COST])
        steps[place] = ways.argmin(axis=0)
        costs[:, 2:] = ways.min(axis=0) + (traces - contour[place]) ** 2
    paths = np.empty((len(contour), len(traces)), np.intp)
    paths[-1] = costs[:, 2:].argmin(axis=1)
    for place in range(len(contour) - 1, 0, -1):
        paths[place - 1] = paths[place] - steps[place, np.arange(len(traces)), paths[place]]
    return paths.T


def line_up(contour: Trace, intact: Trace, start: int) -> tuple[NDArray[np.float64], float]:
    """The place in `intact` of each sample of the contour, and how well the two then correlate.

    `start` is about where the motif begins in `intact`, which may be upside down. The places are
    smooth, and are set by the steep edges of the pulses, which muting distorts least.
    """
    from scipy.ndimage import gaussian_filter1d

    reach = 40
    first = start - LEAD_IN - reach
    excerpt = intact[first : first + len(contour) * 5 // 4 + 2 * reach]
    motif = intact[start : start + len(contour) - LEAD_IN]
    scaled = (excerpt - motif.mean()) / motif.std() * contour[LEAD_IN:].std()
    both_ways = np.stack([scaled, -scaled]) + contour[LEAD_IN:].mean()
    paths = warp(contour, both_ways, n_firsts=2 * reach + 1)
    matches = [
        np.corrcoef(contour, way[path])[0, 1] for way, path in zip(both_ways, paths, strict=True)
    ]
    best = int(np.argmax(matches))

    places = np.arange(len(contour))
    weights = np.gradient(gaussian_filter1d(contour.astype(np.float64), 1.5)) ** 4 + 1e-12
    shifts = gaussian_filter1d(weights * (paths[best] - places), 12) / gaussian_filter1d(
        weights, 12
    )
    shifts = gaussian_filter1d(shifts, 6)
    return np.maximum.accumulate(first + places + shifts), float(matches[best])
