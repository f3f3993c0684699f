"""Small operations on series of frames."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from birdcore.syrinx.bank import Floats

Mask: TypeAlias = NDArray[np.bool_]


def fast_fft_size(n_samples: int) -> int:
    """Round up to 4, 5, 6 or 7 times a power of two."""
    unit = 1 << max(n_samples.bit_length() - 3, 0)
    return -(-n_samples // unit) * unit


def runs(mask: Mask) -> list[slice]:
    """The stretches in which the mask holds."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def convolve(values: NDArray[Any], window: Floats) -> Floats:
    """Centred, with zeros beyond the ends, and as long as `values` however short they are."""
    reach = len(window) // 2
    return np.asarray(np.convolve(values, window)[reach : reach + len(values)], dtype=np.float64)


def smooth(values: Floats, weights: Floats, sigma_frames: float) -> Floats:
    """A weighted mean under a Gaussian. NaN has no weight, and stays NaN."""
    reach = int(np.ceil(3 * sigma_frames))
    window = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma_frames) ** 2)
    known = np.isfinite(values)
    total = convolve(np.where(known, values * weights, 0), window)
    return total / np.where(known, convolve(np.where(known, weights, 0), window) + 1e-300, np.nan)


def first_order(values: Floats, time_constant_s: float, step_s: float) -> Floats:
    """Solve du/dt = (values - u) / time_constant_s, starting from the first value."""
    from scipy.signal import lfilter

    keep = np.exp(-step_s / time_constant_s)
    return np.asarray(values[0] + lfilter([1 - keep], [1, -keep], values - values[0]))


def neighbours(mask: Mask) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """For each frame, the last and the next in which the mask holds; if none, the other one."""
    frames, marked = np.arange(len(mask)), np.flatnonzero(mask)
    before = np.maximum.accumulate(np.where(mask, frames, marked[0]))
    after = np.minimum.accumulate(np.where(mask, frames, marked[-1])[::-1])[::-1]
    return before, after


def fill(values: Floats, sounding: Mask, max_leap_frames: float = np.inf) -> Floats:
    """Replace NaN. At least one sounding frame must have a value.

    A syllable is filled from its own values if it has any: they are held, and joined midway by a
    line of at most `max_leap_frames`. A silence takes the first value of the next syllable, but
    only once the gain has had two frames to close.
    """
    frames = np.arange(len(values))
    syllable = np.cumsum(~sounding)
    before, after = neighbours(np.isfinite(values) & sounding)
    leap = np.clip(after - before, 1, max_leap_frames)
    share = np.clip((frames - (before + after) / 2) / leap + 0.5, 0, 1)
    has_before, has_after = syllable[before] == syllable, syllable[after] == syllable
    share = np.where(has_before == has_after, share, has_after)
    filled = values[before] + share * (values[after] - values[before])
    last, following = neighbours(sounding)
    return np.asarray(filled[np.where(frames - last <= 2, last, following)])
