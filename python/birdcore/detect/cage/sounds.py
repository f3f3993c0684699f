"""Invented sounds: whistles, sweeps, stacks, noise bursts and calls."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from birdcore.io.audio.source import Audio
from birdcore.syrinx.cage import amplitude

Hertz = NDArray[np.float64]
Curve = NDArray[np.float32]
_KNOTS_HZ = np.linspace(0, 10_000, 21)
_NOTE_SAMPLES = 256  # Notes come in multiples of this, which keeps their FFTs quick.
#: Many birds' notes glide fast or begin with noise. A detector that has heard none takes them for
#: its own bird's noisy syllables.
_GLIDE_SHARE, _NOISY_START_SHARE = 0.4, 0.3


def synthetic_sounds(
    duration_s: float, rate_hz: float, peaks_hz: Hertz, rng: np.random.Generator
) -> Audio:
    """A run of whistles, sweeps, stacks and noise bursts of about unit level, over faint noise."""
    n_samples = round(duration_s * rate_hz)
    audio = np.zeros(n_samples, dtype=np.float32)
    start = 0
    while start < n_samples:
        length = note_samples(0.012, 0.2, rate_hz, rng)
        note = timbre(length, rate_hz, peaks_hz, rng) * _envelope(length, rate_hz, rng)
        # Animals repeat their notes, and one note may run straight into the next.
        gap = round(log_uniform(rng, 0.008, 0.09) * rate_hz) if rng.random() < 0.8 else 0
        for _ in range(1 + (rng.random() < 0.25)):
            room = audio[start : start + len(note)]
            room += note[: len(room)] * amplitude(rng.uniform(-15, 5))
            start += len(note) + gap
    if rng.random() < 0.85:
        hiss = shape_spectrum(rng.standard_normal(n_samples, dtype=np.float32), rate_hz, rng, 0.4)
        audio += hiss * amplitude(-rng.uniform(15, 55))
    return audio


def synthetic_call(rate_hz: float, rng: np.random.Generator) -> Audio:
    """A finch's call of unit level: a harmonic stack of 40 to 400 ms, loudest at 2 to 5 kHz."""
    n_samples = note_samples(0.04, 0.4, rate_hz, rng)
    f0_hz = _pitch_contour(log_uniform(rng, 400, 1300), n_samples, rng, most_octaves=0.2)
    call = shape_spectrum(_pulses(f0_hz, rate_hz, rng), rate_hz, rng, 1.0, peak_hz=(2000, 5000))
    call *= _envelope(n_samples, rate_hz, rng)
    return np.asarray(call / (call.std() + 1e-20), dtype=np.float32)


def in_a_row(
    sounds: Iterator[Audio],
    duration_s: float,
    rate_hz: float,
    gap_s: tuple[float, float],
    rng: np.random.Generator,
) -> Audio:
    """Sounds one after another, each after a silence of a length within `gap_s`."""
    n_samples = round(duration_s * rate_hz)
    audio = np.zeros(n_samples, dtype=np.float32)
    start = round(rng.uniform(0, gap_s[1]) * rate_hz)
    while start < n_samples:
        sound = next(sounds)[: n_samples - start]
        audio[start : start + len(sound)] = sound
        start += len(sound) + max(1, round(rng.uniform(*gap_s) * rate_hz))
    return audio


def note_samples(
    shortest_s: float, longest_s: float, rate_hz: float, rng: np.random.Generator
) -> int:
    """A random length for a note."""
    n_units = max(1, round(log_uniform(rng, shortest_s, longest_s) * rate_hz / _NOTE_SAMPLES))
    return int(fft.next_fast_len(_NOTE_SAMPLES * n_units, real=True))


def timbre(n_samples: int, rate_hz: float, peaks_hz: Hertz, rng: np.random.Generator) -> Audio:
    """Noise or a tone. Half the tones have a harmonic near a target's strongest frequency.

    Pitches drawn blindly would seldom test whether a detector listens to more than the pitch.
    """
    kind = rng.random()
    if kind < 0.2:
        noise = rng.standard_normal(n_samples, dtype=np.float32)
        return shape_spectrum(noise, rate_hz, rng, rng.uniform(0, 1.2))
    is_whistle = kind < 0.55
    pitch_hz = log_uniform(rng, *((900, 8000) if is_whistle else (90, 2000)))
    if rng.random() < 0.5:
        peak_hz = max(200.0, peaks_hz[rng.integers(len(peaks_hz))]) * rng.uniform(0.92, 1.08)
        pitch_hz = peak_hz / int(rng.integers(1, 4 if is_whistle else 5))
    f0_hz = _pitch_contour(pitch_hz, n_samples, rng)
    if rng.random() < _GLIDE_SHARE:
        f0_hz = np.minimum(f0_hz * _glide(n_samples, rate_hz, rng), np.float32(0.45 * rate_hz))
    sound = _whistle(f0_hz, rate_hz, rng) if is_whistle else _pulses(f0_hz, rate_hz, rng)
    if rng.random() < _NOISY_START_SHARE:
        start = sound[: round(rng.uniform(0.004, 0.02) * rate_hz)]
        start[:] = rng.standard_normal(len(start)) * sound.std() * amplitude(rng.uniform(-12, 0))
    return sound if is_whistle else shape_spectrum(sound, rate_hz, rng, 1.0)


def _glide(n_samples: int, rate_hz: float, rng: np.random.Generator) -> Curve:
    """Factors on pitch: 3 to 30 octaves a second, more often down, within an octave."""
    time_s = np.arange(n_samples, dtype=np.float32) / np.float32(rate_hz) - np.float32(0.025)
    octaves = np.clip(time_s * log_uniform(rng, 3, 30) * rng.choice([-1, -1, 1]), -1, 1)
    return np.asarray(np.exp2(octaves), dtype=np.float32)


def _whistle(f0_hz: Curve, rate_hz: float, rng: np.random.Generator) -> Audio:
    """A tone or sweep with a few weaker overtones."""
    phase = np.cumsum(f0_hz * np.float32(2 * np.pi / rate_hz))
    sound = np.sin(phase)
    for harmonic in range(2, min(6, int(rate_hz / 2 / f0_hz.max()) + 1)):
        sound += np.sin(harmonic * phase) * amplitude(-rng.uniform(0, 45))
    return np.asarray(sound, dtype=np.float32)


def _pulses(f0_hz: Curve, rate_hz: float, rng: np.random.Generator) -> Audio:
    """A pulse train, more or less hoarse: the source of a call or a vowel."""
    half_phase = np.cumsum(f0_hz * (np.pi / rate_hz), dtype=np.float64) % np.pi
    half_phase = half_phase.clip(1e-3, np.pi - 1e-3).astype(np.float32)
    n_harmonics = max(1, int(rate_hz / 2 / f0_hz.max()))
    # The Dirichlet kernel: the sum of that many equal harmonics.
    pulses = np.sin((2 * n_harmonics + 1) * half_phase) / np.sin(half_phase) - 1
    hoarseness = float(pulses.std()) * amplitude(-rng.uniform(0, 40))
    pulses += rng.standard_normal(len(f0_hz), dtype=np.float32) * hoarseness
    return pulses.astype(np.float32, copy=False)


def _pitch_contour(
    centre_hz: float, n_samples: int, rng: np.random.Generator, most_octaves: float = 0.5
) -> Curve:
    octaves = _wander(n_samples, int(rng.integers(2, 6)), rng) * log_uniform(
        rng, 0.01, most_octaves
    )
    return np.asarray(centre_hz * np.exp2(octaves), dtype=np.float32)


def _envelope(n_samples: int, rate_hz: float, rng: np.random.Generator) -> Curve:
    """A rise, a wandering level and a fall."""
    time_s = np.arange(n_samples, dtype=np.float32) / np.float32(rate_hz)
    rise = np.minimum(1, time_s / log_uniform(rng, 0.0005, 0.03))
    fall = np.minimum(1, time_s[::-1] / log_uniform(rng, 0.001, 0.05))
    level = np.exp(_wander(n_samples, 4, rng) * rng.uniform(0, 0.8))
    return np.asarray((rise * fall) ** 2 * level, dtype=np.float32)


def shape_spectrum(
    sound: Audio,
    rate_hz: float,
    rng: np.random.Generator,
    depth: float,
    peak_hz: tuple[float, float] = (300, 7000),
) -> Audio:
    """Filter with one broad peak within `peak_hz` and random formants, and scale to unit level."""
    spectrum = fft.rfft(sound)
    octaves_from_peak = np.abs(np.log2((_KNOTS_HZ + 200) / log_uniform(rng, *peak_hz)))
    knots_db = depth * (
        rng.normal(0, rng.uniform(1, 8), 21) - rng.uniform(0, 22) * octaves_from_peak
    )
    frequency_hz = fft.rfftfreq(len(sound), 1 / rate_hz)
    spectrum *= np.interp(frequency_hz, _KNOTS_HZ, 10 ** (knots_db / 20)).astype(np.float32)
    shaped = fft.irfft(spectrum, len(sound))
    return np.asarray(shaped / (shaped.std() + 1e-20), dtype=np.float32)


def _wander(n_samples: int, n_knots: int, rng: np.random.Generator) -> Curve:
    """Straight lines through a few standard normal values."""
    knots = rng.standard_normal((n_knots, 1), dtype=np.float32)
    length = -(-n_samples // (n_knots - 1))
    ramp = np.arange(length, dtype=np.float32) / length
    return np.ravel(knots[:-1] + (knots[1:] - knots[:-1]) * ramp)[:n_samples]


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """A random value of which each octave is equally likely."""
    return float(low * (high / low) ** rng.random())
