"""A bounded sample of a bird's sounds, from which its types are learnt and drawn."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import InputError
from birdcore.io.recordings import Recording
from birdcore.motifs.features import Floats
from birdcore.repertoire.cutting import HOP_S, Cutting
from birdcore.repertoire.model import principal_axes
from birdcore.repertoire.sounds import (
    PIECE_FRAMES,
    Sounds,
    n_frames,
    piece_starts,
    runs_of,
    sounds_of_piece,
)

_AMPLE_SOUNDS, _MOST_S = 3000, 1200.0  # in bouts; and of audio that is searched for them
_MOST_EMBEDDED = 1200
_N_COMPONENTS, _N_NEIGHBOURS = 30, 3


@dataclass(frozen=True, eq=False)
class Sample:
    """Sounds from all over the recordings, with the recording and the run that each is in."""

    sounds: Sounds
    recordings: Sequence[Recording]
    runs: NDArray[np.intp]
    duration_s: float
    seed: int

    @cached_property
    def embedded(self) -> NDArray[np.intp]:
        """The sounds that make the map and place the others on it. Song comes first."""
        order = np.random.default_rng(self.seed).permutation(len(self.runs))
        is_song = self.sounds.is_in_bout[order]
        others = order[~is_song][: max(_MOST_EMBEDDED // 4, _MOST_EMBEDDED - is_song.sum())]
        return np.append(order[is_song][: _MOST_EMBEDDED - len(others)], others)

    @cached_property
    def places(self) -> Floats:
        """[sound, 2]: a t-SNE map, on which like sounds lie together."""
        from sklearn.manifold import TSNE
        from sklearn.neighbors import NearestNeighbors

        vectors, chosen = self.sounds.vectors, self.embedded
        if len(chosen) <= _N_NEIGHBOURS:
            return np.zeros((len(vectors), 2), np.float32)
        components = vectors @ principal_axes(vectors[chosen], _N_COMPONENTS)
        perplexity = min(20, (len(chosen) - 1) / 3)
        tsne = TSNE(perplexity=perplexity, max_iter=400, angle=0.8, random_state=self.seed % 2**32)
        known = tsne.fit_transform(components[chosen])
        nearest = NearestNeighbors(n_neighbors=_N_NEIGHBOURS).fit(components[chosen])
        places = np.median(known[nearest.kneighbors(components, return_distance=False)], axis=1)
        places[chosen] = known
        return np.asarray(places, dtype=np.float32)


def take_sample(
    recordings: Sequence[Recording], high_hz: float, cutting: Cutting, seed: int
) -> Sample:
    """Unreadable recordings are passed over here, and named when they are labelled."""
    parts: list[Sounds] = []
    owners: list[Recording] = []
    runs: list[int] = []
    duration_s, n_sung, failure = 0.0, 0, None
    for recording, first in _pieces(recordings, np.random.default_rng(seed)):
        try:
            with recording.open(quiet=True) as source:
                sounds = sounds_of_piece(source, high_hz, cutting, first)
                duration_s += min(PIECE_FRAMES, n_frames(source) - first) * HOP_S
        except InputError as error:
            failure = failure or error
            continue
        parts.append(sounds)
        owners += [recording] * len(sounds.spans_s)
        runs += (runs_of(sounds.spans_s) + (runs[-1] + 1 if runs else 0)).tolist()
        n_sung += int(sounds.is_in_bout.sum())
        if n_sung >= _AMPLE_SOUNDS or duration_s >= _MOST_S:
            break
    if not parts:
        raise failure or InputError("there is no audio to label")
    return Sample(Sounds.joined(parts), owners, np.array(runs, dtype=np.intp), duration_s, seed)


def _pieces(
    recordings: Sequence[Recording], rng: np.random.Generator
) -> Iterator[tuple[Recording, int]]:
    """A random piece of each recording in turn, then another, until there are none."""
    left: list[tuple[Recording, list[int]]] = []
    for index in rng.permutation(len(recordings)):
        firsts = [0]
        with contextlib.suppress(InputError), recordings[index].open(quiet=True) as source:
            firsts = rng.permutation(piece_starts(source)).tolist()
        yield recordings[index], firsts.pop()
        left.append((recordings[index], firsts))
    while left := [(recording, firsts) for recording, firsts in left if firsts]:
        for recording, firsts in left:
            yield recording, firsts.pop()
