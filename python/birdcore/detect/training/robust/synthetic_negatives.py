"""Synthetic negatives: sounds a detector must ignore although the user recorded none of them."""

from __future__ import annotations

import numpy as np
from scipy import fft

from birdcore.detect.cage.sounds import Hertz, note_samples, shape_spectrum, timbre
from birdcore.detect.training.robust.take import Take
from birdcore.io.audio.source import Audio


def distort_song(song: Take, rng: np.random.Generator) -> Audio:
    """The bird's own song reversed or far out of its range: the right texture, the wrong notes."""
    reverse = rng.random() < 0.5
    if not reverse or rng.random() < 0.6:
        octaves = rng.uniform(0.0 if reverse else 0.35, 1.0) * rng.choice([-1, 1])
        song = song.at_speed(2**octaves)
    return np.ascontiguousarray(song.audio[::-1]) if reverse else song.audio


def mimic_rhythm(song: Take, peaks_hz: Hertz, rng: np.random.Generator) -> Audio:
    """Invented notes with the song's own rises and falls, over its own background."""
    n_samples, block = len(song.audio), max(1, round(0.002 * song.rate_hz))
    padded = np.pad(song.audio, (0, -n_samples % block)).reshape(-1, block)
    levels = np.diff(padded, axis=1).std(axis=1) + 1e-12  # Differences leave out hum and rumble.
    notes: list[Audio] = []
    shortest_s, longest_s = (0.01, 0.04) if rng.random() < 0.5 else (0.04, 0.2)
    while sum(map(len, notes)) < n_samples:
        note = timbre(
            note_samples(shortest_s, longest_s, song.rate_hz, rng), song.rate_hz, peaks_hz, rng
        )
        notes.append(note / (note.std() + 1e-20))
    background = np.minimum(1, 1.5 * np.quantile(levels, 0.15) / levels)
    envelope = levels * (1 - background) * (padded.std() / np.sqrt(np.mean(levels**2)))
    times = np.arange(n_samples) / block - 0.5
    kept, added = (np.interp(times, np.arange(len(levels)), one) for one in (background, envelope))
    return np.asarray(
        song.audio * kept + np.concatenate(notes)[:n_samples] * added, dtype=np.float32
    )


def altered_syllables(renditions: Take, other: Audio, rng: np.random.Generator) -> Audio:
    """The targets' own syllables, off pitch or with other formants, amid `other` sound.

    That is how another bird's syllable resembles a target: nearly, and out of context. Other
    formants are used sparingly: they hardly change a pure tone, which would then be a negative.
    """
    rate_hz = renditions.rate_hz
    if rng.random() < 0.85:
        renditions = renditions.at_speed(2 ** (rng.uniform(0.26, 0.5) * rng.choice([-1, 1])))
        altered = renditions.audio
    else:
        padding = fft.next_fast_len(len(renditions.audio), real=True) - len(renditions.audio)
        altered = shape_spectrum(np.pad(renditions.audio, (0, padding)), rate_hz, rng, 1.5)
        altered *= renditions.audio.std()
    audio = np.resize(other, len(altered))
    for time_s in renditions.moments_s():
        start = max(0, round((time_s - rng.uniform(0.03, 0.05)) * rate_hz))
        syllable = slice(start, round((time_s + 0.015) * rate_hz))
        audio[syllable] = altered[syllable]
    return audio
