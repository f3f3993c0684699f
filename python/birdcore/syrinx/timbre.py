"""The spectral content index: one estimator for recordings, copies and the bank."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from birdcore._core.pitch import centroids_hz
from birdcore.io.audio.source import Audio
from birdcore.syrinx.bank import BANK_RATE_HZ, Floats, steady_voices, windowed_rms
from birdcore.syrinx.settings import VoiceSettings

WINDOW_S = 0.012
TOP_HZ = 12_000.0


def centroid_hz(audio: Audio, rate_hz: float, centres: ArrayLike) -> Floats:
    """The power-weighted mean frequency about these samples. Divided by f0, it is the index."""
    top_hz = min(TOP_HZ, 0.4 * rate_hz)  # above this, every resampler has its own slope
    at = np.ascontiguousarray(centres, dtype=np.int64)
    return centroids_hz(audio, rate_hz, at, window_s=WINDOW_S, top_hz=top_hz).astype(np.float64)


@dataclass(frozen=True, eq=False)
class VoiceMap:
    """What the voice sings at each (alpha, beta). All arrays have one shape."""

    alpha: Floats
    beta: Floats
    f0_hz: Floats
    """NaN where the voice is silent or diverges."""
    sci: Floats
    """The spectral content index: 1 for a pure tone, more for a rich one. NaN as for `f0_hz`."""
    rms: Floats
    """The level at a gain of 1."""


def voice_map(
    alpha: ArrayLike, beta: ArrayLike, *, settings: VoiceSettings | None = None
) -> VoiceMap:
    """Measure the steady voice at many points at once. `alpha` and `beta` are broadcast."""
    alphas, betas = np.broadcast_arrays(np.array(alpha, np.float64), np.array(beta, np.float64))
    batches = steady_voices(alphas, betas, settings or VoiceSettings())
    measured = [(f0_hz, _mean_centroid_hz(sound), windowed_rms(sound)) for f0_hz, sound in batches]
    f0_hz, mean_hz, rms = np.hstack([np.empty((3, 0)), *measured]).reshape(3, *alphas.shape)
    f0_hz = np.where(f0_hz > 0, f0_hz, np.nan)
    return VoiceMap(alphas, betas, f0_hz, mean_hz / f0_hz, rms)


def _mean_centroid_hz(sound: Audio) -> Floats:
    """Averaged over a few frames of each row, since a low note's pulses make one frame waver."""
    n_voices, n_samples = sound.shape
    centres = n_samples * (np.arange(n_voices)[:, None] + np.linspace(0.2, 0.8, 4))
    frames = centroid_hz(sound.ravel(), BANK_RATE_HZ, centres.ravel())
    return np.asarray(frames.reshape(n_voices, -1).mean(axis=1))
