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
from birdcore.detect.training.frames import FrameStore, Pooling, magnitudes
from birdcore.detect.training.paper import recipe as paper
from birdcore.detect.training.paper.scg import scaled_conjugate_gradient
from birdcore.detect.training.robust import network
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


@pytest.fixture(params=[0.0005, 0.0015, 0.004])
def robust(request):
    """A random network, its pooled inputs for AUDIO, and its detector."""
    plan = plan_for("robust", frame_interval_s=request.param)
    settings = dataclasses.replace(plan.spectrogram, scaling="log", magnitude_floor=FLOOR)
    plan = dataclasses.replace(plan, spectrogram=settings)
    frames = np.log1p(magnitudes(AUDIO, settings) / FLOOR)
    store = FrameStore(Pooling.for_hop(plan.n_frames, plan.hop_s), frames.shape[1], 2, len(frames))
    store.add(frames, np.zeros((len(frames), 2)))
    inputs = store.gather(np.arange(plan.n_frames - 1, store.size)).scored()
    centre = inputs.mean(axis=0)
    weights = network.random_network(len(centre), plan, np.random.default_rng(0))
    weights = weights._replace(weights=tuple(2 * layer for layer in weights.weights))
    options = {"logits": [0.3, -0.2], "delays_s": [0, 0]}
    model = network.to_model(weights, centre, store.pooling, plan, **options)
    return weights, inputs, centre, store.pooling, model


def test_robust_detector_equals_jax_and_numpy(robust):
    weights, inputs, centre, _, model = robust
    gates, clocks = map(np.asarray, network.heads(weights, jnp.asarray(inputs - centre)))
    clocks = clocks + np.array([0.3, -0.2])
    assert 0.1 < np.mean(gates < clocks) < 0.9  # Both sides of the minimum are tested.
    scores = scores_from_file(model)
    np.testing.assert_allclose(scores, expit(np.minimum(gates, clocks)), atol=2e-4)
    np.testing.assert_allclose(scores, plain_scores(model, AUDIO)[1], atol=1e-4)


def test_retraining_starts_from_the_same_function(robust):
    weights, inputs, centre, pooling, model = robust
    restored = network.from_model(model, 0.5 * centre, pooling)
    before = network.heads(weights, jnp.asarray(inputs - centre))
    after = network.heads(restored, jnp.asarray(inputs - 0.5 * centre))
    np.testing.assert_allclose(after, before, atol=1e-4)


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
