"""What JAX trains is what the C++ detector computes, for both recipes."""

import dataclasses
from itertools import islice

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from scipy.special import expit

from birdcore import Detector, TrainingSettings
from birdcore.detect.marks.model import Marks
from birdcore.detect.model import DetectorModel
from birdcore.detect.training.excerpts import Excerpt
from birdcore.detect.training.frames import magnitudes
from birdcore.detect.training.paper import recipe as paper
from birdcore.detect.training.paper.scg import scaled_conjugate_gradient
from birdcore.detect.training.robust.heads import Affine, to_model
from birdcore.detect.training.robust.network import Network
from birdcore.detect.training.settings import make_plan
from support.detectors import chirps, plain_scores, plain_spectrogram

AUDIO = chirps(1.0)
FLOOR = 0.01


def plan_for(recipe, **settings):
    marks = [Marks(None, {"a": np.array([1.0]), "b": np.array([2.0])})]
    options = {"recipe": recipe, "lead_s": 0, "settings": TrainingSettings(**settings)}
    return make_plan(marks, ["a", "b"], 44100, **options)


def scores_from_file(model):
    return Detector(DetectorModel.from_text(model.to_text())).scores(AUDIO)[1]


SHAPES = [
    {},
    {"frame_interval_s": 0.0005},
    {"frame_interval_s": 0.004},
    {"context_s": 0.05, "n_hidden": 5},
    {"context_s": 0.005},
]


@pytest.fixture(params=SHAPES, ids=str)
def robust(request):
    """A random network with one auxiliary target, its input for AUDIO, and its detector."""
    plan = plan_for("robust", **request.param)
    settings = dataclasses.replace(plan.spectrogram, scaling="log", magnitude_floor=FLOOR)
    plan = dataclasses.replace(plan, spectrogram=settings)
    network, rng = Network.for_plan(plan), np.random.default_rng(0)
    layers = [
        Affine(one.weights, rng.normal(0, 0.2, len(one.biases)).astype(np.float32))
        for one in network.random_layers(plan, 3, rng)
    ]
    frames = np.log1p(magnitudes(AUDIO, settings) / FLOOR)
    inputs = jnp.asarray(frames[None, : len(frames) // plan.stride * plan.stride])
    model = to_model(network.convolutions(layers, FLOOR), layers[-1], plan, [0.3, -0.2], 0.0)
    return network, layers, inputs, plan, model


def test_robust_detector_equals_jax_and_numpy(robust):
    network, layers, inputs, plan, model = robust
    heads = np.asarray(network.heads(layers, inputs))[:, 0]
    gates, clocks = heads[:, :2], heads[:, 3:5] + [0.3, -0.2]
    assert 0 < np.mean(gates < clocks) < 1  # Both sides of the minimum are tested.
    scores = scores_from_file(model)
    strided = scores[-plan.n_frames % plan.stride :: plan.stride]
    np.testing.assert_allclose(strided, expit(np.minimum(gates, clocks)), atol=2e-4)
    np.testing.assert_allclose(scores, plain_scores(model, AUDIO)[1], atol=1e-4)


def test_retraining_starts_from_the_same_function(robust):
    network, layers, inputs, _, model = robust
    restored = network.layers_of(model, 4, np.random.default_rng(1))
    before, after = (np.asarray(network.heads(one, inputs)) for one in (layers, restored))
    np.testing.assert_allclose(after[..., [0, 1, 4, 5]], before[..., [0, 1, 3, 4]], atol=2e-4)


def test_hidden_and_context_give_the_first_layer_and_the_span():
    plan = plan_for("robust", context_s=0.05, n_hidden=5)
    first = Network.for_plan(plan).random_layers(plan, 2, np.random.default_rng(0))[0]
    assert (len(first.biases), plan.n_frames) == (10, 33)


def test_paper_detector_equals_jax_and_numpy():
    plan, rng = plan_for("paper"), np.random.default_rng(0)
    assert (plan.spectrogram.hop_samples, plan.spectrogram.bins) == (66, range(6, 47))
    assert (plan.n_frames, plan.n_hidden) == (33, 4)
    data = paper.TrainingSet([Excerpt.negative(AUDIO, 44100, 2)], plan)
    networks = [paper.random_weights(plan, rng) for _ in range(2)]
    model = paper.to_model(networks, data.scales, plan)
    scores = scores_from_file(model)
    outputs = [paper.outputs(one, data.chunks[0], *data.scales)[: len(scores)] for one in networks]
    np.testing.assert_allclose(scores, (np.transpose(outputs) + 1) / 2, atol=1e-4)
    np.testing.assert_allclose(scores, plain_scores(model, AUDIO)[1], atol=1e-4)

    frames = plain_spectrogram(AUDIO, plan.spectrogram)
    matrix = np.array([frames[start : start + 33].ravel() for start in range(len(scores))])
    scored = (matrix - matrix.mean(axis=1, keepdims=True)) / matrix.std(axis=1, keepdims=True)
    np.testing.assert_allclose(model.input_steps[1].offsets, scored.mean(axis=0), atol=1e-4)
    np.testing.assert_allclose(model.input_steps[1].gains, 1 / scored.std(axis=0), rtol=1e-3)


def test_the_papers_target_has_the_published_shoulders():
    hop_s = 66 / 44100
    wanted = paper.gaussian_target((np.arange(-3, 4) + 0.4) * hop_s, hop_s, 0.002)
    assert wanted == pytest.approx([0, 0.326, 0.756, 1, 0.756, 0.326, 0], abs=1e-3)


def test_conjugate_gradient_descends_to_rosenbrocks_minimum():
    search = scaled_conjugate_gradient(lambda x: (rosen(x), rosen_der(x)), np.zeros(4))
    points = list(islice(search, 1000))
    assert np.all(np.diff([rosen(point) for point in points]) < 0)
    assert points[-1] == pytest.approx(1, abs=1e-4)
