"""What every reader of label files returns."""

import math
from collections import Counter
from typing import NamedTuple

from birdcore.errors import InputError, warn
from birdcore.io.text import MEGABYTE

MAX_LABEL_BYTES = 64 * MEGABYTE
_ROUNDING_S = 1e-3


class Segment(NamedTuple):
    """One label. ``file`` and ``channel`` are set where the label file gives them."""

    onset_s: float
    offset_s: float
    label: str
    file: str = ""
    channel: int | None = None


def checked(segment: Segment, place: str) -> Segment:
    """Return the segment if its times are possible. ``place`` names its file and line."""
    if not (
        -_ROUNDING_S <= segment.onset_s <= segment.offset_s and math.isfinite(segment.offset_s)
    ):
        raise InputError(
            f"{place}: a label runs from {segment.onset_s:g} s to {segment.offset_s:g} s; times "
            "count from the start of the recording, and no offset can come before its onset"
        )
    return segment


def without_repeats(segments: list[Segment], place: object) -> list[Segment]:
    """Return each segment once. Pasting or merging tables lists rows twice."""
    counts = Counter(segments)
    if len(counts) < len(segments):
        first = next(segment for segment, count in counts.items() if count > 1)
        warn(
            f"{place}: {len(segments) - len(counts)} label(s) are listed twice, such as "
            f"{first.label!r} at {first.onset_s:g} s; each counts once"
        )
    return list(counts)
