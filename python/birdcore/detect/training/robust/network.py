"""The network of the robust recipe in JAX, and its translation to and from a detector file.

Two hidden layers feed two heads for each target. The *gate* is the log-odds that the target is
within a few milliseconds. The *clock* is the time since the aimed crossing, in hops. The
detector's output is logistic(min(gate, clock + logit(threshold))), so it rises through the
threshold when the clock passes zero, provided that the gate is above the threshold. Doubt about
a rendition therefore does not delay its trigger, and choosing a threshold does not move it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from birdcore.detect.model import DetectorModel
from birdcore.detect.parts import Layer, Step
from birdcore.detect.training.frames import Floats, Pooling
from birdcore.detect.training.settings import Plan


class Network(NamedTuple):
    """Weights are [input, unit]. The heads are all the gates, then all the clocks."""

    weights: tuple[jax.Array | Floats, ...]
    biases: tuple[jax.Array | Floats, ...]


def random_network(n_inputs: int, plan: Plan, rng: np.random.Generator) -> Network:
    """Starting weights. Those of the first layer are small, as few renditions constrain them."""
    n_targets = len(plan.targets)
    sizes = [n_inputs, plan.n_hidden * n_targets, 16 * (n_targets + 1), 2 * n_targets]
    weights = tuple(
        rng.normal(0, scale / np.sqrt(n_in), (n_in, n_out)).astype(np.float32)
        for n_in, n_out, scale in zip(sizes, sizes[1:], (0.5, 1.4, 1.0), strict=False)
    )
    return Network(weights, tuple(np.full(size, 0.1, dtype=np.float32) for size in sizes[1:]))


def heads(network: Network, inputs: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gates and clocks [input, target] for z-scored, pooled and centred inputs."""
    values = inputs
    for weights, biases in zip(network.weights[:-1], network.biases[:-1], strict=True):
        values = jax.nn.relu(values @ weights + biases)
    gates, clocks = jnp.split(values @ network.weights[-1] + network.biases[-1], 2, axis=1)
    return gates, clocks


def to_model(
    network: Network,
    centre: Floats,
    pooling: Pooling,
    plan: Plan,
    *,
    logits: Sequence[float] | NDArray[np.float64],
    delays_s: Sequence[float] | NDArray[np.float64],
) -> DetectorModel:
    """The detector that fires where a gate exceeds its logit, `delays_s` after its clock's zero."""
    first, second, last = (np.asarray(weights) for weights in network.weights)
    biases = [np.asarray(one) for one in network.biases]
    n_units, n_targets = first.shape[1], len(plan.targets)
    by_frame = pooling.expand(first.reshape(len(pooling.widths), -1, n_units))
    gate, clock = np.split(np.vstack([last, biases[2]]).T.copy(), 2)  # The last column is the bias.
    clock[:, -1] += np.asarray(logits) - np.asarray(delays_s) / plan.hop_s
    # min(g, c) = relu(g) - relu(-g) - relu(g - c)
    parts = np.vstack([gate, -gate, gate - clock])
    minimum = np.kron([1, -1, -1], np.eye(n_targets)).astype(np.float32)
    layers = (
        Layer(by_frame.reshape(-1, n_units).T, biases[0] - centre @ first, "relu"),
        Layer(second.T, biases[1], "relu"),
        Layer(parts[:, :-1], parts[:, -1], "relu"),
        Layer(minimum, np.zeros(n_targets), "logistic"),
    )
    thresholds = 1 / (1 + np.exp(-np.asarray(logits)))
    return DetectorModel(
        spectrogram=plan.spectrogram,
        n_frames=plan.n_frames,
        input_steps=(Step("normalizestd"),),
        layers=layers,
        targets=tuple(
            replace(target, threshold=float(threshold))
            for target, threshold in zip(plan.targets, thresholds, strict=True)
        ),
        timing="interpolated",
        lead_s=plan.lead_s,
    )


def from_model(model: DetectorModel, centre: Floats, pooling: Pooling) -> Network:
    """The inverse of `to_model`, for inputs with a new centre."""
    first, second, parts = (layer.weights.astype(np.float32) for layer in model.layers[:3])
    biases = [layer.biases.astype(np.float32) for layer in model.layers[:3]]
    pooled = pooling.contract(first.T.reshape(model.n_frames, -1, len(first))).reshape(
        -1, len(first)
    )
    gate, _, difference = np.split(np.column_stack([parts, biases[2]]), 3)
    clock = gate - difference
    thresholds = np.clip([target.threshold for target in model.targets], 1e-4, 1 - 1e-4)
    clock[:, -1] -= np.log(thresholds / (1 - thresholds))
    last = np.vstack([gate, clock]).T
    return Network(
        (pooled, second.T, last[:-1]), (biases[0] + centre @ pooled, biases[1], last[-1])
    )
