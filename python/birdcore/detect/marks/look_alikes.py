"""Noticing files that are only half labelled, by supposed negatives that sound like a target.

evsonganaly calls a segment `0` until someone types it, but elsewhere `0` is a syllable like any
other. The labels cannot tell which is meant; the sound can.
"""

from __future__ import annotations

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from birdcore.detect.marks.from_labels import untyped_spans
from birdcore.detect.marks.model import Marks, Times, split_target
from birdcore.errors import InputError, warn
from birdcore.io.audio.source import AudioSource
from birdcore.io.labels.model import UNTYPED_LABELS, Labels
from birdcore.io.recordings import Recording
from birdcore.motifs.example import band_top_hz
from birdcore.motifs.features import Floats, Grid, features, search_grid
from birdcore.motifs.matching import correlate, peaks

PLACEHOLDER = "0"

_MOST_EXAMPLES, _MOST_TESTED = 12, 24
_EDGE_S, _SLACK_S = 0.012, 0.012  # of silence around a syllable; of error in its onset
_LENGTHS_S = (0.03, 0.15)  # of the part of a syllable that is compared
_CONTEXT_S = 0.12  # Outside the labels lie calls, so there the syllable before must match too.
_LONE_CORRELATION = 0.85  # of two renditions, where there are too few to measure it
_UNLIKE, _ALIKE, _IDENTICAL = 0.7, 0.85, 0.95  # as shares of the usual correlation
_SHORTEST_RUN = 4  # of one label, for it to be suspected of standing for several types
_SHORTEST_SEARCHED_S, _MOST_SEARCHED_S = 0.3, 120.0  # before and after the labels
_MOST_NAMED = 20

Labelled = Sequence[tuple[Recording, Labels]]


@dataclass(frozen=True, eq=False)
class _Template:
    """The mean features of a type's renditions, from `before_s` ahead of their onsets."""

    frames: Floats
    before_s: float
    usual: float  # how well a rendition correlates with the mean of the others

    def similarity(self, frames: Floats) -> Floats:
        """For each frame, as a share of the usual, if the template began there."""
        return np.asarray(correlate([self.frames], frames)[0] / self.usual)


class _Repertoire:
    """The labelled types. Audio is read only for those that are asked about."""

    def __init__(self, labelled: Labelled) -> None:
        self._labelled = labelled
        self._sung: dict[str, list[tuple[Recording, float, float]]] = defaultdict(list)
        for recording, labels in labelled:
            for onset_s, offset_s, label in labels:
                self._sung[label].append((recording, onset_s, offset_s - onset_s))
        self._usual_s = {
            label: float(np.median([one[2] for one in sung])) for label, sung in self._sung.items()
        }
        self._templates: dict[tuple[str, float, Grid], _Template | None] = {}

    @cached_property
    def zero_is_a_type(self) -> bool:
        """Whether `0` comes again and again among typed syllables, and has a length of its own."""
        n_runs = [[run[0] for run in _runs(one)].count(PLACEHOLDER) for _, one in self._labelled]
        lengths_s = np.array([one[2] for one in self._sung[PLACEHOLDER]])
        is_scattered = sum(n_runs) >= max(3, 1.5 * np.count_nonzero(n_runs))
        return bool(is_scattered and self.could_be(PLACEHOLDER, lengths_s).mean() >= 0.7)

    def has(self, label: str) -> bool:
        return label in self._sung

    def could_be(self, label: str, lengths_s: Times) -> Times:
        """Which segments are about as long as that type."""
        return np.asarray(
            abs(lengths_s - self._usual_s[label]) <= 0.3 * self._usual_s[label] + 0.01
        )

    def template(self, label: str, before_s: float, grid: Grid) -> _Template | None:
        if (label, before_s, grid) not in self._templates:
            self._templates[label, before_s, grid] = self._learn(label, before_s, grid)
        return self._templates[label, before_s, grid]

    def _learn(self, label: str, before_s: float, grid: Grid) -> _Template | None:
        sung = self._sung[label]
        after_s = float(np.clip(self._usual_s[label] or 0.08, *_LENGTHS_S)) + _EDGE_S
        clips = []
        for recording, onset_s, _ in sung[:: 1 + len(sung) // _MOST_EXAMPLES]:
            with contextlib.suppress(InputError), recording.open(quiet=True) as source:
                span = -grid.frames(before_s), grid.frames(after_s)
                clips.append(_blurred(features(source, grid, *span, origin_s=onset_s)))
        if not clips:
            return None
        total, usual = np.sum(clips, axis=0), _LONE_CORRELATION
        if len(clips) >= 3:
            usual = float(np.median([correlate([total - clip], clip)[0, 0] for clip in clips]))
        return _Template(total / len(clips), before_s, max(usual, 0.7))


def _blurred(frames: Floats) -> Floats:
    """Neighbouring bands together, as pitch varies between renditions."""
    return np.asarray(frames[:, 1:] + frames[:, :-1])


def _grid(source: AudioSource) -> Grid:
    return search_grid(band_top_hz(source.rate_hz))


def _is_untyped(
    repertoire: _Repertoire, syllable: str, source: AudioSource, labels: Labels, label: str
) -> bool:
    """Whether, in this recording, the label also covers renditions of the syllable.

    A true type may sound like it too, but then mostly follows another sound, and is all of a kind.
    """
    has_label = np.array([one == label for one in labels.label])
    as_long = has_label & repertoire.could_be(syllable, labels.offset_s - labels.onset_s)
    grid = _grid(source)
    if not as_long.any():
        return False
    alone, in_context = (repertoire.template(syllable, s, grid) for s in (_EDGE_S, _CONTEXT_S))
    if alone is None or in_context is None:
        return False
    onsets_s = np.random.default_rng(0).permutation(labels.onset_s[as_long])[:_MOST_TESTED]
    own, whole = np.array([_at_onset(source, grid, at_s, alone, in_context) for at_s in onsets_s]).T
    is_mixed = np.mean(own > _UNLIKE) * as_long.sum() <= has_label.sum() / 2
    has_rendition = np.any((own >= _ALIKE) & (whole >= _ALIKE))
    if label != PLACEHOLDER or repertoire.zero_is_a_type:
        return bool(has_rendition and is_mixed)
    fills_the_rest = has_label[-_SHORTEST_RUN:].all() and has_label.mean() > 0.5
    least = _UNLIKE if fills_the_rest else _IDENTICAL
    return bool(has_rendition or (is_mixed and own.max() >= least))


def _at_onset(
    source: AudioSource, grid: Grid, onset_s: float, *templates: _Template
) -> list[float]:
    """The similarity of the sound at one onset to each template. They end together."""
    longest = max(templates, key=lambda template: len(template.frames))
    slack, first = grid.frames(_SLACK_S), -grid.frames(longest.before_s)
    span = first - slack, first + len(longest.frames) + slack
    clip = _blurred(features(source, grid, *span, origin_s=onset_s))
    return [one.similarity(clip[-len(one.frames) - 2 * slack :]).max() for one in templates]


def _runs(labels: Labels) -> list[tuple[str, int]]:
    return [(label, len(list(run))) for label, run in itertools.groupby(labels.label)]


def _suspects(repertoire: _Repertoire, labels: Labels) -> list[str]:
    """`0`, and any label that fills the end of the file. True repeats also come earlier."""
    runs = _runs(labels)
    names = [label for label, _ in runs]
    suspects = {
        label
        for label, length in runs[-1:]
        if length >= _SHORTEST_RUN and (names.count(label) == 1 or label == PLACEHOLDER)
    }
    if PLACEHOLDER in names and not repertoire.zero_is_a_type:
        suspects.add(PLACEHOLDER)
    return sorted(suspects - UNTYPED_LABELS)


def _beyond_the_labels(
    repertoire: _Repertoire, syllable: str, source: AudioSource, labels: Labels
) -> Iterator[float]:
    """The onsets of what sounds like the syllable before the first label or after the last."""
    grid, last_s = _grid(source), float(labels.offset_s.max())
    first_s = float(labels.onset_s[0])
    for from_s, to_s in (
        (max(0, first_s - _MOST_SEARCHED_S), first_s),
        (last_s, min(source.duration_s, last_s + _MOST_SEARCHED_S)),
    ):
        if to_s - from_s < _SHORTEST_SEARCHED_S:
            continue
        alone, in_context = (repertoire.template(syllable, s, grid) for s in (_EDGE_S, _CONTEXT_S))
        if alone is None or in_context is None:
            return
        first = grid.frames(from_s - _CONTEXT_S)
        frames = _blurred(features(source, grid, first, grid.frames(to_s)))
        lead = len(in_context.frames) - len(alone.frames)
        both = np.minimum(in_context.similarity(frames)[:-lead], alone.similarity(frames)[lead:])
        for start in peaks(both, len(alone.frames) // 2, _IDENTICAL):
            yield (first + start) * grid.hop_s + in_context.before_s


def zero_is_a_type(labelled: Labelled) -> bool:
    """Whether these labels use `0` for a syllable like any other."""
    return _Repertoire(labelled).zero_is_a_type


class LookAlikes:
    """Checks marks against the sound of the recordings whose labels they came from.

    A recording that cannot be read is passed over: whoever uses the marks names it.
    """

    def __init__(self, labelled: Labelled) -> None:
        self._repertoire, self._labels = _Repertoire(labelled), dict(labelled)

    def ignore_untyped(self, marks: Sequence[Marks]) -> list[Marks]:
        """The marks, with the segments of a label that stands for "untyped" made unknown."""
        checked, names = [], defaultdict(list)
        for one in marks:
            for label, syllable in self._untyped(one):
                names[label, syllable].append(one.recording.name)
                labels = self._labels[one.recording]
                one = _ignoring(one, {t: untyped_spans(labels, t, {label}) for t in one.times_s})
            checked.append(one)
        for (label, syllable), files in names.items():
            warn(
                f"{_listed(files)}: segments labelled {label!r} sound just like {syllable!r}, so "
                f"there {label!r} is taken to mean not yet typed, and is left out; type them"
            )
        return checked

    def ignore_unlabelled(self, marks: Sequence[Marks], fate: str = "is left out") -> list[Marks]:
        """The marks, unknown before or after the labels wherever a target goes on there."""
        checked, found = [], []
        for one in marks:
            for syllable, onsets_s in self._unlabelled(one):
                found.append((one.recording.name, syllable, onsets_s[0]))
                labels = self._labels[one.recording]
                ends_s = np.array([[-np.inf, labels.onset_s[0]], [labels.offset_s.max(), np.inf]])
                spans_s = ends_s[[onsets_s[0] < ends_s[0, 1], onsets_s[-1] > ends_s[0, 1]]]
                one = _ignoring(one, dict.fromkeys(one.times_s, spans_s))
            checked.append(one)
        for name, syllable, time_s in found[:1]:
            warn(
                f"{_listed([each[0] for each in found])}: sound outside the labelled part is just "
                f"like {syllable!r}, as at {time_s:.2f} s in {name}. It {fate}; label it"
            )
        return checked

    def _syllables(self, marks: Marks) -> list[str]:
        """Those of the targets. A rig's triggers are not syllables, nor meant to be complete."""
        if not marks.complete or not self._labels.get(marks.recording):
            return []
        return sorted(filter(self._repertoire.has, {split_target(t)[0] for t in marks.times_s}))

    def _untyped(self, marks: Marks) -> Iterator[tuple[str, str]]:
        """Each label that hides a target's syllable, with that syllable."""
        labels = self._labels[marks.recording]
        for label in _suspects(self._repertoire, labels):
            with contextlib.suppress(InputError), marks.recording.open(quiet=True) as source:
                for syllable in (other for other in self._syllables(marks) if other != label):
                    if _is_untyped(self._repertoire, syllable, source, labels, label):
                        yield label, syllable
                        break

    def _unlabelled(self, marks: Marks) -> Iterator[tuple[str, list[float]]]:
        for syllable in self._syllables(marks):
            labels = self._labels[marks.recording]
            with contextlib.suppress(InputError), marks.recording.open(quiet=True) as source:
                if onsets_s := list(_beyond_the_labels(self._repertoire, syllable, source, labels)):
                    yield syllable, onsets_s


def _ignoring(marks: Marks, spans_s: dict[str, Times]) -> Marks:
    merged = {t: np.vstack([marks.unknown_spans(t), more_s]) for t, more_s in spans_s.items()}
    return replace(marks, unknown_s=merged)


def _listed(names: list[str]) -> str:
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
