"""Marks: the true moments of each target in a recording, for training and evaluation."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import InputError, UsageError, warn

if TYPE_CHECKING:
    from birdcore.io.labels import Labels
    from birdcore.io.recordings import Recording

Times = NDArray[np.float64]

#: A trigger this close to a true moment is a hit (Pearre et al. 2017).
TOLERANCE_S = 0.010
#: Fewer leave too little to fit and to hold out.
FEWEST_RENDITIONS = 10
#: What annotation programs call a segment that nobody has given a type.
UNTYPED_LABELS = frozenset({"", "-", "?"})

_NUMBER = r"(?:\d+\.?\d*|\.\d+)"
_TARGET = re.compile(rf"(?P<label>.+?)\s*(?P<sign>[+-])\s*(?P<time>{_NUMBER})\s*(?P<unit>ms|s)")


@dataclass(frozen=True, eq=False)
class Marks:
    """What is known about the targets in one recording.

    Attributes:
        times_s: For each target, its true moments in rising order. An empty array says that
            the target is not sung here. A missing key says that nothing is known.
        unknown_s: For each target, (n, 2) spans in which a trigger is neither right nor wrong,
            such as doubtful matches. A true moment inside a span still counts.
        complete: False when renditions may be unmarked, as when the marks are a rig's triggers.
    """

    recording: Recording
    times_s: Mapping[str, Times]
    unknown_s: Mapping[str, Times] = field(default_factory=dict)
    complete: bool = True

    @classmethod
    def negative(cls, recording: Recording, targets: Iterable[str]) -> Marks:
        """Marks for a recording in which no target is sung."""
        return cls(recording, {target: np.empty(0) for target in targets})

    def unknown_spans(self, target: str) -> Times:
        """The (n, 2) spans that are neither positive nor negative for a target."""
        if target not in self.times_s:
            return np.array([[-np.inf, np.inf]])
        return np.asarray(self.unknown_s.get(target, ()), dtype=np.float64).reshape(-1, 2)


def inside_spans(times_s: Times, spans_s: Times) -> NDArray[np.bool_]:
    """Which times lie in any of the (n, 2) spans, which may overlap."""
    begun = np.searchsorted(np.sort(spans_s[:, 0]), times_s, side="right")
    ended = np.searchsorted(np.sort(spans_s[:, 1]), times_s, side="left")
    return np.asarray(begun > ended)


def offsets_from_nearest(times_s: Times, moments_s: Times) -> Times:
    """Each time minus the nearest of the sorted moments; infinite if there are none."""
    if len(moments_s) == 0:
        return np.full(len(times_s), np.inf)
    midpoints_s = (moments_s[1:] + moments_s[:-1]) / 2
    return times_s - moments_s[np.searchsorted(midpoints_s, times_s)]


def count_renditions(marks: Iterable[Marks], target: str) -> int:
    """How many true moments a target has in all."""
    return sum(len(one.times_s.get(target, ())) for one in marks)


def split_target(target: str) -> tuple[str, float]:
    """Split `c+30ms` into the label and the seconds after its onset. A bare label is its onset."""
    match = _TARGET.fullmatch(target.strip())
    if match is None:
        return target.strip(), 0.0
    offset_s = float(match["sign"] + match["time"]) * (1e-3 if match["unit"] == "ms" else 1.0)
    return match["label"], offset_s


def marks_from_labels(
    labelled: Sequence[tuple[Recording, Labels | None]],
    targets: Sequence[str],
    *,
    lead_s: float = 0.0,
    trust_absence: bool = False,
) -> list[Marks]:
    """Turn labels into marks, leaving out (with a message) recordings that lack a target.

    A label equal to a whole target, such as `c+30ms`, is a trigger that a rig saved: its onset
    is the pulse, which went out `lead_s` before the moment.

    With `trust_absence`, a recording that lacks the target but whose syllables are typed like
    those of the others is kept, so that a trigger in it counts as false.
    """
    usable = [(recording, labels) for recording, labels in labelled if labels is not None]
    unlabelled = [recording for recording, labels in labelled if labels is None]
    if not usable:
        raise InputError(
            f"no labels were found for {_name_some(unlabelled)}; put them beside the audio "
            "(NAME.csv with onset_s,offset_s,label), or mark one motif with --example, --from "
            "and --to. Recordings without the target go after --negatives"
        )
    found = {target: _times_of(target, usable, lead_s, trust_absence) for target in targets}
    if unlabelled:
        warn(f"left out {_name_some(unlabelled)}: no labels were found")
    _warn_of_absent_targets(found, [recording for recording, _ in usable])
    marks = []
    for index, (recording, labels) in enumerate(usable):
        times_s = {name: times[index] for name, times in found.items() if index in times}
        if times_s:
            unknown_s = {target: _untyped_spans(labels, target) for target in times_s}
            complete = not any(_names_triggers(labels, target) for target in times_s)
            marks.append(Marks(recording, times_s, unknown_s, complete))
    return marks


def _names_triggers(labels: Labels, target: str) -> bool:
    """Whether the labels name the target itself rather than the syllable that holds it."""
    syllable, _ = split_target(target)
    is_composite = syllable != target or re.fullmatch(rf"{_NUMBER}\s*m?s", target) is not None
    return (
        is_composite
        and target in labels.label
        and (syllable == target or syllable not in labels.label)
    )


def _times_of(
    target: str, usable: Sequence[tuple[Recording, Labels]], lead_s: float, trust_absence: bool
) -> dict[int, Times]:
    """The target's moments in each recording that says something about it, by index."""
    syllable, offset_s = split_target(target)
    times_s: dict[int, Times] = {}
    for index, (_, labels) in enumerate(usable):
        if _names_triggers(labels, target):
            times_s[index] = np.unique(labels.onsets_of(target)) + lead_s
        elif syllable in labels.label:
            times_s[index] = np.unique(labels.onsets_of(syllable)) + offset_s
    if not times_s:
        raise _missing_label(target, [labels for _, labels in usable])
    if trust_absence:
        types = {label for index in times_s for label in usable[index][1].label} - UNTYPED_LABELS
        for index, (_, labels) in enumerate(usable):
            if index not in times_s and len(types.intersection(labels.label)) >= 2:
                times_s[index] = np.empty(0)
    return times_s


def _missing_label(target: str, all_labels: Iterable[Labels]) -> InputError | UsageError:
    counts = Counter(label for labels in all_labels for label in labels.label)
    present = ", ".join(f"{label!r} ({n})" for label, n in counts.most_common(30)) or "none"
    syllable, _ = split_target(target)
    if re.fullmatch(rf"{_NUMBER}\s*m?s", target):
        return UsageError(
            f"target {target} names no syllable; write it like c+{target} (the labels are "
            f"{present}), or give the motif it counts from with --example, --from and --to"
        )
    if re.fullmatch(rf".+[+-]{_NUMBER}", target):
        return UsageError(f"target {target}: the time needs a unit, as in {target}ms")
    return InputError(
        f"target {target}: no syllable is labelled {syllable!r}; the labels are {present}"
    )


def _untyped_spans(labels: Labels, target: str) -> Times:
    """Where the target would fall if a segment without a type were its syllable."""
    syllable, offset_s = split_target(target)
    untyped = np.array([label in UNTYPED_LABELS - {syllable} for label in labels.label], dtype=bool)
    moments_s = labels.onset_s[untyped] + offset_s
    return np.column_stack([moments_s - 2 * TOLERANCE_S, moments_s + 2 * TOLERANCE_S])


def _warn_of_absent_targets(
    found: Mapping[str, Mapping[int, Times]], recordings: Sequence[Recording]
) -> None:
    """One message for each group of targets that the same recordings lack."""
    groups: dict[tuple[int, ...], list[str]] = {}
    for target, times_s in found.items():
        absent = tuple(index for index in range(len(recordings)) if index not in times_s)
        if absent:
            groups.setdefault(absent, []).append(target)
    for absent, targets in groups.items():
        names = _name_some([recordings[index] for index in absent])
        warn(f"for {', '.join(targets)}, left out {names}: the labels lack that syllable")


def _name_some(recordings: Sequence[Recording]) -> str:
    if len(recordings) == 1:
        return recordings[0].name
    return f"{len(recordings)} recordings (such as {recordings[0].name})"
