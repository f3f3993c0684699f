"""What a cage adds to song: echoes, a fan, mains hum, and the bird's hops and wing beats."""

import numpy as np

from birdcore.syrinx.bank import Floats
from birdcore.syrinx.signals import fast_fft_size

_REVERBERATION_S = 0.08  # for a fall of 60 dB, as in a small padded box
_FIRST_ECHO_S = 0.002
_KNOCKS_PER_S = 0.7


def amplitude(level_db: float) -> float:
    """Turn decibels into a factor."""
    return float(10 ** (level_db / 20))


def reverberate(audio: Floats, rate_hz: float, echo_db: float, rng: np.random.Generator) -> Floats:
    """Add a decaying tail whose energy is `echo_db` relative to the direct sound."""
    time_s = np.arange(round(_REVERBERATION_S * rate_hz)) / rate_hz
    response = rng.standard_normal(len(time_s)) * 1e-3 ** (time_s / _REVERBERATION_S)
    response[time_s < _FIRST_ECHO_S] = 0
    response *= amplitude(echo_db) / np.linalg.norm(response)
    response[0] = 1
    n_fft = fast_fft_size(len(audio) + len(response))
    spectrum = np.fft.rfft(audio.astype(np.float32), n_fft)
    spectrum *= np.fft.rfft(response.astype(np.float32), n_fft)
    return np.fft.irfft(spectrum, n_fft)[: len(audio)].astype(np.float64)


def cage_noise(n_samples: int, rate_hz: float, noise_db: float, rng: np.random.Generator) -> Floats:
    """A steady floor of rms `noise_db` re full scale, with brief knocks 15 to 28 dB above it."""
    n_smooth = max(round(rate_hz / 1000), 1)
    hiss = rng.standard_normal(n_samples + n_smooth)
    total = np.cumsum(hiss)
    rumble = (total[n_smooth:] - total[:-n_smooth]) / np.sqrt(n_smooth)  # below about 500 Hz
    hum = np.sqrt(2) * np.sin(2 * np.pi * (60 * np.arange(n_samples) / rate_hz + rng.random()))
    noise = 0.6 * hiss[:n_samples] + 0.74 * rumble + 0.3 * hum
    for start in rng.integers(0, n_samples, rng.poisson(_KNOCKS_PER_S * n_samples / rate_hz)):
        knock = _knock(rate_hz, rng)[: n_samples - start]
        noise[start : start + len(knock)] += knock
    return np.asarray(amplitude(noise_db) * noise)


def _knock(rate_hz: float, rng: np.random.Generator) -> Floats:
    """A burst of noise with the ring of a perch in it."""
    decay_s = rng.uniform(0.002, 0.015)
    time_s = np.arange(round(6 * decay_s * rate_hz)) / rate_hz
    ring = np.sin(2 * np.pi * rng.uniform(400, 3000) * time_s)
    burst = (0.7 * rng.standard_normal(len(time_s)) + ring) * np.exp(-time_s / decay_s)
    return np.asarray(amplitude(rng.uniform(15, 28)) * burst)
