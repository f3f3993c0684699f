"""Crops: short stretches of spectrogram of one length, of which minibatches are made."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from birdcore.detect.training.frames import Floats, Indices
from birdcore.detect.training.robust.augment import Frames
from birdcore.detect.training.settings import Plan

_MOST_CROPS, _MOST_BYTES = 1500, 120_000_000  # In one pool.
_FEWEST_SCORED = 64
#: Errors are sums of cross-entropy. A crop is drawn in proportion to its own, within these limits.
_LEAST_ERROR, _UNTRIED_ERROR, _MOST_ERROR = 0.03, 0.2, 2.0


@dataclass(frozen=True)
class CropShape:
    """A crop is a context, and then frames of which every stride-th is scored."""

    stride: int
    n_context_frames: int  #: Up to and with the first scored frame, in whole strides.
    n_scored: int
    n_bins: int

    @classmethod
    def for_plan(cls, plan: Plan) -> CropShape:
        """Long enough that most of the work goes into scored frames."""
        n_strides, n_bins = -(-plan.n_frames // plan.stride), len(plan.spectrogram.bins)
        return cls(plan.stride, n_strides * plan.stride, max(_FEWEST_SCORED, n_strides), n_bins)

    @property
    def n_frames(self) -> int:
        """The frames of one crop."""
        return self.n_context_frames + (self.n_scored - 1) * self.stride

    @property
    def scored_frames(self) -> Indices:
        """Which of them are scored."""
        return np.arange(self.n_context_frames - 1, self.n_frames, self.stride)


class Crops(NamedTuple):
    """Crops drawn from pools. Their powers are views, which last until a pool is added to."""

    powers: list[Floats]  #: [frame, bin] for each.
    offsets_s: Floats  #: [crop, scored frame, target]
    has_echo: NDArray[np.bool_]


class CropPool:
    """The latest crops of one kind. Those that falsely open a gate stay, and are drawn more."""

    def __init__(self, shape: CropShape, n_targets: int) -> None:
        self._shape = shape
        n_frames = shape.n_frames + shape.stride  # so that each draw can begin at its own phase
        affordable = _MOST_BYTES // (4 * n_frames * (shape.n_bins + n_targets))
        self.capacity = capacity = int(np.clip(affordable, 16, _MOST_CROPS))
        self._powers = np.zeros((capacity, n_frames, shape.n_bins), dtype=np.float32)
        self._offsets_s = np.zeros((capacity, n_frames, n_targets), dtype=np.float32)
        self._has_echo = np.zeros(capacity, dtype=bool)
        self._errors, self._arrivals = np.zeros((2, capacity))
        self._n_added = 0

    def __len__(self) -> int:
        return min(self._n_added, self.capacity)

    def add(self, frames: Frames) -> None:
        """Cut a take into crops, so that each frame is scored in about one."""
        n_frames, step = self._powers.shape[1], self._shape.n_scored * self._shape.stride
        if (last_start := len(frames.powers) - n_frames) < 0:
            return
        for start in np.linspace(0, last_start, 1 + round(last_start / step)).astype(int):
            slot = len(self)
            if slot == self.capacity:
                # Each unit of error keeps a crop for four more turnovers of the pool.
                slot = int(np.argmin(self._arrivals + 4 * len(self) * np.minimum(self._errors, 3)))
            self._powers[slot] = frames.powers[start : start + n_frames]
            self._offsets_s[slot] = frames.offsets_s[start : start + n_frames]
            self._has_echo[slot] = frames.has_echo
            self._errors[slot], self._arrivals[slot] = _UNTRIED_ERROR, self._n_added
            self._n_added += 1

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Indices, Crops]:
        """Random crops, and the slots by which to report their errors."""
        shape = self._shape
        weights = np.minimum(self._errors[: len(self)], _MOST_ERROR) + _LEAST_ERROR
        slots = rng.choice(len(self), size, p=weights / weights.sum())
        starts = rng.integers(shape.stride, size=size)
        pairs = zip(slots, starts, strict=True)
        powers = [self._powers[slot, start : start + shape.n_frames] for slot, start in pairs]
        offsets_s = self._offsets_s[slots[:, None], starts[:, None] + shape.scored_frames]
        return slots, Crops(powers, offsets_s, self._has_echo[slots])

    def note_errors(self, slots: Indices, errors: Floats) -> None:
        """Record how wrongly these crops opened the gates."""
        self._errors[slots] = 0.5 * (self._errors[slots] + errors)
