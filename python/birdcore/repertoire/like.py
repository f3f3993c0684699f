"""A bird's types, and the manner of cutting them, from a few labelled recordings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from birdcore.errors import InputError, warn
from birdcore.io.label_search import LabelFinder
from birdcore.io.labels.model import UNTYPED_LABELS, Labels
from birdcore.io.recordings import Recording
from birdcore.motifs.example import common_grid
from birdcore.motifs.features import Floats, Times
from birdcore.repertoire.clustering import Classes, check_song
from birdcore.repertoire.cutting import HOP_S, Cutting, Levels, learn_cutting, matches
from birdcore.repertoire.model import DOUBTFUL, UNLABELLED, Classifier, Repertoire
from birdcore.repertoire.sample import Sample, take_sample
from birdcore.repertoire.sounds import PIECE_FRAMES, Piece, describe

_FEWEST_LABELS, _AMPLE_LABELS, _MOST_CUT = 10, 5000, 600
_N_FOLDS, _FEWEST_TO_DOUBT, _SURE = 5, 4, 0.9
_MOST_DOUBTFUL_SHARE = 0.3
_MOST_LISTED = 5


@dataclass(frozen=True)
class Suspect:
    """A person's label that looks wrong, and what the others suggest."""

    recording: Recording
    span_s: tuple[float, float]
    label: str
    suggested: str

    def __str__(self) -> str:
        return (
            f"{self.recording.name} at {self.span_s[0]:.3f} s is labelled {self.label!r}, but "
            f"sounds like {self.suggested!r}"
        )


@dataclass(frozen=True, eq=False)
class _Example:
    """Part of a labelled recording. Its spans count from `start_s`."""

    recording: Recording
    levels: Levels
    start_s: float
    spans_s: Times
    labels: list[str]


def learn_like(
    examples: Sequence[Recording], recordings: Sequence[Recording], finder: LabelFinder, seed: int
) -> tuple[Repertoire, Sample, list[Suspect]]:
    """The examples' repertoire, a sample of the recordings, and the labels that look wrong."""
    high_hz = min(common_grid(some).high_hz for some in (examples, recordings))
    pieces = _pieces(examples, finder, high_hz)
    n_before = np.cumsum([0] + [len(one.labels) for one in pieces[:-1]])
    cutting = learn_cutting(
        [
            (one.levels, one.spans_s)
            for one, n in zip(pieces, n_before, strict=True)
            if n < _MOST_CUT
        ]
    )
    sample = take_sample(recordings, high_hz, cutting, seed)
    check_song(sample, 1)

    rows = [row for piece in pieces for row in _examples(piece, cutting)]
    vectors = np.array([vector for vector, _ in rows])
    names, classes = np.unique([place.label for _, place in rows], return_inverse=True)
    suggested = _cross_checked(vectors, classes, sample.sounds.vectors)
    is_suspect = (
        (suggested != classes) & (names[classes] != UNLABELLED) & (names[suggested] != UNLABELLED)
    )
    suspects = [
        Suspect(rows[k][1].recording, rows[k][1].span_s, rows[k][1].label, str(names[suggested[k]]))
        for k in np.flatnonzero(is_suspect)
    ]
    if suspects:
        listed = "; ".join(map(str, suspects[:_MOST_LISTED]))
        warn(f"{len(suspects)} of your labels look wrong, and are not learnt from: {listed}")
    # Nor is a syllable learnt as noise because it was overlooked.
    is_kept = ~is_suspect & ~((suggested != classes) & (names[classes] == UNLABELLED))
    kept, classes = np.unique(classes[is_kept], return_inverse=True)
    classifier = Classifier.fit(vectors[is_kept], classes, sample.sounds.vectors)
    repertoire = Repertoire(
        high_hz, cutting, classifier, names[kept].tolist(), names_other_sounds=False
    )
    labels = repertoire.label(sample.sounds.at(sample.sounds.is_in_bout))[0]
    if (share := np.isin(labels, [DOUBTFUL, UNLABELLED]).mean()) > _MOST_DOUBTFUL_SHARE:
        warn(
            f"{share:.0%} of the song is like none of the labelled types; it may be another "
            "bird's, or have changed, or the labelled files may lack some types"
        )
    return repertoire, sample, suspects


def _pieces(examples: Sequence[Recording], finder: LabelFinder, high_hz: float) -> list[_Example]:
    pieces: list[_Example] = []
    n_typed = 0
    for recording in examples:
        if n_typed < _AMPLE_LABELS and (labels := finder.find(recording)):
            pieces += _pieces_of(recording, labels, high_hz)
            n_typed += sum(label.strip() not in UNTYPED_LABELS for label in labels.label)
    finder.check_table_was_used()
    if n_typed < _FEWEST_LABELS:
        raise InputError(
            f"--like needs {_FEWEST_LABELS} or more typed syllables with an onset and an offset, "
            f"and the {len(examples)} recordings given have {n_typed}; put their labels beside them"
        )
    return pieces


def _pieces_of(recording: Recording, labels: Labels, high_hz: float) -> list[_Example]:
    """Only the pieces with labels count, as a long recording may be labelled in part."""
    if np.median(labels.offset_s - labels.onset_s) < 2 * HOP_S:
        raise InputError(
            f"{recording.name}: its labels are moments, such as a rig's triggers; --like needs "
            "each syllable's onset and offset"
        )
    pieces = []
    with recording.open() as source:
        for number in np.unique(np.maximum(labels.onset_s, 0) / HOP_S // PIECE_FRAMES).astype(int):
            *_, start_s, levels = Piece.read(source, high_hz, number * PIECE_FRAMES)
            spans_s = np.column_stack([labels.onset_s, labels.offset_s]) - start_s
            inside = np.flatnonzero(
                (spans_s[:, 1] > 0) & (spans_s[:, 0] < len(levels.power) * HOP_S)
            )
            names = [labels.label[k].strip() for k in inside]
            pieces.append(
                _Example(recording, levels, start_s, np.maximum(spans_s[inside], 0), names)
            )
    return pieces


def _examples(piece: _Example, cutting: Cutting) -> list[tuple[Floats, Suspect]]:
    """Each syllable as birdcore would cut it, and the sounds that the person left out."""
    found_s = cutting.cut(piece.levels)
    owners, spans_s = matches(found_s[:, 0], piece.spans_s[:, 0]), piece.spans_s.copy()
    is_same = (owners >= 0) & (np.abs(found_s[:, 1] - spans_s[owners, 1]) < 0.02)
    spans_s[owners[is_same]] = found_s[is_same]
    overlaps = (found_s[:, :1] < spans_s[:, 1]) & (found_s[:, 1:] > spans_s[:, 0])
    spans_s = np.concatenate([spans_s, found_s[~overlaps.any(axis=1)]])
    names = [DOUBTFUL if name in UNTYPED_LABELS else name for name in piece.labels]
    names += [UNLABELLED] * (len(spans_s) - len(names))
    rows = zip(
        describe(piece.levels, spans_s),
        (spans_s + piece.start_s).tolist(),
        names,
        strict=True,
    )
    return [
        (vector, Suspect(piece.recording, (span_s[0], span_s[1]), name, ""))
        for vector, span_s, name in rows
        if name != DOUBTFUL
    ]


def _cross_checked(vectors: Floats, classes: Classes, others: Floats) -> Classes:
    """Each example's class by the other examples, where they are sure of it."""
    suggested, counts = classes.copy(), np.bincount(classes)
    folds = np.argsort(np.argsort(classes, kind="stable")) % _N_FOLDS
    for fold in np.unique(folds):
        is_tried = folds == fold
        known, own = np.unique(classes[~is_tried], return_inverse=True)
        probabilities, fit = Classifier.fit(vectors[~is_tried], own, others[::4]).judge(
            vectors[is_tried]
        )
        is_sure = (probabilities.max(axis=1) * fit >= _SURE) & (
            counts[classes[is_tried]] >= _FEWEST_TO_DOUBT
        )
        suggested[is_tried] = np.where(
            is_sure, known[probabilities.argmax(axis=1)], classes[is_tried]
        )
    return suggested
