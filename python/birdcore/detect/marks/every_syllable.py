"""The targets of `train --every-syllable`: one for each type that is sung often enough."""

from __future__ import annotations

from collections import Counter

from birdcore.detect.marks.look_alikes import PLACEHOLDER, Labelled, zero_is_a_type
from birdcore.detect.marks.model import FEWEST_RENDITIONS
from birdcore.errors import InputError, warn
from birdcore.io.labels.model import UNTYPED_LABELS


def every_syllable(labelled: Labelled, offset_s: float, most: int) -> list[str]:
    """The targets' names, in the order of their labels. Types that are left out are named."""
    counts = Counter(
        label.strip()
        for _, labels in labelled
        for label in labels.label
        if label.strip() not in {*UNTYPED_LABELS, "noise"}
    )
    if PLACEHOLDER in counts and not zero_is_a_type(labelled):
        warn(
            f"no target for the {counts.pop(PLACEHOLDER)} segments labelled '0', which seems to "
            "mean not yet typed"
        )
    types = [label for label, n in counts.most_common(most) if n >= FEWEST_RENDITIONS]
    others = [f"{label!r} ({n})" for label, n in counts.most_common() if label not in types]
    listed = ", ".join(others[:30]) + (f" and {len(others) - 30} more" if len(others) > 30 else "")
    if not types:
        raise InputError(
            f"--every-syllable needs a type that is labelled {FEWEST_RENDITIONS} times or more; "
            f"the labels are {listed or 'none'}"
        )
    if others:
        warn(
            f"no target for {listed}: a type needs {FEWEST_RENDITIONS} renditions, and a detector "
            f"has at most {most} targets"
        )
    return [f"{label}{round(1e3 * offset_s, 3):+g}ms" for label in sorted(types)]
