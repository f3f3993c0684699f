import numpy as np
import pytest

from birdcore import BirdcoreWarning, InputError, Labels, Recording, UsageError
from birdcore.detect.marks.from_labels import marks_from_labels
from birdcore.detect.marks.model import inside_spans, split_target


def labelled(name, labels):
    """One label every 100 ms."""
    recording = Recording.from_array(np.zeros(32000), 32000, name=name)
    onsets_s = 0.1 * np.arange(1, len(labels) + 1)
    return recording, Labels(onsets_s, onsets_s + 0.05, list(labels))


@pytest.mark.parametrize(
    ("target", "label", "offset_s"),
    [
        ("c+30ms", "c", 0.03),
        ("c-5ms", "c", -0.005),
        ("c", "c", 0),
        ("1+0.02s", "1", 0.02),
        ("syl-1+7.5ms", "syl-1", 0.0075),
        ("syl-1", "syl-1", 0),
        ("++.5s", "+", 0.5),
        ("é 2 + 30 ms", "é 2", 0.03),
    ],
)
def test_targets_are_a_label_and_an_offset(target, label, offset_s):
    assert split_target(target) == (label, pytest.approx(offset_s))


def test_overlapping_spans_agree_with_a_plain_search():
    rng = np.random.default_rng(0)
    spans, times = np.sort(rng.integers(0, 200, (6, 2)), axis=1) * 1.0, np.arange(-5.0, 205)
    expected = [any(start <= time <= stop for start, stop in spans) for time in times]
    assert inside_spans(times, spans).tolist() == expected


def test_files_that_lack_a_target_are_not_its_negatives():
    files = [labelled("full", "abcabc"), labelled("cut", "ab"), labelled("untyped", "ssss")]
    with pytest.warns(BirdcoreWarning) as caught:
        full, cut = marks_from_labels(files, ["a", "c+30ms"])
    assert full.times_s["c+30ms"] == pytest.approx([0.33, 0.63])
    assert list(cut.times_s) == ["a"]
    assert inside_spans(np.array([0.5]), cut.unknown_spans("c+30ms")).all()
    messages = [str(warning.message) for warning in caught]
    assert any("for a, left out untyped" in text for text in messages)
    assert any("for c+30ms, left out 2 recordings" in text for text in messages)


def test_evaluation_keeps_typed_files_that_lack_the_target():
    files = [labelled("full", "abcabc"), labelled("cut", "ab"), labelled("untyped", "ssns")]
    with pytest.warns(BirdcoreWarning, match="left out untyped"):
        _, cut = marks_from_labels(files, ["c+30ms"], trust_absence=True)
    assert len(cut.times_s["c+30ms"]) == len(cut.unknown_spans("c+30ms")) == 0


def test_a_segment_without_a_type_may_be_the_target():
    (marks,) = marks_from_labels([labelled("one", "c-a")], ["c+30ms"])
    assert inside_spans(np.array([0.23, 0.33]), marks.unknown_spans("c+30ms")).tolist() == [1, 0]


@pytest.mark.parametrize("target", ["c+30ms", "150ms"])
def test_a_rigs_labels_are_pulses_and_may_be_incomplete(target):
    (marks,) = marks_from_labels([labelled("bout", [target] * 2)], [target], lead_s=0.004)
    assert marks.times_s[target] == pytest.approx([0.104, 0.204])
    assert not marks.complete


@pytest.mark.parametrize(
    ("target", "error", "message"),
    [
        ("z+30ms", InputError, r"no syllable is labelled 'z'; the labels are 'a' \(2\), 'b' \(1\)"),
        ("150ms", UsageError, "names no syllable.*--example"),
        ("a+30", UsageError, r"needs a unit, as in a\+30ms"),
    ],
)
def test_a_target_that_is_nowhere_is_explained(target, error, message):
    with pytest.raises(error, match=message):
        marks_from_labels([labelled("one", "aba")], [target])
