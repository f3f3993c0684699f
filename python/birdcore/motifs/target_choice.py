"""Which moments of a motif would make good targets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from birdcore.errors import InputError
from birdcore.io.recordings import Recording
from birdcore.motifs.alignment import (
    AFTER_S,
    BEFORE_S,
    REACH_S,
    align,
    frames_at,
    local_weights,
)
from birdcore.motifs.example import Example
from birdcore.motifs.features import Floats, Times, features, timing_grid
from birdcore.motifs.matching import correlate, peaks, sounding_spans
from birdcore.motifs.motif import Match, Motif
from birdcore.motifs.presence import DOUBT_S, is_sung
from birdcore.motifs.template import (
    Stretch,
    find_in_sample,
    learn_motif,
    sampled_s,
    too_few_message,
)

STEP_S = 0.005
CONTEXT_S = 0.1  # the least that a detector hears by default
_FEWEST, _MOST = 5, 80  # renditions to judge from
_HEARD_S = 0.015  # of its syllable, before a moment can be recognised
_N_AT_ONCE = 16
_APART_S = 0.08  # between suggestions
_AMPLE = 0.25  # more distinctiveness than this helps little
_DISTINCTION_PER_S = 100.0  # a millisecond of jitter is as bad as 0.1 less distinctiveness

Found = Sequence[tuple[Stretch, Match]]


@dataclass(frozen=True, eq=False)
class Profile:
    """Every moment of a motif, judged as a target.

    Attributes:
        times_s: Where each moment falls in each of `recordings`: (n_renditions, n_moments).
        distinctiveness: How much better the preceding 100 ms match in a poor rendition than
            the best look-alikes do elsewhere, as a difference of correlations.
        jitter_s: The deviation of the moment's time when it is judged from the past alone.
        best: Indices of the suggested moments, best first.
    """

    example: Example
    n_found: int
    searched_s: float
    moments_s: Times
    recordings: Sequence[Recording]
    times_s: Times
    distinctiveness: Times
    jitter_s: Times
    best: Sequence[int]

    @property
    def targets(self) -> list[str]:
        """The suggested moments as `--target` takes them, best first."""
        return [f"{self.moments_s[index] * 1e3:.0f}ms" for index in self.best]


def profile_motif(example: Example, sample: Sequence[Stretch], *, n_best: int = 3) -> Profile:
    """Judge each moment of the example from its renditions in a sample of the recordings."""
    motif = learn_motif(example, sample)
    found = find_in_sample(motif, sample, partial=True)
    complete = [pair for pair in found if pair[1].complete]
    searched_s = sampled_s(sample)
    if len(complete) < _FEWEST:
        raise InputError(too_few_message(example, len(complete), searched_s))
    picks = np.linspace(0, len(complete) - 1, min(len(complete), _MOST)).astype(int)
    chosen = [complete[index] for index in picks]
    moments_s = np.arange(0, example.duration_s + 1e-9, STEP_S)
    times_s, jitter_s = _timing(example, motif, chosen, moments_s)
    distinctiveness = _distinctiveness(motif, sample, found, chosen, moments_s, times_s)
    useful = np.minimum(distinctiveness, _AMPLE + (distinctiveness - _AMPLE) / 5)
    best = _best_moments(motif, moments_s, useful - _DISTINCTION_PER_S * jitter_s, n_best)
    recordings = [stretch.recording for stretch, _ in chosen]
    return Profile(
        example,
        len(complete),
        searched_s,
        moments_s,
        recordings,
        times_s,
        distinctiveness,
        jitter_s,
        best,
    )


def _timing(example: Example, motif: Motif, chosen: Found, moments_s: Times) -> tuple[Times, Times]:
    """Each moment's time in each rendition, and how far the past alone misjudges it."""
    grid = timing_grid(example.high_hz)
    before, reach = grid.frames(BEFORE_S), grid.frames(REACH_S)
    template = example.features(grid, -before, grid.frames(example.duration_s + AFTER_S))
    frames = np.arange(len(template))
    moments = before + np.round(moments_s / grid.hop_s).astype(np.intp)
    clips, guesses, origins_s = [], [], []
    for stretch, rendition in chosen:
        shifts_s = motif.locate(rendition, moments_s) - moments_s
        origins_s.append(shifts_s.min() - (reach + 1) * grid.hop_s)
        guesses.append(np.round((shifts_s - origins_s[-1]) / grid.hop_s).astype(np.intp))
        stop = len(template) - before + int(guesses[-1].max()) + reach + 1
        with stretch.recording.open(quiet=True) as source:
            clips.append(features(source, grid, -before, stop, origin_s=origins_s[-1]))

    def lags_against(template: Floats, *, causal: bool = False) -> Times:
        weights = local_weights(grid, len(template), moments, causal=causal)
        pairs = zip(clips, guesses, strict=True)
        return np.array([align(template, clip, weights, at, reach)[0] for clip, at in pairs])

    warped = (
        frames_at(clip, frames + np.interp(frames, moments, lag))
        for clip, lag in zip(clips, lags_against(template), strict=True)
    )
    template = np.mean([template, *warped], axis=0)
    lags = lags_against(template)
    jitter_s = np.std(lags_against(template, causal=True) - lags, axis=0, ddof=1) * grid.hop_s
    return np.array(origins_s)[:, None] + moments_s + lags * grid.hop_s, jitter_s


def _distinctiveness(
    motif: Motif,
    sample: Sequence[Stretch],
    found: Found,
    chosen: Found,
    moments_s: Times,
    times_s: Times,
) -> Times:
    """For each moment, its 10th-percentile match less the level that few look-alikes exceed."""
    grid = motif.grid
    context, doubt = grid.frames(CONTEXT_S), grid.frames(DOUBT_S)
    # The whole sample as one array, with silence between the stretches.
    padded = [np.pad(stretch.frames, ((2 * context, context), (0, 0))) for stretch in sample]
    frames = np.concatenate(padded)
    starts = np.cumsum([0, *map(len, padded)])
    # Where the context of a moment at time 0 of each stretch's recording would begin.
    zero = {s: start + context - s.first for s, start in zip(sample, starts, strict=False)}
    chosen_zeros = np.array([zero[stretch] for stretch, _ in chosen])
    places = np.round(times_s / grid.hop_s).astype(int) + chosen_zeros[:, None]
    places = np.clip(places, 1, len(frames) - context - 1)
    substantial = [pair for pair in found if pair[1].complete or len(pair[1].sung) > 1]
    others = np.array(
        [zero[s] + motif.locate(r, moments_s) / grid.hop_s for s, r in substantial], int
    )
    n_tolerated = sum(rendition.complete for _, rendition in found) // 20

    patches = [frames[at[:, None] + np.arange(context)].mean(axis=0) for at in places.T]
    batches = (patches[at : at + _N_AT_ONCE] for at in range(0, len(patches), _N_AT_ONCE))
    all_scores = (scores for batch in batches for scores in correlate(batch, frames))
    margins = np.empty(len(moments_s))
    for index, (moment_s, scores) in enumerate(zip(moments_s, all_scores, strict=True)):
        own = scores[places[:, index, None] + np.arange(-1, 2)].max(axis=1)
        for place, (_, rendition) in zip(others[:, index], substantial, strict=True):
            if rendition.complete or is_sung(motif, rendition, moment_s):
                scores[max(place - doubt, 0) : max(place + doubt, 0)] = 0
        rivals = np.sort(np.append(scores[peaks(scores, doubt, 0.01)], 0))[::-1]
        margins[index] = np.percentile(own, 10) - rivals[min(n_tolerated, len(rivals) - 1)]
    return margins


def _best_moments(motif: Motif, moments_s: Times, score: Times, n_best: int) -> list[int]:
    """The best moments that lie within a syllable, well apart from each other."""
    # A moment is only as good as its neighbours, since a detector's aim wanders a little.
    score = sliding_window_view(np.pad(score, 1, mode="edge"), 3).min(axis=1)
    open_moments = np.zeros(len(moments_s), dtype=bool)
    for onset_s, offset_s in np.array(sounding_spans(motif.frames, motif.grid)) * motif.grid.hop_s:
        open_moments |= (moments_s >= onset_s + _HEARD_S) & (moments_s <= offset_s)
    best: list[int] = []
    for index in np.lexsort((-score, ~open_moments)):
        apart = np.all(np.abs(moments_s[best] - moments_s[index]) >= _APART_S)
        if len(best) < n_best and apart and (open_moments[index] or not best):
            best.append(int(index))
    return best
