"""Excerpts: marked audio held in memory at the detector's rate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from birdcore.detect.marks.model import Marks, Times, inside_spans
from birdcore.io.audio.source import Audio, resample
from birdcore.io.recordings import Recording

Span = tuple[float, float]

#: Frames this close to a true moment belong to it.
NEAR_S = 0.025
_NEAR_SPAN_S = np.array([-NEAR_S, NEAR_S])


def spans_around(times_s: Times) -> Times:
    """The (n, 2) spans of the frames that would belong to renditions at these times."""
    return np.asarray(times_s[:, None] + _NEAR_SPAN_S)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Audio with each target's true moments and unknown spans, in the order of the targets."""

    audio: Audio
    rate_hz: float
    times_s: tuple[Times, ...]
    unknown_s: tuple[Times, ...]
    complete: bool = True

    @classmethod
    def negative(cls, audio: Audio, rate_hz: float, n_targets: int) -> Excerpt:
        """An excerpt in which no target is sung."""
        return cls(audio, rate_hz, (np.empty(0),) * n_targets, (np.empty((0, 2)),) * n_targets)

    @property
    def duration_s(self) -> float:
        """Length of the audio."""
        return len(self.audio) / self.rate_hz

    def shifted(self, shift_s: float) -> Excerpt:
        """The excerpt with its marks that much later, and without those that then lie outside."""
        end_s = self.duration_s
        times_s, unknown_s = [], []
        for times, spans in zip(self.times_s, self.unknown_s, strict=True):
            times, spans = times + shift_s, spans + shift_s
            outside = (times < 0) | (times > end_s)
            # The frames around a moment just outside are not negatives.
            spans = np.concatenate([spans, spans_around(times[outside])])
            times_s.append(times[~outside])
            unknown_s.append(spans[(spans[:, 1] > 0) & (spans[:, 0] < end_s)].clip(0.0, end_s))
        return replace(self, times_s=tuple(times_s), unknown_s=tuple(unknown_s))

    def ignoring(self, spans_s: Sequence[Times]) -> Excerpt:
        """The excerpt with more unknown spans for each target."""
        merged = (np.concatenate(pair) for pair in zip(self.unknown_s, spans_s, strict=True))
        return replace(self, unknown_s=tuple(merged))

    def masking(self, span_s: Span) -> Excerpt:
        """The excerpt with the moments inside a span turned from true to unknown."""
        hidden = [inside_spans(times, np.array([span_s])) for times in self.times_s]
        pairs = list(zip(self.times_s, hidden, strict=True))
        ignored = self.ignoring([spans_around(times[mask]) for times, mask in pairs])
        return replace(ignored, times_s=tuple(times[~mask] for times, mask in pairs))

    def to_marks(self, targets: Sequence[str], name: str = "excerpt") -> Marks:
        """The same as marks on a recording in memory."""
        return Marks(
            Recording.from_array(self.audio, self.rate_hz, name=name),
            dict(zip(targets, self.times_s, strict=True)),
            dict(zip(targets, self.unknown_s, strict=True)),
            self.complete,
        )


def read_excerpt(marks: Marks, targets: Sequence[str], span_s: Span, rate_hz: float) -> Excerpt:
    """Read part of a marked recording at the detector's rate."""
    with marks.recording.open() as source:
        start = round(span_s[0] * source.rate_hz)
        audio = source.read(start, min(source.n_samples, round(span_s[1] * source.rate_hz)))
        own_rate_hz = source.rate_hz
    if not np.isfinite(audio).all():
        audio = np.nan_to_num(audio, nan=0.0, posinf=0.0, neginf=0.0)
    if own_rate_hz != rate_hz:
        audio = resample(audio, own_rate_hz, rate_hz)
    whole = Excerpt(
        audio,
        rate_hz,
        tuple(np.asarray(marks.times_s.get(target, ()), dtype=np.float64) for target in targets),
        tuple(marks.unknown_spans(target) for target in targets),
        marks.complete,
    )
    return whole.shifted(-start / own_rate_hz)
