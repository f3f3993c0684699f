"""Files in which only the first motif was typed, and those in which `0` is a syllable."""

import warnings

import pytest

from birdcore import BirdcoreWarning, Labels, Recording, SyntheticFinch, evaluate, train
from birdcore.detect.marks.from_labels import marks_from_labels
from birdcore.detect.marks.look_alikes import LookAlikes
from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings

TARGET = "c+30ms"


def retyped(labels, names):
    return Labels(labels.onset_s[: len(names)], labels.offset_s[: len(names)], names)


def first_motif(labels, last="c"):
    return list(labels.label[: labels.label.index(last) + 1])


def half_typed(labels, last="c", placeholder="0"):
    typed = first_motif(labels, last)
    return retyped(labels, typed + [placeholder] * (len(labels) - len(typed)))


def bout_with(change, n_motifs=4, seed=5):
    bout = SyntheticFinch(seed=seed).bout(n_motifs)
    return Recording.from_array(bout.audio, bout.rate_hz, change(bout.labels), name="half")


@pytest.fixture
def detector(demo_folder):
    return demo_folder / "detector.txt"


@pytest.mark.parametrize("placeholder", ["0", "x"])
def test_untyped_renditions_are_no_false_triggers(detector, placeholder):
    half = bout_with(lambda labels: half_typed(labels, placeholder=placeholder), seed=0)
    with pytest.warns(BirdcoreWarning, match=f"half: segments labelled '{placeholder}'.* like 'c'"):
        result = evaluate(detector, half).targets[TARGET]
    assert (len(result.renditions), result.n_misses, result.n_false) == (1, 0, 0)


def test_a_true_type_called_zero_stays_a_negative():
    def rename(labels):
        return retyped(labels, ["0" if name == "b" else name for name in labels.label])

    labelled = [(one, one.labels) for one in (bout_with(rename, n) for n in (3, 4))]
    marks = marks_from_labels(labelled, [TARGET])
    with warnings.catch_warnings(action="error"):
        checked = LookAlikes(labelled).ignore_untyped(marks)
    assert [len(one.unknown_spans(TARGET)) for one in checked] == [0, 0]


def test_training_does_not_learn_to_ignore_untyped_renditions(brief_training):
    bird = SyntheticFinch(seed=3)
    bouts = [bird.bout(4) for _ in range(14)]
    songs = [Recording.from_array(b.audio, b.rate_hz, half_typed(b.labels)) for b in bouts[:12]]
    with pytest.warns(BirdcoreWarning, match="labelled '0'"):
        trained = train(songs, [TARGET])
    unseen = [Recording.from_array(b.audio, b.rate_hz, b.labels) for b in bouts[12:]]
    result = evaluate(trained, unseen).targets[TARGET]
    assert (len(result.renditions), result.n_misses, result.n_false) == (8, 0, 0)


def test_song_after_the_last_label_is_named(detector):
    half = bout_with(lambda labels: retyped(labels, first_motif(labels)), seed=0)
    with pytest.warns(BirdcoreWarning, match="half: sound outside the labelled part"):
        evaluate(detector, half)


@pytest.mark.parametrize(("bird", "syllable"), [("zebra-G402", "c"), ("bengalese-gy6or6", "d")])
def test_real_song_is_flagged_only_where_it_is_half_typed(data_dir, bird, syllable):
    finder = LabelFinder()
    labelled = [(one, finder.find(one)) for one in find_recordings(data_dir / bird / "train")[:6]]
    index = max(range(6), key=lambda i: labelled[i][1].label.count(syllable))
    recording, whole = labelled[index]
    labelled[index] = recording, half_typed(whole, syllable)
    target = f"{syllable}+10ms"
    marks = marks_from_labels(labelled, [target], trust_absence=True)
    with pytest.warns(BirdcoreWarning) as caught:
        checked = LookAlikes(labelled).ignore_untyped(marks)
    assert [str(one.message).partition(": ")[0] for one in caught] == [recording.name]
    from_s, to_s = checked[index].unknown_spans(target).T
    for onset_s in whole.onsets_of(syllable)[1:]:
        assert ((from_s <= onset_s + 0.01) & (onset_s + 0.01 <= to_s)).any()
