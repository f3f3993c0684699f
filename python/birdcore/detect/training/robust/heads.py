"""The last layer of the robust recipe's network: a gate and a clock for each target.

The *gate* is the log-odds that the target is within a few milliseconds. The *clock* is the time
since the aimed crossing, in hops. The detector's output is
logistic(min(gate, clock + logit(threshold))), so it rises through the threshold when the clock
passes zero, provided that the gate is above the threshold. Doubt about a rendition therefore does
not delay its trigger, and choosing a threshold does not move it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from birdcore.detect.model import DetectorModel
from birdcore.detect.parts import Convolution, Layer
from birdcore.detect.training.settings import Plan

PerTarget = float | Sequence[float] | NDArray[np.float64]


class Affine(NamedTuple):
    """The parameters of one layer. The heads' units are all the gates, then all the clocks."""

    weights: Any  #: [input, unit]
    biases: Any


def to_model(
    convolutions: tuple[Convolution, ...],
    heads: Affine,
    plan: Plan,
    logits: PerTarget,
    delays_s: PerTarget,
) -> DetectorModel:
    """The detector that fires where a gate exceeds its logit, `delays_s` after its clock's zero.

    The heads of auxiliary targets are left out.
    """
    n_targets = len(plan.targets)
    gate, clock = np.split(np.vstack(heads).T.copy(), 2)  # The last column is the bias.
    gate, clock = gate[:n_targets], clock[:n_targets]
    clock[:, -1] += np.asarray(logits) - np.asarray(delays_s) / plan.hop_s
    # min(g, c) = relu(g) - relu(-g) - relu(g - c)
    parts = np.vstack([gate, -gate, gate - clock])
    minimum = np.kron([1, -1, -1], np.eye(n_targets)).astype(np.float32)
    layers = (
        Layer(parts[:, :-1], parts[:, -1], "relu"),
        Layer(minimum, np.zeros(n_targets), "logistic"),
    )
    thresholds = 1 / (1 + np.exp(-np.broadcast_to(logits, n_targets)))
    return DetectorModel(
        spectrogram=plan.spectrogram,
        n_frames=plan.n_frames,
        input_steps=(),
        convolutions=convolutions,
        layers=layers,
        targets=tuple(
            replace(target, threshold=float(threshold))
            for target, threshold in zip(plan.targets, thresholds, strict=True)
        ),
        timing="interpolated",
        lead_s=plan.lead_s,
    )


def heads_of(model: DetectorModel) -> Affine:
    """The heads that `to_model` was given."""
    parts = model.layers[-2]
    gate, _, difference = np.split(np.column_stack([parts.weights, parts.biases]), 3)
    clock = gate - difference
    thresholds = np.clip([target.threshold for target in model.targets], 1e-4, 1 - 1e-4)
    clock[:, -1] -= np.log(thresholds / (1 - thresholds))
    heads = np.vstack([gate, clock]).T.astype(np.float32)
    return Affine(heads[:-1], heads[-1])
