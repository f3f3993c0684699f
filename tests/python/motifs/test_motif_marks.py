import numpy as np
import pytest
import soundfile

from birdcore import InputError, Recording, UsageError, write_test_wav
from birdcore.detect.marks.from_example import mark_by_example
from birdcore.detect.marks.model import Marks, inside_spans, offsets_from_nearest
from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings
from birdcore.motifs.example import load_example
from support.labelled_motifs import first_example


def target_in(bouts, example, syllable):
    return f"{bouts[0].labels.onsets_of(syllable)[0] + 0.02 - example.from_s:.5f}s"


def test_marks_follow_the_syllable_where_a_rigid_shift_cannot(bouts, recordings, example):
    target = target_in(bouts, example, "d")
    marks = mark_by_example(recordings, example, [target])
    truth_s = np.concatenate([bout.labels.onsets_of("d") + 0.02 for bout in bouts])
    errors_s = np.concatenate([one.times_s[target] for one in marks]) - truth_s
    rigid_s = truth_s - np.concatenate([bout.labels.onsets_of("c") for bout in bouts])
    assert abs(errors_s.mean()) < 0.0007 and errors_s.std() < 0.0007 < rigid_s.std() / 5
    assert not any(len(one.unknown_spans(target)) for one in marks)


def test_partial_motifs_are_marked_and_masked_ones_are_doubtful(bouts, recordings, example):
    bout, rate_hz = bouts[5], bouts[5].rate_hz
    audio, onsets = bout.audio.copy(), bout.labels.onsets_of
    broken_off = slice(
        round((onsets("d")[0] - 0.005) * rate_hz), round((onsets("a")[1] - 0.02) * rate_hz)
    )
    audio[broken_off] = np.resize(audio[:2000], len(audio[broken_off]))
    masked = slice(
        round((onsets("d")[2] - 0.04) * rate_hz), round((onsets("d")[2] + 0.03) * rate_hz)
    )
    audio[masked] += np.random.default_rng(0).normal(0, 0.15, len(audio[masked]))
    b, d = (target_in(bouts, example, syllable) for syllable in "bd")
    altered = Recording.from_array(audio, rate_hz)
    marks = mark_by_example([*recordings[:4], altered], example, [b, d])[-1]
    np.testing.assert_allclose(marks.times_s[b], onsets("b") + 0.02, atol=0.0015)
    np.testing.assert_allclose(marks.times_s[d], onsets("d")[1:2] + 0.02, atol=0.0015)
    assert list(inside_spans(onsets("d") + 0.02, marks.unknown_spans(d))) == [False, False, True]


def test_real_partial_motifs_count_and_look_alikes_do_not(data_dir):
    """This bird breaks off after b, and its e and f resemble c."""
    recordings = find_recordings(data_dir / "zebra-G402/train")
    example, onsets_s = first_example(recordings, "abcd")
    targets = {name: f"{onsets_s[name] + 0.03:.4f}s" for name in "bcd"}
    marks = mark_by_example(recordings, load_example(**example), list(targets.values()))
    for name, target in targets.items():
        for one in marks:
            truth_s = LabelFinder().find(one.recording).onsets_of(name) + 0.03
            assert len(one.times_s[target]) == len(truth_s)
            assert np.all(np.abs(offsets_from_nearest(one.times_s[target], truth_s)) < 0.012)


@pytest.mark.parametrize(
    ("target", "error", "cause"),
    [
        ("2s", UsageError, r"outside the example.* between 0ms and \d+ms"),
        ("c+30ms", UsageError, "a time after --from"),
        ("150", UsageError, "150ms"),
        ("150ms", InputError, "10 or more marks.* found only 3 times"),
    ],
)
def test_bad_targets_and_too_few_renditions(recordings, example, target, error, cause):
    with pytest.raises(error, match=cause):
        mark_by_example(recordings[:1], example, [target])


def test_a_broken_file_is_raised_or_handed_over(recordings, example, tmp_path):
    given, failures = [Recording.from_file(tmp_path / "gone.wav"), recordings[0]], []
    with pytest.raises(InputError, match=r"gone\.wav"):
        mark_by_example(given, example, ["150ms"])
    marks = mark_by_example(given, example, ["150ms"], min_renditions=1, on_failure=failures.append)
    assert [one.recording for one in marks] == given[1:] and len(failures) == 1


def test_stereo_file_has_song_left_and_one_sample_per_moment_right(tmp_path):
    def pip_at(time_s, rate_hz, height):
        times_s = np.arange(2 * rate_hz) / rate_hz
        return Recording.from_array(height * np.exp(-(((times_s - time_s) / 0.001) ** 2)), rate_hz)

    marks = [
        Marks(pip_at(0.5, 44100, 0.1), {"x": np.array([0.5]), "y": np.array([0.1])}),
        Marks(pip_at(0.7, 44100, 0.1), {"y": np.array([0.7])}),  # says nothing about x
        Marks(pip_at(1.75, 48000, 0.05), {"x": np.array([1.75])}),
        Marks(pip_at(1.0, 44100, 0.1), {"x": np.empty(0)}, {"x": np.array([[0.96, 1.04]])}),
    ]
    write_test_wav(marks, tmp_path / "test.wav")
    stereo, rate_hz = soundfile.read(tmp_path / "test.wav", dtype="int16")
    assert (rate_hz, len(stereo)) == (44100, 6 * 44100)
    moments = [22050, round(3.75 * 44100)]
    assert list(np.flatnonzero(stereo[:, 1])) == moments and set(stereo[moments, 1]) == {32767}
    np.testing.assert_allclose(stereo[moments, 0], [32767, 16384], atol=20)
    assert not stereo[4 * 44100 :].any()  # the doubtful match is silenced
    with pytest.raises(UsageError, match="choose one of: x, y"):
        write_test_wav(marks, tmp_path / "test.wav", target="z")
