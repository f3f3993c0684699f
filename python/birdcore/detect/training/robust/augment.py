"""Altered copies of song: what another day, cage position or rig would have recorded."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import soxr
from numpy.typing import NDArray

from birdcore.detect.training.excerpts import Excerpt
from birdcore.io.audio.source import Audio

#: Speed changes pitch and tempo together; the tempo then changes again on its own.
MAX_SPEED_CHANGE = 0.07
MAX_TEMPO_CHANGE = 0.04
GAIN_DB = (-24.0, 12.0)
NOISE_BELOW_SONG_DB = (15.0, 50.0)
_NOISE_BANK_SAMPLES = 1 << 18


def amplitude(level_db: float) -> float:
    """Decibels as a factor on amplitude."""
    return float(10 ** (level_db / 20))


def change_speed(excerpt: Excerpt, factor: float) -> Excerpt:
    """The excerpt played `factor` times as fast."""
    audio = soxr.resample(excerpt.audio, factor, 1.0, quality="LQ")
    return excerpt.retimed(audio, scale=1 / factor)


class Augmenter:
    """Alters excerpts at random. `song_rms` is the level of the song, and sets that of noise."""

    def __init__(
        self, rate_hz: float, song_rms: float, context_s: float, rng: np.random.Generator
    ) -> None:
        self._rate_hz, self._song_rms, self._context_s = rate_hz, song_rms, context_s
        self._rng = rng
        self._noises = [self._coloured_noise(exponent) for exponent in (0.0, 0.5, 1.0)]
        self._hum = self._mains_hum()

    def alter(self, excerpt: Excerpt) -> tuple[Excerpt, float]:
        """An altered copy, and the factor by which it is faster."""
        rng = self._rng
        speed = 1.0
        if rng.random() < 0.75:
            speed += rng.uniform(-MAX_SPEED_CHANGE, MAX_SPEED_CHANGE)
            excerpt = change_speed(excerpt, speed)
        excerpt = replace(excerpt, audio=self._alter_sound(excerpt.audio.copy()))
        if rng.random() < 0.25:
            excerpt = self._interrupt(excerpt)
        return excerpt, speed

    def tempo(self) -> float:
        """A factor on the tempo alone."""
        return 1 + float(self._rng.triangular(-MAX_TEMPO_CHANGE, 0, MAX_TEMPO_CHANGE))

    def response(self, n_bins: int) -> NDArray[np.float32]:
        """A gain for each bin: level, spectral tilt and the ripple of a microphone or room."""
        rng = self._rng
        band = np.linspace(0, np.pi, n_bins)
        shape_db = rng.normal(0, [3.0, 1.5, 1.0, 1.0]) @ np.cos(np.outer([1, 2, 3, 5], band))
        gain_db = rng.uniform(*GAIN_DB) if rng.random() < 0.6 else rng.normal(0, 3)
        return np.asarray(10 ** ((gain_db + shape_db) / 20), dtype=np.float32)

    def _alter_sound(self, audio: Audio) -> Audio:
        rng = self._rng
        if rng.random() < 0.4:
            self._add_echoes(audio)
        if rng.random() < 0.6:
            noise = self._noises[rng.integers(len(self._noises))]
            audio += self._draw(noise, len(audio), -rng.uniform(*NOISE_BELOW_SONG_DB))
        if rng.random() < 0.1:
            audio += self._draw(self._hum, len(audio), rng.uniform(-20, 10))
        if rng.random() < 0.1:
            limit = self._song_rms * rng.uniform(0.7, 4)
            np.clip(audio, -limit, limit, out=audio)
        return audio

    def _add_echoes(self, audio: Audio) -> None:
        """Reflections off nearby walls, which change as the bird moves."""
        direct = audio.copy()
        for delay_s in self._rng.uniform(0.0002, 0.006, 3):
            delay = max(1, round(delay_s * self._rate_hz))
            audio[delay:] += self._rng.uniform(-0.35, 0.35) * direct[:-delay]

    def _interrupt(self, excerpt: Excerpt) -> Excerpt:
        """Add a rig's white noise (often just after a target) or a stretch of digital silence."""
        rng = self._rng
        moments_s = np.concatenate(excerpt.times_s)
        from_s = rng.uniform(0, excerpt.duration_s)
        if len(moments_s) and rng.random() < 0.5:
            from_s = rng.choice(moments_s) + rng.uniform(0.008, 0.03)
        to_s = from_s + rng.uniform(0.02, 0.15)
        stretch = excerpt.audio[round(from_s * self._rate_hz) : round(to_s * self._rate_hz)]
        if rng.random() < 0.6:
            stretch += self._draw(self._noises[0], len(stretch), rng.uniform(-10, 20))
        else:
            stretch[:] = 0
        return excerpt.masking((from_s - 0.007, to_s + self._context_s))

    def _draw(self, bank: Audio, n_samples: int, level_db: float) -> Audio:
        """A stretch of a noise, at a level relative to the song."""
        if n_samples >= len(bank):
            bank = np.resize(bank, n_samples + 1)
        start = self._rng.integers(len(bank) - n_samples)
        return bank[start : start + n_samples] * np.float32(self._song_rms * amplitude(level_db))

    def _coloured_noise(self, exponent: float) -> Audio:
        """Noise of unit level whose amplitude falls as frequency ** -exponent above 500 Hz."""
        spectrum = np.fft.rfft(self._rng.standard_normal(_NOISE_BANK_SAMPLES))
        frequency_hz = np.fft.rfftfreq(_NOISE_BANK_SAMPLES, 1 / self._rate_hz)
        noise = np.fft.irfft(spectrum * np.maximum(frequency_hz, 500) ** -exponent)
        return np.asarray(noise / noise.std(), dtype=np.float32)

    def _mains_hum(self) -> Audio:
        """A DC offset and the harmonics of the mains, which leak into the band of the song."""
        phase = 2 * np.pi * 55 * np.arange(_NOISE_BANK_SAMPLES) / self._rate_hz
        hum = 1 + np.sum([np.sin(n * phase + n) / n for n in (1, 2, 3, 5)], axis=0)
        return np.asarray(hum, dtype=np.float32)
