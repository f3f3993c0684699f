"""Local alignment: where one moment of the motif falls in a rendition, to a fraction of a frame.

Tempo wanders within a motif, so a rigid shift of the whole leaves milliseconds of error. Here
only the sound near the moment decides. Its weight falls off exponentially instead of ending,
so that in a steady note the nearest edge still anchors the time.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from birdcore.motifs.features import Floats, Grid, Indices, Times
from birdcore.motifs.motif import vertex

BEFORE_S, AFTER_S = 0.100, 0.060  # the sound that counts
REACH_S = 0.014  # how far the answer may lie from the first guess
# The past weighs more, because it is all that a detector will hear.
_PAST_DECAY_S, _FUTURE_DECAY_S = 0.030, 0.012
_SHARP_DB, _SHARP_S = 25.0, 0.006  # a clean syllable onset rises this much, this fast
_FOOT_DB = 4.0  # above the gap before the syllable
_MOST_FOOT_S = 0.004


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


def foot_offsets(levels_db: Floats, grid: Grid) -> Times:
    """How much later than usual each rendition's syllable leaves the silence, in frames.

    `levels_db` holds the aligned level before a moment, shaped (n_renditions, n_frames).
    Correlation locks on to the steep part of an onset, but labs time a syllable from where it
    first crosses a low threshold, and a soft start can part the two by milliseconds. The offsets
    are 0 unless there is a clean onset, since such a crossing is otherwise mostly noise.
    """
    span, mean_db = grid.frames(_SHARP_S), levels_db.mean(axis=0)
    rises_db = (mean_db[span:] - mean_db[:-span])[: len(mean_db) - 2 * span]
    sharp = np.flatnonzero(rises_db >= _SHARP_DB)
    foot = int(sharp[-1]) if len(sharp) else 0
    while foot > 0 and mean_db[foot] - mean_db[foot - 1] > 0.5:
        foot -= 1
    if foot < span:
        return np.zeros(len(levels_db))
    gap_db = np.median(levels_db[:, foot - span : foot + 1], axis=1, keepdims=True)
    above_db = levels_db[:, foot - span : foot + 2 * span] - gap_db - _FOOT_DB
    rows, n = np.arange(len(above_db)), above_db.shape[1]
    last_below = np.minimum(n - 1 - (above_db[:, ::-1] < 0).argmax(axis=1), n - 2)
    below, above = above_db[rows, last_below], above_db[rows, last_below + 1]
    crossings = last_below + np.clip(-below / np.maximum(above - below, 1e-6), 0, 1)
    limit = grid.frames(_MOST_FOOT_S)
    return np.asarray(np.clip(crossings - np.median(crossings), -limit, limit))


def frames_at(clip: Floats, positions: Times) -> Floats:
    """Frames at fractional positions, interpolated linearly."""
    below = np.clip(np.floor(positions).astype(int), 0, len(clip) - 2)
    share = np.clip(positions - below, 0, 1).astype(np.float32)[:, None]
    return np.asarray((1 - share) * clip[below] + share * clip[below + 1])
