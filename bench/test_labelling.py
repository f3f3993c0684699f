"""`birdcore label` against people's labels, and a detector from EvTAF's triggers."""

import time
from collections import Counter

import numpy as np
import pytest
from scipy.signal import stft
from sklearn.metrics import v_measure_score
from threadpoolctl import threadpool_limits

from birdcore import Labels, Recording, evaluate, find_events, find_onsets, label_syllables, train
from birdcore.batch.runner import run_batch
from birdcore.detect.marks.from_triggers import marks_from_triggers, read_triggers
from birdcore.detect.marks.model import Marks, offsets_from_nearest
from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings
from birdcore.repertoire.clustering import discover
from support.repertoire import NONE, label_pairs
from support.training import totals

pytestmark = pytest.mark.filterwarnings("ignore::birdcore.errors.BirdcoreWarning")
#: Training folder, test folder, and the syllables of the motif.
BIRDS = {
    "G402": ("zebra-G402/train", "zebra-G402/test", "abcd"),
    "gy6or6": ("bengalese-gy6or6/train", "bengalese-gy6or6/test", "abcdefghjk"),
    "bl26lb16": ("bengalese-bl26lb16", "bengalese-bl26lb16-other-days", "abcef"),
}
UNTYPED = (NONE, "-", "0")  # bl26lb16's labellers left knocks as 0.


@pytest.mark.parametrize("bird", BIRDS)
def test_from_three_labelled_files(data_dir, figure, bird):
    known, test = (find_recordings(data_dir / folder) for folder in BIRDS[bird][:2])
    for first in (0, 3):
        others = known[:first] + known[first + 3 :] + test
        pairs = label_pairs(label_syllables(others, like=known[first : first + 3]), others)
        typed = [true == given for true, given in pairs if true not in UNTYPED]
        name = f"label: {bird} like files {first + 1} to {first + 3}, of {len(typed)}"
        figure(f"{name}: right", 100 * np.mean(typed), "%", at_least=96)
        figure(
            f"{name}: surplus",
            100 * sum(true == NONE for true, _ in pairs) / len(typed),
            "%",
            at_most=3,
        )
        print(name, Counter(pair for pair in pairs if pair[0] != pair[1]).most_common(12))


@pytest.mark.parametrize("bird", BIRDS)
def test_with_no_labels(data_dir, figure, bird):
    songs = find_recordings([data_dir / folder for folder in BIRDS[bird][:2]])
    for seed in range(3):
        pairs = [
            p for p in label_pairs(label_syllables(songs, seed=seed), songs) if p[0] not in UNTYPED
        ]
        score = v_measure_score(*zip(*pairs, strict=True))
        figure(f"label: {bird} with no labels, seed {seed}, V-measure", score, at_least=0.88)
    figure(
        f"label: {bird}, onsets missed by the threshold",
        100 * np.mean([b == NONE for _, b in pairs]),
        "%",
    )
    onsets = find_onsets(songs)
    as_labels = {"file": onsets["file"], "onset_s": onsets["time_s"], "label": onsets["file"]}
    pairs = [pair for pair in label_pairs(as_labels, songs) if pair[0] not in UNTYPED]
    figure(
        f"label: {bird}, onsets missed by the onset bank",
        100 * np.mean([b == NONE for _, b in pairs]),
        "%",
    )


@pytest.mark.parametrize("bird", BIRDS)
def test_a_detector_from_the_models_labels(data_dir, figure, bird):
    """No person's label is used, except to say which of the model's types is which syllable."""
    *folders, motif = BIRDS[bird]
    songs, test = (find_recordings(data_dir / folder) for folder in folders)
    table = label_syllables(songs)
    pairs = label_pairs(table, songs)
    types = {name: Counter(b for a, b in pairs if a == name).most_common(1)[0][0] for name in motif}
    own = []
    for one in songs:
        columns = (
            table[name][table["file"] == one.name] for name in ("onset_s", "offset_s", "label")
        )
        own.append(Recording.from_array(*one.read(), Labels(*columns), name=one.name))
    detector = train(own, [f"{name}+30ms" for name in dict.fromkeys(types.values())])
    marks = [
        Marks(
            one,
            {
                f"{types[name]}+30ms": LabelFinder().find(one).onsets_of(name) + 0.03
                for name in motif
            },
        )
        for one in test
    ]
    evaluation = evaluate(detector, marks)
    print(types, evaluation, sep="\n")
    n_renditions, n_misses, n_false = totals(evaluation)
    name = f"label: {bird}, a detector from the model's labels"
    figure(f"{name}, hits of {n_renditions}", 100 * (1 - n_misses / n_renditions), "%", at_least=98)
    figure(f"{name}, false", 100 * n_false / n_renditions, "%")


@pytest.mark.parametrize("bird", BIRDS)
def test_speed(data_dir, race, figure, bird):
    """The peer reads the same files and takes a spectrogram of the same resolution."""
    songs = find_recordings([data_dir / folder for folder in BIRDS[bird][:2]])

    def peer():
        for audio, rate_hz in (one.read() for one in songs):
            stft(audio, nperseg=round(0.005 * rate_hz), noverlap=round(0.003 * rate_hz))

    with threadpool_limits(1):
        start_s = time.perf_counter()
        batch = discover(songs, 0)[0].batch
        figure(f"label: {bird}, learning the types", time.perf_counter() - start_s, "s", at_most=15)
        cost = race({"label": lambda: run_batch(batch, songs, jobs=1), "stft": peer}, rounds=2)
    duration_s = sum(len(audio) / rate_hz for audio, rate_hz in (one.read() for one in songs))
    figure(f"label: {bird}, speed", duration_s / cost["label"], "x real time", at_least=200)
    figure(f"label: {bird}, time over reading and scipy's STFT", cost["label"] / cost["stft"], "x")


def test_a_detector_from_evtafs_triggers(data_dir, figure):
    songs = find_recordings(data_dir / "lab-files/evtaf-bk57w35")
    n_known = round(2 * len(songs) / 3)
    detector = train(songs[:n_known], from_triggers=True)
    found, targets = read_triggers(songs, print), detector.model.target_names
    aligned, events = marks_from_triggers(found, targets), find_events(detector, songs[n_known:])
    for target in targets:
        near_s, theirs_s, ours_s = [], [], []
        for one, marks in zip(found[n_known:], aligned[n_known:], strict=True):
            fired_s = events["time_s"][
                (events["file"] == one.recording.name) & (events["target"] == target)
            ]
            near_s += list(offsets_from_nearest(one.times_s(target), fired_s))
            theirs_s += list(offsets_from_nearest(one.times_s(target), marks.times_s[target]))
            ours_s += list(offsets_from_nearest(fired_s, marks.times_s[target]))
        name = f"EvTAF: {target}"
        figure(
            f"{name}, within 20 ms of its {len(near_s)}",
            100 * np.mean(np.abs(near_s) <= 0.02),
            "%",
            at_least=95,
        )
        figure(f"{name}, birdcore's triggers", len(ours_s))
        for system, offsets_s in (("EvTAF", theirs_s), ("birdcore", ours_s)):
            figure(
                f"{name}, jitter of {system}",
                1e3 * np.std([t for t in offsets_s if abs(t) <= 0.03]),
                "ms",
            )
