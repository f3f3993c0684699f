"""Many steady voices at once, and the bifurcations that bound the region where they sing."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from birdcore._core import syrinx as core
from birdcore.io.audio.source import Audio
from birdcore.syrinx.settings import VoiceSettings

Floats: TypeAlias = NDArray[np.float64]

BANK_RATE_HZ = core.BANK_RATE_HZ
SETTLE_S = 0.03
DURATION_S = 0.04  # eight periods of the lowest pitch

_VOICES_PER_CALL = 512  # keeps the sound of one call within 4 MB


def steady_voices(
    alpha: ArrayLike, beta: ArrayLike, settings: VoiceSettings
) -> Iterator[tuple[NDArray[np.float32], Audio]]:
    """Yield the pitch and the sound, (n_voices, n_samples), of one batch of voices after another.

    Pitch is 0 where the labia rest and NaN where they diverge.
    """
    alphas, betas = (v.astype(np.float32).ravel() for v in np.broadcast_arrays(alpha, beta))
    config = settings.to_core()
    for start in range(0, len(alphas), _VOICES_PER_CALL):
        part = slice(start, start + _VOICES_PER_CALL)
        yield core.run_bank(config, alphas[part], betas[part], SETTLE_S, DURATION_S)


def windowed_rms(sound: Audio) -> Floats:
    """The level of each row. A window makes it independent of where the last period ends."""
    weights = np.hanning(sound.shape[1]).astype(np.float32)
    weights /= weights.sum()
    variance = (sound * sound) @ weights - (sound @ weights) ** 2
    return np.asarray(np.sqrt(np.maximum(variance, 0)), dtype=np.float64)


def fold_curve(position: ArrayLike) -> tuple[Floats, Floats]:
    """The (alpha, beta) at which two resting points of the normal form merge at this position."""
    x = np.asarray(position, dtype=np.float64)
    return 2 * x**3 - x**2, 2 * x - 3 * x**2


def fold_beta(alpha: ArrayLike) -> Floats:
    """The beta below which the labia stop, for alpha >= 0. Pitch falls steeply towards it."""
    alphas = np.asarray(alpha, dtype=np.float64)
    x = np.cbrt(alphas / 2) + 0.5  # above the root, where Newton's method cannot overshoot
    for _ in range(8):
        x = x - (2 * x**3 - x**2 - alphas) / (6 * x**2 - 2 * x)
    return fold_curve(x)[1]
