"""Synthetic negatives: sounds a detector must ignore although the user recorded none of them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from birdcore.detect.training.excerpts import Excerpt
from birdcore.detect.training.robust.augment import amplitude, change_speed
from birdcore.io.audio.source import Audio

Hertz = NDArray[np.float64]
Curve = NDArray[np.float32]
_KNOTS_HZ = np.linspace(0, 10_000, 21)
_NOTE_SAMPLES = 256  # Notes come in multiples of this, which keeps their FFTs quick.


def distort_song(song: Excerpt, rng: np.random.Generator) -> Audio:
    """The bird's own song reversed or far out of its range: the right texture, the wrong notes."""
    reverse = rng.random() < 0.5
    if not reverse or rng.random() < 0.6:
        octaves = rng.uniform(0.0 if reverse else 0.35, 1.0) * rng.choice([-1, 1])
        song = change_speed(song, 2**octaves)
    return np.ascontiguousarray(song.audio[::-1]) if reverse else song.audio


def mimic_rhythm(song: Excerpt, peaks_hz: Hertz, rng: np.random.Generator) -> Audio:
    """Invented notes with the song's own rises and falls, over its own background."""
    n_samples, block = len(song.audio), max(1, round(0.002 * song.rate_hz))
    padded = np.pad(song.audio, (0, -n_samples % block)).reshape(-1, block)
    levels = np.diff(padded, axis=1).std(axis=1) + 1e-12  # Differences leave out hum and rumble.
    notes: list[Audio] = []
    shortest_s, longest_s = (0.01, 0.04) if rng.random() < 0.5 else (0.04, 0.2)
    while sum(map(len, notes)) < n_samples:
        note = _timbre(
            _note_samples(shortest_s, longest_s, song.rate_hz, rng), song.rate_hz, peaks_hz, rng
        )
        notes.append(note / (note.std() + 1e-20))
    background = np.minimum(1, 1.5 * np.quantile(levels, 0.15) / levels)
    envelope = levels * (1 - background) * (padded.std() / np.sqrt(np.mean(levels**2)))
    times = np.arange(n_samples) / block - 0.5
    kept, added = (np.interp(times, np.arange(len(levels)), one) for one in (background, envelope))
    return np.asarray(
        song.audio * kept + np.concatenate(notes)[:n_samples] * added, dtype=np.float32
    )


def altered_syllables(renditions: Excerpt, other: Audio, rng: np.random.Generator) -> Audio:
    """The targets' own syllables, off pitch or with other formants, amid `other` sound.

    That is how another bird's syllable resembles a target: nearly, and out of context.
    """
    rate_hz = renditions.rate_hz
    if rng.random() < 0.4:
        renditions = change_speed(renditions, 2 ** (rng.uniform(0.17, 0.4) * rng.choice([-1, 1])))
        altered = renditions.audio
    else:
        padding = fft.next_fast_len(len(renditions.audio), real=True) - len(renditions.audio)
        altered = _shape_spectrum(np.pad(renditions.audio, (0, padding)), rate_hz, rng, 1.5)
        altered *= renditions.audio.std()
    audio = np.resize(other, len(altered))
    for time_s in np.concatenate(renditions.times_s):
        start = max(0, round((time_s - rng.uniform(0.03, 0.05)) * rate_hz))
        syllable = slice(start, round((time_s + 0.015) * rate_hz))
        audio[syllable] = altered[syllable]
    return audio


def synthetic_sounds(
    duration_s: float, rate_hz: float, peaks_hz: Hertz, rng: np.random.Generator
) -> Audio:
    """A run of whistles, sweeps, stacks and noise bursts of about unit level, over faint noise."""
    n_samples = round(duration_s * rate_hz)
    audio = np.zeros(n_samples, dtype=np.float32)
    start = 0
    while start < n_samples:
        length = _note_samples(0.012, 0.2, rate_hz, rng)
        note = _timbre(length, rate_hz, peaks_hz, rng) * _envelope(length, rate_hz, rng)
        # Animals repeat their notes, and one note may run straight into the next.
        gap = round(_log_uniform(rng, 0.008, 0.09) * rate_hz) if rng.random() < 0.8 else 0
        for _ in range(1 + (rng.random() < 0.25)):
            room = audio[start : start + len(note)]
            room += note[: len(room)] * amplitude(rng.uniform(-15, 5))
            start += len(note) + gap
    if rng.random() < 0.85:
        hiss = _shape_spectrum(rng.standard_normal(n_samples, dtype=np.float32), rate_hz, rng, 0.4)
        audio += hiss * amplitude(-rng.uniform(15, 55))
    return audio


def _note_samples(
    shortest_s: float, longest_s: float, rate_hz: float, rng: np.random.Generator
) -> int:
    n_units = max(1, round(_log_uniform(rng, shortest_s, longest_s) * rate_hz / _NOTE_SAMPLES))
    return int(fft.next_fast_len(_NOTE_SAMPLES * n_units, real=True))


def _timbre(n_samples: int, rate_hz: float, peaks_hz: Hertz, rng: np.random.Generator) -> Audio:
    """Noise or a tone. Half the tones have a harmonic near a target's strongest frequency.

    Pitches drawn blindly would seldom test whether a detector listens to more than the pitch.
    """
    kind = rng.random()
    if kind < 0.2:
        noise = rng.standard_normal(n_samples, dtype=np.float32)
        return _shape_spectrum(noise, rate_hz, rng, rng.uniform(0, 1.2))
    is_whistle = kind < 0.55
    pitch_hz = _log_uniform(rng, *((900, 8000) if is_whistle else (90, 2000)))
    if rng.random() < 0.5:
        peak_hz = max(200.0, peaks_hz[rng.integers(len(peaks_hz))]) * rng.uniform(0.92, 1.08)
        pitch_hz = peak_hz / int(rng.integers(1, 4 if is_whistle else 5))
    f0_hz = _pitch_contour(pitch_hz, n_samples, rng)
    return _whistle(f0_hz, rate_hz, rng) if is_whistle else _stack(f0_hz, rate_hz, rng)


def _whistle(f0_hz: Curve, rate_hz: float, rng: np.random.Generator) -> Audio:
    """A tone or sweep with a few weaker overtones."""
    phase = np.cumsum(f0_hz * np.float32(2 * np.pi / rate_hz))
    sound = np.sin(phase)
    for harmonic in range(2, min(6, int(rate_hz / 2 / f0_hz.max()) + 1)):
        sound += np.sin(harmonic * phase) * amplitude(-rng.uniform(0, 45))
    return np.asarray(sound, dtype=np.float32)


def _stack(f0_hz: Curve, rate_hz: float, rng: np.random.Generator) -> Audio:
    """A pulse train through formants, more or less hoarse: a call or a vowel."""
    half_phase = np.cumsum(f0_hz * (np.pi / rate_hz), dtype=np.float64) % np.pi
    half_phase = half_phase.clip(1e-3, np.pi - 1e-3).astype(np.float32)
    n_harmonics = max(1, int(rate_hz / 2 / f0_hz.max()))
    # The Dirichlet kernel: the sum of that many equal harmonics.
    pulses = np.sin((2 * n_harmonics + 1) * half_phase) / np.sin(half_phase) - 1
    hoarseness = float(pulses.std()) * amplitude(-rng.uniform(0, 40))
    pulses += rng.standard_normal(len(f0_hz), dtype=np.float32) * hoarseness
    return _shape_spectrum(pulses.astype(np.float32, copy=False), rate_hz, rng, 1.0)


def _pitch_contour(centre_hz: float, n_samples: int, rng: np.random.Generator) -> Curve:
    octaves = _wander(n_samples, int(rng.integers(2, 6)), rng) * _log_uniform(rng, 0.01, 0.5)
    return np.asarray(centre_hz * np.exp2(octaves), dtype=np.float32)


def _envelope(n_samples: int, rate_hz: float, rng: np.random.Generator) -> Curve:
    """A rise, a wandering level and a fall."""
    time_s = np.arange(n_samples, dtype=np.float32) / np.float32(rate_hz)
    rise = np.minimum(1, time_s / _log_uniform(rng, 0.0005, 0.03))
    fall = np.minimum(1, time_s[::-1] / _log_uniform(rng, 0.001, 0.05))
    level = np.exp(_wander(n_samples, 4, rng) * rng.uniform(0, 0.8))
    return np.asarray((rise * fall) ** 2 * level, dtype=np.float32)


def _shape_spectrum(sound: Audio, rate_hz: float, rng: np.random.Generator, depth: float) -> Audio:
    """Filter with one broad peak and random formants, and scale to unit level."""
    spectrum = fft.rfft(sound)
    octaves_from_peak = np.abs(np.log2((_KNOTS_HZ + 200) / _log_uniform(rng, 300, 7000)))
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


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())
