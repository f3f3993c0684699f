"""Where syllables begin and end: the level crosses a threshold that follows the room."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from birdcore.motifs.features import Floats, Grid, Times

HOP_S = 0.002
#: The room and the song's peak are sought this far either side of a frame.
REACH_FRAMES = 1024
_BLOCK = 16  # frames whose mean measures the room
_SILENCE, _SILENT_DB = 1e-18, -177.0  # The power added to each frame, and a level just above it.
#: Frames within which the level must rise after a dip. An echo makes the fall into it slower.
_DIP_REACH, _FALL_REACH = 12, 24
_TOLERANCE_S = 0.01


def syllable_grid(high_hz: float) -> Grid:
    """Fine enough in time for the shortest gaps, and in frequency for most harmonics."""
    return Grid(hop_s=HOP_S, window_s=0.005, n_bands=40, high_hz=high_hz, range_db=60)


@dataclass(frozen=True, eq=False)
class Levels:
    """The power [frame, band] of a stretch of a recording, which begins at a whole block."""

    power: Floats

    @cached_property
    def level_db(self) -> Floats:
        """Without the lowest band, which is mostly rumble."""
        weights = np.minimum(np.arange(self.power.shape[1], dtype=np.float32), 1)
        return np.asarray(10 * np.log10(self.power @ weights + _SILENCE))

    @cached_property
    def room_and_peak_db(self) -> tuple[Floats, Floats]:
        """For each frame. Where there are gaps of digital silence, the room is far below all."""
        from scipy.ndimage import maximum_filter1d, minimum_filter1d

        n_frames, size = len(self.level_db), 2 * REACH_FRAMES // _BLOCK + 1
        blocks = np.pad(self.level_db, (0, -n_frames % _BLOCK), mode="edge").reshape(-1, _BLOCK)
        is_silent = blocks.min(axis=1) < _SILENT_DB
        means_db = np.where(is_silent, np.inf, blocks.mean(axis=1))
        peak_db = maximum_filter1d(blocks.max(axis=1), size)
        room_db = minimum_filter1d(means_db, size)
        # A file's ends are padded with silence too, but in one piece each.
        n_gaps = np.convolve(np.diff(is_silent, prepend=True) & is_silent, np.ones(size))
        is_gated = n_gaps[size // 2 :][: len(blocks)] > 2
        room_db = np.where(is_gated | np.isinf(room_db), peak_db - 100, room_db)
        return room_db.repeat(_BLOCK)[:n_frames], peak_db.repeat(_BLOCK)[:n_frames]

    @cached_property
    def dips_db(self) -> Floats:
        """How far the level rises on both sides of each frame that is the lowest nearby."""
        from scipy.ndimage import maximum_filter1d, minimum_filter1d

        level_db, n = self.level_db, _DIP_REACH
        before_db = maximum_filter1d(level_db, _FALL_REACH, origin=_FALL_REACH // 2 - 1)
        after_db = maximum_filter1d(level_db, n, origin=-n // 2)
        is_lowest = level_db == minimum_filter1d(level_db, 2 * n - 1)
        return np.where(is_lowest, np.minimum(before_db, after_db) - level_db, 0)


@dataclass(frozen=True)
class Cutting:
    """A manner of cutting song.

    Attributes:
        above_room_db, below_peak_db: The threshold is the higher of these two levels.
        dip_db: A dip this deep parts two syllables, if it comes within `dip_above_db` of the
            threshold.
        shift_s: Added to onsets and to offsets.
    """

    above_room_db: float = 7.0
    below_peak_db: float = 48.0
    dip_db: float = 20.0
    dip_above_db: float = 15.0
    shortest_gap_s: float = 0.005
    shortest_s: float = 0.02
    shift_s: tuple[float, float] = (0.0, 0.0)

    def cut(self, levels: Levels) -> Times:
        """The (n, 2) onsets and offsets, in seconds from the first frame."""
        room_db, peak_db = levels.room_and_peak_db
        threshold_db = np.maximum(room_db + self.above_room_db, peak_db - self.below_peak_db)
        over_db = np.pad(
            levels.level_db - np.maximum(threshold_db, _SILENT_DB), 1, constant_values=-1
        )
        edges = np.flatnonzero(np.diff(over_db > 0))
        frames = (edges - 1 + over_db[edges] / (over_db[edges] - over_db[edges + 1])).reshape(-1, 2)
        frames = frames[np.diff(frames)[:, 0] * HOP_S > self.shortest_s / 4]  # clicks
        is_apart = (frames[1:, 0] - frames[:-1, 1]) * HOP_S > self.shortest_gap_s
        is_first = np.append(True, is_apart)[: len(frames)]
        frames = np.column_stack([frames[is_first, 0], frames[np.roll(is_first, -1), 1]])
        is_dip = (levels.dips_db >= self.dip_db) & (over_db[1:-1] <= self.dip_above_db)
        frames = self._parted(frames, np.flatnonzero(is_dip))
        spans_s = frames[np.diff(frames)[:, 0] * HOP_S >= self.shortest_s] * HOP_S
        spans_s = np.maximum(spans_s + np.array(self.shift_s), 0)
        spans_s[:-1, 1] = np.minimum(spans_s[:-1, 1], spans_s[1:, 0] - HOP_S / 2)
        return np.asarray(spans_s[spans_s[:, 1] > spans_s[:, 0]])

    def _parted(self, frames: Times, dips: NDArray[np.intp]) -> Times:
        if not len(frames):
            return frames
        owners = np.maximum(np.searchsorted(frames[:, 0], dips) - 1, 0)
        room = np.minimum(dips - frames[owners, 0], frames[owners, 1] - dips)
        dips = dips[room * HOP_S > max(self.shortest_s, _DIP_REACH * HOP_S)]
        onsets, offsets = np.append(frames[:, 0], dips + 1.5), np.append(frames[:, 1], dips - 1.5)
        return np.column_stack([np.sort(onsets), np.sort(offsets)])


def matches(found_s: Times, labelled_s: Times) -> NDArray[np.intp]:
    """For each found onset, the labelled one that it is nearest to and within 10 ms of, or -1."""
    owners = np.full(len(found_s), -1)
    if len(found_s) and len(labelled_s):
        nearest = np.searchsorted((found_s[1:] + found_s[:-1]) / 2, labelled_s)
        is_near = np.abs(found_s[nearest] - labelled_s) <= _TOLERANCE_S
        owners[nearest[is_near]] = np.flatnonzero(is_near)
    return owners


_CHOICES = {
    "above_room_db": (5.0, 6.0, 7.0, 8.5, 10.0, 12.0, 15.0, 19.0, 24.0),
    "below_peak_db": (25.0, 32.0, 40.0, 48.0, 60.0),
    "dip_db": (8.0, 11.0, 15.0, 20.0, 26.0, 100.0),
    "dip_above_db": (0.0, 4.0, 8.0, 15.0, 40.0),
    "shortest_gap_s": (0.001, 0.003, 0.005, 0.008, 0.012, 0.02, 0.03),
    "shortest_s": (0.004, 0.008, 0.014, 0.02, 0.03),
}


def learn_cutting(examples: Sequence[tuple[Levels, Times]]) -> Cutting:
    """The manner that comes nearest to these (n, 2) spans, one setting at a time."""

    def errors_s(cutting: Cutting) -> tuple[Times, int]:
        """Those of the matched spans, and how many spans of either kind are left over."""
        errors, n_left = [], 0
        for levels, labelled_s in examples:
            found_s = cutting.cut(levels)
            owners = matches(found_s[:, 0], labelled_s[:, 0])
            errors.append(found_s[owners >= 0] - labelled_s[owners[owners >= 0]])
            n_left += len(found_s) + 2 * len(labelled_s) - 3 * len(errors[-1])
        return np.concatenate(errors), n_left

    def cost(cutting: Cutting) -> float:
        errors, n_left = errors_s(cutting)
        off = (
            np.minimum(np.abs(errors - np.median(errors, axis=0)) / _TOLERANCE_S, 2)
            if len(errors)
            else errors
        )
        n_changed = sum(getattr(cutting, name) != getattr(Cutting, name) for name in _CHOICES)
        return float(n_left + (off @ [1.0, 0.3]).sum() + 0.5 * n_changed)

    best = Cutting()
    for _, (name, values) in itertools.product(range(2), _CHOICES.items()):
        best = min((replace(best, **{name: value}) for value in values), key=cost)  # type: ignore[arg-type]
    if len(errors := errors_s(best)[0]):
        onset_s, offset_s = -np.median(errors, axis=0)
        best = replace(best, shift_s=(float(onset_s), float(offset_s)))
    return best
