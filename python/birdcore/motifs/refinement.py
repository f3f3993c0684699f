"""From rough guesses of where a moment is sung to times within a fraction of a millisecond."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from birdcore.io.audio.source import AudioSource
from birdcore.motifs.alignment import (
    AFTER_S,
    BEFORE_S,
    REACH_S,
    align,
    foot_offsets,
    frames_at,
    local_weights,
)
from birdcore.motifs.features import Floats, Grid, Times, band_power, features
from birdcore.motifs.presence import RECOGNISABLE

_RECENT_S = 0.08  # an onset longer ago than this does not time a target


@dataclass(frozen=True, eq=False)
class Guess:
    """Roughly where a target lies in recording `index`. A doubtful match has no arrays."""

    index: int
    time_s: float
    clip: Floats | None = None  # the features around it
    level_db: Floats | None = None  # of the same frames, as one column

    @classmethod
    def at(cls, source: AudioSource, grid: Grid, index: int, time_s: float) -> Guess:
        """A sure match, with the sound around it."""
        first, stop = -grid.frames(BEFORE_S + REACH_S) - 1, grid.frames(AFTER_S + REACH_S) + 1
        power = band_power(source, grid, first, stop, origin_s=time_s)
        level_db = 10 * np.log10(power[:, 1:].sum(axis=1, keepdims=True) + 1e-18)  # less the rumble
        return cls(index, time_s, features(source, grid, first, stop, origin_s=time_s), level_db)


def refine(
    own: Floats, grid: Grid, guesses: Sequence[Guess], *, causal: bool = False
) -> tuple[Times, NDArray[np.bool_]]:
    """The exact time of each guess, and whether it is sure.

    `own` holds the features from `BEFORE_S` before the user's moment to `AFTER_S` after it.
    Aligning to it ties the times to that moment. Aligning again, to the mean of all, removes its
    quirks. With `causal`, the sound after the moment is ignored.
    """
    times_s = np.array([guess.time_s for guess in guesses])
    sure = np.array([guess.clip is not None for guess in guesses], dtype=bool)
    clips = [guess.clip for guess in guesses if guess.clip is not None]
    if not clips:
        return times_s, sure
    before, reach = grid.frames(BEFORE_S), grid.frames(REACH_S)
    weights = local_weights(grid, len(own), np.array([before]), causal=causal)
    centre = np.array([reach + 1])
    template = own
    for _ in range(2):
        lags, correlations = np.hstack([align(template, c, weights, centre, reach) for c in clips])
        total = sum(
            frames_at(c, lag + np.arange(len(own))) for c, lag in zip(clips, lags, strict=True)
        )
        template = (own + total) / (len(clips) + 1)
    levels = [guess.level_db for guess in guesses if guess.level_db is not None]
    recent = np.arange(
        before - grid.frames(_RECENT_S), before + grid.frames(0.0 if causal else 0.01)
    )
    aligned_db = np.hstack(
        [frames_at(v, lag + recent) for v, lag in zip(levels, lags, strict=True)]
    )
    # Both measures of an onset are noisy, so the mark lies halfway between them.
    times_s[sure] += (lags - centre + foot_offsets(aligned_db.T, grid) / 2) * grid.hop_s
    sure[sure] = (np.abs(lags - centre) < reach) & (
        correlations >= RECOGNISABLE * np.median(correlations)
    )
    return times_s, sure


def mean_rendition(guesses: Sequence[Guess], grid: Grid) -> Floats:
    """An `own` for `refine`, which then moves these guesses by nothing on average."""
    clips = [guess.clip for guess in guesses if guess.clip is not None]
    times_s = np.array([guess.time_s for guess in guesses])
    frames = grid.frames(REACH_S) + 1 + np.arange(grid.frames(BEFORE_S) + grid.frames(AFTER_S))

    def mean(shifts: Times) -> Floats:
        pairs = zip(clips, shifts, strict=True)
        return np.asarray(np.mean([frames_at(clip, frames + one) for clip, one in pairs], axis=0))

    exact_s, sure = refine(mean(np.zeros(len(clips))), grid, guesses)
    shifts = np.where(sure, (exact_s - times_s) / grid.hop_s, 0)
    return mean(shifts - sure * shifts.sum() / max(1, sure.sum()))
