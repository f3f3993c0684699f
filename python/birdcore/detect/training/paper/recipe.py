"""The published recipe (Pearre, Perkins, Markowitz and Gardner 2017).

Each target has its own tanh network, fitted to a Gaussian by full-batch scaled conjugate
gradient. The first layer runs as a convolution, so the input matrix is never built.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from scipy.linalg import block_diag

from birdcore.detect.model import DetectorModel
from birdcore.detect.parts import Layer, Step
from birdcore.detect.training.corpus import Corpus
from birdcore.detect.training.excerpts import Excerpt
from birdcore.detect.training.frames import (
    Floats,
    frame_times_s,
    input_moments,
    magnitudes,
    offsets_s,
)
from birdcore.detect.training.paper.scg import Vector, scaled_conjugate_gradient
from birdcore.detect.training.settings import Plan
from birdcore.detect.training.target_profile import TargetProfile
from birdcore.detect.training.thresholds import paper_thresholds

# The defaults of MATLAB's toolbox and of the Gardner lab's trainer.
_MOST_EPOCHS, _PATIENCE, _VALIDATION_FRACTION = 1000, 6, 0.2
_WHITE_NOISE_S = 10.0
_GROUP, _CHUNK = 16, 8192  # Inputs in a row of the convolution's matrix product, and in a call.


class Weights(NamedTuple):
    """One target's network. `first` is [frame, bin, unit]."""

    first: Any
    first_bias: Any
    second: Any
    second_bias: Any


class Chunk(NamedTuple):
    """Frames, and the mean and 1 / deviation of each input that starts among them."""

    frames: Any
    means: Any
    gains: Any


def _convolve(frames: jax.Array, kernel: jax.Array) -> jax.Array:
    """[input, unit], as products of groups of frames with a block-Toeplitz matrix."""
    n_frames, n_bins, n_units = kernel.shape
    groups = frames.reshape(-1, _GROUP * n_bins)
    n_blocks = len(groups) - _CHUNK // _GROUP + 1
    spare = n_blocks * _GROUP - n_frames
    shifted = [jnp.pad(kernel, ((k, spare - k), (0, 0), (0, 0))) for k in range(_GROUP)]
    blocks = jnp.stack(shifted, axis=2).reshape(n_blocks, _GROUP * n_bins, _GROUP * n_units)
    products = [groups[k : k + _CHUNK // _GROUP] @ blocks[k] for k in range(n_blocks)]
    return sum(products[1:], products[0]).reshape(_CHUNK, n_units)


def outputs(weights: Weights, chunk: Chunk, offsets: jax.Array, gains: jax.Array) -> jax.Array:
    """The network's output, from -1 to 1, with both normalisations folded into its first layer."""
    kernel = weights.first * gains[..., None]
    sums = _convolve(chunk.frames, kernel) - chunk.means[:, None] * kernel.sum(axis=(0, 1))
    bias = weights.first_bias - (kernel * offsets[..., None]).sum(axis=(0, 1))
    hidden = jnp.tanh(sums * chunk.gains[:, None] + bias)
    return jnp.asarray(hidden @ weights.second + weights.second_bias)


def _errors(
    weights: Weights, chunk: Chunk, scales: Any, wanted: jax.Array, shares: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The chunk's part in the mean squared errors of the fitted and the validation frames."""
    fitted, validation = shares @ (outputs(weights, chunk, *scales) - wanted) ** 2
    return fitted, validation


_errors_and_gradient = jax.jit(jax.value_and_grad(_errors, has_aux=True))


class TrainingSet:
    """Every input of the excerpts, with its time from each target's nearest moment."""

    def __init__(self, excerpts: Sequence[Excerpt], plan: Plan) -> None:
        n_frames = plan.n_frames
        parts = [magnitudes(excerpt.audio, plan.spectrogram) for excerpt in excerpts]
        offsets = []
        for excerpt, part in zip(excerpts, parts, strict=True):
            offsets.append(
                offsets_s(excerpt, frame_times_s(len(part), plan.spectrogram) + plan.lead_s)
            )
            offsets[-1][: n_frames - 1] = np.nan  # These inputs reach into the excerpt before.
        n_inputs = _CHUNK * -(-sum(map(len, parts)) // _CHUNK)
        overlap = _GROUP * -(-(n_frames - 1) // _GROUP)
        frames = _padded(np.concatenate(parts), n_inputs + overlap, 0)
        means, gains = (one[n_frames - 1 :][:n_inputs] for one in input_moments(frames, n_frames))
        self.offsets_s = _padded(np.concatenate(offsets)[n_frames - 1 :], n_inputs, np.nan)
        self.offsets_s[gains == 0] = np.nan
        gains = gains * ~np.isnan(self.offsets_s).all(axis=1)
        #: Offsets and gains [frame, bin] that standardise each element over the training set.
        self.scales = _element_scales(frames, means, gains, n_frames)
        self.chunks = [
            jax.device_put(
                Chunk(
                    frames[i : i + _CHUNK + overlap], means[i : i + _CHUNK], gains[i : i + _CHUNK]
                )
            )
            for i in range(0, n_inputs, _CHUNK)
        ]


def _padded(rows: Any, n_rows: int, value: float) -> Any:
    return np.pad(rows, ((0, n_rows - len(rows)), (0, 0)), constant_values=value)


def _element_scales(
    frames: Floats, means: Floats, gains: Floats, n_frames: int
) -> tuple[Floats, Floats]:
    """Mean and 1 / deviation of each element of the z-scored inputs; those of gain 0 are absent."""
    count = np.count_nonzero(gains)
    offsets, scales = np.empty((2, n_frames, frames.shape[1]), dtype=np.float32)
    for row in range(n_frames):
        scored = (frames[row : row + len(means)] - means[:, None]) * gains[:, None]
        offsets[row] = scored.sum(axis=0, dtype=np.float64) / count
        variance = np.square(scored).sum(axis=0, dtype=np.float64) / count - offsets[row] ** 2
        scales[row] = np.maximum(variance, 1e-6) ** -0.5
    return offsets, scales


def gaussian_target(offsets: Vector, hop_s: float, width_s: float) -> Vector:
    """1 at the first frame at or after the moment, with shoulders that end where they reach 0.1."""
    wanted = np.exp(-0.5 * (np.floor(offsets / hop_s + 1e-6) * hop_s / width_s) ** 2)
    return np.where(wanted > 0.1, wanted, 0.0)


def _fit(
    data: TrainingSet,
    wanted: Vector,
    known: Any,
    start: Weights,
    rng: np.random.Generator,
    advance: Callable[[float], None],
) -> Weights:
    """The weights at which a random fifth of the frames, not fitted, had their least error."""
    validates = rng.random(len(wanted)) < _VALIDATION_FRACTION
    shares = np.array([known & ~validates, known & validates], dtype=np.float32)
    shares /= shares.sum(axis=1, keepdims=True)
    n_chunks = len(data.chunks)
    goals = zip(np.split(2 * wanted - 1, n_chunks), np.split(shares, n_chunks, axis=1), strict=True)
    chunks = list(zip(data.chunks, jax.device_put(list(goals)), strict=True))
    flat, unflatten = ravel_pytree(start)
    validation_error = np.inf

    def objective(point: Vector) -> tuple[float, Vector]:
        nonlocal validation_error
        weights = unflatten(jnp.asarray(point))
        parts = [_errors_and_gradient(weights, chunk, data.scales, *goal) for chunk, goal in chunks]
        errors, gradients = zip(*jax.device_get(parts), strict=True)
        error, validation_error = np.array(errors, dtype=np.float64).sum(axis=0).tolist()
        flattened = [np.concatenate([leaf.ravel() for leaf in one]) for one in gradients]
        return float(error), np.sum(flattened, axis=0, dtype=np.float64)

    best = np.asarray(flat, dtype=np.float64)
    least_error, n_worse, remaining = np.inf, 0, 1.0
    for point in islice(scaled_conjugate_gradient(objective, best), _MOST_EPOCHS):
        n_worse += 1
        if validation_error < least_error:
            best, least_error, n_worse = point, validation_error, 0
        if n_worse >= _PATIENCE:
            break
        advance(0.01 * remaining)  # The number of epochs is not known in advance.
        remaining *= 0.99
    advance(remaining)
    return Weights(*jax.device_get(unflatten(jnp.asarray(best))))


def random_weights(plan: Plan, rng: np.random.Generator) -> Weights:
    shape = (plan.n_frames, len(plan.spectrogram.bins), plan.n_hidden)
    first = rng.normal(0, 0.5 / np.sqrt(shape[0] * shape[1]), shape)
    values = first, rng.uniform(-1, 1, plan.n_hidden), rng.normal(0, 0.3, plan.n_hidden), 0.0
    return Weights(*(np.asarray(one, dtype=np.float32) for one in values))


def to_model(
    networks: Sequence[Weights], scales: tuple[Floats, Floats], plan: Plan
) -> DetectorModel:
    """The targets' networks side by side, in the form that the Gardner lab's programs read."""
    first = np.vstack([one.first.reshape(-1, plan.n_hidden).T for one in networks])
    second = block_diag(*(one.second for one in networks))
    return DetectorModel(
        spectrogram=plan.spectrogram,
        n_frames=plan.n_frames,
        input_steps=(Step("normalizestd"), Step("mapstd", scales[0].ravel(), scales[1].ravel())),
        layers=(
            Layer(first, np.concatenate([one.first_bias for one in networks]), "tanh"),
            Layer(second, np.array([one.second_bias for one in networks]), "linear"),
        ),
        output_steps=(
            Step("mapminmax", np.zeros(len(networks)), np.full(len(networks), 2.0), -1.0),
        ),
        targets=plan.targets,
        timing="frame",
        lead_s=plan.lead_s,
    )


def train_paper(
    corpus: Corpus,
    profile: TargetProfile,
    plan: Plan,
    rng: np.random.Generator,
    advance: Callable[[float], None],
) -> DetectorModel:
    """Train as published. `advance` is told each fraction of the work as it is done."""
    rate_hz, n_targets = plan.spectrogram.rate_hz, len(plan.targets)
    noise = profile.rms * rng.standard_normal(round(_WHITE_NOISE_S * rate_hz), dtype=np.float32)
    data = TrainingSet([*corpus.training, Excerpt.negative(noise, rate_hz, n_targets)], plan)
    networks = []
    for offsets in data.offsets_s.T:
        wanted = gaussian_target(offsets, plan.hop_s, plan.target_width_s)
        start = random_weights(plan, rng)
        fitted = _fit(
            data, wanted, ~np.isnan(offsets), start, rng, lambda done: advance(done / n_targets)
        )
        networks.append(fitted)
    model = to_model(networks, data.scales, plan)
    held_out = corpus.held_out_marks(plan.names)
    thresholds = paper_thresholds(model, held_out, plan.miss_cost, plan.tolerance_s)
    pairs = zip(plan.targets, thresholds, strict=True)
    return replace(model, targets=tuple(replace(one, threshold=value) for one, value in pairs))
