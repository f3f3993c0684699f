"""The default recipe in full on a real zebra finch. bench/ has the other birds and conditions.

bench/ also has the bars, over three seeds. Training rounds differently on each kind of CPU, which
acts as another seed, so the limits here only guard against results worse than any seed gives.
"""

import numpy as np
import pytest

from birdcore import BirdcoreWarning, evaluate, train
from support.cage.conditions import cage_totals, disturbed
from support.training import noise_bursts_and_silence, played, totals


@pytest.fixture(scope="module")
def detector(data_dir):
    with pytest.warns(BirdcoreWarning, match="the labels lack that syllable"):
        return train(data_dir / "zebra-G402/train", ["b+30ms", "c+30ms", "d+30ms"])


def test_accuracy_and_timing_on_unseen_song(detector, data_dir):
    evaluation = evaluate(detector, data_dir / "zebra-G402/test")
    n_renditions, n_misses, n_false = totals(evaluation)
    assert n_renditions == 116
    assert max(n_misses, n_false) <= 2
    results = evaluation.targets.values()
    assert np.median([result.jitter_s for result in results]) <= 0.0018
    assert np.median([abs(result.latency_s) for result in results]) <= 0.0005
    assert max(abs(result.latency_s) for result in results) <= 0.0012


@pytest.mark.parametrize("change", [{"speed": 1.05}, {"speed": 0.95}, {"gain_db": -20}], ids=str)
def test_changed_song_is_still_detected(detector, data_dir, change):
    n_renditions, n_misses, _ = totals(
        evaluate(detector, played(data_dir / "zebra-G402/test", **change))
    )
    assert n_misses <= 0.06 * n_renditions


def test_noise_bursts_and_silence_never_trigger(detector):
    assert totals(evaluate(detector, negatives=noise_bursts_and_silence())) == (0, 0, 0)


def test_calls_hiss_echo_and_bursts_cost_few_hits(detector, data_dir):
    conditions = disturbed(data_dir, "zebra-G402")
    pooled = np.sum([cage_totals(detector, one) for one in conditions.values()], axis=0)
    n_renditions, n_misses, n_false = pooled
    assert n_renditions == 7 * 116
    assert (n_misses <= 0.07 * n_renditions, n_false <= 0.02 * n_renditions) == (True, True)
