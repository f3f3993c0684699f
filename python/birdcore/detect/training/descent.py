"""Fitting the robust network: minibatches of renditions, random frames and the worst negatives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from birdcore.detect.training.excerpts import NEAR_S
from birdcore.detect.training.frames import Batch, Floats, FrameStore, Indices
from birdcore.detect.training.knobs import K
from birdcore.detect.training.network import Network, heads

N_STEPS = K("steps", 2000)
_STEPS_PER_CALL = 10
_N_ROUNDS = 8  # The worst negatives are sought again before each round but the first.
_N_CROSSING, _N_NEAR, _N_RANDOM, _N_HARD = K("batch", [80, 48, 48, 80])
_N_SEARCHED, _N_KEPT, _SEARCH_BATCH = K("searched", 80_000), K("kept", 1500), 1024
_PEAK_RATE = K("lr", 2e-3)
_ADAM = optax.chain(optax.clip_by_global_norm(K("clip", 5.0)), optax.scale_by_adam(b2=0.99))
_WEIGHT_DECAY = K("wd", 4.0)
#: The gate must be shut this long before and after the aimed crossing.
_SHUT_BEFORE_S, _SHUT_AFTER_S = K("shut", [0.014, 0.011])
_CLOCK_RANGE_S = K("range", 0.006)


def _loss(network: Network, inputs: jax.Array, offsets_s: jax.Array, hop_s: jax.Array) -> jax.Array:
    """Cross-entropy for the gates and Huber's loss for the clocks. NaN offsets count for nothing."""
    gates, clocks = heads(network, inputs)
    is_open = jnp.abs(offsets_s) <= hop_s + K("open", 0.002)
    is_shut = (offsets_s < -_SHUT_BEFORE_S) | (offsets_s > _SHUT_AFTER_S)
    gate_loss = is_open * jax.nn.softplus(K("margin", 1.0) - gates) + is_shut * jax.nn.softplus(
        gates
    )

    # Far from the crossing the clock need only stay on the right side of it.
    is_timed = (offsets_s > -_SHUT_BEFORE_S - 0.004) & (offsets_s < _SHUT_AFTER_S)
    limit_s = jnp.maximum(_CLOCK_RANGE_S, 1.5 * hop_s)
    wanted_s = jnp.clip(jnp.nan_to_num(offsets_s), -limit_s, limit_s)
    error_s = clocks * hop_s - wanted_s
    beyond = (jnp.abs(wanted_s) >= limit_s) & (error_s * wanted_s > 0)
    care = jnp.where(jnp.abs(offsets_s) <= hop_s + 0.0005, 1.0, K("far", 0.3)) * (
        is_timed & ~beyond
    )
    clock_loss = care * jnp.hypot(1e3 * error_s, K("delta", 0.2))
    return jnp.mean(jnp.sum(gate_loss + K("clock", 0.5) * clock_loss, axis=1))


@jax.jit
def _descend(
    network: Network,
    state: Any,
    batches: Batch,
    rates: jax.Array,
    centre: jax.Array,
    hop_s: jax.Array,
) -> tuple[Network, Any]:
    """One step of Adam with weight decay for each batch."""

    def step(carried: tuple[Network, Any], given: tuple[Batch, jax.Array]) -> tuple[Any, None]:
        (network, state), (batch, rate) = carried, given
        gradients = jax.grad(_loss)(network, batch.scored() - centre, batch.offsets_s, hop_s)
        moves, state = _ADAM.update(gradients, state)
        weights = tuple(
            old - rate * scale * (move + decay * old)
            for old, move, scale, decay in zip(
                network.weights,
                moves.weights,
                K("scales", [1, 2, 2]),
                [_WEIGHT_DECAY, K("wd2", 0.03), K("wd2", 0.03)],
                strict=True,
            )
        )
        biases = tuple(
            old - 2 * rate * move for old, move in zip(network.biases, moves.biases, strict=True)
        )
        return (Network(weights, biases), state), None

    return jax.lax.scan(step, (network, state), (batches, rates))[0]


@jax.jit
def _gates(network: Network, batch: Batch, centre: jax.Array) -> jax.Array:
    return heads(network, batch.scored() - centre)[0]


class Descent:
    """Draws minibatches from a store of frames and fits a network to them."""

    def __init__(self, store: FrameStore, hop_s: float, rng: np.random.Generator) -> None:
        self._store, self._hop_s, self._rng = store, hop_s, rng
        offsets_s = store.offsets_s
        distances_s = np.abs(offsets_s).T
        self._crossing = [np.flatnonzero(one <= hop_s + 0.002) for one in distances_s]
        self._near = [np.flatnonzero(one <= NEAR_S) for one in distances_s]
        self._is_negative = (offsets_s < -_SHUT_BEFORE_S) | (offsets_s > _SHUT_AFTER_S)
        self._negatives = np.flatnonzero(self._is_negative.any(axis=1))
        self._hard = [self._negatives] * len(distances_s)
        #: The mean input. Adam converges sooner without it.
        self.centre: Floats = store.gather(self._draw(8).ravel()).scored().mean(axis=0)

    def fit(self, network: Network, advance: Callable[[float], None], *, gently: bool) -> Network:
        """Adam with a cosine schedule; `gently` is for a network that is already trained."""
        progress = (np.arange(N_STEPS) + 1) / N_STEPS
        rates = _PEAK_RATE * np.minimum(progress / 0.03, 1) * (1 + np.cos(np.pi * progress)) / 2
        rates = (rates * (0.4 if gently else 1)).astype(np.float32)
        centre, hop_s = jax.device_put((self.centre, np.float32(self._hop_s)))
        shapes = jax.eval_shape(_ADAM.init, network)
        state = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
        network, state = jax.device_put((network, state))
        for index, round_rates in enumerate(rates.reshape(_N_ROUNDS, -1, _STEPS_PER_CALL)):
            if index or gently:
                self._seek_hard_negatives(network, centre, again=index > 1)
            drawn = self._draw(round_rates.size).reshape(*round_rates.shape, -1)
            for ends, call_rates in zip(drawn, round_rates, strict=True):
                batches = self._store.gather(ends)
                jax.block_until_ready(network)  # Gathering overlaps the last call, but no more.
                network, state = _descend(network, state, batches, call_rates, centre, hop_s)
                advance(_STEPS_PER_CALL / N_STEPS)
        return Network(*jax.device_get(network))

    def _draw(self, n_batches: int) -> Indices:
        """[batch, input]: the frames of some minibatches, with every target equally often."""
        kinds = [
            (self._crossing, _N_CROSSING),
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

    def _seek_hard_negatives(self, network: Network, centre: jax.Array, *, again: bool) -> None:
        """Keep the highest-scoring negatives among a fresh sample and, `again`, the old worst."""
        stride = min(1 + len(self._negatives) // _N_SEARCHED, max(1, round(0.015 / self._hop_s)))
        ends = self._negatives[self._rng.integers(stride) :: stride]
        if again:
            neighbours = np.concatenate(self._hard)[:, None] + [-2, 0, 2]
            chosen = np.zeros(self._store.size, dtype=bool)
            chosen[ends] = chosen[neighbours.clip(0, self._store.size - 1)] = True
            ends = np.flatnonzero(chosen)
        padded = np.resize(ends, (-(-len(ends) // _SEARCH_BATCH), _SEARCH_BATCH))
        gates = np.concatenate(
            [np.asarray(_gates(network, self._store.gather(part), centre)) for part in padded]
        )
        gates = np.where(self._is_negative[ends], gates[: len(ends)], -np.inf)
        self._hard = [ends[np.argsort(column)[-_N_KEPT:]] for column in gates.T]
