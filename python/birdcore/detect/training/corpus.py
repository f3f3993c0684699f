"""Which audio trains the network and which is held out, within a fixed budget of memory."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from birdcore.detect.marks.model import FEWEST_RENDITIONS, Marks
from birdcore.detect.training.excerpts import Excerpt, Span, read_excerpt
from birdcore.detect.training.settings import Plan
from birdcore.errors import InputError

HELD_OUT_FRACTION = 0.2
_PIECE_S, _SHORTEST_PIECE_S = 6.0, 0.1
#: At most this much audio with renditions, and as much without, is read: 1000 s at 44.1 kHz.
_BUDGET_SAMPLES = 44_100_000


@dataclass(frozen=True, eq=False)
class Source:
    """Marks on a recording that opens, with its rate and length."""

    marks: Marks
    rate_hz: float
    duration_s: float

    @classmethod
    def open(cls, marks: Marks) -> Source:
        """Read the recording's header."""
        with marks.recording.open(quiet=True) as audio:
            return cls(marks, audio.rate_hz, audio.duration_s)

    def count(self, names: Sequence[str], span_s: Span | None = None) -> NDArray[np.int64]:
        """The renditions of each target within a span, or in all."""
        span_s = span_s or (0.0, self.duration_s)
        edges = [np.searchsorted(self.marks.times_s.get(name, ()), span_s) for name in names]
        return np.array([stop - start for start, stop in edges])


@dataclass(frozen=True, eq=False)
class _Piece:
    source: Source
    span_s: Span
    counts: NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Origin:
    """Where an excerpt begins in its recording."""

    marks: Marks
    start_s: float

    @property
    def name(self) -> str:
        """What messages call the excerpt."""
        name = self.marks.recording.name
        return f"{name} from {self.start_s:.3f} s" if self.start_s else name

    @property
    def is_negative(self) -> bool:
        """Whether the whole recording is known to hold no target, as with `--negatives`."""
        marks = self.marks
        return not any(len(some) for some in (*marks.times_s.values(), *marks.unknown_s.values()))


@dataclass(frozen=True, eq=False)
class Corpus:
    """The audio of one training. No rendition in `held_out` is fitted."""

    training: list[Excerpt]
    origins: list[Origin]  #: Of the training excerpts.
    held_out: list[Excerpt]
    held_out_names: list[str]

    def map(self, change: Callable[[Excerpt], Excerpt]) -> Corpus:
        """The corpus with each excerpt changed."""
        training, held_out = (
            [change(one) for one in part] for part in (self.training, self.held_out)
        )
        return Corpus(training, self.origins, held_out, self.held_out_names)

    def negatives(self) -> list[int]:
        """The indices of the training excerpts from recordings without any target."""
        return [index for index, origin in enumerate(self.origins) if origin.is_negative]

    def n_fitted(self, target: int) -> int:
        """How many of a target's renditions are not held out."""
        return sum(len(excerpt.times_s[target]) for excerpt in self.training)

    def held_out_marks(self, targets: Sequence[str]) -> list[Marks]:
        """The held-out excerpts in the form that evaluation takes."""
        named = zip(self.held_out, self.held_out_names, strict=True)
        return [excerpt.to_marks(targets, name) for excerpt, name in named]


def check_counts(sources: Sequence[Source], names: Sequence[str]) -> None:
    """Refuse targets that are sung too rarely to learn and to test."""
    counts = sum((source.count(names) for source in sources), np.zeros(len(names), dtype=int))
    if counts.min() < FEWEST_RENDITIONS:
        listed = ", ".join(f"{name} has {n}" for name, n in zip(names, counts, strict=True))
        raise InputError(
            f"too few renditions to train on: {listed}; each target needs at least "
            f"{FEWEST_RENDITIONS}, and 40 or more are better"
        )


def usual_rate_hz(sources: Sequence[Source], names: Sequence[str]) -> float:
    """The rate at which most renditions were recorded."""
    renditions: Counter[float] = Counter()
    for source in sources:
        renditions[source.rate_hz] += int(source.count(names).sum())
    return renditions.most_common(1)[0][0]


def load_corpus(
    sources: Sequence[Source],
    plan: Plan,
    rng: np.random.Generator,
    leave_out: Callable[[InputError], None],
) -> Corpus:
    """Hold out a fifth of the recordings or, if they are too few for that, of their pieces."""
    totals = np.sum([source.count(plan.names) for source in sources], axis=0)
    groups = [list(_pieces(source, plan.names, _PIECE_S)) for source in sources]
    training, held_out = _split(groups, totals, rng)
    length_s = min(_PIECE_S, sum(one.duration_s for one in sources) / 10)
    while length_s > _SHORTEST_PIECE_S and np.any(
        sum(piece.counts for piece in held_out) < totals * HELD_OUT_FRACTION / 2
    ):
        groups = [[piece] for source in sources for piece in _pieces(source, plan.names, length_s)]
        training, held_out = _split(groups, totals, rng)
        length_s /= 2
    budget_s = _BUDGET_SAMPLES / plan.spectrogram.rate_hz
    fitted = _read(_affordable(training, budget_s * (1 - HELD_OUT_FRACTION), rng), plan, leave_out)
    kept = _read(_affordable(held_out, budget_s * HELD_OUT_FRACTION, rng), plan, leave_out)
    return Corpus(
        training=[one for _, one in fitted],
        origins=[origin for origin, _ in fitted],
        held_out=[one for _, one in kept],
        held_out_names=[origin.name for origin, _ in kept],
    )


def _pieces(source: Source, names: Sequence[str], length_s: float) -> Iterator[_Piece]:
    edges_s = np.linspace(0, source.duration_s, math.ceil(source.duration_s / length_s) + 1)
    for span_s in pairwise(edges_s.tolist()):
        yield _Piece(source, span_s, source.count(names, span_s))


def _split(
    groups: Sequence[list[_Piece]], totals: NDArray[np.int64], rng: np.random.Generator
) -> tuple[list[_Piece], list[_Piece]]:
    """Deal out whole groups, so that about the same share of each target is held out."""
    training: list[_Piece] = []
    held_out: list[_Piece] = []
    held = np.zeros_like(totals)
    n_unsung = 0
    all_counts = [sum((piece.counts for piece in group), np.zeros_like(totals)) for group in groups]
    # Rare targets choose first, before the others have used up their shares.
    rarest = [totals[counts > 0].min(initial=totals.max()) for counts in all_counts]
    is_rare = np.array(rarest) < totals.max() / 2
    for index in sorted(rng.permutation(len(groups)), key=lambda index: not is_rare[index]):
        counts = all_counts[index]
        if counts.any():
            wanted = np.any((counts > 0) & (held < 0.85 * HELD_OUT_FRACTION * totals))
            hold = bool(wanted and np.all(held + counts <= 1.25 * HELD_OUT_FRACTION * totals))
        else:
            n_unsung += 1
            hold = n_unsung % round(1 / HELD_OUT_FRACTION) == 0
        held += counts * hold
        (held_out if hold else training).extend(groups[index])
    return training, held_out


def _affordable(pieces: list[_Piece], budget_s: float, rng: np.random.Generator) -> list[_Piece]:
    """A random choice of pieces, in which each target has its share and so has unsung audio."""
    if not pieces:
        return []
    order = rng.permutation(len(pieces))
    sung = np.array([pieces[index].counts > 0 for index in order])
    lengths_s = np.array([np.diff(pieces[index].span_s)[0] for index in order])
    # A piece is as urgent as the rarest target in it: rank it among that target's pieces.
    rank = np.where(sung, np.cumsum(sung, axis=0), np.inf).min(axis=1)
    chosen = []
    for kind in (np.flatnonzero(sung.any(axis=1)), np.flatnonzero(~sung.any(axis=1))):
        ranked = kind[np.argsort(rank[kind], kind="stable")]
        chosen += order[ranked[np.cumsum(lengths_s[ranked]) <= budget_s]].tolist()
    return [pieces[index] for index in sorted(chosen)]


def _read(
    pieces: list[_Piece], plan: Plan, leave_out: Callable[[InputError], None]
) -> list[tuple[Origin, Excerpt]]:
    """Read each piece with the sound just before and after it, which is context alone."""
    excerpts = []
    for piece in pieces:
        from_s, to_s = piece.span_s
        start_s = max(0.0, from_s - plan.span_s - plan.lead_s - 0.03)
        marks = piece.source.marks
        try:
            excerpt = read_excerpt(
                marks, plan.names, (start_s, to_s + 0.03), plan.spectrogram.rate_hz
            )
        except InputError as error:
            leave_out(error)
            continue
        for margin_s in ((-1.0, from_s - start_s - 1e-9), (to_s - start_s, math.inf)):
            excerpt = excerpt.masking(margin_s)
        excerpts.append((Origin(marks, start_s), excerpt))
    return excerpts
