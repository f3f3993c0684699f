"""Spectrogram frames, and their times from the true moments."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from birdcore.detect.marks.model import Times, inside_spans, offsets_from_nearest
from birdcore.detect.parts import SpectrogramSettings, spectrogram
from birdcore.detect.training.excerpts import NEAR_S, Excerpt
from birdcore.io.audio.source import Audio

Floats = NDArray[np.float32]
Indices = NDArray[np.intp]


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
