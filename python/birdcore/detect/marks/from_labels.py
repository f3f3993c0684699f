"""Marks from labelled syllables, or from the triggers that a rig saved."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set

import numpy as np

from birdcore.detect.marks.model import NUMBER, TOLERANCE_S, Marks, Times, split_target
from birdcore.errors import InputError, UsageError, warn
from birdcore.io.labels.model import UNTYPED_LABELS, Labels
from birdcore.io.recordings import Recording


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
            unknown_s = {target: untyped_spans(labels, target) for target in times_s}
            complete = not any(_names_triggers(labels, target) for target in times_s)
            marks.append(
                Marks(recording, times_s, unknown_s, complete, labels if complete else None)
            )
    return marks


def _names_triggers(labels: Labels, target: str) -> bool:
    """Whether the labels name the target itself rather than the syllable that holds it."""
    syllable, _ = split_target(target)
    is_composite = syllable != target or re.fullmatch(rf"{NUMBER}\s*m?s", target) is not None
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
    if re.fullmatch(rf"{NUMBER}\s*m?s", target):
        return UsageError(
            f"target {target} names no syllable; write it like c+{target} (the labels are "
            f"{present}), or give the motif it counts from with --example, --from and --to"
        )
    if re.fullmatch(rf".+[+-]{NUMBER}", target):
        return UsageError(f"target {target}: the time needs a unit, as in {target}ms")
    return InputError(
        f"target {target}: no syllable is labelled {syllable!r}; the labels are {present}"
    )


def untyped_spans(labels: Labels, target: str, untyped_labels: Set[str] = UNTYPED_LABELS) -> Times:
    """Where the target would fall if a segment without a type were its syllable."""
    syllable, offset_s = split_target(target)
    untyped = np.array([label in untyped_labels - {syllable} for label in labels.label], dtype=bool)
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
