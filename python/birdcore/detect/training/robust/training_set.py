"""The robust recipe's training set: the song, altered copies of it, and synthetic negatives."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from birdcore.detect.marks.model import Times, split_target
from birdcore.detect.training.excerpts import NEAR_S, Excerpt, join
from birdcore.detect.training.frames import (
    FrameStore,
    Pooling,
    frame_times_s,
    magnitudes,
    offsets_s,
)
from birdcore.detect.training.robust.augment import Augmenter
from birdcore.detect.training.robust.synthetic_negatives import (
    altered_syllables,
    distort_song,
    mimic_rhythm,
    synthetic_sounds,
)
from birdcore.detect.training.settings import Plan
from birdcore.detect.training.target_profile import TargetProfile

#: Seconds of each kind of altered audio.
RENDITIONS_S, SURROUNDINGS_S, NEGATIVES_S = 400, 200, 600
_TAKE_S = 1.0  # Each take of about this length is altered in its own way.


class TrainingSetBuilder:
    """Builds the frames that the robust recipe learns from."""

    def __init__(
        self,
        excerpts: Sequence[Excerpt],
        profile: TargetProfile,
        plan: Plan,
        rng: np.random.Generator,
    ) -> None:
        self._excerpts, self._profile, self._plan, self._rng = excerpts, profile, plan, rng
        self._augmenter = Augmenter(plan.spectrogram.rate_hz, profile.rms, plan.span_s, rng)
        # "c+30ms" is 30 ms after the onset at any tempo, as long as that onset is in view.
        self._anchors_s = np.clip([split_target(name)[1] for name in plan.names], 0, 0.05)
        self._take_s = max(_TAKE_S, 8 * plan.span_s)

    def build(self, effort: float, advance: Callable[[float], None]) -> FrameStore:
        """All the frames. `advance` is told each fraction of the work as it is done."""
        plan = self._plan
        kinds = [
            (self._renditions(), effort * RENDITIONS_S),
            (self._surroundings(), effort * SURROUNDINGS_S),
            (self._synthetic_negatives(), effort * NEGATIVES_S),
        ]
        altered_s = sum(duration_s for _, duration_s in kinds)
        recorded_s = sum(excerpt.duration_s for excerpt in self._excerpts)
        capacity = round((recorded_s + 1.2 * altered_s) / plan.hop_s)
        pooling = Pooling.for_hop(plan.n_frames, plan.hop_s)
        store = FrameStore(pooling, len(plan.spectrogram.bins), len(plan.targets), capacity)
        for excerpt in self._excerpts:
            frames = self._profile.log(magnitudes(excerpt.audio, plan.spectrogram))
            store.add(frames, offsets_s(excerpt, self._pulse_times_s(len(frames))))
        for takes, remaining_s in kinds:
            while remaining_s > 0:
                take = next(takes)
                self._add_altered(store, take)
                advance(min(take.duration_s, remaining_s) / altered_s)
                remaining_s -= take.duration_s
        return store

    def _pulse_times_s(self, n_frames: int) -> Times:
        """The true moment for which each frame's end is the crossing to aim at."""
        plan = self._plan
        return frame_times_s(n_frames, plan.spectrogram) + plan.hop_s + plan.lead_s

    def _add_altered(self, store: FrameStore, take: Excerpt) -> None:
        plan = self._plan
        take, speed = self._augmenter.alter(take)
        # Longer steps through the audio are a faster tempo at the same pitch.
        hop_samples = max(1, round(plan.spectrogram.hop_samples * self._augmenter.tempo()))
        tempo = hop_samples / plan.spectrogram.hop_samples
        settings = replace(plan.spectrogram, hop_samples=hop_samples)
        frames = magnitudes(take.audio, settings)
        frames *= self._augmenter.response(frames.shape[1])
        times_s = frame_times_s(len(frames), settings) + (plan.hop_s + plan.lead_s) * tempo
        offsets = offsets_s(take, times_s) / tempo - self._anchors_s * (1 - 1 / (speed * tempo))
        store.add(self._profile.log(frames), offsets)

    def _renditions(self) -> Iterator[Excerpt]:
        """Takes made of renditions alone, with the targets in turn however rare each is."""
        plan, rng = self._plan, self._rng
        before_s = plan.span_s + plan.lead_s + NEAR_S
        moments = [
            [(excerpt, time_s) for excerpt in self._excerpts for time_s in excerpt.times_s[k]]
            for k in range(len(plan.targets))
        ]
        clips: list[Excerpt] = []
        while True:
            for choices in moments:
                excerpt, time_s = choices[rng.integers(len(choices))]
                from_s = time_s - before_s - rng.uniform(0, plan.hop_s)
                clips.append(excerpt.crop(from_s, time_s + NEAR_S))
                if sum(clip.duration_s for clip in clips) >= self._take_s:
                    yield join(clips, min(plan.span_s, time_s - 0.001))
                    clips = []

    def _surroundings(self) -> Iterator[Excerpt]:
        """Takes from anywhere in the recordings, more often where they are loud."""
        length_s = self._take_s / 2
        crops = [
            excerpt.crop(from_s, from_s + length_s + self._plan.span_s)
            for excerpt in self._excerpts
            for from_s in np.arange(0, max(excerpt.duration_s - self._plan.span_s, 1e-3), length_s)
        ]
        levels = np.array([np.std(np.diff(crop.audio[::3], prepend=0)) for crop in crops])
        weights = np.minimum(levels / self._profile.rms, 1).astype(np.float64) + 0.05
        while True:
            chosen = self._rng.choice(len(crops), 2, p=weights / weights.sum())
            yield join([crops[index] for index in chosen], self._plan.span_s)

    def _synthetic_negatives(self) -> Iterator[Excerpt]:
        """Takes of sounds that the bird never made. Each is used twice, altered differently."""
        plan, rng = self._plan, self._rng
        rate_hz, peaks_hz = plan.spectrogram.rate_hz, self._profile.peaks_hz
        song, renditions = self._surroundings(), self._renditions()
        while True:
            kind = rng.random()
            if kind < 0.35:
                audio = mimic_rhythm(next(renditions), peaks_hz, rng)
            elif kind < 0.52:
                audio = distort_song(next(song), rng)
            else:
                audio = synthetic_sounds(self._take_s, rate_hz, peaks_hz, rng) * self._profile.rms
                if kind > 0.83:
                    audio = altered_syllables(next(renditions), audio, rng)
            negative = Excerpt.negative(audio, rate_hz, len(plan.targets))
            yield from [self._profile.ignore_look_alikes(negative)] * 2
