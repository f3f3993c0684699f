"""The robust recipe's network in JAX, and its translation to and from a detector file.

A first convolution reads a few frames. Each later one has two taps, twice as far apart as those
before, and adds to the sums of the last. Those taps lie whole strides apart, so training can
compute every stride-th frame alone, and hears that much more audio in its time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from birdcore.detect.model import DetectorModel
from birdcore.detect.parts import Convolution
from birdcore.detect.training.robust.heads import Affine, heads_of
from birdcore.detect.training.settings import Plan

#: This share of a frame's mean is taken from its bins, so that level does not drown timbre.
_LEVEL_SHARE = 0.7
_USUAL_INPUT = 3.0  # ln(1 + magnitude / floor), about which the first layer's biases count


@dataclass(frozen=True)
class Network:
    """The shape of the network. Its parameters are an `Affine` for each layer, the heads last."""

    stride: int
    n_first_taps: int
    lags: tuple[int, ...]

    @classmethod
    def for_plan(cls, plan: Plan) -> Network:
        """The part of a plan that the compiled network depends on."""
        return cls(plan.stride, plan.n_first_taps, plan.lags)

    def random_layers(self, plan: Plan, n_columns: int, rng: np.random.Generator) -> list[Affine]:
        """Starting parameters, with a gate and a clock for each of `n_columns` targets."""
        n_inputs = self.n_first_taps * len(plan.spectrogram.bins)
        layers = [_random_layer(n_inputs, plan.n_first_units, 1.0, rng)]
        for _ in self.lags:
            layers.append(_random_layer(2 * len(layers[-1].biases), plan.n_later_units, 0.7, rng))
        return [*layers, _random_heads(len(layers[-1].biases), n_columns, rng)]

    def heads(self, layers: list[Affine], inputs: jax.Array) -> jax.Array:
        """[scored frame, crop, head] for inputs [crop, frame, bin] of whole strides."""
        n_crops, _, n_bins = inputs.shape
        rows = inputs.reshape(n_crops, -1, self.stride * n_bins)
        if n_extra := (self.n_first_taps - self.stride) * n_bins:
            rows = jnp.concatenate([rows[:, :-1, -n_extra:], rows[:, 1:]], axis=2)
        weights = self._without_level(layers[0].weights, _LEVEL_SHARE)
        biases = layers[0].biases - _USUAL_INPUT * weights.sum(axis=0)
        sums = rows.reshape(-1, rows.shape[2]) @ weights + biases
        # With time outermost, a lag is a shift of whole rows, which costs least.
        sums = sums.reshape(n_crops, -1, sums.shape[1]).swapaxes(0, 1).reshape(sums.shape)
        for layer, lag in zip(layers[1:-1], self.lags, strict=True):
            values, n_rows = jax.nn.relu(sums), lag * n_crops
            own = jnp.hstack([values[:-n_rows], values[n_rows:]]) @ layer.weights + layer.biases
            sums = own + sums[n_rows:] if own.shape[1] == sums.shape[1] else own
        heads = jax.nn.relu(sums) @ layers[-1].weights + layers[-1].biases
        return jnp.reshape(heads, (-1, n_crops, heads.shape[1]))

    def convolutions(self, layers: list[Affine], floor: float) -> tuple[Convolution, ...]:
        """All but the heads, for a detector whose frames are ln(magnitude + floor)."""
        weights = self._without_level(layers[0].weights, _LEVEL_SHARE)
        biases = layers[0].biases - (_USUAL_INPUT + math.log(floor)) * weights.sum(axis=0)
        found = [Convolution(weights.T.reshape(len(biases), self.n_first_taps, -1), biases)]
        for (weights, biases), lag in zip(layers[1:-1], self.lags, strict=True):
            by_tap = weights.T.reshape(len(biases), 2, -1)
            is_residual = by_tap.shape[2] == len(biases)
            found.append(Convolution(by_tap, biases, lag * self.stride, is_residual))
        return tuple(found)

    def layers_of(
        self, model: DetectorModel, n_columns: int, rng: np.random.Generator
    ) -> list[Affine]:
        """The parameters of a detector of this shape. Auxiliary targets get new heads."""
        (weights, biases), *later = (
            Affine(np.float32(one.weights).reshape(len(one.biases), -1).T, np.float32(one.biases))
            for one in model.convolutions
        )
        level = _USUAL_INPUT + math.log(model.spectrogram.magnitude_floor)
        first = Affine(
            self._without_level(weights, -_LEVEL_SHARE / (1 - _LEVEL_SHARE)),
            biases + level * weights.sum(axis=0),
        )
        own = heads_of(model)
        heads = _random_heads(len(own.weights), n_columns, rng)
        columns = np.ravel(np.array([[0], [n_columns]]) + np.arange(len(model.targets)))
        heads.weights[:, columns], heads.biases[columns] = own
        return [first, *later, heads]

    def _without_level(self, weights: Any, share: float) -> Any:
        """First-layer weights that act as if that share of each frame's mean were taken away."""
        by_tap = weights.reshape(self.n_first_taps, -1, weights.shape[1])
        return (by_tap - share * by_tap.mean(axis=1, keepdims=True)).reshape(weights.shape)


def _random_layer(n_inputs: int, n_units: int, scale: float, rng: np.random.Generator) -> Affine:
    weights = rng.normal(0, scale / math.sqrt(n_inputs), (n_inputs, n_units))
    return Affine(weights.astype(np.float32), np.zeros(n_units, dtype=np.float32))


def _random_heads(n_inputs: int, n_columns: int, rng: np.random.Generator) -> Affine:
    heads = _random_layer(n_inputs, 2 * n_columns, 0.5, rng)
    heads.biases[:n_columns] = -3  # Gates are nearly always shut.
    return heads
