"""Accuracy, latency and jitter of trained detectors, on song that they never saw."""

import numpy as np
import pytest

from birdcore import evaluate, train
from support.training import delta_song, noise_bursts_and_silence, played, totals

pytestmark = pytest.mark.filterwarnings("ignore:.*the labels lack that syllable")
ZEBRA, BENGALESE = ["b+30ms", "c+30ms", "d+30ms"], ["c+30ms", "f+30ms", "j+30ms"]
SEEDS = [0, 1, 2]


def timing_ms(evaluation):
    """Each target's latency, and each one's jitter."""
    return 1e3 * np.transpose([[r.latency_s, r.jitter_s] for r in evaluation.targets.values()])


@pytest.fixture(scope="module", params=SEEDS)
def zebra(request, trained):
    return trained("zebra-G402", "bcd", request.param), f"train: G402 seed {request.param}"


def test_zebra_finch(zebra, data_dir, figure):
    detector, name = zebra
    evaluation = evaluate(detector, data_dir / "zebra-G402/test")
    n_renditions, n_misses, n_false = totals(evaluation)
    latencies_ms, jitters_ms = timing_ms(evaluation)
    figure(f"{name}, missed of {n_renditions}", n_misses, at_most=1)
    figure(f"{name}, false", n_false, at_most=1)
    figure(f"{name}, median jitter", np.median(jitters_ms), "ms", at_most=1.4)
    for target, latency_ms in zip(ZEBRA, latencies_ms, strict=True):
        figure(f"{name}, latency of {target}", latency_ms, "ms", at_least=-0.5, at_most=0.5)


def test_changed_song(zebra, data_dir, figure):
    detector, name = zebra
    changes = {
        "5% faster": {"speed": 1.05},
        "5% slower": {"speed": 0.95},
        "20 dB quieter": {"gain_db": -20},
    }
    for label, change in changes.items():
        evaluation = evaluate(detector, played(data_dir / "zebra-G402/test", **change))
        n_renditions, n_misses, _ = totals(evaluation)
        figure(f"{name}, hits {label}", 100 * (1 - n_misses / n_renditions), "%", at_least=97)


def test_foreign_sounds(zebra, data_dir, figure):
    detector, name = zebra
    folders = [
        "other-sounds",
        "speech",
        "bengalese-gy6or6",
        "bengalese-bl26lb16",
        "bengalese-unlabelled",
        "cage-noise",
    ]
    sets = {folder: data_dir / folder for folder in folders}
    sets["bursts and silence"] = noise_bursts_and_silence()
    counts, duration_s = np.zeros(len(ZEBRA)), 0.0
    for label, sounds in sets.items():
        evaluation = evaluate(detector, negatives=sounds)
        assert not evaluation.failures
        results = list(evaluation.targets.values())
        counts += [result.n_false for result in results]
        duration_s += results[0].duration_s
        figure(f"{name}, false in {results[0].duration_s:.0f} s of {label}", totals(evaluation)[2])
    for target, count in zip(ZEBRA, counts, strict=True):
        label = f"{name}, false {target} in all foreign sound"
        figure(label, 600 * count / duration_s, "per 10 min", at_most=1)


@pytest.mark.parametrize("seed", SEEDS)
def test_bengalese_finch(trained, data_dir, figure, seed):
    bird, name = data_dir / "bengalese-gy6or6", f"train: gy6or6 seed {seed}"
    detector = trained(bird.name, "cfj", seed)
    evaluation = evaluate(detector, [bird / "test", bird / "other-day"])
    n_renditions, n_misses, n_false = totals(evaluation)
    figure(
        f"{name}, hits of {n_renditions}", 100 * (1 - n_misses / n_renditions), "%", at_least=99.7
    )
    figure(f"{name}, false", n_false, at_most=1)
    for target, latency_ms, jitter_ms in zip(BENGALESE, *timing_ms(evaluation), strict=True):
        figure(f"{name}, latency of {target}", latency_ms, "ms")
        figure(f"{name}, jitter of {target}", jitter_ms, "ms", at_most=0.9)


@pytest.mark.parametrize(("background", "noise"), [("digital silence", 0), ("noise", 1e-3)])
def test_delta_syllable(figure, background, noise):
    detector = train(delta_song(200, 0, noise=noise), ["d+5ms"])
    evaluation = evaluate(detector, delta_song(500, 1, noise=noise))
    (latency_ms,), (jitter_ms,) = timing_ms(evaluation)
    name = f"train: δ over {background}"
    figure(f"{name}, missed or false of 500", sum(totals(evaluation)[1:]))
    figure(f"{name}, latency", latency_ms, "ms", at_least=-0.2, at_most=0.2)
    figure(f"{name}, jitter", jitter_ms, "ms", at_most=0.25)


def test_paper_recipe(data_dir, figure):
    detector = train(data_dir / "zebra-G402/train", ZEBRA, recipe="paper")
    evaluation = evaluate(detector, data_dir / "zebra-G402/test")
    n_renditions, n_misses, n_false = totals(evaluation)
    latencies_ms, jitters_ms = timing_ms(evaluation)
    name = "train: G402 paper recipe"
    figure(f"{name}, missed of {n_renditions}", n_misses)
    figure(f"{name}, false", n_false)
    figure(f"{name}, median latency", np.median(latencies_ms), "ms")
    figure(f"{name}, median jitter", np.median(jitters_ms), "ms")
