"""Working from one example: search, alignment, and the detectors that result."""

import numpy as np
import pytest
import soundfile
from scipy.signal import stft

from birdcore import evaluate, find_motifs, suggest_targets, train
from birdcore.detect.marks.from_example import mark_by_example
from birdcore.detect.marks.model import Marks, offsets_from_nearest
from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings
from birdcore.motifs.alignment import align
from birdcore.motifs.example import load_example
from birdcore.motifs.features import features, timing_grid
from support.labelled_motifs import count_found, first_example, labelled_motifs

MOTIFS = {"zebra-G402": "abcd", "bengalese-gy6or6": "abcdeefghjk"}


def example_of(data_dir, bird):
    return first_example(find_recordings(data_dir / bird / "train"), MOTIFS[bird])


def label_times(recording, syllable):
    return LabelFinder().find(recording).onsets_of(syllable) + 0.03


@pytest.mark.parametrize("bird", MOTIFS)
def test_search_accuracy(data_dir, figure, bird):
    folders = [data_dir / bird / name for name in ("train", "test", "other-day")]
    recordings = find_recordings([folder for folder in folders if folder.exists()])
    table = find_motifs(recordings, **example_of(data_dir, bird)[0], jobs=1)
    n_labelled, n_found, n_false = count_found(table, recordings, MOTIFS[bird])
    figure(f"motifs: {bird} found, of {n_labelled}", 100 * n_found / n_labelled, "%", at_least=98)
    figure(f"motifs: {bird} false", n_false, at_most=0)


def spectrogram_size(recording):
    return stft(recording.read()[0], nperseg=441, noverlap=265)[2].size


def test_search_speed(data_dir, figure, race):
    """Everything counts: reading, learning the template and threshold, and the search."""
    recordings = find_recordings([data_dir / "zebra-G402" / name for name in ("train", "untyped")])
    example, _ = example_of(data_dir, "zebra-G402")
    seconds = race(
        {
            "birdcore": lambda: find_motifs(recordings, **example, jobs=1),
            "spectrogram": lambda: [spectrogram_size(recording) for recording in recordings],
        },
        rounds=2,
    )
    duration_s = sum(soundfile.info(recording.path).duration for recording in recordings)
    figure("motifs: search speed", duration_s / seconds["birdcore"], "x real time", at_least=100)
    figure("motifs: search time / scipy stft", seconds["birdcore"] / seconds["spectrogram"], "x")


def rigid_onsets(recordings, example, motif):
    """The best single shift of each labelled motif, on the features and mean that marks use."""
    example = load_example(**example)
    grid, reach = timing_grid(example.high_hz), 40
    template = example.features(grid, 0, grid.frames(example.duration_s))
    n = len(template)
    owners, starts_s, clips = [], [], []
    for index, recording in enumerate(recordings):
        with recording.open() as source:
            for start_s in labelled_motifs(recording, motif)[:, 0, 0]:
                clips.append(features(source, grid, -reach - 1, n + reach + 1, origin_s=start_s))
                owners.append(index)
                starts_s.append(start_s)
    weights, centre = np.full((1, n), 1 / n, np.float32), np.array([reach + 1])
    for _ in range(2):
        lags = np.concatenate([align(template, c, weights, centre, reach)[0] for c in clips])
        template = np.mean([c[round(k) :][:n] for c, k in zip(clips, lags, strict=True)], axis=0)
    onsets_s = starts_s + (lags - centre) * grid.hop_s
    return [onsets_s[np.array(owners) == index] for index in range(len(recordings))]


@pytest.mark.parametrize(
    ("bird", "syllables"), [("zebra-G402", "bcd"), ("bengalese-gy6or6", "cfj")]
)
def test_local_against_rigid_alignment(data_dir, figure, bird, syllables):
    """The deviation of marks from the labels of test/, over the same complete motifs."""
    recordings = find_recordings(data_dir / bird / "test")
    example, onsets_s = example_of(data_dir, bird)
    targets = [f"{onsets_s[syllable] + 0.03:.4f}s" for syllable in syllables]
    marks = mark_by_example(recordings, load_example(**example), targets)
    rigid_s = rigid_onsets(recordings, example, MOTIFS[bird])
    for syllable, target in zip(syllables, targets, strict=True):
        local_errors, rigid_errors = [], []
        for one, starts_s in zip(marks, rigid_s, strict=True):
            spans_s = labelled_motifs(one.recording, MOTIFS[bird])
            truth_s = spans_s[:, MOTIFS[bird].index(syllable), 0] + 0.03
            local_errors += list(offsets_from_nearest(truth_s, one.times_s[target]))
            rigid_errors += list(truth_s - starts_s - onsets_s[syllable] - 0.03)
        for kind, errors_s in (("local", local_errors), ("rigid", rigid_errors)):
            near = np.abs(errors_s) < 0.04  # further off is another syllable
            name = f"alignment: {bird} {syllable}, {kind}"
            figure(name, 1e3 * np.std(np.array(errors_s)[near], ddof=1), "ms")
            figure(f"{name}, over 40 ms off, of {len(near)}", (~near).sum())


def record(figure, name, result, *, n_missed=None, n_false=None, jitter_ms=None):
    figure(f"{name} missed, of {len(result.renditions)}", result.n_misses, at_most=n_missed)
    figure(f"{name} false", result.n_false, at_most=n_false)
    figure(f"{name} jitter", 1e3 * result.jitter_s, "ms", at_most=jitter_ms)
    figure(f"{name} latency", 1e3 * result.latency_s, "ms")


@pytest.mark.parametrize(
    ("bird", "folders", "syllable", "bars"),
    [
        ("zebra-G402", ("train", "untyped"), "d", {"n_missed": 1, "n_false": 1, "jitter_ms": 1.5}),
        ("bengalese-gy6or6", ("train",), "j", {}),
    ],
)
def test_detector_from_one_example(data_dir, figure, bird, folders, syllable, bars):
    example, onsets_s = example_of(data_dir, bird)
    target = f"{onsets_s[syllable] + 0.03:.4f}s"
    detector = train([data_dir / bird / name for name in folders], [target], **example)
    held_out = find_recordings(data_dir / bird / "test")
    truth = [Marks(r, {target: label_times(r, syllable)}) for r in held_out]
    record(figure, f"one example: {bird}", evaluate(detector, truth).targets[target], **bars)


def test_detector_from_no_example(data_dir, figure):
    """This bird has no labels, so the truth is birdcore's own marks in held-out recordings."""
    folder = data_dir / "zebra-Yellow119"
    choice = suggest_targets(folder)
    example = {"example": choice.example, "from_s": choice.from_s, "to_s": choice.to_s}
    held_out = train(folder, choice.targets[:1], **example).held_out
    figure("no example: zebra-Yellow119 motifs", choice.n_renditions)
    record(figure, "no example: zebra-Yellow119", held_out.targets[choice.targets[0]])
