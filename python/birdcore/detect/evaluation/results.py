"""The outcome of an evaluation: every rendition and false trigger, and the figures they give."""

from __future__ import annotations

import math
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from birdcore.detect.marks.model import Marks
    from birdcore.detect.model import DetectorModel
    from birdcore.io.recordings import Recording


@dataclass(frozen=True)
class Rendition:
    """One true moment of a target, and what the detector made of it."""

    recording: Recording
    time_s: float
    latency_s: float  #: Pulse + the detector's lead - true moment; NaN for a miss.
    score: float  #: The highest output within the tolerance; -inf if there was none.

    @property
    def hit(self) -> bool:
        """Whether a trigger came within the tolerance."""
        return not math.isnan(self.latency_s)


@dataclass(frozen=True)
class FalseTrigger:
    """A trigger that belongs to no rendition."""

    recording: Recording
    time_s: float
    score: float  #: The highest output within the tolerance of the trigger.


@dataclass(frozen=True, eq=False)
class TargetResult:
    """Accuracy and timing of one target. Figures that have no data behind them are NaN."""

    target: str
    threshold: float
    renditions: Sequence[Rendition]
    false_triggers: Sequence[FalseTrigger]
    rival_scores: NDArray[np.float32]  #: The name under which `non_target_peaks` was released.
    duration_s: float  #: Audio in which the truth is known.
    n_negative_frames: int  #: Frames of that audio beyond the tolerance of every rendition.
    n_false_frames: int  #: Those of them at or above the threshold, without debounce.
    n_unscored: int  #: Triggers where the truth is unknown.

    @property
    def non_target_peaks(self) -> NDArray[np.float32]:
        """Peak output of each stretch away from the renditions: any threshold's false triggers."""
        return self.rival_scores

    @property
    def latencies_s(self) -> NDArray[np.float64]:
        """The latency of each hit."""
        return np.array([one.latency_s for one in self.renditions if one.hit])

    @property
    def n_hits(self) -> int:
        """Renditions with a trigger within the tolerance."""
        return len(self.latencies_s)

    @property
    def n_misses(self) -> int:
        """Renditions without one."""
        return len(self.renditions) - self.n_hits

    @property
    def n_false(self) -> int:
        """Triggers that belong to no rendition."""
        return len(self.false_triggers)

    @property
    def hit_fraction(self) -> float:
        """Hits over renditions."""
        return _ratio(self.n_hits, len(self.renditions))

    @property
    def false_per_hour(self) -> float:
        """False triggers per hour of scored audio."""
        return _ratio(3600 * self.n_false, self.duration_s)

    @property
    def false_frame_fraction(self) -> float:
        """The false-positive rate of Pearre et al.: per frame, without debounce."""
        return _ratio(self.n_false_frames, self.n_negative_frames)

    @property
    def latency_s(self) -> float:
        """Mean latency of the hits."""
        return _ratio(float(self.latencies_s.sum()), self.n_hits)

    @property
    def jitter_s(self) -> float:
        """Standard deviation of the hits' latency."""
        return float(np.std(self.latencies_s, ddof=1)) if self.n_hits > 1 else math.nan

    def threshold_curve(
        self, thresholds: NDArray[np.float64]
    ) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Misses and false triggers at each threshold, estimated from the peak scores."""
        n_misses = np.searchsorted(np.sort([one.score for one in self.renditions]), thresholds)
        peaks = np.sort(self.non_target_peaks)
        n_false = len(peaks) - np.searchsorted(peaks, thresholds)
        return n_misses, n_false

    def to_dict(self) -> dict[str, float | None]:
        """The figures as plain numbers, with None for NaN."""
        figures = {
            "renditions": len(self.renditions),
            "hits": self.n_hits,
            "misses": self.n_misses,
            "false_triggers": self.n_false,
            "unscored_triggers": self.n_unscored,
            "hit_fraction": self.hit_fraction,
            "false_per_hour": self.false_per_hour,
            "false_frame_fraction": self.false_frame_fraction,
            "latency_ms": 1e3 * self.latency_s,
            "jitter_ms": 1e3 * self.jitter_s,
            "duration_s": self.duration_s,
            "threshold": self.threshold,
        }
        return {name: value if math.isfinite(value) else None for name, value in figures.items()}


@dataclass(frozen=True)
class StressResult:
    """One target under one simulated disturbance."""

    n_renditions: int
    n_hits: int
    n_false: int


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A detector's results on marked recordings; `evaluation.targets["c+30ms"]` is one target's."""

    model: DetectorModel
    marks: Sequence[Marks]
    targets: Mapping[str, TargetResult]
    tolerance_s: float
    failures: Sequence[str] = ()  #: One message for each recording that could not be read.
    #: If it was asked for: for each disturbance, each target's result.
    stress: Mapping[str, Mapping[str, StressResult]] | None = None

    @property
    def confusions(self) -> dict[str, dict[str, int]]:
        """For each target that was sung, how often each other target falsely fired at it."""
        sung: dict[Recording, list[tuple[float, str]]] = defaultdict(list)
        for name, result in self.targets.items():
            for rendition in result.renditions:
                sung[rendition.recording].append((rendition.time_s, name))
        for moments in sung.values():
            moments.sort()
        counts = {name: Counter[str]() for name in self.targets}
        for fired, result in self.targets.items():
            for trigger in result.false_triggers:
                moments = sung[trigger.recording]
                after = bisect(moments, (trigger.time_s, ""))
                nearest = moments[max(0, after - 1) : after + 1]
                distances = ((abs(trigger.time_s - time_s), name) for time_s, name in nearest)
                distance_s, name = min(distances, default=(math.inf, fired))
                if name != fired and distance_s <= 2 * self.tolerance_s:
                    counts[name][fired] += 1
        return {name: dict(taken.most_common()) for name, taken in counts.items() if taken}

    def to_dict(self) -> dict[str, object]:
        """What `birdcore evaluate --json` prints."""
        figures: dict[str, object] = {
            "recordings": len(self.marks),
            "tolerance_ms": 1e3 * self.tolerance_s,
            "lead_ms": 1e3 * self.model.lead_s,
            "targets": {name: result.to_dict() for name, result in self.targets.items()},
            "confusions": self.confusions,
            "failures": list(self.failures),
        }
        if self.stress is not None:
            figures["stress"] = {
                condition: {
                    name: {
                        "renditions": one.n_renditions,
                        "hits": one.n_hits,
                        "false_triggers": one.n_false,
                    }
                    for name, one in results.items()
                }
                for condition, results in self.stress.items()
            }
        return figures

    def __str__(self) -> str:
        """The figures as an aligned table, one line for each target."""
        rows = [
            ["target", "hits", "misses", "false", "false/hour", "false frames", "latency", "jitter"]
        ]
        for name, result in self.targets.items():
            rows.append([
                name,
                f"{result.n_hits}/{len(result.renditions)}",
                str(result.n_misses),
                str(result.n_false),
                _cell(result.false_per_hour, "{:.1f}"),
                _cell(result.false_frame_fraction, "{:.4%}"),
                _cell(1e3 * result.latency_s, "{:+.2f} ms"),
                _cell(1e3 * result.jitter_s, "{:.2f} ms"),
            ])  # fmt: skip
        return aligned(rows)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows as lines of text, with the first column to the left and the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    )


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.nan


def _cell(value: float, template: str) -> str:
    return "-" if math.isnan(value) else template.format(value)
