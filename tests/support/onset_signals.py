"""Sounds whose onsets are known exactly."""

import numpy as np


def tone_bursts(rate_hz, frequency_hz, level_db, *, ramp_s=0.005, duration_s=0.2, gap_s=0.2, n=1):
    """Sine bursts with raised-cosine ramps, after 0.2 s of silence. Returns audio and starts."""
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    edge = np.clip(np.minimum(time_s, duration_s - time_s) / max(ramp_s, 1e-9), 0, 1)
    burst = np.sin(np.pi / 2 * edge) ** 2 * np.sin(2 * np.pi * frequency_hz * time_s)
    period = np.r_[burst * 10 ** (level_db / 20), np.zeros(round(gap_s * rate_hz))]
    lead = np.zeros(round(0.2 * rate_hz))
    starts_s = (len(lead) + len(period) * np.arange(n)) / rate_hz
    return np.r_[lead, np.tile(period, n)].astype(np.float32), starts_s


def steady_noise(n_samples, level_db, *, seed=0, slope=0.0):
    """Gaussian noise of that RMS level, with power falling as f ** -slope (1 is pink)."""
    noise = np.random.default_rng(seed).standard_normal(n_samples)
    if slope:
        spectrum = np.fft.rfft(noise)
        lowest = len(spectrum) / 500  # level below about 40 Hz
        spectrum *= np.maximum(np.arange(len(spectrum)), lowest) ** (-slope / 2)
        noise = np.fft.irfft(spectrum, n_samples)
    return (noise * 10 ** (level_db / 20) / noise.std()).astype(np.float32)
