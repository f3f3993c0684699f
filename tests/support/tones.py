"""Steady sounds of known pitch."""

import numpy as np


def stack(f0_hz, seconds, rate_hz, *, seed=0, snr_db=np.inf, first_harmonic=1):
    """Harmonics up to 9 kHz under a formant at 3.5 kHz, as a zebra finch sings them."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    harmonics_hz = (
        f0_hz * np.arange(first_harmonic, min(9000, 0.45 * rate_hz) // f0_hz + 1)[:, None]
    )
    gains = rng.uniform(0.6, 1, harmonics_hz.shape) / np.hypot(1, (harmonics_hz - 3500) / 800)
    phases = 2 * np.pi * (harmonics_hz * time_s + rng.random(harmonics_hz.shape))
    wave = np.sum(gains * np.sin(phases), axis=0)
    noisy = wave / wave.std() + 10 ** (-snr_db / 20) * rng.standard_normal(len(wave))
    return (0.1 * noisy).astype(np.float32)


def tone(f0_hz, seconds, rate_hz, amplitude=0.3):
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    return (amplitude * np.sin(2 * np.pi * f0_hz * time_s)).astype(np.float32)
