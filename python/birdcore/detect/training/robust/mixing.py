"""Each crop is heard in a cage of its own: with a cage mate, noise, bursts and a microphone.

Powers of independent sounds add, so this is done on spectrograms, where it is cheap enough to be
new at every step. Levels are in dB relative to the song's.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from birdcore.detect.training.excerpts import NEAR_S
from birdcore.detect.training.frames import Floats, magnitudes
from birdcore.detect.training.robust.crops import Crops, CropShape
from birdcore.detect.training.settings import Plan
from birdcore.detect.training.target_profile import TargetProfile

#: Invented sounds are mostly left clean. A clear sound that is nearly the target is then foreign,
#: while a covered one gets the benefit of the doubt.
_CLEAN_SHARE, _CLEAN_INVENTED_SHARE = 0.2, 0.7
#: Of the other crops, the shares that get a cage mate, noise and bursts.
_SHARES = np.array([0.6, 0.6, 0.2])
_MATE_DB, _BURST_DB, _GAIN_DB = (-18.0, 3.0), (-8.0, 22.0), (-27.0, 12.0)
_FAINT_NOISE_DB, _LOUD_NOISE_DB = (-45.0, -15.0), (-18.0, -7.0)
_RIPPLES, _FORMANT_DB = np.arange(1, 9), 5.0  # Half-cycles across the band; the first's depth.
#: A moment this soon after a burst is neither positive nor negative.
_DEAF_S = 0.02
#: Timing is learnt mostly where the onset can be heard well.
_CLEAR_BELOW_DB, _CLEAR_WEIGHT, _DISTURBED_WEIGHT = -20.0, 3.0, 0.3


class Minibatch(NamedTuple):
    """Arrays [..., crop, ...]."""

    inputs: Any  #: [crop, frame, bin]: ln(1 + magnitude / floor)
    offsets_s: Any  #: [crop, scored frame, target]
    clock_weights: Any  #: [crop]


class Mixer:
    """Turns crops into the network's inputs."""

    def __init__(
        self, shape: CropShape, profile: TargetProfile, plan: Plan, rng: np.random.Generator
    ) -> None:
        self._shape, self._hop_s, self._floor, self._rng = shape, plan.hop_s, profile.floor, rng
        settings = plan.spectrogram
        n_samples = 16 * shape.n_frames * settings.hop_samples + settings.window_samples
        white = rng.standard_normal(n_samples, dtype=np.float32) * np.float32(profile.song_rms)
        self._noise = np.square(magnitudes(white, settings))
        self._ripples = np.cos(np.outer(_RIPPLES, np.linspace(0, np.pi, shape.n_bins)))

    def mix(self, crops: Crops, mates: Crops, is_invented: NDArray[np.bool_]) -> Minibatch:
        """Some crops get the cage mate at the same index, which is as loud as the song."""
        rng, shape, n = self._rng, self._shape, len(crops.powers)
        is_disturbed = rng.random(n) > np.where(is_invented, _CLEAN_INVENTED_SHARE, _CLEAN_SHARE)
        has_mate, has_noise, has_bursts = is_disturbed & (rng.random((3, n)) < _SHARES[:, None])
        mate_db = rng.uniform(*_MATE_DB, n)
        noise_db = self._either(_FAINT_NOISE_DB, _LOUD_NOISE_DB, n)
        own_db = np.where(rng.random(n) < 0.3, rng.uniform(*_GAIN_DB, n), rng.normal(0, 3, n))
        own_gains = self._gains(own_db) / np.float32(self._floor**2)
        mate_gains, noise_gains, burst_gains = (
            own_gains * self._gains(levels_db)
            for levels_db in (mate_db, noise_db, rng.uniform(*_BURST_DB, n))
        )
        own_gains[is_invented] *= self._formants(int(is_invented.sum()))
        # Where a cage mate sounds like a target, there is no right answer.
        is_unknown = has_mate[:, None, None] & np.isnan(mates.offsets_s)
        offsets_s = np.where(is_unknown & (abs(crops.offsets_s) > NEAR_S), np.nan, crops.offsets_s)

        # Crop by crop, which stays in the cache, and in rows of a stride, which numpy loops over.
        inputs = np.empty((n, shape.n_frames, shape.n_bins), dtype=np.float32)
        part = np.empty((shape.n_frames // shape.stride, shape.stride * shape.n_bins), np.float32)
        for k, powers in enumerate(inputs.reshape(n, *part.shape)):
            np.multiply(crops.powers[k].reshape(part.shape), own_gains[k], out=powers)
            if has_mate[k]:
                powers += np.multiply(mates.powers[k].reshape(part.shape), mate_gains[k], out=part)
            if has_noise[k]:
                noise = self._noise_frames(shape.n_frames)
                powers += np.multiply(noise.reshape(part.shape), noise_gains[k], out=part)
            if has_bursts[k]:
                self._interrupt(inputs[k], offsets_s[k], burst_gains[k, : shape.n_bins])
            np.sqrt(powers, out=powers)
            powers += 1
            np.log(powers, out=powers)

        is_masked = has_mate | (has_noise & (noise_db > _CLEAR_BELOW_DB))
        weights = np.where(crops.has_echo | is_masked, _DISTURBED_WEIGHT, _CLEAR_WEIGHT)
        return Minibatch(inputs, offsets_s, weights.astype(np.float32))

    def _either(self, first_db: tuple[float, float], second_db: tuple[float, float], n: int) -> Any:
        rng = self._rng
        return np.where(rng.random(n) < 0.5, rng.uniform(*first_db, n), rng.uniform(*second_db, n))

    def _gains(self, levels_db: Any) -> Floats:
        """Factors on power for a row of each crop, with a random tilt and ripple."""
        depths_db = self._rng.normal(0, [3.0, 1.5, 1.0, 1.0], (len(levels_db), 4))
        gains_db = levels_db[:, None] + depths_db @ self._ripples[[0, 1, 2, 4]]
        return np.tile(10 ** (gains_db / 10).astype(np.float32), self._shape.stride)

    def _formants(self, n: int) -> Floats:
        """Factors on power that make one invented sound into many, each of another timbre."""
        depths_db = self._rng.normal(0, _FORMANT_DB / np.sqrt(_RIPPLES), (n, len(_RIPPLES)))
        gains = 10 ** (depths_db @ self._ripples / 10).astype(np.float32)
        return np.tile(gains / np.sqrt(gains.mean(axis=1, keepdims=True)), self._shape.stride)

    def _noise_frames(self, n_frames: int) -> Floats:
        start = self._rng.integers(len(self._noise) - n_frames)
        return self._noise[start : start + n_frames]

    def _interrupt(self, powers: Floats, offsets_s: Floats, gains: Floats) -> None:
        """Add a rig's bursts of noise, or now and then stretches of digital silence."""
        rng, hop_s = self._rng, self._hop_s
        crossings_s = self._shape.scored_frames[:, None] * hop_s - offsets_s
        is_near, is_silence = abs(offsets_s) <= NEAR_S, rng.random() < 0.1
        moments_s, to_s = np.sort(crossings_s[abs(offsets_s) < 0.004]), 0.0
        while to_s < len(powers) * hop_s:
            length_s = rng.uniform(0.02, 0.11)
            to_s += length_s + rng.uniform(0.02, 0.25)
            # The case that matters most: the burst has only just ended when a syllable begins.
            if len(later_s := moments_s[moments_s > to_s]) and rng.random() < 0.5:
                to_s = max(later_s[0] - rng.uniform(0.025, 0.06), length_s)
            from_s = to_s - length_s
            stretch = powers[round(from_s / hop_s) : round(to_s / hop_s)]
            if is_silence:
                stretch[:] = 0
            else:
                stretch += self._noise_frames(len(stretch)) * gains
            is_hidden = (crossings_s > from_s - 0.004) & (crossings_s < to_s + _DEAF_S)
            offsets_s[is_near & is_hidden] = np.nan
