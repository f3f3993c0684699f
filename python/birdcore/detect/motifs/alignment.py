"""Local alignment: where one moment of the motif falls in a rendition, to a fraction of a frame.

Tempo wanders within a motif, so a rigid shift of the whole leaves milliseconds of error. Here
only the sound near the moment decides. Its weight falls off exponentially instead of ending,
so that in a steady note the nearest edge still anchors the time.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from birdcore.detect.motifs.features import Floats, Grid, Indices, Times
from birdcore.detect.motifs.motif import vertex

BEFORE_S, AFTER_S = 0.100, 0.060  # the sound that counts
REACH_S = 0.014  # how far the answer may lie from the first guess
# The past weighs more, because it is all that a detector will hear.
_PAST_DECAY_S, _FUTURE_DECAY_S = 0.030, 0.012


def local_weights(grid: Grid, n_frames: int, moments: Indices, *, causal: bool = False) -> Floats:
    """How much each frame counts for each moment, shaped (n_moments, n_frames).

    With `causal`, only frames that have ended by the moment count.
    """
    ahead_s = (np.arange(n_frames) - moments[:, None]) * grid.hop_s
    weights = np.exp(np.where(ahead_s < 0, ahead_s / _PAST_DECAY_S, -ahead_s / _FUTURE_DECAY_S))
    weights *= (ahead_s >= -BEFORE_S) & (ahead_s <= (-grid.window_s / 2 if causal else AFTER_S))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), dtype=np.float32)


def align(
    template: Floats, clip: Floats, weights: Floats, guesses: Indices, reach: int
) -> tuple[Times, Floats]:
    """For each row of `weights`, the lag of best weighted correlation, and that correlation.

    At lag `k`, frame `t` of the template lies on frame `t + k` of the clip. Lags within `reach`
    of each guess are tried; the clip must hold the template at these and one more each side.
    """
    n_bands, n_lags = template.shape[1], len(clip) - len(template) + 1
    products = (template[:, None, :] @ sliding_window_view(clip, n_lags, axis=0))[:, 0] / n_bands
    template_mean = weights @ template.mean(axis=1, keepdims=True)
    template_square = weights @ (template**2).mean(axis=1, keepdims=True)
    clip_mean = weights @ sliding_window_view(clip.mean(axis=1), n_lags).copy()
    clip_square = weights @ sliding_window_view((clip**2).mean(axis=1), n_lags).copy()
    variances = (template_square - template_mean**2 + 1e-4) * (clip_square - clip_mean**2 + 1e-4)
    correlations = (weights @ products - template_mean * clip_mean) / np.sqrt(variances)

    allowed = np.abs(np.arange(n_lags) - guesses[:, None]) <= reach
    best, rows = np.where(allowed, correlations, -np.inf).argmax(axis=1), np.arange(len(guesses))
    before, at, after = (correlations[rows, best + step] for step in (-1, 0, 1))
    return best + vertex(before, at, after), at


def frames_at(clip: Floats, positions: Times) -> Floats:
    """Frames at fractional positions, interpolated linearly."""
    below = np.clip(np.floor(positions).astype(int), 0, len(clip) - 2)
    share = np.clip(positions - below, 0, 1).astype(np.float32)[:, None]
    return np.asarray((1 - share) * clip[below] + share * clip[below + 1])
