"""From one example to a mean template and a threshold, using a bounded sample of the audio."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from birdcore.errors import InputError
from birdcore.io.recordings import Recording
from birdcore.motifs.example import Example
from birdcore.motifs.features import Floats, Grid, Times, features, search_grid
from birdcore.motifs.matching import cut_into_pieces
from birdcore.motifs.motif import Match, Motif

SAMPLE_S = 300.0
FEWEST_RENDITIONS = 10
_STRETCH_S = 20.0
_MOST_FILES = 300
_LOWEST_SCORE = 0.45  # unrelated song stays below this
_LONE_CORRELATION = 0.78  # typical of one rendition against another
_FEWEST_TO_AVERAGE, _MOST_TO_AVERAGE = 4, 60


@dataclass(frozen=True, eq=False)
class Stretch:
    """The features of part of a recording, from frame `first` on."""

    recording: Recording
    grid: Grid
    first: int
    frames: Floats


def sampled_s(sample: Sequence[Stretch]) -> float:
    """How much audio a sample holds."""
    return sum(len(stretch.frames) * stretch.grid.hop_s for stretch in sample)


def sample_stretches(
    recordings: Sequence[Recording], grid: Grid, *, total_s: float = SAMPLE_S
) -> list[Stretch]:
    """About `total_s` of audio, spread over the recordings. Unreadable files are passed over."""
    order = np.random.default_rng(0).permutation(len(recordings))[:_MOST_FILES]
    n_each = int(np.ceil(total_s / _STRETCH_S / max(len(order), 1)))
    stretches: list[Stretch] = []
    for index in order:
        with contextlib.suppress(InputError):  # the full pass names each faulty file
            stretches += _spread_over(recordings[index], grid, n_each)
        if sampled_s(stretches) >= total_s:
            break
    return stretches


def _spread_over(recording: Recording, grid: Grid, n_most: int) -> Iterator[Stretch]:
    with recording.open(quiet=True) as source:
        n_frames = grid.frames(source.duration_s)
        if n_frames == 0:
            return
        if source.duration_s <= 1.5 * n_most * _STRETCH_S:
            length, n_most = n_frames, 1
        else:
            length = grid.frames(_STRETCH_S)
        for index in range(n_most):
            first = round((index + 0.5) * n_frames / n_most - length / 2)
            yield Stretch(recording, grid, first, features(source, grid, first, first + length))


def find_in_sample(
    motif: Motif, sample: Sequence[Stretch], *, partial: bool = False
) -> list[tuple[Stretch, Match]]:
    """Every rendition in the sample, with the stretch that holds it."""
    pad = len(motif.frames)
    return [
        (stretch, rendition)
        for stretch in sample
        for rendition in motif.find(
            np.pad(stretch.frames, ((pad, pad), (0, 0))), stretch.first - pad, partial=partial
        )
    ]


def learn_motif(example: Example, sample: Sequence[Stretch]) -> Motif:
    """Average the example with its best matches, then place the threshold below them.

    One rendition is a noisy template. The mean of many lifts true matches well clear of the rest.
    """
    lone = lone_motif(example)
    found = find_in_sample(replace(lone, threshold=_LOWEST_SCORE), sample)
    lone = replace(lone, n_seen=sum(r.score >= lone.threshold for _, r in found))
    seeds = _clear_matches(found)
    if len(seeds) < _FEWEST_TO_AVERAGE:
        return lone
    chosen = np.linspace(0, len(seeds) - 1, min(len(seeds), _MOST_TO_AVERAGE)).astype(int)
    warped = [_warp(lone, *seeds[index]) for index in chosen]
    mean = replace(lone, frames=np.mean([lone.frames, *warped], axis=0), threshold=_LOWEST_SCORE)
    found = find_in_sample(mean, sample)
    clear = [rendition for _, rendition in _clear_matches(found)]
    if len(clear) < _FEWEST_TO_AVERAGE:
        return lone
    low, usual = np.percentile([r.correlations for r in clear], [10, 50], axis=0).astype(np.float32)
    scores = np.array([rendition.score for _, rendition in found])
    threshold = choose_threshold(scores, usual=float(np.median([r.score for r in clear])))
    n_seen = int((scores >= threshold).sum())
    return replace(mean, usual=np.maximum(usual, 0.3), low=low, threshold=threshold, n_seen=n_seen)


def choose_threshold(scores: Times, *, usual: float) -> float:
    """The middle of the widest gap in the scores between 55% and 85% of a usual rendition's."""
    low = max(0.55 * usual, _LOWEST_SCORE)
    high = max(0.85 * usual, low)
    edges = np.sort(np.concatenate([[low, high], scores[(scores > low) & (scores < high)]]))
    widest = int(np.diff(edges).argmax())
    return float(edges[widest : widest + 2].mean())


def too_few_message(example: Example, n_found: int, searched_s: float) -> str:
    """What to tell a user whose example is rare."""
    return (
        f"the example, {example}, was found only {n_found} time{'s' * (n_found != 1)} in "
        f"{searched_s:.0f} s of audio. Choose one whole, clean motif of this bird (birdcore "
        "motifs suggests one when --example is left out), or give more recordings"
    )


def lone_motif(example: Example) -> Motif:
    """The example alone as the template."""
    grid = search_grid(example.high_hz)
    frames = example.features(grid, 0, grid.frames(example.duration_s))
    pieces = cut_into_pieces(frames, grid)
    usual = np.full(len(pieces), _LONE_CORRELATION, dtype=np.float32)
    threshold = choose_threshold(np.empty(0), usual=_LONE_CORRELATION)
    return Motif(grid, example.duration_s, frames, pieces, usual, 0.9 * usual, threshold)


def _clear_matches(found: list[tuple[Stretch, Match]]) -> list[tuple[Stretch, Match]]:
    """Those near the best score. The very best is no guide, as it may be the example itself."""
    scores = sorted((rendition.score for _, rendition in found), reverse=True)
    if len(scores) < _FEWEST_TO_AVERAGE:
        return []
    return [pair for pair in found if pair[1].score >= 0.85 * scores[2]]


def _warp(motif: Motif, stretch: Stretch, rendition: Match) -> Floats:
    """A rendition's features on the example's time axis."""
    hop_s = motif.grid.hop_s
    times_s = motif.locate(rendition, np.arange(len(motif.frames), dtype=np.float64) * hop_s)
    places = np.round(times_s / hop_s).astype(int) - stretch.first
    return np.asarray(stretch.frames.take(places, axis=0, mode="clip"))
