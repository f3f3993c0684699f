"""A bird's types with no labels: dense groups on the map of its sounds."""

from __future__ import annotations

import itertools
import string
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import InputError, warn
from birdcore.io.recordings import Recording
from birdcore.motifs.example import common_grid
from birdcore.motifs.features import Floats
from birdcore.repertoire.cutting import Cutting
from birdcore.repertoire.model import CALL, DOUBTFUL, NOISE, UNLABELLED, Classifier, Repertoire
from birdcore.repertoire.sample import Sample, take_sample
from birdcore.repertoire.syntax import song_order

FEWEST_SYLLABLES = 50
_FEWEST_OF_A_TYPE, _LEAST_SHARE = 6, 1 / 80
#: Two groups are one type if their centres lie this close, relative to their sizes: very close;
#: close, and they are sung in a row; or near, and the same types come before and after them.
_SAME, _SAME_IN_A_ROW, _SAME_IN_PLACE = 0.6, 0.9, 1.8
#: Likewise from another perch, where the log of the ratio of their lengths must be small too.
_SAME_ELSEWHERE, _SAME_LENGTH = 2.2, 0.15
_USUALLY, _SELDOM = 0.6, 0.3
_LEAST_SUNG_SHARE, _LEAST_VOCAL_SHARE = 0.4, 0.3
_LETTERS = string.ascii_letters
_FEWEST_TO_COMPARE, _OTHER_BIRD_OVERLAP = 6, 0.15

Classes = NDArray[np.intp]


def discover(recordings: Sequence[Recording], seed: int) -> tuple[Repertoire, Sample]:
    """The types of the bird in these recordings, and the sample that they were learnt from."""
    from sklearn.cluster import HDBSCAN

    high_hz, cutting = common_grid(recordings).high_hz, Cutting()
    sample = take_sample(recordings, high_hz, cutting, seed)
    check_song(sample, FEWEST_SYLLABLES)
    vectors, chosen = sample.sounds.vectors, sample.embedded
    n_fewest = max(_FEWEST_OF_A_TYPE, round(_LEAST_SHARE * len(chosen)))
    groups = HDBSCAN(n_fewest, min_samples=5, copy=True).fit_predict(sample.places[chosen])
    if groups.max() < 1:
        raise InputError(
            "the sounds fall into no distinct types, as in a young bird's subsong; label a few "
            "files yourself and give them with --like"
        )
    classifier = Classifier.fit(vectors[chosen[groups >= 0]], groups[groups >= 0], vectors[:0])
    probabilities, fit = classifier.judge(vectors)
    classes = np.where(fit > 0.5, probabilities.argmax(axis=1), -1)
    names = _names(sample, classes, groups.max() + 1)
    return Repertoire(high_hz, cutting, classifier, names, names_other_sounds=True), sample


def check_song(sample: Sample, n_fewest: int) -> None:
    """Refuse a sample with too little song."""
    n_sung = int(sample.sounds.is_in_bout.sum())
    if (
        n_sung == 0
        or np.mean(sample.sounds.is_vocal[sample.sounds.is_in_bout]) < _LEAST_VOCAL_SHARE / 2
    ):
        raise InputError(
            f"no song was found in {sample.duration_s:.0f} s of the recordings, only silence, "
            "noise or single calls; check the files and --channel"
        )
    if n_sung < n_fewest:
        raise InputError(
            f"too few syllables to sort into types: the song in {sample.duration_s:.0f} s of the "
            f"recordings has {n_sung}, and {n_fewest} are needed; give more recordings, or --like"
        )


def warn_of_two_birds(sample: Sample, labels: NDArray[np.object_]) -> None:
    """One bird's bouts share their transitions. Two birds share at most a few like syllables."""
    is_typed = ~np.isin(labels, [CALL, NOISE, DOUBTFUL, UNLABELLED])
    names, types = np.unique(labels[is_typed], return_inverse=True)
    runs = sample.runs[is_typed]
    is_step = (np.diff(runs) == 0) & (np.diff(types) != 0)
    kinds, steps = np.unique((types[:-1] * len(names) + types[1:])[is_step], return_inverse=True)
    counts = np.zeros((sample.runs.max(initial=0) + 1, len(kinds)))
    np.add.at(counts, (runs[1:][is_step], steps), 1)
    bouts = np.flatnonzero(
        (counts.sum(axis=1) >= _FEWEST_TO_COMPARE) & ((counts > 0).sum(axis=1) >= 3)
    )
    if len(bouts) < 4:
        return
    shares = counts[bouts] / counts[bouts].sum(axis=1, keepdims=True)
    overlaps = np.array([np.minimum(one, shares).sum(axis=1) for one in shares])
    typical = int(overlaps.sum(axis=1).argmax())
    is_other = overlaps[typical] <= _OTHER_BIRD_OVERLAP
    if is_other.sum() < max(2, 0.05 * len(bouts)):
        return
    pooled = [shares[some].mean(axis=0) for some in (is_other, ~is_other)]
    if np.minimum(*pooled).sum() <= _OTHER_BIRD_OVERLAP:
        first, second = (
            sample.recordings[int(np.argmax(sample.runs == bouts[k]))].name
            for k in (typical, is_other.argmax())
        )
        warn(
            f"these seem to be the songs of two birds or more: {is_other.sum()} of {len(bouts)} "
            f"bouts, such as one in {second}, share almost no sequence with the others, such as "
            f"one in {first}; label each bird's recordings on their own"
        )


def _names(sample: Sample, classes: Classes, n_classes: int) -> list[str]:
    """Each class's label: letters in the order of the song, or a call, or noise."""
    sounds, names = sample.sounds, [NOISE] * n_classes
    sung = []
    for k in range(n_classes):
        is_member = classes == k
        is_sung, is_vocal = (
            np.sum(flags[is_member]) > share * is_member.sum()
            for flags, share in (
                (sounds.is_in_bout, _LEAST_SUNG_SHARE),
                (sounds.is_vocal, _LEAST_VOCAL_SHARE),
            )
        )
        if is_sung and (is_vocal or _has_a_place(sample, classes, k)):
            sung.append(k)
        elif is_vocal:
            names[k] = CALL
    types = _merged(sample, classes, sung)
    typed = np.array([types.get(k, -1) for k in classes.tolist()])
    is_typed = (typed >= 0) & sounds.is_in_bout
    bouts = np.split(typed[is_typed], np.flatnonzero(np.diff(sample.runs[is_typed])) + 1)
    order = song_order(bout.tolist() for bout in bouts)
    if not 0 < len(order) <= len(_LETTERS):
        raise InputError(
            f"the song has {len(order)} types, and birdcore can name 1 to {len(_LETTERS)}"
        )
    for k, one in types.items():
        names[k] = _LETTERS[order.index(one)]
    return names


def _neighbours(sample: Sample, classes: Classes, member: int) -> Floats:
    """[2, class]: the shares of what comes before and after a class, other than itself."""
    is_member, counts = classes == member, np.zeros((2, classes.max() + 2), np.float32)
    is_step = (np.diff(sample.runs) == 0) & (is_member[1:] != is_member[:-1])
    np.add.at(counts[0], classes[:-1][is_step & is_member[1:]], 1)
    np.add.at(counts[1], classes[1:][is_step & is_member[:-1]], 1)
    return np.asarray(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))


def _has_a_place(sample: Sample, classes: Classes, k: int) -> bool:
    """A soft or harsh syllable has its place in the song, and a noise has none."""
    return bool(_neighbours(sample, classes, k)[:, :-1].max() > _USUALLY)


def _merged(sample: Sample, classes: Classes, sung: Sequence[int]) -> dict[int, int]:
    """For each class, the first class of its type. A map cuts a type that varies into pieces."""
    vectors = sample.sounds.vectors
    centres = {k: np.median(vectors[classes == k], axis=0) for k in sung}
    radii = {k: np.median(np.linalg.norm(vectors[classes == k] - centres[k], axis=1)) for k in sung}
    distances = {
        (a, b): np.linalg.norm(centres[a] - centres[b]) / np.hypot(radii[a], radii[b] + 1e-6)
        for a, b in itertools.combinations(sung, 2)
    }
    types = {k: k for k in sung}
    for a, b in sorted(distances, key=distances.__getitem__):
        if types[a] == types[b] or distances[a, b] > _SAME_ELSEWHERE:
            continue
        merged = np.array([types.get(k, k) for k in classes.tolist()])
        if _is_one_type(sample, merged, (types[a], types[b]), float(distances[a, b])):
            types = {k: types[a] if one == types[b] else one for k, one in types.items()}
    return types


def _is_one_type(sample: Sample, classes: Classes, pair: tuple[int, int], distance: float) -> bool:
    first, second = (_neighbours(sample, classes, k) for k in pair)
    is_in_a_row = min(first[:, pair[1]].max(), second[:, pair[0]].max()) >= _USUALLY
    is_in_place = np.minimum(first, second).sum(axis=1).min() >= _USUALLY
    is_close = distance <= _SAME or (distance <= _SAME_IN_A_ROW and is_in_a_row)
    return bool(
        is_close
        or (distance <= _SAME_IN_PLACE and is_in_place)
        or _is_from_another_perch(sample, classes, pair)
    )


def _is_from_another_perch(sample: Sample, classes: Classes, pair: tuple[int, int]) -> bool:
    """A bird's place in the cage colours a whole bout. So these last as long, and seldom meet."""
    first_s, second_s = (np.median(np.diff(sample.sounds.spans_s[classes == k])) for k in pair)
    first, second = (np.bincount(sample.runs, classes == k) for k in pair)
    n_together, n_fewer = np.minimum(first, second).sum(), min(first.sum(), second.sum())
    return bool(abs(np.log(first_s / second_s)) <= _SAME_LENGTH and n_together <= _SELDOM * n_fewer)
