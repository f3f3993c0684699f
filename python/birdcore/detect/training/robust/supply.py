"""Endless supplies of takes: song, what surrounds it, synthetic negatives and cage mates."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from birdcore.detect.cage.sounds import in_a_row, synthetic_call, synthetic_sounds
from birdcore.detect.training.excerpts import NEAR_S, Excerpt
from birdcore.detect.training.robust.synthetic_negatives import (
    altered_syllables,
    distort_song,
    mimic_rhythm,
)
from birdcore.detect.training.robust.take import Take, join
from birdcore.detect.training.settings import Plan
from birdcore.detect.training.target_profile import TargetProfile
from birdcore.io.audio.source import Audio

Place = tuple[Take, float]  #: A time in a recording.

#: After a splice, this much sound is enough to know a syllable by.
_BLIND_S = 0.05


class Supply:
    """Each supply yields takes that last at least `take_s`.

    Attributes:
        recorded: The recordings, with the auxiliary targets after the plan's own.
        mistakes: Where the network errs in them. Most of the surroundings then come from there.
    """

    def __init__(
        self,
        excerpts: Sequence[Excerpt],
        profile: TargetProfile,
        plan: Plan,
        take_s: float,
        rng: np.random.Generator,
    ) -> None:
        self._profile, self._plan, self._take_s, self._rng = profile, plan, take_s, rng
        self.recorded = [Take.of(excerpt, plan.spectrogram.hop_samples) for excerpt in excerpts]
        self.mistakes: list[Place] = []
        pairs = list(zip(self.recorded, excerpts, strict=True))
        places = [
            [(take, time_s) for take, excerpt in pairs for time_s in excerpt.times_s[k]]
            for k in range(len(excerpts[0].times_s))
        ]
        # The targets take turns, however rare each is. The auxiliary ones share one turn.
        n_targets = len(plan.targets)
        auxiliary = [place for some in places[n_targets:] for place in some]
        self._turns = [some for some in (*places[:n_targets], auxiliary) if some]
        self._blind_s = min(_BLIND_S, plan.span_s) + plan.lead_s
        self._anywhere = self._stretches(self.recorded)

    def renditions(self) -> Iterator[Take]:
        """Renditions end to end, each with its context."""
        return self._joined(self._around(places) for places in itertools.cycle(self._turns))

    def surroundings(self) -> Iterator[Take]:
        """Stretches from anywhere in the recordings."""
        return self._joined(
            self._around(self.mistakes)
            if self.mistakes and self._rng.random() < 0.7
            else next(self._anywhere)
            for _ in itertools.count()
        )

    def synthetic_negatives(self) -> Iterator[Take]:
        """Sounds that the bird never made. Each comes twice, to be altered differently."""
        rng, peaks_hz = self._rng, self._profile.peaks_hz
        song, renditions = self._joined(self._anywhere), self.renditions()
        while True:
            kind = rng.random()
            if kind < 0.35:
                audio = mimic_rhythm(next(renditions), peaks_hz, rng)
            elif kind < 0.55:
                audio = distort_song(next(song), rng)
            else:
                audio = self._invented() * self._profile.rms
                if kind > 0.85:
                    audio = altered_syllables(next(renditions), audio, rng)
            yield from [self._unsung(audio)] * 2

    def cage_mates(self) -> Iterator[Take]:
        """Calls, and stand-ins for another bird's song, at any level."""
        rng, rate_hz, song = self._rng, self._plan.spectrogram.rate_hz, self._joined(self._anywhere)
        calls = (synthetic_call(rate_hz, rng) for _ in itertools.count())
        while True:
            kind = rng.random()
            if kind < 0.5:
                audio = in_a_row(calls, self._take_s, rate_hz, (0.02, 0.2), rng)
            else:
                audio = self._invented() if kind < 0.75 else distort_song(next(song), rng)
            yield self._unsung(audio * self._profile.rms if kind < 0.75 else audio)

    def users_negatives(self, indices: Sequence[int]) -> Iterator[Take]:
        """Stretches of these recordings, in which no target is sung."""
        stretches = self._stretches([self.recorded[index] for index in indices])
        return (self._unsung(take.audio) for take in self._joined(stretches))

    def _invented(self) -> Audio:
        rate_hz = self._plan.spectrogram.rate_hz
        return synthetic_sounds(self._take_s, rate_hz, self._profile.peaks_hz, self._rng)

    def _unsung(self, audio: Audio) -> Take:
        n_least = round(self._take_s / 2 * self._plan.spectrogram.rate_hz)
        return self.recorded[0].unsung(np.resize(audio, n_least) if len(audio) < n_least else audio)

    def _around(self, places: Sequence[Place]) -> Take:
        """One of the places, with its context."""
        plan, rng = self._plan, self._rng
        take, time_s = places[int(rng.integers(len(places)))]
        from_s = time_s - plan.span_s - plan.lead_s - NEAR_S - rng.uniform(0, 0.05)
        return take.cut(from_s, time_s + NEAR_S + rng.uniform(0, 0.1))

    def _stretches(self, takes: Sequence[Take]) -> Iterator[Take]:
        """Random stretches, more often loud ones."""
        length_s = self._take_s / 2
        cuts = [
            take.cut(from_s, from_s + length_s + self._blind_s)
            for take in takes
            for from_s in np.arange(0, max(take.duration_s - self._blind_s, 1e-3), length_s)
        ]
        cuts = [cut for cut in cuts if len(cut.audio)]
        levels = np.array([np.std(np.diff(cut.audio[::3], prepend=0)) for cut in cuts])
        weights = np.minimum(levels / self._profile.rms, 1).astype(np.float64) + 0.05
        while True:
            yield from (cuts[k] for k in self._rng.choice(len(cuts), 64, p=weights / weights.sum()))

    def _joined(self, cuts: Iterator[Take]) -> Iterator[Take]:
        while True:
            parts = [next(cuts)]
            while sum(part.duration_s for part in parts) < self._take_s:
                parts.append(next(cuts))
            yield join(parts, self._blind_s)
