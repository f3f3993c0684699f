"""Thresholds that minimise false positives + miss_cost x misses on held-out recordings."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from birdcore.detect.evaluation.results import TargetResult
from birdcore.detect.evaluation.scoring import Trace
from birdcore.detect.marks.model import Marks
from birdcore.detect.model import DetectorModel

_NEUTRAL_LOGITS = (-1.0, 4.4)  # Least and most, for a miss cost of 1.
_AMPLE_RENDITIONS = 25
_LOGIT_REACH = 2.0  # A handful of held-out renditions cannot justify going further.
_LOGIT_MARGIN = 1.0


def neutral_logit(gates: NDArray[np.float64], n_fitted: int, miss_cost: float) -> float:
    """Where to look for a threshold: well below the gates of nearly all renditions."""
    least, most = _NEUTRAL_LOGITS
    # The fewer renditions were fitted, the further below them new ones will score.
    most -= 3.5 * math.log(max(1, _AMPLE_RENDITIONS / n_fitted))
    logit = np.clip(np.quantile(gates, 0.05) - 6 if len(gates) else most, least, most)
    return float(logit) - math.log(miss_cost)


def robust_logit(result: TargetResult, neutral: float, miss_cost: float) -> float:
    """The logit of the cheapest threshold and, of several, the one nearest the neutral logit.

    A false positive is a trigger. A score within a margin of the threshold counts as half an
    error, as the next one like it could fall on either side.
    """
    shifts = np.linspace(-_LOGIT_REACH, _LOGIT_REACH, 41)
    logits = neutral + shifts[np.argsort(np.abs(shifts), kind="stable")]
    costs = np.zeros(len(logits))
    for margin in (-_LOGIT_MARGIN, _LOGIT_MARGIN):
        n_misses, n_false = result.threshold_curve(1 / (1 + np.exp(-logits - margin)))
        costs += n_false + miss_cost * n_misses
    return float(logits[np.argmin(costs)])


def paper_thresholds(
    model: DetectorModel, held_out: Sequence[Marks], miss_cost: float, tolerance_s: float
) -> list[float]:
    """The published search: false positives are frames; the first cheapest run's middle wins."""
    candidates = np.linspace(0, 1, 1000)
    costs = np.zeros((len(model.targets), len(candidates)))
    for marks in held_out:
        trace = Trace.of(model, marks, tolerance_s)
        for cost, target in zip(costs, model.target_names, strict=True):
            negatives = np.sort(trace.negative_scores(target))
            peaks = np.sort(trace.peaks_near(target, marks.times_s[target]))
            cost += len(negatives) - np.searchsorted(negatives, candidates, side="right")
            cost += miss_cost * np.searchsorted(peaks, candidates, side="right")
    thresholds = []
    for cost in costs:
        first = int(np.argmin(cost))
        length = int(np.argmin(np.append(cost[first:] == cost[first], False)))
        thresholds.append(float(candidates[first + (length - 1) // 2]))
    return thresholds
