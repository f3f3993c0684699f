"""Marks: the true moments of each target in a recording, for training and evaluation."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from birdcore.io.labels.model import Labels
    from birdcore.io.recordings import Recording

Times = NDArray[np.float64]

#: A trigger this close to a true moment is a hit (Pearre et al. 2017).
TOLERANCE_S = 0.010
#: Fewer leave too little to fit and to hold out.
FEWEST_RENDITIONS = 10

NUMBER = r"(?:\d+\.?\d*|\.\d+)"
_TARGET = re.compile(rf"(?P<label>.+?)\s*(?P<sign>[+-])\s*(?P<time>{NUMBER})\s*(?P<unit>ms|s)")


@dataclass(frozen=True, eq=False)
class Marks:
    """What is known about the targets in one recording.

    Attributes:
        times_s: For each target, its true moments in rising order. An empty array says that
            the target is not sung here. A missing key says that nothing is known.
        unknown_s: For each target, (n, 2) spans in which a trigger is neither right nor wrong,
            such as doubtful matches. A true moment inside a span still counts.
        complete: False when renditions may be unmarked, as when the marks are a rig's triggers.
        syllables: The labels that the marks came from, if they name the syllables of the song.
    """

    recording: Recording
    times_s: Mapping[str, Times]
    unknown_s: Mapping[str, Times] = field(default_factory=dict)
    complete: bool = True
    syllables: Labels | None = None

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


def split_target(target: str) -> tuple[str, float]:
    """Split `c+30ms` into the label and the seconds after its onset. A bare label is its onset."""
    match = _TARGET.fullmatch(target.strip())
    if match is None:
        return target.strip(), 0.0
    offset_s = float(match["sign"] + match["time"]) * (1e-3 if match["unit"] == "ms" else 1.0)
    return match["label"], offset_s
