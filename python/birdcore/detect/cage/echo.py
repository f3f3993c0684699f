"""Reverberation."""

from __future__ import annotations

import numpy as np
from scipy import fft

from birdcore.io.audio.source import Audio
from birdcore.syrinx.cage import amplitude


def reverberate(
    audio: Audio, rate_hz: float, rt60_s: float, level_db: float, rng: np.random.Generator
) -> Audio:
    """Add a tail that falls by 60 dB in `rt60_s`, with `level_db` of the direct sound's energy."""
    first = max(1, round(rng.uniform(0.0005, 0.004) * rate_hz))  # The nearest wall.
    n_samples = first + round(0.8 * rt60_s * rate_hz)
    response = rng.standard_normal(n_samples, dtype=np.float32)
    response *= np.exp(np.arange(n_samples, dtype=np.float32) * (np.log(1e-3) / rt60_s / rate_hz))
    response[:first] = 0
    response *= amplitude(level_db) / np.linalg.norm(response)
    response[0] = 1
    n_fft = fft.next_fast_len(len(audio) + n_samples, real=True)
    wet = fft.irfft(fft.rfft(audio, n_fft) * fft.rfft(response, n_fft), n_fft)
    return np.asarray(wet[: len(audio)], dtype=np.float32)
