"""Latency and jitter against the frame interval, as in figure 4 of Pearre et al. (2017).

Their "ideal" detector is the paper recipe run offline, which is trained here on the same data.
"""

import pytest

from birdcore.detect.evaluation import evaluate
from birdcore.detect.training.api import train
from birdcore.detect.training.settings import TrainingSettings
from support.training import delta_song, totals

pytestmark = pytest.mark.filterwarnings("ignore::birdcore.errors.BirdcoreWarning")


@pytest.fixture(params=["delta", "G402"])
def song(request):
    """A name, a target, and the recordings to train and to test on."""
    if request.param == "delta":
        return "δ", "d+5ms", delta_song(200, 0, noise=1e-4), delta_song(500, 1, noise=1e-4)
    bird = request.getfixturevalue("data_dir") / "zebra-G402"
    return "G402", "d+30ms", bird / "train", bird / "test"


@pytest.mark.parametrize("recipe", ["robust", "paper"])
@pytest.mark.parametrize("interval_ms", [0.5, 1, 1.5, 2, 4])
def test_frame_interval(figure, song, interval_ms, recipe):
    label, target, seen, unseen = song
    settings = TrainingSettings(frame_interval_s=interval_ms / 1000)
    evaluation = evaluate(train(seen, [target], recipe=recipe, settings=settings), unseen)
    n_renditions, n_misses, n_false = totals(evaluation)
    name = f"frame interval {interval_ms:g} ms: {label}, {recipe}"
    figure(f"{name}, missed of {n_renditions}", n_misses)
    figure(f"{name}, false", n_false)
    figure(f"{name}, latency", 1e3 * evaluation.targets[target].latency_s, "ms")
    figure(f"{name}, jitter", 1e3 * evaluation.targets[target].jitter_s, "ms")
