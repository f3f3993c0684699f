"""Marks from a detector's templates: a search that shares nothing with its network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from birdcore.detect.marks.model import Marks, Times, inside_spans, offsets_from_nearest
from birdcore.detect.marks.templates import Template
from birdcore.io.audio.source import AudioSource
from birdcore.motifs.context import N_FRAMES, Context, Sightings, context_grid, pauses
from birdcore.motifs.features import Floats, Grid, Indices, features, timing_grid
from birdcore.motifs.presence import DOUBT_S
from birdcore.motifs.refinement import Guess, refine

_POSSIBLE_SHARE = 0.55  # of the usual correlation
_TOWARD_BEST = 0.35
_APART_S = 0.025  # Nearer sightings are of one rendition.


def is_possible(context: Context, found: Sightings) -> NDArray[np.bool_]:
    """Which may be renditions, though perhaps broken off or partly covered."""
    least = min(context.threshold, _POSSIBLE_SHARE * float(context.usual.mean()))
    return np.asarray(np.nanmean(found.correlations, axis=1) >= least)


def is_sure(context: Context, found: Sightings) -> NDArray[np.bool_]:
    """Which are renditions.

    A bout that holds look-alikes nearly always holds the target too, so the threshold rises with
    the best score. It also rises with the share of the context that is hidden.
    """
    rises = _TOWARD_BEST * max(0, found.scores.max(initial=0) - context.threshold)
    doubts = context.unheard_shares(found.correlations) * (context.usual.mean() - context.threshold)
    return np.asarray(found.scores >= context.threshold + np.maximum(rises, doubts))


class Rendition(NamedTuple):
    """A sure match of one of a template's contexts, timed to within a few milliseconds."""

    time_s: float
    score: float
    context: int
    shifts: Indices


@dataclass(frozen=True, eq=False)
class Passage:
    """Part of a recording, ready to be searched. Frames before `first` or after it are silent."""

    grid: Grid
    first: int
    frames: Floats
    hidden: NDArray[np.bool_]

    @classmethod
    def read(
        cls, source: AudioSource, high_hz: float, span_s: tuple[float, float], hidden_s: Times
    ) -> Passage:
        """The span with its context. `hidden_s` are the (n, 2) spans of the rig's own sounds."""
        grid = context_grid(high_hz)
        first, stop = grid.frames(span_s[0]) - N_FRAMES, grid.frames(span_s[1]) + N_FRAMES
        frames = np.pad(features(source, grid, first, stop), ((N_FRAMES, N_FRAMES), (0, 0)))
        times_s = (first - N_FRAMES + np.arange(len(frames), dtype=np.float64)) * grid.hop_s
        return cls(grid, first - N_FRAMES, frames, inside_spans(times_s, hidden_s))

    def search(self, template: Template) -> tuple[list[Rendition], Times]:
        """The target's sure renditions in order of time, and the times of the doubtful ones."""
        sure: list[Rendition] = []
        doubtful_s: list[float] = []
        for index, context in enumerate(template.contexts):
            found = context.find(self.frames, self.hidden)
            times_s = (self.first + found.frames) * self.grid.hop_s
            sure += [
                Rendition(times_s[k], found.scores[k], index, found.shifts[k])
                for k in np.flatnonzero(is_sure(context, found))
            ]
            doubtful_s += times_s[is_possible(context, found)].tolist()
        kept: list[Rendition] = []
        for rendition in sorted(sure, key=lambda one: -one.score):
            if all(abs(rendition.time_s - other.time_s) > _APART_S for other in kept):
                kept.append(rendition)
        kept.sort(key=lambda one: one.time_s)
        others_s = np.sort(doubtful_s)
        apart_s = offsets_from_nearest(others_s, np.array([one.time_s for one in kept]))
        return kept, others_s[np.abs(apart_s) > _APART_S]

    def followed(self, template: Template, renditions: Sequence[Rendition]) -> Template:
        """The template, moved a little toward each of these renditions."""
        contexts, unheard = list(template.contexts), self.hidden | pauses(self.frames)
        for one in renditions:
            frames = np.clip(contexts[one.context].warp(one.shifts), 0, len(self.frames) - 1)
            contexts[one.context] = contexts[one.context].following(
                self.frames[frames], unheard[frames], one.score
            )
        return replace(template, contexts=tuple(contexts))


def timed_exactly(rough: Sequence[Marks], templates: Mapping[str, Template]) -> list[Marks]:
    """Marks from the search, moved to the moment that each template defines.

    Only the sound before the moment counts, as feedback may follow it.
    """
    times_s = [dict(marks.times_s) for marks in rough]
    unknown_s = [dict(marks.unknown_s) for marks in rough]
    for name, template in templates.items():
        grid, guesses = timing_grid(template.high_hz), []
        for index, marks in enumerate(rough):
            with marks.recording.open(quiet=True) as source:
                guesses += [Guess.at(source, grid, index, t) for t in marks.times_s.get(name, ())]
        exact_s, is_sure = refine(template.timing, grid, guesses, causal=True)
        owners = np.array([guess.index for guess in guesses])
        for index in np.unique(owners):
            times_s[index][name] = np.sort(exact_s[(owners == index) & is_sure])
            doubtful_s = exact_s[(owners == index) & ~is_sure, None] + [-DOUBT_S, DOUBT_S]
            unknown_s[index][name] = np.concatenate([rough[index].unknown_spans(name), doubtful_s])
    return [
        replace(marks, times_s=times, unknown_s=unknown)
        for marks, times, unknown in zip(rough, times_s, unknown_s, strict=True)
    ]
