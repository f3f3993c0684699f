"""One moment of a song with the sound around it, and the search for it.

Song of variable syntax has no one motif, but each syllable has a few usual contexts. Each is
matched elastically, like a short motif.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from birdcore.motifs.features import Floats, Grid, Indices, Times, search_grid
from birdcore.motifs.matching import Piece, chain, correlate, cut_into_pieces, peaks

#: A context's frames, of 4 ms, before and after its moment.
N_BEFORE, N_AFTER = 70, 40
N_FRAMES = N_BEFORE + N_AFTER
LOWEST_SCORE = 0.3  #: Nothing below this is reported.

_APART = 5  # frames between two matches
_LEAST_SLACK = 2
_MOST_HIDDEN = 0.25  # of a piece that still counts
_HIDDEN_GAIN = 0.8  # of its usual correlation, in placing the pieces
_SILENT, _PAUSE = 0.4, 31  # a mean feature, and frames
#: The bird's latest renditions make up this share of what is sought. The rest keeps the moment put.
_RECENT_SHARE = 0.7
_FOLLOWING_RATES = 0.1, 0.25  # for a rendition that is as usual, and for one that is far from it


def context_grid(high_hz: float) -> Grid:
    """Wider bands than a search for a motif has, so that a shift of pitch costs less."""
    return replace(search_grid(high_hz), n_bands=32)


def pauses(frames: Floats) -> NDArray[np.bool_]:
    """Which frames lie in a silence that is longer than the gaps within a motif."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    is_silent = frames @ np.ones(frames.shape[1], np.float32) < _SILENT * frames.shape[1]
    return np.asarray(maximum_filter1d(minimum_filter1d(is_silent, _PAUSE), _PAUSE))


class Sightings(NamedTuple):
    """Places that resemble a context, as arrays [place] or [place, piece]."""

    frames: Times  #: Of the moment.
    scores: Floats  #: Halfway between the mean correlation and that of the weakest part.
    correlations: Floats  #: NaN for a piece that is hidden.
    shifts: Indices  #: From a piece's frames in the context to its frames here.

    def at(self, chosen: Indices | NDArray[np.bool_]) -> Sightings:
        """Some of them."""
        return Sightings(*(column[chosen] for column in self))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Context:
    """What a search looks for.

    Attributes:
        frames: The mean features of renditions, with the moment at frame `N_BEFORE`.
        usual: Each piece's median correlation in those renditions.
        threshold: The lowest score of a sure rendition.
        recent: The mean features of the latest renditions, once some have been followed.
    """

    frames: Floats
    pieces: tuple[Piece, ...]
    usual: Floats
    threshold: float = 1.0
    recent: Floats | None = None

    @classmethod
    def of(cls, frames: Floats, grid: Grid) -> Context | None:
        """One rendition as a context; None if it is silent.

        The pieces part at the moment, for whatever follows it may be under the rig's feedback.
        """
        pieces = list(cut_into_pieces(frames[: N_BEFORE + 1], grid))
        for index, piece in enumerate(cut_into_pieces(frames[N_BEFORE + 1 :], grid)):
            start, stop, slack = piece.start + N_BEFORE + 1, piece.stop + N_BEFORE + 1, piece.slack
            if pieces and index == 0:
                slack = _LEAST_SLACK + (start - pieces[-1].stop) // 2
            pieces.append(Piece(start, stop, slack))
        return cls(frames, tuple(pieces), np.ones(len(pieces), np.float32)) if pieces else None

    @cached_property
    def _own_piece(self) -> int:
        """The one that has just been heard at the moment."""
        heard = N_BEFORE - 2
        return int(np.argmin([max(p.start - heard, heard - p.stop) for p in self.pieces]))

    def find(self, frames: Floats, hidden: NDArray[np.bool_] | None = None) -> Sightings:
        """Every likeness in features that are padded with `N_FRAMES` at each end.

        A piece does not count where it falls on `hidden` frames, nor a later one on a pause, as
        when a motif is broken off. Half of them must be heard.
        """
        sought = self.frames
        if self.recent is not None:
            sought = sought + np.float32(_RECENT_SHARE) * (self.recent - sought)
        scores = correlate([sought[p.start : p.stop] for p in self.pieces], frames)
        hidden = np.zeros(len(frames), dtype=bool) if hidden is None else hidden
        n_hidden, n_unheard = (
            np.append(0, np.cumsum(one)) for one in (hidden, hidden | pauses(frames))
        )
        for index, (row, piece) in enumerate(zip(scores, self.pieces, strict=True)):
            may_be_unsung = (
                index > self._own_piece + 1
                and sought[piece.start : piece.stop].mean() > 2 * _SILENT
            )
            n, counts = piece.stop - piece.start, n_unheard if may_be_unsung else n_hidden
            row[: len(counts) - n][counts[n:] - counts[:-n] > _MOST_HIDDEN * n] = np.nan
        gains = np.where(np.isnan(scores), _HIDDEN_GAIN * self.usual[:, None], scores)
        totals = chain(gains, self.pieces, partial=False)
        places = self._places(totals, peaks(totals[0] / len(self.pieces), _APART, LOWEST_SCORE))
        correlations = scores[np.arange(len(self.pieces)), places]
        is_heard = self.unheard_shares(correlations) <= 0.5
        return self._sightings(places[is_heard], correlations[is_heard])

    def unheard_shares(self, correlations: Floats) -> Times:
        """Of all the pieces or, if that is more, of those up to the moment, which tell most."""
        is_unheard = np.isnan(correlations)
        shares = is_unheard.mean(axis=1), is_unheard[:, : self._own_piece + 1].mean(axis=1)
        return np.asarray(np.maximum(*shares))

    def _places(self, totals: Floats, starts: Indices) -> Indices:
        """[chain, piece]: the start of each piece, on the best chains that begin at `starts`."""
        places = [starts]
        for (before, piece), row in zip(pairwise(self.pieces), totals[1:], strict=True):
            near = places[-1][:, None] + piece.start - before.start
            near = np.clip(near + np.arange(-piece.slack, piece.slack + 1), 0, len(row) - 1)
            places.append(near[np.arange(len(near)), row[near].argmax(axis=1)])
        return np.column_stack(places)

    def _sightings(self, places: Indices, correlations: Floats) -> Sightings:
        pairs = (correlations[:, 1:] + correlations[:, :-1]) / 2
        means = np.nanmean(correlations, axis=1)
        weakest = np.nanmin(
            np.column_stack([means, pairs, correlations[:, self._own_piece]]), axis=1
        )
        shifts = places - np.array([piece.start for piece in self.pieces], np.intp)
        distances = np.abs(np.arange(len(self.pieces)) - self._own_piece + 0.1)
        nearest = np.where(np.isnan(correlations), np.inf, distances).argmin(axis=1)
        moments = N_BEFORE + shifts[np.arange(len(shifts)), nearest]
        return Sightings(moments.astype(np.float64), (means + weakest) / 2, correlations, shifts)

    def warp(self, shifts: Indices) -> Indices:
        """Where each of its frames lies in the sighting that has these shifts."""
        own, centres = np.arange(N_FRAMES), [(p.start + p.stop) / 2 for p in self.pieces]
        return np.round(own + np.interp(own, centres, shifts)).astype(np.intp)

    def following(self, rendition: Floats, hidden: NDArray[np.bool_], score: float) -> Context:
        """The context after one more rendition, whose features are on the context's time axis."""
        recent = self.frames if self.recent is None else self.recent
        rate = np.clip(self.usual.mean() - score, *_FOLLOWING_RATES)
        rates = np.where(hidden, 0, rate).astype(np.float32)[:, None]
        return replace(self, recent=recent + rates * (rendition - recent))
