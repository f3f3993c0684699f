"""Learning each target's template from marked song."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from birdcore.detect.marks.from_templates import is_possible, is_sure
from birdcore.detect.marks.model import Marks, Times, inside_spans, offsets_from_nearest
from birdcore.detect.marks.templates import MOST_CONTEXTS, Template
from birdcore.errors import InputError
from birdcore.motifs.context import (
    LOWEST_SCORE,
    N_BEFORE,
    N_FRAMES,
    Context,
    Sightings,
    context_grid,
)
from birdcore.motifs.features import Floats, Grid, Indices, features, timing_grid
from birdcore.motifs.refinement import Guess, mean_rendition

FEWEST_RENDITIONS = 5
_STRETCH_S, _MOST_SAMPLE_S, _AMPLE_RENDITIONS = 12.0, 150.0, 80
_MOST_TIMED = 40
_NEAR_FRAMES, _APART_FRAMES = 3, 8  # from a true moment: the same moment, and another sound
_FEWEST_GAINED, _LEAST_GAINED_SHARE = 2, 0.02  # renditions for which a further context pays
_CLEAR_SHARE = 0.85  # of a good score: as like as another rendition
#: A threshold lies this far from the best look-alike toward a usual rendition, and not below the
#: score that unrelated sound can reach.
_MARGIN_SHARE, _LEAST_THRESHOLD = 0.1, 0.42
_LEAST_SHARE = 0.6  # of a usual score, for a small sample may lack the look-alikes
_UNMARKED_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class _Stretch:
    marks: Marks
    first: int
    frames: Floats


@dataclass(frozen=True, eq=False)
class _Sample:
    """Stretches of song end to end, and what is known of one target in them, in frames."""

    frames: Floats
    moments: Times
    unknown: Times
    is_complete: bool

    def split(self, found: Sightings) -> tuple[Indices, Sightings, Sightings]:
        """Which true moments were sighted; their best sightings; and the look-alikes."""
        found = found.at(np.argsort(-found.scores))
        apart = np.abs(offsets_from_nearest(found.frames, self.moments))
        true = found.at(apart <= _NEAR_FRAMES)
        nearest = np.abs(true.frames[:, None] - self.moments).argmin(axis=1)
        owners, best = np.unique(nearest, return_index=True)
        is_other = (apart > _APART_FRAMES) & ~inside_spans(found.frames, self.unknown)
        return owners, true.at(best), found.at(is_other)


def learn_templates(
    all_marks: Sequence[Marks], names: Sequence[str], high_hz: float
) -> dict[str, Template]:
    """A target that is too rare or too variable, or has no sound near it, gets none."""
    grid = context_grid(high_hz)
    stretches = list(_stretches(all_marks, names, grid))
    gap = np.zeros((N_FRAMES, grid.n_bands), np.float32)
    frames = np.concatenate([gap, *(part for one in stretches for part in (one.frames, gap))])
    templates = {}
    for name in names:
        sample = _sample(stretches, frames, name, grid)
        if len(sample.moments) < FEWEST_RENDITIONS:
            continue
        with threadpool_limits(1):  # On products this small, BLAS's threads only wait.
            contexts, is_matched = _contexts(sample, grid)
        if contexts:
            timing = _timing(stretches, name, high_hz)
            templates[name] = Template(high_hz, contexts, timing, 1 - float(is_matched.mean()))
    return templates


def _stretches(all_marks: Sequence[Marks], names: Sequence[str], grid: Grid) -> Iterator[_Stretch]:
    """Stretches from all over the recordings, each for the target that has had the fewest."""
    places, counts = [], []
    for marks in all_marks:
        numbers = [np.floor(np.asarray(marks.times_s.get(name, ())) / _STRETCH_S) for name in names]
        for number in np.unique(np.concatenate(numbers)):
            places.append((marks, number * _STRETCH_S))
            counts.append([np.count_nonzero(some == number) for some in numbers])
    order = np.random.default_rng(0).permutation(len(places))
    left = np.reshape(counts, (-1, len(names)))[order]
    n_taken, sampled_s = np.zeros(len(names)), 0.0
    while sampled_s < _MOST_SAMPLE_S:
        wanting = np.where(left.any(axis=0), n_taken, np.inf)
        if wanting.min() >= _AMPLE_RENDITIONS:
            return
        row = int(np.argmax(left[:, wanting.argmin()] > 0))
        marks, from_s = places[order[row]]
        n_taken, left[row] = n_taken + left[row], 0
        with contextlib.suppress(InputError), marks.recording.open(quiet=True) as source:
            first = max(0, grid.frames(from_s) - N_FRAMES)
            stop = min(grid.frames(from_s + _STRETCH_S) + N_FRAMES, grid.frames(source.duration_s))
            if first < stop:
                sampled_s += (stop - first) * grid.hop_s
                yield _Stretch(marks, first, features(source, grid, first, stop))


def _own_times_s(stretch: _Stretch, name: str, grid: Grid) -> Times:
    times_s = np.asarray(stretch.marks.times_s.get(name, ()), dtype=np.float64)
    frames = times_s / grid.hop_s - stretch.first
    return times_s[(frames >= 0) & (frames < len(stretch.frames))]


def _sample(stretches: Sequence[_Stretch], frames: Floats, name: str, grid: Grid) -> _Sample:
    moments, unknown, start = [np.empty(0)], [np.empty((0, 2))], N_FRAMES
    for one in stretches:
        shift, stop = start - one.first, start + len(one.frames)
        moments.append(_own_times_s(one, name, grid) / grid.hop_s + shift)
        unknown.append(np.clip(one.marks.unknown_spans(name) / grid.hop_s + shift, start, stop))
        start = stop + N_FRAMES
    is_complete = all(one.marks.complete for one in stretches)
    return _Sample(frames, np.sort(np.concatenate(moments)), np.concatenate(unknown), is_complete)


def _contexts(sample: _Sample, grid: Grid) -> tuple[tuple[Context, ...], NDArray[np.bool_]]:
    """Contexts, each for the renditions that those before it leave; and which they match at all."""
    n = len(sample.moments)
    clips = sample.frames[
        np.round(sample.moments).astype(int)[:, None] - N_BEFORE + np.arange(N_FRAMES)
    ]
    coarse = clips.reshape(n, -1, 5, grid.n_bands).mean(axis=2).reshape(n, -1)  # forgives tempo
    coarse -= coarse.mean(axis=1, keepdims=True)
    coarse /= np.linalg.norm(coarse, axis=1, keepdims=True) + 1e-9
    likeness = (coarse @ coarse.T) ** 8
    is_covered, is_matched, was_tried = np.zeros((3, n), dtype=bool)
    contexts: list[Context] = []
    n_worthwhile = max(_FEWEST_GAINED, _LEAST_GAINED_SHARE * n)
    for _ in range(2 * MOST_CONTEXTS):
        if (
            len(contexts) == MOST_CONTEXTS
            or np.count_nonzero(is_open := ~is_covered & ~was_tried) < n_worthwhile
        ):
            break
        seed = int(np.argmax(is_open * (likeness @ is_open)))
        was_tried[seed] = True
        if (learnt := _context(sample, clips[seed], grid)) is None:
            continue
        context, owners, found = learnt
        gained = owners[is_sure(context, found) & ~is_covered[owners]]
        if len(gained) >= n_worthwhile:
            contexts.append(context)
            is_covered[gained] = True
            is_matched[owners[is_possible(context, found)]] = True
    return tuple(contexts), is_matched


def _context(
    sample: _Sample, seed: Floats, grid: Grid
) -> tuple[Context, Indices, Sightings] | None:
    """The mean of the renditions that are like one, and which true moments it sights."""
    if (lone := Context.of(seed, grid)) is None:
        return None
    owners, found, _ = sample.split(lone.find(sample.frames))
    if _is_clear(found).sum() < 2:
        return None
    # Each is placed by its true moment, so that the seed's own error in it does not carry over.
    errors = np.round(sample.moments[owners] - found.frames).astype(np.intp)
    warps = [lone.warp(one) for one in (found.shifts + errors[:, None])[_is_clear(found)]]
    mean = replace(lone, frames=sample.frames.take(warps, axis=0, mode="clip").mean(axis=0))
    owners, found, alike = sample.split(mean.find(sample.frames))
    if _is_clear(found).sum() < 2:
        return None
    clear = found.at(_is_clear(found))
    usual_score = float(np.median(clear.scores))
    # A look-alike counts by the threshold that it would pass, which is higher if part is unheard.
    unheard = mean.unheard_shares(alike.correlations)
    others = np.sort((alike.scores - unheard * usual_score) / (1 - unheard))[::-1]
    # Those as good as renditions are renditions without a mark, unless there are many.
    n_unmarked = np.count_nonzero(others >= _CLEAR_SHARE * usual_score)
    if not sample.is_complete or n_unmarked <= math.ceil(_UNMARKED_SHARE * len(clear.scores)):
        others = others[n_unmarked:]
    if (best_other := float(others.max(initial=LOWEST_SCORE))) >= usual_score:
        return None
    threshold = max(
        _LEAST_THRESHOLD,
        _LEAST_SHARE * usual_score,
        best_other + _MARGIN_SHARE * (usual_score - best_other),
    )
    usual = np.median(clear.correlations, axis=0)
    return replace(mean, usual=usual, threshold=threshold), owners, found


def _is_clear(found: Sightings) -> NDArray[np.bool_]:
    """Which are whole, and near the second best score. The very best may be the seed's own."""
    scores = np.where(np.isnan(found.correlations).any(axis=1), 0, found.scores)
    return np.asarray(
        (scores > 0) & (scores >= _CLEAR_SHARE * np.sort(np.append(scores, [0, 0]))[-2])
    )


def _timing(stretches: Sequence[_Stretch], name: str, high_hz: float) -> Floats:
    """The mean of renditions that are aligned to each other, and on average to their marks."""
    grid = timing_grid(high_hz)
    places = [(one, t) for one in stretches for t in _own_times_s(one, name, context_grid(high_hz))]
    guesses = []
    for stretch, time_s in places[:: 1 + len(places) // _MOST_TIMED]:
        with stretch.marks.recording.open(quiet=True) as source:
            guesses.append(Guess.at(source, grid, 0, time_s))
    return mean_rendition(guesses, grid)
