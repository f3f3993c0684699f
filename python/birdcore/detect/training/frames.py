"""Labelled spectrogram frames, from which inputs are gathered as they are needed.

The input matrix, with each frame repeated in every input that holds it, is never built.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from birdcore.detect.marks.model import Times, inside_spans, offsets_from_nearest
from birdcore.detect.parts import SpectrogramSettings, spectrogram
from birdcore.detect.training.excerpts import NEAR_S, Excerpt
from birdcore.io.audio.source import Audio

Floats = NDArray[np.float32]
Indices = NDArray[np.intp]

_POOL_S = 0.0045


def magnitudes(audio: Audio, settings: SpectrogramSettings) -> Floats:
    """The detector's frames before any logarithm."""
    return spectrogram(audio, replace(settings, scaling="linear", magnitude_floor=0.0))


def frame_times_s(n_frames: int, settings: SpectrogramSettings) -> Times:
    """When each frame ends."""
    ends = settings.first_frame_end + settings.hop_samples * np.arange(n_frames)
    return ends / settings.rate_hz


def offsets_s(excerpt: Excerpt, times_s: Times) -> Times:
    """[time, target]: time since the nearest true moment, or NaN where the truth is unknown."""
    columns = []
    for moments_s, unknown_s in zip(excerpt.times_s, excerpt.unknown_s, strict=True):
        offsets = offsets_from_nearest(times_s, moments_s)
        offsets[inside_spans(times_s, unknown_s) & (np.abs(offsets) > NEAR_S)] = np.nan
        columns.append(offsets)
    return np.column_stack(columns)


def input_moments(frames: Floats, n_frames: int) -> tuple[Floats, Floats]:
    """Mean and 1 / deviation of the input that ends at each frame.

    The second is 0 where the detector has no output: before the first full input, and for a
    constant one.
    """
    means, gains = np.zeros((2, len(frames)), dtype=np.float32)
    if len(frames) >= n_frames:
        ones = np.ones(frames.shape[1], dtype=np.float32)
        box = np.full(n_frames, 1 / (n_frames * frames.shape[1]))
        mean = np.convolve(frames @ ones, box, "valid")
        power = np.convolve(np.square(frames) @ ones, box, "valid")
        variance = power - mean**2
        varies = variance > 1e-5 * power + 1e-30
        means[n_frames - 1 :] = mean
        gains[n_frames - 1 :][varies] = variance[varies] ** -0.5
    return means, gains


@dataclass(frozen=True)
class Pooling:
    """Training sees the newest frames singly, and older ones as means of `width` frames.

    Neighbouring frames overlap so much that little is lost, and a step costs far less. The
    detector gives each frame of a pool an equal share of its weight, which is the same sum.
    """

    n_frames: int
    width: int

    @classmethod
    def for_hop(cls, n_frames: int, hop_s: float) -> Pooling:
        """Pools about as long as the FFT's window."""
        return cls(n_frames, int(np.clip(round(_POOL_S / hop_s), 1, n_frames)))

    @property
    def widths(self) -> Indices:
        """How many frames each row of a pooled input stands for, oldest first."""
        n_pools = max(0, self.n_frames // self.width - 2)
        return np.array([self.width] * n_pools + [1] * (self.n_frames - n_pools * self.width))

    def expand(self, weights: Floats) -> Floats:
        """Weights [row, bin, unit] of pooled inputs as weights [frame, bin, unit]."""
        shares = weights / self.widths[:, None, None].astype(np.float32)
        return np.repeat(shares, self.widths, axis=0)

    def contract(self, weights: Floats) -> Floats:
        """The inverse of `expand`."""
        return np.add.reduceat(weights, np.cumsum(self.widths) - self.widths, axis=0)


class Minibatch(NamedTuple):
    """Pooled inputs of any leading shape, with what is needed to z-score and judge them."""

    values: Any  #: [..., row * bin]
    moments: Any  #: [..., 2]: the mean and 1 / deviation.
    offsets_s: Any  #: [..., target]

    def scored(self) -> Any:
        """The z-scored inputs."""
        return (self.values - self.moments[..., :1]) * self.moments[..., 1:]


class FrameStore:
    """Log spectrograms end to end. An input is named by the index of its newest frame."""

    def __init__(self, pooling: Pooling, n_bins: int, n_targets: int, capacity: int) -> None:
        self.pooling = pooling
        self.size = 0
        # Single frames, then the pool that ends at each. Untouched capacity takes no memory.
        self._rows = np.zeros((2, capacity, n_bins), dtype=np.uint16)
        self._moments = np.zeros((capacity, 2), dtype=np.float32)
        self._offsets_s = np.zeros((capacity, n_targets), dtype=np.float32)
        widths = pooling.widths
        self._row_steps = np.cumsum(widths) - pooling.n_frames + capacity * (widths > 1)

    @property
    def offsets_s(self) -> Floats:
        """[frame, target]: time since the aimed crossing, or NaN for a frame not to be used."""
        return self._offsets_s[: self.size]

    def add(self, frames: Floats, offsets_s: Times) -> None:
        """Append one stretch of frames, none of them negative, with their offsets."""
        frames = frames[: self._rows.shape[1] - self.size]
        if len(frames) < self.pooling.n_frames:
            return
        start, stop, width = self.size, self.size + len(frames), self.pooling.width
        # The z-score removes any scale, so each stretch may fill the 16 bits.
        frames = np.rint(frames * np.float32(65_000 / (frames.max() + 1e-20)))
        means, gains = input_moments(frames, self.pooling.n_frames)
        pools = frames[width - 1 :] + np.float32(width / 2)
        for back in range(1, width):
            pools += frames[width - 1 - back : -back]
        self._rows[0, start:stop] = frames
        self._rows[1, start + width - 1 : stop] = pools * np.float32(1 / width)
        self._moments[start:stop] = np.column_stack([means, gains])
        self._offsets_s[start:stop] = np.where(gains[:, None] > 0, offsets_s[: len(frames)], np.nan)
        self.size = stop

    def gather(self, ends: Indices) -> Minibatch:
        """The inputs that end at these frames."""
        rows = self._rows.reshape(-1, self._rows.shape[2])
        values = rows.take(ends[..., None] + self._row_steps, axis=0, mode="clip")
        moments, offsets_s = self._moments.take(ends, axis=0), self._offsets_s.take(ends, axis=0)
        return Minibatch(values.reshape(*ends.shape, -1), moments, offsets_s)
