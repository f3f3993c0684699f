"""Elastic matching: a motif is a chain of short rigid pieces joined by slack links.

Each piece is correlated with the recording at every frame. Dynamic programming then picks the
best place for each, so syllables stay whole while the gaps between them stretch, as in song.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from birdcore.motifs.features import Floats, Grid, Indices

_PIECE_S = 0.06
_EDGE_S = 0.012  # silence kept either side of a syllable, so that its edges count
_TEMPO_SLACK = 0.12  # of the distance between two pieces
_GAP_SLACK = 0.5  # of the silence between them
_FRAMES_IN_CACHE = 4096
_FLAT_VARIANCE = 0.01  # keeps silence from correlating with anything


@dataclass(frozen=True)
class Piece:
    """Frames `start` to `stop` of the motif, which may lie `slack` frames early or late."""

    start: int
    stop: int
    slack: int


def sounding_spans(frames: Floats, grid: Grid) -> list[tuple[int, int]]:
    """The syllables in a stretch of features, as (start, stop) frames."""
    level = frames.mean(axis=1)
    quiet, loud = min(float(level.min()), 0.3), float(np.percentile(level, 95))
    sounding = level > quiet + max(0.12 * (loud - quiet), 0.1)
    edges = np.flatnonzero(np.diff(sounding, prepend=False, append=False)).reshape(-1, 2)
    return [(int(a), int(b)) for a, b in edges if b - a >= grid.frames(0.012)]


def cut_into_pieces(frames: Floats, grid: Grid) -> tuple[Piece, ...]:
    """Cover each syllable of a motif with pieces of about 60 ms."""
    pieces: list[Piece] = []
    edge, previous_stop = grid.frames(_EDGE_S), 0
    for onset, offset in sounding_spans(frames, grid):
        start, stop = max(onset - edge, 0), min(offset + edge, len(frames))
        n_pieces = max(round((stop - start) / grid.frames(_PIECE_S)), 1)
        gap = onset - previous_stop
        for a, b in itertools.pairwise(np.linspace(start, stop, n_pieces + 1).astype(int)):
            slack = _TEMPO_SLACK * (a - pieces[-1].start) + _GAP_SLACK * gap if pieces else 0
            pieces.append(Piece(int(a), int(b), int(np.ceil(slack))))
            gap = 0
        previous_stop = offset
    return tuple(pieces)


def correlate(patches: Sequence[Floats], frames: Floats) -> Floats:
    """Pearson correlation of each patch when it starts at each frame: (n_patches, n_frames).

    It is 0 where a patch would overhang the end.
    """
    centred = [patch - patch.mean() for patch in patches]
    rows = np.concatenate([patch / (np.linalg.norm(patch) + 1e-9) for patch in centred])
    longest = max(map(len, patches))
    scores = np.zeros((len(patches), len(frames)), dtype=np.float32)
    for at in range(0, len(frames), _FRAMES_IN_CACHE):
        # One product of every row with every frame; a patch's sum runs down a diagonal of it.
        products = iter(rows @ frames[at : at + _FRAMES_IN_CACHE + longest - 1].T)
        for patch, total in zip(patches, scores[:, at : at + _FRAMES_IN_CACHE], strict=True):
            for row in range(len(patch)):
                terms = next(products)[row : row + len(total)]
                total[: len(terms)] += terms

    sums = np.append(0, np.cumsum(frames @ np.ones(frames.shape[1], np.float32), dtype=np.float64))
    squares = np.append(0, np.cumsum(np.einsum("ij,ij->i", frames, frames), dtype=np.float64))
    for length in set(map(len, patches)):
        size = length * frames.shape[1]
        spread = squares[length:] - squares[:-length] - (sums[length:] - sums[:-length]) ** 2 / size
        scale = np.zeros(len(frames), dtype=np.float32)
        scale[: len(spread)] = 1 / np.sqrt(spread + _FLAT_VARIANCE * size)
        for patch, total in zip(patches, scores, strict=True):
            if len(patch) == length:
                total *= scale
    return scores


def chain(gains: Floats, pieces: tuple[Piece, ...], *, partial: bool) -> Floats:
    """The best total gain from each piece, at each frame, to the end of the motif.

    A `partial` chain may stop sooner, when the rest would lose more than it gains.
    """
    from scipy.ndimage import maximum_filter1d

    totals = gains.copy()
    for link in range(len(pieces) - 1, 0, -1):
        step = pieces[link].start - pieces[link - 1].start
        best = maximum_filter1d(totals[link], 2 * pieces[link].slack + 1)[step:]
        totals[link - 1, : len(best)] += np.maximum(best, 0) if partial else best
    return totals


def trace(totals: Floats, pieces: tuple[Piece, ...], index: int, frame: int) -> Indices:
    """Each piece's start frame, on the best chain that has piece `index` at `frame`."""
    places = np.full(len(pieces), frame)
    for link in range(index + 1, len(pieces)):
        step = pieces[link].start - pieces[link - 1].start
        places[link] = _best_near(totals[link], places[link - 1] + step, pieces[link].slack)
    for link in range(index, 0, -1):
        step = pieces[link].start - pieces[link - 1].start
        places[link - 1] = _best_near(totals[link - 1], places[link] - step, pieces[link].slack)
    return places


def _best_near(values: Floats, frame: int, slack: int) -> int:
    start = min(max(frame - slack, 0), len(values) - 1)
    return start + int(values[start : max(frame + slack, start) + 1].argmax())


def peaks(values: Floats, reach: int, lowest: float) -> Indices:
    """Frames of at least `lowest` that are the highest within `reach` frames."""
    from scipy.ndimage import maximum_filter1d

    found = np.flatnonzero((values == maximum_filter1d(values, 2 * reach + 1)) & (values >= lowest))
    return found[np.diff(found, prepend=-reach - 1) > reach]  # the first of a tie
