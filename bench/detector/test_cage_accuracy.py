"""The default recipe under a cage's disturbances, on every syllable, and from few renditions."""

import numpy as np
import pytest

from birdcore import Labels, Recording, evaluate, train
from birdcore.detect.marks.model import Marks
from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings
from support.cage.conditions import SYLLABLES, cage_totals, disturbed
from support.training import totals

pytestmark = pytest.mark.filterwarnings("ignore::birdcore.errors.BirdcoreWarning")
SEEDS = [0, 1, 2]
N_TRAINING_FILES = {"zebra-G402": None, "bengalese-gy6or6": 10}


def record(figure, name, counts, least_hits=None, most_false=None):
    n_renditions, n_misses, n_false = counts
    hits, false = 100 * (1 - n_misses / n_renditions), 100 * n_false / n_renditions
    figure(f"{name}, hits of {n_renditions}", hits, "%", at_least=least_hits)
    figure(f"{name}, false", false, "%", at_most=most_false)


def test_seven_disturbances(trained, data_dir, figure):
    counts = {}  # [seed, (renditions, misses, false)]
    for bird, syllables in SYLLABLES.items():
        detectors = [trained(bird, syllables, seed, N_TRAINING_FILES[bird]) for seed in SEEDS]
        for condition, marks in disturbed(data_dir, bird).items():
            counts[bird, condition] = np.array([cage_totals(one, marks) for one in detectors])
    for condition in dict.fromkeys(condition for _, condition in counts):
        by_bird = [counts[bird, condition].sum(axis=0) for bird in SYLLABLES]
        record(figure, f"cage: {condition}, both birds", sum(by_bird), 94)
        for bird, row in zip(SYLLABLES, by_bird, strict=True):
            record(figure, f"cage: {condition}, {bird}", row)
    by_seed = sum(counts.values())
    for seed, row in zip(SEEDS, by_seed, strict=True):
        record(figure, f"cage: all disturbances, seed {seed}", row)
    record(figure, "cage: all disturbances, all seeds", by_seed.sum(axis=0), 98, 0.3)


def test_dead_time_after_a_burst(trained, data_dir, figure):
    """The gaps are those of `evaluate --stress`."""
    for bird, syllables in SYLLABLES.items():
        detector = trained(bird, syllables, 0, N_TRAINING_FILES[bird])
        songs = find_recordings(data_dir / bird / "test")[:20]
        for condition, results in evaluate(detector, songs, stress=True).stress.items():
            if condition.startswith("burst"):
                hits, n = np.sum([(one.n_hits, one.n_renditions) for one in results.values()], 0)
                figure(f"cage: {bird}, {condition}, hits", 100 * hits / n, "%")


@pytest.mark.parametrize("seed", SEEDS)
def test_every_syllable_of_a_stereotyped_song(data_dir, figure, seed):
    bird = data_dir / "bengalese-gy6or6"
    detector = train(bird / "train", every_syllable_s=0.03, seed=seed)
    evaluation = evaluate(detector, [bird / "test", bird / "other-day"])
    record(figure, f"every syllable: gy6or6 seed {seed}", totals(evaluation), 99, 0.5)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_syllable_of_a_variable_song(data_dir, figure, seed):
    detector = train(data_dir / "bengalese-bl26lb16", every_syllable_s=0.03, seed=seed)
    results = evaluate(detector, data_dir / "bengalese-bl26lb16-other-days").targets
    rows = [results[f"{name}+30ms"] for name in "iabcef"]
    counts = np.sum([(len(one.renditions), one.n_misses, one.n_false) for one in rows], axis=0)
    record(figure, f"every syllable: bl26lb16 seed {seed}", counts, 97, 2)


def first_renditions(folder, syllable, n_wanted):
    """The first recordings, cut short where the syllable would be sung once more."""
    for recording in find_recordings(folder):
        (audio, rate_hz), labels = recording.read(), LabelFinder().find(recording)
        end_s = np.append(labels.onsets_of(syllable)[n_wanted:], len(audio) / rate_hz)[0]
        kept = Labels(*zip(*(row for row in labels if row[0] < end_s), strict=True))
        yield Recording.from_array(audio[: int(end_s * rate_hz)], rate_hz, kept)
        if (n_wanted := n_wanted - len(kept.onsets_of(syllable))) == 0:
            return


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("bird", SYLLABLES)
def test_ten_renditions(data_dir, figure, bird, seed):
    """Ten of the last target, and as many or one or two more of the others."""
    songs = list(first_renditions(data_dir / bird / "train", SYLLABLES[bird][-1], 10))
    detector = train(songs, [f"{name}+30ms" for name in SYLLABLES[bird]], seed=seed)
    counts = totals(evaluate(detector, data_dir / bird / "test"))
    record(figure, f"ten renditions: {bird} seed {seed}", counts, 99)


@pytest.mark.parametrize("seed", SEEDS)
def test_canary_with_each_file_left_out(data_dir, figure, seed):
    """The targets are the types that every three files have ten times. Many are under 30 ms."""
    files = find_recordings(data_dir / "canary-llb3")
    labels = [LabelFinder().find(one) for one in files]
    counts = {
        name: [one.label.count(name) for one in labels] for one in labels for name in one.label
    }
    targets = [f"{name}+15ms" for name, n in sorted(counts.items()) if sum(n) - max(n) >= 10]
    pooled = dict.fromkeys(targets, 0)
    for left_out in files:
        detector = train([one for one in files if one is not left_out], targets, seed=seed)
        found = LabelFinder().find(left_out)
        marks = Marks(left_out, {t: found.onsets_of(t.split("+")[0]) + 0.015 for t in targets})
        for name, one in evaluate(detector, [marks]).targets.items():
            pooled[name] += np.array([len(one.renditions), one.n_misses, one.n_false])
    for name, row in pooled.items():
        record(figure, f"canary: {name} seed {seed}", row)
