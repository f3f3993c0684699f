"""Latency and jitter against the frame interval, as in figure 4 of Pearre et al. (2017).

Their "ideal" detector is the paper recipe run offline, which is trained here on the same data.
That is only about 20 s of audio, as its cost grows with the square of the frame rate.
"""

import pytest

from birdcore import Labels, TrainingSettings, evaluate, train
from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings
from support.training import delta_song, totals

pytestmark = pytest.mark.filterwarnings("ignore::birdcore.errors.BirdcoreWarning")


def clips_around(label, folder):
    """From 0.4 s before each onset to 0.15 s after it."""
    for recording in find_recordings(folder):
        audio, rate_hz = recording.read()
        for onset_s in LabelFinder().find(recording).onsets_of(label):
            start = max(0, round((onset_s - 0.4) * rate_hz))
            labels = Labels([onset_s - start / rate_hz], [onset_s - start / rate_hz], [label])
            yield audio[start : round((onset_s + 0.15) * rate_hz)], rate_hz, labels


@pytest.fixture(params=["delta", "G402"])
def song(request):
    """A name, a target, and the recordings to train and to test on."""
    if request.param == "delta":
        return (
            "δ",
            "d+5ms",
            delta_song(100, 0, noise=1e-4, gap_s=(0.18, 0.22)),
            delta_song(500, 1, noise=1e-4),
        )
    bird = request.getfixturevalue("data_dir") / "zebra-G402"
    return "G402", "d+30ms", clips_around("d", bird / "train"), bird / "test"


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
