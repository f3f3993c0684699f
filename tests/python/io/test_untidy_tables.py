"""An untidy table gives the labels of the clean one, or a message that names the cause."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile

from birdcore import BirdcoreWarning, InputError, read_labels
from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings
from birdcore.io.traces import find_pressure

CLEAN = [(0.25, 0.5, "a"), (0.75, 1.0, "b"), (1.25, 1.5, "a")]
FRAME = pd.DataFrame(CLEAN, columns=["onset_s", "offset_s", "label"])
ROWS = "0.25,0.5,a\n0.75,1.0,b\n1.25,1.5,a\n"
RAVEN = "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tAnnotation"


@pytest.fixture(autouse=True)
def two_recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("day").mkdir()
    for name in "st":
        soundfile.write(f"day/{name}.wav", np.zeros((16000, 2)), 8000)
    with warnings.catch_warnings():
        warnings.simplefilter("error", BirdcoreWarning)  # unless a test expects it
        yield


def beside(text, name="s.csv", channel=0):
    Path("day", name).write_text(text)
    return list(LabelFinder().find(*find_recordings("day/s.wav", channel)))


def from_table(text):
    Path("all.csv").write_text(text)
    finder = LabelFinder("all.csv")
    found = [list(finder.find(one) or ()) for one in find_recordings("day")]
    finder.check_table_was_used()
    return found


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_csv(),
        FRAME.to_csv(header=False),
        FRAME.set_axis(range(3), axis=1).to_csv(index=False),
        FRAME.set_axis([7, 2, 40]).to_csv(),
        FRAME.rename(columns={"label": "sung"}).to_csv(),
        FRAME.rename(columns={"label": "sung"}).reset_index().to_csv(sep=";", decimal=","),
        '"","onset_s","offset_s","label"\n"1",0.25,0.5,"a"\n"2",0.75,1,"b"\n"3",1.25,1.5,"a"\n',
        '"onset_s" "offset_s" "label"\n"1" 0.25 0.5 "a"\n"2" 0.75 1 "b"\n"3" 1.25 1.5 "a"\n',
        "name,start_seconds,stop_seconds\nz,,\na,0.25,0.5\nb,0.75,1\ny,,0.0\na,1.25,1.5\n",
        "name,start_seconds,stop_seconds,channel\na,0.25,0.5,-1\nb,0.75,1,0\na,1.25,1.5,-1\n",
        "onset_s,offset_s,label,label\n0.25,0.5,a,a\n0.75,1,b,b\n1.25,1.5,a,a\n",
    ],
    ids=range(11),
)
def test_row_numbers_and_placeholders_change_nothing(text):
    assert beside(text) == CLEAN


def test_row_numbers_are_never_taken_for_labels_or_pressure():
    assert beside(FRAME[["onset_s", "offset_s"]].to_csv()) == [(*row[:2], "") for row in CLEAN]
    pressure = np.sin(np.arange(1000) / 20)
    pd.DataFrame({"time_s": np.arange(1000) / 1000, "volts": pressure}).to_csv("p.csv")
    (recording,) = find_pressure(["p.csv"])
    np.testing.assert_allclose(recording.read()[0], pressure, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"onset_s,offset_s,label\n{ROWS}{ROWS}", "3 label.* listed twice"),
        (f"onset_s,offset_s,label\n{ROWS}NA,NA,c\n", "line 5: left out this row"),
        (
            "onset,offset,type,syllable\n0.25,0.5,a,a\n0.75,1,b,b\n1.25,1.5,a,a\n1.25,1.5,a,a\n",
            "twice",
        ),
    ],
)
def test_what_is_left_out_is_named(text, words):
    with pytest.warns(BirdcoreWarning, match=words):
        assert beside(text) == CLEAN


def test_a_name_that_repeats_with_other_content_is_refused():
    with pytest.raises(InputError, match="label"):
        beside("onset_s,offset_s,label,label\n0.25,0.5,a,b\n")
    tier = '"IntervalTier" "notes" 0 2 1 0.25 0.5 "{}"\n'
    head = 'File type = "ooTextFile"\nObject class = "TextGrid"\n0 2 <exists> 2\n'
    Path("t.TextGrid").write_text(head + tier.format("a") + tier.format("b"))
    for chosen in (None, "notes"):
        with pytest.raises(InputError, match="tiers are called 'notes'"):
            read_labels("t.TextGrid", tier=chosen)


def test_labels_of_another_channel_are_used_with_a_warning():
    text = f"{RAVEN}\n1\tSpectrogram 1\t2\t0.25\t0.5\ta\n"
    assert beside(text, "s.selections.txt", channel=1) == CLEAN[:1]
    with pytest.warns(BirdcoreWarning, match="are for --channel 1"):
        assert beside(text, "s.selections.txt") == CLEAN[:1]


@pytest.mark.parametrize("other", ["s", "S.WAV", "day/s.wav", "day\\s.wav", "D:\\lab\\day\\s.wav"])
def test_a_recording_that_is_named_in_two_ways_gets_all_its_rows(other):
    rows = f"s.wav,0.25,0.5,a\n{other},0.75,1,b\ns.wav,1.25,1.5,a\nt.wav,0.25,0.5,a\n"
    assert from_table(f"file,onset_s,offset_s,label\n{rows}") == [CLEAN, CLEAN[:1]]


def test_rows_that_fit_no_recording_are_named():
    header = "file,onset_s,offset_s,label\n"
    with pytest.raises(InputError, match=r"all\.csv: no row names .*bird7"):
        from_table(f"{header}bird7,0.25,0.5,a\n")
    with pytest.warns(BirdcoreWarning, match="left out the rows of 1 file.*bird7"):
        assert from_table(f"{header}bird7,0.25,0.5,a\nt,0.25,0.5,a\n") == [[], CLEAN[:1]]
    with pytest.warns(BirdcoreWarning, match="taken to mean"):
        assert from_table(f"{header}s.wav.not.mat,0.25,0.5,a\n") == [CLEAN[:1], []]


def test_a_raven_sequence_without_offsets_is_called_ambiguous():
    rows = "1\tS\t1\t0.25\t0.5\ta\ts.wav\n2\tS\t1\t1.25\t1.5\ta\tt.wav\n"
    with pytest.warns(BirdcoreWarning, match=r"no column File Offset \(s\)"):
        from_table(f"{RAVEN}\tBegin File\n{rows}")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("onset_s,offset_s,label" + ",x" * 1000 + "\n0.25,0.5,a\n", "limit of 1,000"),
        ("a title\n" * 200 + f"onset_s,offset_s,label\n{ROWS}", "first 200 lines"),
    ],
    ids=["wide", "late"],
)
def test_a_limit_is_stated(text, words):
    with pytest.raises(InputError, match=words):
        beside(text)


def test_whisperseg_labels_are_found_and_a_recorders_settings_are_not():
    Path("day/t.json").write_text('{"gain_db": 20}')
    assert LabelFinder().find(*find_recordings("day/t.wav")) is None
    onsets, offsets, clusters = zip(*CLEAN, strict=True)
    fields = {"onset": onsets, "offset": offsets, "cluster": clusters, "sr": 8000}
    assert beside(json.dumps(fields), "s.json") == CLEAN
    with pytest.raises(InputError, match="3 onsets, 2 offsets"):
        beside(json.dumps(fields | {"offset": offsets[:2]}), "s.json")


def test_every_labelled_canary_syllable_is_read(data_dir):
    n_syllables = 0
    for recording in find_recordings(data_dir / "canary-llb3"):
        fields = json.loads(recording.path.with_suffix(".json").read_text())
        expected = zip(fields["onset"], fields["offset"], map(str, fields["cluster"]), strict=True)
        labels = LabelFinder().find(recording)
        assert list(labels) == sorted(expected)
        n_syllables += len(labels)
    assert n_syllables == 463
