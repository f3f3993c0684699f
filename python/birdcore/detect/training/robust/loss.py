"""What the gates and the clocks are asked to do."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from birdcore.detect.training.robust.mixing import Minibatch

#: The gate must be open from a hop and this much before the aimed crossing until as long after.
_OPEN_S = 0.002
#: It must be shut this long before and after the crossing. In between it is free.
_SHUT_BEFORE_S, _SHUT_AFTER_S = 0.014, 0.011
#: Further than this from the crossing, the clock need only stay on the right side of it.
_CLOCK_RANGE_S = 0.006
#: In logits. They keep training at work on the cases that it only just gets right.
_OPEN_MARGIN, _SHUT_MARGIN = 3.0, 1.0
_AUXILIARY_WEIGHT = 0.3  # On the gates of auxiliary targets.


def is_open(offsets_s: Any, hop_s: Any) -> Any:
    """Where a gate must be open."""
    return abs(offsets_s) <= hop_s + _OPEN_S


def is_shut(offsets_s: Any) -> Any:
    """Where a gate must be shut."""
    return (offsets_s < -_SHUT_BEFORE_S) | (offsets_s > _SHUT_AFTER_S)


def loss(
    heads: jax.Array, batch: Minibatch, n_targets: int, hop_s: float
) -> tuple[jax.Array, jax.Array]:
    """Cross-entropy for the gates plus the clocks' error; and each crop's false part of the first.

    `heads` is [scored frame, crop, head]. NaN offsets count for nothing.
    """
    gates, clocks = jnp.split(heads, 2, axis=2)
    offsets_s = batch.offsets_s.swapaxes(0, 1)
    must_open = is_open(offsets_s, hop_s)
    weights = np.where(np.arange(gates.shape[2]) < n_targets, 1, _AUXILIARY_WEIGHT)
    wrong = weights * jax.nn.softplus(
        jnp.where(must_open, _OPEN_MARGIN - gates, _SHUT_MARGIN + gates)
    )
    false = is_shut(offsets_s) * wrong
    timing = batch.clock_weights[:, None] * _clock_loss(clocks * hop_s, offsets_s, hop_s)
    return jnp.sum(must_open * wrong + false + timing) / gates.shape[1], false.sum(axis=(0, 2))


def _clock_loss(clocks_s: jax.Array, offsets_s: jax.Array, hop_s: float) -> jax.Array:
    """The error in milliseconds, rounded off near 0, so that a stray label pulls only so hard."""
    limit_s = max(_CLOCK_RANGE_S, 1.5 * hop_s)
    wanted_s = jnp.clip(jnp.nan_to_num(offsets_s), -limit_s, limit_s)
    errors_s = clocks_s - wanted_s
    is_timed = (offsets_s > -_SHUT_BEFORE_S - 0.004) & (offsets_s < _SHUT_AFTER_S)
    is_beyond = (jnp.abs(wanted_s) >= limit_s) & (errors_s * wanted_s > 0)
    # The two frames between which the crossing is interpolated matter most.
    weights = jnp.where(jnp.abs(offsets_s) <= hop_s + 0.0005, 0.5, 0.15)
    return weights * (is_timed & ~is_beyond) * jnp.hypot(1e3 * errors_s, 0.2)
