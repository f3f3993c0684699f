import os

import numpy as np
import pytest
import soundfile

from birdcore import BirdcoreWarning, InputError, Recording, UsageError
from birdcore.io.recordings import find_recordings, one_recording
from support.audio_files import noise_16_bit


@pytest.fixture
def archive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    audio = ["b/song.wav", "a/song.wav", "a/deep/X.WAV", "a/z [1].flac"]
    clutter = ["a/._song.wav", "a/Thumbs.db", "a/song.csv", ".trash/old.wav", "__MACOSX/a/s.wav"]
    for name in audio + clutter:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(name, noise_16_bit(800, 2 if name[0] == "b" else 1), 8000, format="WAV")


def names(recordings):
    return [os.path.normpath(each.name).replace(os.sep, "/") for each in recordings]


def test_folders_are_searched_in_a_fixed_order_without_clutter(archive):
    os.symlink("..", "a/loop")
    assert names(find_recordings(".")) == [
        "a/deep/X.WAV",
        "a/song.wav",
        "a/z [1].flac",
        "b/song.wav",
    ]


def test_the_given_order_is_kept_and_no_file_comes_twice(archive):
    found = find_recordings(["b", "a/z [1].flac", "./b/song.wav", "*/song.wav", "gone.wav"])
    assert names(found) == ["b/song.wav", "a/z [1].flac", "a/song.wav", "gone.wav"]


def test_what_a_shell_pattern_brings_along_is_skipped(archive):
    given = ["a/._song.wav", "a/Thumbs.db", "a/song.csv", "a/song.wav", "a/song.wav.not.mat"]
    assert names(find_recordings([*given, "a/other.csv"])) == ["a/song.wav", "a/other.csv"]


def test_all_channels(archive):
    found = find_recordings(["b", "a/song.wav", "gone.wav", (np.zeros((5, 3)), 8000)], "all")
    assert [each.channel for each in found] == [0, 1, 0, 0, 0, 1, 2]


def test_a_folder_without_recordings(archive):
    os.mkdir("nothing")
    with pytest.raises(InputError, match="nothing: no recordings"):
        find_recordings("nothing")
    with pytest.warns(BirdcoreWarning, match="nothing: no recordings"):
        assert len(find_recordings(["nothing", "b"])) == 1


def test_arrays_are_scaled_and_never_changed():
    integers, floats = np.array([-32768, 16384], np.int16), np.ones(4, np.float32)
    first, second = find_recordings([(integers, 8000), (floats, 16000.0)])
    assert (first.read()[0].tolist(), second.read()[1]) == ([-1, 0.5], 16000)
    with second.open() as source:
        next(source.blocks())[:] = 0
    assert floats.all()


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (np.zeros(10), r"a pair \(audio, rate_hz\)"),
        ((np.zeros((2, 5000)), 8000), "transposing"),
        ((np.zeros(10), 0), "rate_hz is 0"),
        ((np.zeros(10, np.int64), 8000), "give floats"),
        ((np.zeros(10), 8000, ["a"]), "birdcore.Labels"),
        ([], "no recordings were given"),
    ],
)
def test_a_wrong_call_says_what_would_work(wrong, message):
    with pytest.raises(UsageError, match=message):
        find_recordings(wrong)


def test_a_span_must_lie_inside_its_recording():
    recording = Recording.from_array(np.arange(1000.0), 1000)
    assert recording.read(0.25, 0.253)[0].tolist() == [250, 251, 252]
    for span in ((0.5, 1.2), (0.5, 0.5), (-0.1, None), (2, None)):
        with pytest.raises(UsageError, match=r"within 0 to 1\.000 s"):
            recording.read(*span)


def test_one_recording_refuses_several(archive):
    assert names([one_recording("b")]) == ["b/song.wav"]
    with pytest.raises(UsageError, match="3 recordings were given"):
        one_recording("a")
