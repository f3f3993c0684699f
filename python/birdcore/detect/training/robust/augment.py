"""Altered copies of a take: what another day, cage or place in the cage would have recorded."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from birdcore.detect.cage.echo import reverberate
from birdcore.detect.marks.model import split_target
from birdcore.detect.training.frames import Floats, frame_times_s, magnitudes
from birdcore.detect.training.robust.other_syllables import AFTER_ONSET_S
from birdcore.detect.training.robust.take import Take
from birdcore.detect.training.settings import Plan
from birdcore.io.audio.source import Audio
from birdcore.syrinx.cage import amplitude

#: Speed changes pitch and tempo together; the tempo then changes again on its own.
MAX_SPEED_CHANGE = 0.08
MAX_TEMPO_CHANGE = 0.04
_ECHO_SHARE, _RT60_S, _ECHO_DB = 0.4, (0.04, 0.45), (-9.0, 3.0)


class Frames(NamedTuple):
    """The spectrogram of an altered take."""

    powers: Floats  #: [frame, bin]
    offsets_s: Floats  #: [frame, target]: time since the aimed crossing, or NaN if unknown.
    has_echo: bool


class Augmenter:
    """Alters takes at random. `song_rms` is the level of the song."""

    def __init__(self, plan: Plan, song_rms: float, rng: np.random.Generator) -> None:
        self._plan, self._song_rms, self._rng = plan, song_rms, rng
        self._rate_hz = plan.spectrogram.rate_hz
        # "c+30ms" is 30 ms after the onset at any tempo, as long as that onset is in view.
        self._anchors_s = np.clip([split_target(name)[1] for name in plan.names], 0, 0.05)

    def alter(self, take: Take, max_speed_change: float = MAX_SPEED_CHANGE) -> Frames:
        """The frames of an altered copy."""
        plan, rng = self._plan, self._rng
        speed = 1.0
        if rng.random() < 0.75:
            speed += rng.uniform(-max_speed_change, max_speed_change)
            take = take.at_speed(speed)
        # Longer hops through the audio are a faster tempo at the same pitch.
        own_hop = plan.spectrogram.hop_samples
        hop = max(1, round(own_hop * (1 + rng.triangular(-MAX_TEMPO_CHANGE, 0, MAX_TEMPO_CHANGE))))
        tempo, settings = hop / own_hop, replace(plan.spectrogram, hop_samples=hop)
        has_echo, phase = rng.random() < _ECHO_SHARE, rng.integers(hop)
        powers = np.square(magnitudes(self._alter_sound(take.audio[phase:], has_echo), settings))
        times_s = frame_times_s(len(powers), settings) + phase / self._rate_hz
        offsets_s = take.offsets_at(times_s + (plan.hop_s + plan.lead_s) * tempo) / tempo
        n_auxiliary = offsets_s.shape[1] - len(self._anchors_s)
        anchors_s = np.append(self._anchors_s, [AFTER_ONSET_S] * n_auxiliary)
        offsets_s -= anchors_s * (1 - 1 / (speed * tempo))
        return Frames(powers, offsets_s, has_echo)

    def _alter_sound(self, audio: Audio, has_echo: bool) -> Audio:
        rng = self._rng
        if has_echo:
            rt60_s, level_db = rng.uniform(*_RT60_S), rng.uniform(*_ECHO_DB)
            audio = reverberate(audio, self._rate_hz, rt60_s, level_db, rng)
        elif rng.random() < 0.4:
            audio = self._with_reflections(audio)
        if rng.random() < 0.05:
            audio = audio + self._mains_hum(len(audio), rng.uniform(-20, 10))
        if rng.random() < 0.1:
            limit = self._song_rms * rng.uniform(0.7, 4)
            audio = np.clip(audio, -limit, limit)
        return audio

    def _with_reflections(self, direct: Audio) -> Audio:
        """Off nearby walls. They change as the bird moves."""
        audio = direct.copy()
        for delay_s in self._rng.uniform(0.0002, 0.006, 3):
            delay = max(1, round(delay_s * self._rate_hz))
            audio[delay:] += self._rng.uniform(-0.35, 0.35) * direct[:-delay]
        return audio

    def _mains_hum(self, n_samples: int, level_db: float) -> Audio:
        """A DC offset and the harmonics of the mains, which leak into the band of the song."""
        phase = np.linspace(0, 2 * np.pi, round(self._rate_hz / 55), endpoint=False)
        period = 1 + np.sum([np.sin(n * phase + n) / n for n in (1, 2, 3, 5)], axis=0)
        period *= self._song_rms * amplitude(level_db)
        return np.resize(period.astype(np.float32), n_samples)
