"""A motif's template, and its complete and partial renditions in a stretch of features."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from birdcore.motifs.features import Floats, Grid, Indices, Times
from birdcore.motifs.matching import Piece, chain, correlate, peaks, trace

#: A piece at this share of its usual correlation counts neither for nor against a partial motif.
_NEUTRAL_SIMILARITY = 0.7
_LEAST_PARTIAL_S = 0.02  # of well-matched sound
_SHARED_S = 0.04  # neighbouring renditions may overlap this much, in their silent edges


@dataclass(frozen=True, eq=False)
class Match:
    """One place where the motif, or the pieces `sung` of it, was found.

    Attributes:
        shifts_s: For each piece, what to add to a time in the example to get the time here.
        correlations: For each piece. Outside `sung`, they are of whatever lies in its place.
    """

    shifts_s: Times
    correlations: Floats
    sung: range
    score: float
    complete: bool


@dataclass(frozen=True, eq=False)
class Motif:
    """What a search looks for.

    Attributes:
        frames: The mean features of good renditions, on the example's time axis.
        usual, low: Each piece's median and 10th-percentile correlation in good renditions.
        threshold: The lowest score of a complete rendition.
        n_seen: How many renditions the sample that it was learnt from holds.
    """

    grid: Grid
    duration_s: float
    frames: Floats
    pieces: tuple[Piece, ...]
    usual: Floats
    low: Floats
    threshold: float
    n_seen: int = 0

    @cached_property
    def spans_s(self) -> Times:
        """Each piece's start and stop in the example, shaped (n_pieces, 2)."""
        return np.multiply([(p.start, p.stop) for p in self.pieces], self.grid.hop_s, dtype=float)

    @property
    def margin(self) -> int:
        """Frames needed either side of a stretch, for results that do not depend on its ends."""
        return 2 * (len(self.frames) + sum(piece.slack for piece in self.pieces))

    def locate(self, rendition: Match, moments_s: Times | float) -> Times:
        """Where moments of the example fall in a rendition, to within a few milliseconds."""
        centres_s = self.spans_s.mean(axis=1)
        return np.asarray(moments_s + np.interp(moments_s, centres_s, rendition.shifts_s))

    def find(self, frames: Floats, first: int, *, partial: bool = False) -> list[Match]:
        """The renditions in features that begin at frame `first`, in order of time.

        No sound belongs to two renditions: the better one takes it.
        """
        scores = correlate([self.frames[p.start : p.stop] for p in self.pieces], frames)
        found = self._complete(scores, first)
        if partial:
            found += self._partial(scores, first)
        kept: list[Match] = []
        taken = np.zeros(len(frames), dtype=bool)
        for rendition in found:
            start, stop = (max(self.grid.frames(t) - first, 0) for t in self.extent_s(rendition))
            if taken[start:stop].sum() <= min(self.grid.frames(_SHARED_S), (stop - start) // 3):
                taken[start:stop] = True
                kept.append(rendition)
        return sorted(kept, key=self.extent_s)

    def extent_s(self, rendition: Match) -> tuple[float, float]:
        """When the pieces that were sung begin and end."""
        first, last = rendition.sung[0], rendition.sung[-1]
        return (
            self.pieces[first].start * self.grid.hop_s + rendition.shifts_s[first],
            self.pieces[last].stop * self.grid.hop_s + rendition.shifts_s[last],
        )

    def score(self, correlations: Floats) -> float:
        """Halfway between the mean correlation and that of the weakest part.

        The weakest part exposes a motif that was broken off. Inside the motif a part is three
        pieces, so that another bird's call over one of them does not lose the rendition.
        """
        inner = np.convolve(correlations, np.ones(3) / 3, "valid")
        ends = correlations[[0, -1]]
        weakest = min(ends.min(), inner.min()) if len(correlations) > 2 else ends.min()
        return float(correlations.mean() + weakest) / 2

    def _complete(self, scores: Floats, first: int) -> list[Match]:
        """Whole chains that pass the threshold, best first."""
        totals = chain(scores, self.pieces, partial=False)
        reach = max(len(self.frames) // 8, 4)
        starts = peaks(totals[0] / len(self.pieces), reach, self.threshold)
        whole = range(len(self.pieces))
        found = [
            self._rendition(scores, trace(totals, self.pieces, 0, start), first, whole, True)
            for start in starts
        ]
        return sorted((r for r in found if r.score >= self.threshold), key=lambda r: -r.score)

    def _partial(self, scores: Floats, first: int) -> list[Match]:
        """Runs of well-matched pieces (a Smith-Waterman local alignment), longest first."""
        similarity = scores / self.usual[:, None]
        lengths_s = np.diff(self.spans_s).astype(np.float32)
        gains = lengths_s * (similarity - _NEUTRAL_SIMILARITY) / (1 - _NEUTRAL_SIMILARITY)
        totals = chain(gains, self.pieces, partial=True)
        found = []
        for index in range(len(self.pieces)):
            opening = np.where(gains[index] > 0, totals[index], 0)
            for start in peaks(opening, self.grid.frames(0.02), _LEAST_PARTIAL_S):
                places = trace(totals, self.pieces, index, start)
                running = np.cumsum(gains[np.arange(len(places)), places][index:])
                sung = range(index, index + int(running.argmax()) + 1)
                found.append((running.max(), self._rendition(scores, places, first, sung, False)))
        return [rendition for _, rendition in sorted(found, key=lambda pair: -pair[0])]

    def _rendition(
        self, scores: Floats, places: Indices, first: int, sung: range, complete: bool
    ) -> Match:
        rows = np.arange(len(places))
        before, at, after = (scores[rows, (places + d) % scores.shape[1]] for d in (-1, 0, 1))
        starts = np.array([piece.start for piece in self.pieces])
        shifts = first + places - starts + vertex(before, at, after)
        return Match(shifts * self.grid.hop_s, at, sung, self.score(at), complete)


def vertex(before: Floats, at: Floats, after: Floats) -> Times:
    """Where a parabola through three evenly spaced values peaks, within half a step."""
    curvature = np.maximum(2 * at - before - after, 1e-9)
    return np.clip(0.5 * (after - before) / curvature, -0.5, 0.5).astype(np.float64)
