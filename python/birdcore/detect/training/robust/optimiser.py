"""Fitting the robust network: minibatches of renditions, random frames and the worst negatives."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from birdcore.detect.training.excerpts import NEAR_S
from birdcore.detect.training.frames import Floats, FrameStore, Indices, Minibatch
from birdcore.detect.training.robust.network import Network, heads

N_STEPS = 2000
_STEPS_PER_CALL = 10
_N_ROUNDS = 8  # The worst negatives are sought anew for each round.
_N_OPEN, _N_NEAR, _N_RANDOM, _N_HARD = 80, 48, 48, 80  # Inputs in a minibatch.
_N_SEARCHED, _N_KEPT, _SEARCH_BATCH = 80_000, 2000, 1024
#: For each layer. Strong decay keeps the first from learning the noise of a few renditions.
_PEAK_RATES, _WEIGHT_DECAYS = (2e-3, 4e-3, 4e-3), (4.0, 0.03, 0.03)
_WARM_UP_SHARE = 0.03
_FINE_TUNING_FACTOR = 0.4  # On the learning rates, for a network that is already trained.

#: The gate must be open from a hop and this much before the aimed crossing until as long after.
_OPEN_S = 0.002
#: It must be shut this long before and after the crossing. In between it is free.
_SHUT_BEFORE_S, _SHUT_AFTER_S = 0.014, 0.011
#: Further than this from the crossing, the clock need only stay on the right side of it.
_CLOCK_RANGE_S = 0.006


def _is_open(offsets_s: Any, hop_s: Any) -> Any:
    return abs(offsets_s) <= hop_s + _OPEN_S


def _is_shut(offsets_s: Any) -> Any:
    return (offsets_s < -_SHUT_BEFORE_S) | (offsets_s > _SHUT_AFTER_S)


def _clock_loss(clocks_s: jax.Array, offsets_s: jax.Array, hop_s: jax.Array) -> jax.Array:
    """The error in milliseconds, rounded off near 0, so that a stray label pulls only so hard."""
    limit_s = jnp.maximum(_CLOCK_RANGE_S, 1.5 * hop_s)
    wanted_s = jnp.clip(jnp.nan_to_num(offsets_s), -limit_s, limit_s)
    errors_s = clocks_s - wanted_s
    is_timed = (offsets_s > -_SHUT_BEFORE_S - 0.004) & (offsets_s < _SHUT_AFTER_S)
    is_beyond = (jnp.abs(wanted_s) >= limit_s) & (errors_s * wanted_s > 0)
    # The two frames between which the crossing is interpolated matter most.
    weights = jnp.where(jnp.abs(offsets_s) <= hop_s + 0.0005, 0.5, 0.15)
    return weights * (is_timed & ~is_beyond) * jnp.hypot(1e3 * errors_s, 0.2)


def _loss(network: Network, inputs: jax.Array, offsets_s: jax.Array, hop_s: jax.Array) -> jax.Array:
    """Cross-entropy for the gates, and the clocks' error. NaN offsets count for nothing."""
    gates, clocks = heads(network, inputs)
    missed = _is_open(offsets_s, hop_s) * jax.nn.softplus(1 - gates)
    false = _is_shut(offsets_s) * jax.nn.softplus(gates)
    return jnp.mean(jnp.sum(missed + false + _clock_loss(clocks * hop_s, offsets_s, hop_s), axis=1))


@functools.cache
def _adamw(n_steps: int, fine_tune: bool) -> Any:
    """AdamW with a learning rate and a decay for each layer, warming up into a cosine."""
    warm_up = optax.linear_schedule(0.0, 1.0, _WARM_UP_SHARE * (n_steps - 1))
    cosine = optax.cosine_decay_schedule(_FINE_TUNING_FACTOR if fine_tune else 1.0, n_steps - 1)

    def adamw(peak_rate: float, weight_decay: float) -> Any:
        return optax.adamw(
            lambda step: peak_rate * warm_up(step) * cosine(step),
            b2=0.99,
            weight_decay=weight_decay,
        )

    layers = [f"layer {n}" for n in range(len(_PEAK_RATES))]
    groups = dict(zip(layers, map(adamw, _PEAK_RATES, _WEIGHT_DECAYS), strict=True))
    groups["biases"] = adamw(_PEAK_RATES[-1], 0.0)
    group_of = Network(tuple(layers), ("biases",) * len(layers))  # type: ignore[arg-type]
    return optax.chain(optax.clip_by_global_norm(5.0), optax.multi_transform(groups, group_of))


@functools.partial(jax.jit, static_argnums=0)
def _steps(
    adamw: Any, start: tuple[Network, Any], batches: Minibatch, centre: jax.Array, hop_s: jax.Array
) -> tuple[Network, Any]:
    """One step for each batch, from a network and the optimiser's state."""

    def step(carried: tuple[Network, Any], batch: Minibatch) -> tuple[Any, None]:
        network, state = carried
        gradients = jax.grad(_loss)(network, batch.scored() - centre, batch.offsets_s, hop_s)
        updates, state = adamw.update(gradients, state, network)
        return (optax.apply_updates(network, updates), state), None

    return jax.lax.scan(step, start, batches)[0]


@jax.jit
def _gates(network: Network, batch: Minibatch, centre: jax.Array) -> jax.Array:
    return heads(network, batch.scored() - centre)[0]


class Optimiser:
    """Draws minibatches from a store of frames and fits a network to them."""

    def __init__(self, store: FrameStore, hop_s: float, rng: np.random.Generator) -> None:
        self._store, self._hop_s, self._rng = store, hop_s, rng
        by_target = store.offsets_s.T
        self._open = [np.flatnonzero(_is_open(offsets_s, hop_s)) for offsets_s in by_target]
        self._near = [np.flatnonzero(np.abs(offsets_s) <= NEAR_S) for offsets_s in by_target]
        self._negatives = np.flatnonzero(_is_shut(store.offsets_s).any(axis=1))
        self._hard = [self._negatives] * len(by_target)
        #: The mean input. Adam converges sooner without it.
        self.centre: Floats = store.gather(self._draw(8).ravel()).scored().mean(axis=0)

    def fit(
        self, network: Network, effort: float, advance: Callable[[float], None], *, fine_tune: bool
    ) -> Network:
        """The fitted network. `fine_tune` is for one that is already trained."""
        n_calls = round(effort * N_STEPS / (_N_ROUNDS * _STEPS_PER_CALL))
        n_steps = _N_ROUNDS * n_calls * _STEPS_PER_CALL
        adamw = _adamw(n_steps, fine_tune)
        # The state starts as zeros, which JAX would compile a program for each leaf to make.
        shapes = jax.eval_shape(adamw.init, network)
        state = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
        given = network, state, self.centre, np.float32(self._hop_s)
        network, state, centre, hop_s = jax.device_put(given)
        for index in range(_N_ROUNDS):
            if index or fine_tune:
                self._seek_hard_negatives(network, again=index > 1)
            for ends in self._draw(n_calls * _STEPS_PER_CALL).reshape(n_calls, _STEPS_PER_CALL, -1):
                batches = self._store.gather(ends)
                np.asarray(network.biases[0])  # Waits, so that batches do not pile up in memory.
                network, state = _steps(adamw, (network, state), batches, centre, hop_s)
                advance(_STEPS_PER_CALL / n_steps)
        return network

    def gates_at_crossings(self, network: Network) -> list[Floats]:
        """For each target, its gate in the frame at which each copy of a rendition must fire."""
        gates = []
        for target, ends in enumerate(self._open):
            offsets_s = self._store.offsets_s[ends, target]
            firing = ends[(offsets_s >= 0) & (offsets_s < self._hop_s)]
            gates.append(self._gates(network, firing)[:, target])
        return gates

    def _gates(self, network: Network, ends: Indices) -> Floats:
        """[input, target], in batches of one size so that JAX compiles once."""
        parts = np.resize(ends, (-(-len(ends) // _SEARCH_BATCH), _SEARCH_BATCH))
        gates = [np.asarray(_gates(network, self._store.gather(one), self.centre)) for one in parts]
        return np.concatenate(gates)[: len(ends)]

    def _draw(self, n_batches: int) -> Indices:
        """[batch, input]: the frames of some minibatches, with every target equally often."""
        kinds = [
            (self._open, _N_OPEN),
            (self._near, _N_NEAR),
            ([self._negatives], _N_RANDOM),
            (self._hard, _N_HARD),
        ]
        parts = []
        for pools, size in kinds:
            each = -(-n_batches * size // len(pools))
            drawn = np.column_stack([self._rng.choice(pool, each) for pool in pools])
            parts.append(drawn.ravel()[: n_batches * size].reshape(n_batches, size))
        return np.hstack(parts)

    def _seek_hard_negatives(self, network: Network, *, again: bool) -> None:
        """Keep the highest-scoring negatives of a fresh sample and, `again`, of the old worst."""
        gate_frames = round(_SHUT_BEFORE_S / self._hop_s)  # A sparser sample would skip peaks.
        stride = min(1 + len(self._negatives) // _N_SEARCHED, gate_frames)
        chosen = np.zeros(self._store.size, dtype=bool)
        chosen[self._negatives[self._rng.integers(stride) :: stride]] = True
        if again:
            for step in (-2, 0, 2):
                chosen[np.clip(np.concatenate(self._hard) + step, 0, len(chosen) - 1)] = True
        ends = np.flatnonzero(chosen)
        gates = np.where(_is_shut(self._store.offsets_s[ends]), self._gates(network, ends), -np.inf)
        self._hard = [ends[np.argsort(column)[-_N_KEPT:]] for column in gates.T]
