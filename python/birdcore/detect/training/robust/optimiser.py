"""Fitting the network: Muon for the convolutions, Adam for the heads and biases."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from birdcore.detect.training.robust.heads import Affine
from birdcore.detect.training.robust.loss import loss
from birdcore.detect.training.robust.minibatches import Minibatches
from birdcore.detect.training.robust.mixing import Minibatch
from birdcore.detect.training.robust.network import Network

_MUON_RATE, _MUON_DECAY, _ADAM_RATE = 0.017, 0.07, 0.005
_WARM_UP_SHARE = 0.03
_N_ROUNDS = 5  # Mistakes in the recordings are sought anew between rounds.


class Task(NamedTuple):
    """All that a compiled step depends on."""

    network: Network
    n_targets: int  #: Further heads are auxiliary.
    hop_s: float
    n_steps: int
    rate_factor: float


def fit(
    task: Task,
    layers: list[Affine],
    batches: Minibatches,
    between_rounds: Callable[[list[Affine]], None],
    advance: Callable[[float], None],
) -> list[Affine]:
    """The fitted layers. `advance` is told each fraction of the work as it is done."""
    state = jax.jit(_optimiser(task).init)(layers)  # One program, not one for each array.
    carried, last = (jax.device_put(layers), state), None
    n_calls = -(-task.n_steps // (_N_ROUNDS * batches.n_steps))
    for index in range(_N_ROUNDS):
        if index > 1:
            between_rounds(jax.device_get(carried[0]))
        for _ in range(n_calls):
            # JAX works on the last minibatches while these are drawn.
            drawn, slots = batches.draw()
            if last is not None:
                batches.note_errors(last[0], np.asarray(last[1]))
            carried, errors = _steps(task, carried, drawn)
            last = slots, errors
            advance(1 / (_N_ROUNDS * n_calls))
    return list(jax.device_get(carried[0]))


@functools.cache
def _optimiser(task: Task) -> Any:
    """Muon, which orthogonalises each step, gets further in a few thousand steps than Adam does."""
    warm_up = optax.linear_schedule(0.0, 1.0, _WARM_UP_SHARE * task.n_steps)
    cosine = optax.cosine_decay_schedule(task.rate_factor, task.n_steps)
    axes = functools.partial(jax.tree.map, lambda _: optax.contrib.MuonDimensionNumbers())
    muon = optax.chain(
        optax.contrib.scale_by_muon(ns_steps=4, beta=0.9, weight_dimension_numbers=axes),
        optax.add_decayed_weights(_MUON_DECAY),
        optax.scale_by_learning_rate(_MUON_RATE),
    )
    groups = [Affine("muon", "adam")] * (1 + len(task.network.lags)) + [Affine("adam", "adam")]
    return optax.chain(
        optax.clip_by_global_norm(1.0),
        optax.multi_transform({"muon": muon, "adam": optax.adam(_ADAM_RATE, b2=0.99)}, groups),
        optax.scale_by_schedule(lambda step: warm_up(step) * cosine(step)),
    )


@functools.partial(jax.jit, static_argnums=0)
def _steps(task: Task, start: Any, batches: Minibatch) -> tuple[Any, jax.Array]:
    """One step for each minibatch, from the layers and the optimiser's state. Also their errors."""

    def objective(layers: list[Affine], batch: Minibatch) -> tuple[jax.Array, jax.Array]:
        return loss(task.network.heads(layers, batch.inputs), batch, task.n_targets, task.hop_s)

    def step(carried: Any, batch: Minibatch) -> tuple[Any, jax.Array]:
        layers, state = carried
        gradients, errors = jax.grad(objective, has_aux=True)(layers, batch)
        updates, state = _optimiser(task).update(gradients, state, layers)
        return (optax.apply_updates(layers, updates), state), errors

    return jax.lax.scan(step, start, batches)
