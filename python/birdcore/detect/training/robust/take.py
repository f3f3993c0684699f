"""A take: audio with, for each short step of it, the time since each target's nearest moment."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import soxr

from birdcore.detect.marks.model import Times
from birdcore.detect.training.excerpts import Excerpt
from birdcore.detect.training.frames import Floats, offsets_s
from birdcore.io.audio.source import Audio


@dataclass(frozen=True, eq=False)
class Take:
    """Cutting and joining takes costs the same for any number of targets."""

    audio: Audio
    rate_hz: float
    step_samples: float
    offsets_s: Floats  #: [step, target], at the start of each step. NaN where it is unknown.

    @classmethod
    def of(cls, excerpt: Excerpt, step_samples: int) -> Take:
        """An excerpt's whole steps."""
        n_steps = len(excerpt.audio) // step_samples
        offsets = offsets_s(excerpt, np.arange(n_steps) * step_samples / excerpt.rate_hz)
        audio = excerpt.audio[: n_steps * step_samples]
        return cls(audio, excerpt.rate_hz, step_samples, offsets.astype(np.float32))

    @property
    def duration_s(self) -> float:
        """Length of the audio."""
        return len(self.audio) / self.rate_hz

    @property
    def step_s(self) -> float:
        """Length of a step."""
        return self.step_samples / self.rate_hz

    def moments_s(self) -> Times:
        """The true moments of all the targets."""
        steps, targets = np.nonzero((self.offsets_s >= 0) & (self.offsets_s < self.step_s))
        return np.asarray(steps * self.step_s - self.offsets_s[steps, targets])

    def offsets_at(self, times_s: Times) -> Floats:
        """[time, target]. Beyond the end they are unknown."""
        steps = (times_s / self.step_s).astype(int)
        offsets = self.offsets_s.take(steps, axis=0, mode="clip")
        offsets += (times_s - steps * self.step_s)[:, None].astype(np.float32)
        offsets[steps >= len(self.offsets_s)] = np.nan
        return offsets

    def cut(self, from_s: float, to_s: float) -> Take:
        """Whole steps of a take that is at its own speed, sharing its audio."""
        start, stop, n = (
            max(0, int(from_s / self.step_s)),
            int(to_s / self.step_s),
            self.step_samples,
        )
        audio = self.audio[round(start * n) : round(stop * n)]
        return replace(self, audio=audio, offsets_s=self.offsets_s[start:stop])

    def at_speed(self, factor: float) -> Take:
        """The take played `factor` times as fast."""
        # Cubic interpolation is quick, and aliases little when the speed changes little.
        audio = soxr.resample(self.audio, factor, 1.0, "QQ" if abs(factor - 1) < 0.1 else "LQ")
        offsets = self.offsets_s / np.float32(factor)
        return Take(audio, self.rate_hz, self.step_samples / factor, offsets)

    def unsung(self, audio: Audio) -> Take:
        """Other audio, in which none of this take's targets is sung."""
        shape = 1 + int(len(audio) / self.step_samples), self.offsets_s.shape[1]
        return replace(self, audio=audio, offsets_s=np.full(shape, np.inf, dtype=np.float32))


def join(parts: Sequence[Take], blind_s: float) -> Take:
    """Cuts end to end. Nothing is known for `blind_s` after each splice."""
    offsets = np.concatenate([part.offsets_s for part in parts])
    start, n_blind = 0, round(blind_s / parts[0].step_s)
    for part in parts:
        offsets[start : start + n_blind] = np.nan
        start += len(part.offsets_s)
    return replace(parts[0], audio=np.concatenate([one.audio for one in parts]), offsets_s=offsets)
