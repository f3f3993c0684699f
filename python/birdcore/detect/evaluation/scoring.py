"""Running a detector over marked recordings, and matching its triggers to the marks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from birdcore._core.detect import trace as _core_trace
from birdcore.detect.detector import Detector
from birdcore.detect.evaluation.results import Evaluation, FalseTrigger, Rendition, TargetResult
from birdcore.detect.marks.model import (
    TOLERANCE_S,
    Marks,
    Times,
    inside_spans,
    offsets_from_nearest,
)
from birdcore.detect.model import DetectorModel
from birdcore.detect.parts import Target
from birdcore.errors import BirdcoreError, InputError, warn

Scores = NDArray[np.float32]


def match_triggers(
    triggers_s: Times, moments_s: Times, tolerance_s: float
) -> tuple[Times, NDArray[np.bool_]]:
    """Each moment's latency (NaN for a miss), and which triggers are hits. Both are sorted.

    A trigger belongs to the nearest moment, and only the first within the tolerance is a hit.
    """
    latencies_s = np.full(len(moments_s), np.nan)
    is_hit = np.zeros(len(triggers_s), dtype=bool)
    offsets_s = offsets_from_nearest(triggers_s, moments_s)
    close = np.flatnonzero(np.abs(offsets_s) <= tolerance_s + 1e-9)
    nearest = np.searchsorted((moments_s[1:] + moments_s[:-1]) / 2, triggers_s[close])
    found, first = np.unique(nearest, return_index=True)
    latencies_s[found] = offsets_s[close[first]]
    is_hit[close[first]] = True
    return latencies_s, is_hit


@dataclass(frozen=True, eq=False)
class Trace:
    """A detector's outputs and triggers on one recording. Its lead is added to all times."""

    marks: Marks
    tolerance_s: float
    duration_s: float
    frame_times_s: Times
    scores: dict[str, Scores]  #: -inf where the detector has no output.
    triggers_s: dict[str, Times]

    @classmethod
    def of(cls, model: DetectorModel, marks: Marks, tolerance_s: float) -> Trace:
        """Stream a recording through the detector, as a rig would."""
        with marks.recording.open() as source:
            try:
                detector = Detector(model, source.rate_hz)
            except BirdcoreError as error:
                raise InputError(f"{source.name}: {error}") from None
            events, parts = [], [detector.scores(np.empty(0, dtype=np.float32))]
            for block in source.blocks():
                fired, frame_ends, frame_scores = _core_trace(detector, block)
                events += fired
                parts.append((frame_ends, frame_scores))
            rate_hz, duration_s = source.rate_hz, source.duration_s
        samples, scores = (np.concatenate(column) for column in zip(*parts, strict=True))
        scores[np.isnan(scores)] = -np.inf
        triggers_s = {
            name: np.array([e.sample for e in events if e.target == name]) / rate_hz + model.lead_s
            for name in model.target_names
        }
        by_target = dict(zip(model.target_names, scores.T, strict=True))
        times_s = samples / rate_hz + model.lead_s
        return cls(marks, tolerance_s, duration_s, times_s, by_target, triggers_s)

    def peaks_near(self, target: str, times_s: Times) -> Scores:
        """The highest output within the tolerance of each time."""
        edges = np.searchsorted(
            self.frame_times_s, times_s[:, None] + np.array([-1, 1]) * self.tolerance_s
        )
        peaks = [self.scores[target][start:stop].max(initial=-np.inf) for start, stop in edges]
        return np.array(peaks, dtype=np.float32)

    def negative_scores(self, target: str) -> Scores:
        """The outputs of the frames in which the target is known not to be."""
        return self.scores[target][self._is_negative(target, self.tolerance_s)]

    def result(self, target: Target) -> TargetResult:
        """The figures of one target in this recording."""
        name, recording = target.name, self.marks.recording
        moments_s = self._moments_s(name)
        latencies_s, is_hit = match_triggers(self.triggers_s[name], moments_s, self.tolerance_s)
        others_s = self.triggers_s[name][~is_hit]
        false_s = others_s[self._is_known(name, others_s)]
        sung = zip(moments_s, latencies_s, self.peaks_near(name, moments_s), strict=True)
        false = zip(false_s, self.peaks_near(name, false_s), strict=True)
        negatives = self.negative_scores(name)
        grid_s = np.linspace(0, self.duration_s, max(2, len(self.frame_times_s)))
        return TargetResult(
            target=name,
            threshold=target.threshold,
            renditions=[Rendition(recording, *map(float, values)) for values in sung],
            false_triggers=[FalseTrigger(recording, *map(float, values)) for values in false],
            rival_scores=self._non_target_peaks(target),
            duration_s=self.duration_s * float(self._is_known(name, grid_s).mean()),
            n_negative_frames=len(negatives),
            n_false_frames=int(np.count_nonzero(negatives >= target.threshold)),
            n_unscored=len(others_s) - len(false_s),
        )

    def _moments_s(self, target: str) -> Times:
        moments_s = np.sort(np.asarray(self.marks.times_s.get(target, ()), dtype=np.float64))
        return moments_s[(moments_s >= 0) & (moments_s <= self.duration_s)]

    def _is_known(self, target: str, times_s: Times) -> NDArray[np.bool_]:
        return ~inside_spans(times_s, self.marks.unknown_spans(target))

    def _is_negative(self, target: str, after_s: float) -> NDArray[np.bool_]:
        zones_s = self._moments_s(target)[:, None] + [-self.tolerance_s, after_s]
        return self._is_known(target, self.frame_times_s) & ~inside_spans(
            self.frame_times_s, zones_s
        )

    def _non_target_peaks(self, target: Target) -> Scores:
        """The peaks, a debounce or more apart, that a low enough threshold would make false."""
        if len(self.frame_times_s) < 2:
            return np.empty(0, dtype=np.float32)
        apart_s = max(target.debounce_s, self.tolerance_s)
        scores = np.where(
            self._is_negative(target.name, apart_s), self.scores[target.name], -np.inf
        )
        stride = max(1, round(apart_s / 2 / np.diff(self.frame_times_s[:2])[0]))
        tops = np.maximum.reduceat(scores, np.arange(0, len(scores), stride))
        around = np.pad(tops, 1, constant_values=-np.inf)
        return np.asarray(tops[(tops > around[:-2]) & (tops >= around[2:])], dtype=np.float32)


def score(
    model: DetectorModel,
    marks: Sequence[Marks],
    *,
    tolerance_s: float = TOLERANCE_S,
    failures: Sequence[str] = (),
    advance: Callable[[float], None] = lambda _: None,
) -> Evaluation:
    """Evaluate a detector on marks. A recording that cannot be read is named and left out."""
    failures, scored = list(failures), []
    parts: dict[Target, list[TargetResult]] = {target: [] for target in model.targets}
    for one in marks:
        try:
            trace = Trace.of(model, one, tolerance_s)
        except InputError as error:
            failures.append(str(error))
            warn(f"left out {error}")
        else:
            scored.append(one)
            for target, results in parts.items():
                results.append(trace.result(target))
        advance(1)
    totals = {target.name: _total(target, results) for target, results in parts.items()}
    return Evaluation(model, scored, totals, tolerance_s, failures)


def _total(target: Target, parts: Sequence[TargetResult]) -> TargetResult:
    return TargetResult(
        target=target.name,
        threshold=target.threshold,
        renditions=[one for part in parts for one in part.renditions],
        false_triggers=[one for part in parts for one in part.false_triggers],
        rival_scores=np.concatenate(
            [np.empty(0, np.float32), *(p.non_target_peaks for p in parts)]
        ),
        duration_s=sum(part.duration_s for part in parts),
        n_negative_frames=sum(part.n_negative_frames for part in parts),
        n_false_frames=sum(part.n_false_frames for part in parts),
        n_unscored=sum(part.n_unscored for part in parts),
    )
