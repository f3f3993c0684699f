from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.io import savemat

from birdcore import BirdcoreWarning, InputError, Labels, Recording
from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings


@pytest.fixture(autouse=True)
def two_days(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("day1/song.1.wav", "day2/song.1.wav", "day2/other.flac"):
        Path(name).parent.mkdir(exist_ok=True)
        soundfile.write(name, np.zeros((16000, 2)), 8000)


def found(inputs, table=None, channel=0):
    if table is not None:
        Path("table.csv").write_text(table)
    finder = LabelFinder(None if table is None else "table.csv")
    labels = [finder.find(recording) for recording in find_recordings(inputs, channel)]
    return [each and "".join(each.label) for each in labels]


@pytest.mark.parametrize(
    "name",
    [
        "song.1.csv",
        "song.1.wav.csv",
        "SONG.1.CSV",
        "song.1.txt",
        "song.1.audacity.txt",
        "song.1_label.txt",
        "song.1_annotations.csv",
        "song.1.Table.2.selections.txt",
    ],
)
def test_labels_are_found_by_their_usual_names(name):
    Path("day1", name).write_text("0.5\t1\ta\n")
    assert found(".") == ["a", None, None]


def test_neither_our_results_nor_a_neighbours_labels_are_taken():
    for name in ("song.1.detect.txt", "song.1.onsets.selections.txt", "song.csv", "song.10.csv"):
        Path("day1", name).write_text("0.5\t1\ta\n")
    assert found("day1") == [None]


def test_labels_follow_converted_audio_and_a_choice_is_announced():
    savemat("day2/other.cbin.not.mat", {"onsets": 500, "offsets": 900, "labels": "m"})
    assert found("day2/other.flac") == ["m"]
    Path("day2/other.csv").write_text("0.5,1,c\n")
    with pytest.warns(BirdcoreWarning, match=r"labels in other\.csv, not other\.cbin\.not\.mat"):
        assert found("day2/other.flac") == ["c"]


@pytest.mark.parametrize(
    ("row", "advice"),
    [("500,900", "onset_ms"), ("8000,15000", "count samples"), ("1,2.5", "belong to this")],
)
def test_labels_past_the_end_are_an_error(row, advice):
    Path("day1/song.1.csv").write_text(f"onset_s,offset_s,label\n{row},a\n")
    with pytest.raises(InputError, match=rf"song\.1\.csv: .* past the end .*2\.000 s.*{advice}"):
        found("day1")


def test_labels_of_an_array_are_checked_too():
    recording = Recording.from_array(np.zeros(8000), 8000, Labels([500], [900], "a"))
    with pytest.raises(InputError, match="past the end"):
        LabelFinder().find(recording)


@pytest.mark.parametrize(
    "files",
    [
        ("day1/song.1.wav", "day2/song.1.wav", "other.flac"),
        ("day1\\SONG.1.WAV", "./day2/song.1", "other"),
        ("D:\\birds\\day1\\song.1.wav", "/mnt/day2/song.1.wav", "/old/place/other.cbin"),
    ],
)
def test_one_table_labels_many_recordings(files):
    rows = "".join(f"{file},0.5,1,{label}\n" for file, label in zip(files, "abc", strict=True))
    assert found(".", "Filename,onset,offset,label\n" + rows) == ["a", "c", "b"]


def test_a_row_never_labels_the_same_name_in_another_folder():
    table = "file,onset,offset,label\n{},0.5,1,a\n"
    assert found(".", table.format("day1/song.1.wav")) == ["a", None, None]
    assert found(".", table.format(Path("day2/song.1.wav").absolute())) == [None, None, "a"]
    with pytest.raises(InputError, match=r"song\.1\.wav could be .*day1.* or .*day2"):
        found(".", table.format("song.1.wav"))


def test_a_table_without_a_file_column_serves_one_recording():
    assert found("day1", "0.5,1,a\n") == ["a"]
    with pytest.raises(InputError, match="no file column"):
        found("day2", "0.5,1,a\n")


def test_raven_sequences_and_channels():
    table = (
        "Selection\tChannel\tBegin Time (s)\tEnd Time (s)\tBegin File\tFile Offset (s)\tSpecies\n"
        "1\t1\t0.5\t1\tsong.1.wav\t0.5\ta\n2\t2\t1\t1.5\tsong.1.wav\t1\tb\n"
        "3\t1\t2.25\t2.5\tother.flac\t0.25\tc\n"
    )
    assert found("day1", table, "all") == ["a", "b"]
    labels = LabelFinder("table.csv").find(Recording.from_file("day2/other.flac"))
    assert list(labels) == [(0.25, 0.5, "c")]
