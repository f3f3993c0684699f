"""The prosthesis commands, and the files that they read and write."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from birdcore import BirdcoreError, Prosthesis, read_audio, write_labels
from birdcore.io.audio.source import write_wav
from birdcore.io.traces import find_pressure
from birdcore.rig.prosthesis.run import PressureKeeper
from support.voice.other_pressure import OtherBird

STORED = Path(__file__).parents[2] / "fixtures" / "prosthesis-v1.json"  # of OtherBird(20)


def write_csv(path, recording):
    pressure, rate_hz = recording.read()
    rows = np.column_stack([np.arange(len(pressure)) / rate_hz, pressure])
    np.savetxt(path, rows, fmt="%.4f", delimiter=",", header="time_s,pressure", comments="")
    return path


def events_of(folder):
    with (folder / "events.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_calibrate_and_run_from_tables(cli, tmp_path):
    bird = OtherBird(20, rate_hz=500)
    gestures, pressure, from_s, to_s = bird.intact()
    gestures.save(tmp_path / "gestures.csv")
    muted = []
    for name in "ab":
        recording = bird.muted(n_bouts=4, n_calls=10)
        muted.append(write_csv(tmp_path / f"{name}.csv", recording))
        write_labels(tmp_path / f"{name}.labels.csv", recording.labels)
    intact = [tmp_path / "gestures.csv", write_csv(tmp_path / "intact.csv", pressure)]
    span = ["--from", f"{from_s - 0.03}s", "--to", f"{to_s + 0.03}s"]  # marked loosely
    voice = tmp_path / "voice.json"
    result = cli("prosthesis", "calibrate", *intact, *span, "--muted", *muted, "-o", voice)
    assert result.status == 0, result.stderr
    assert "correlation ratio" in result.stdout and "estimated misses" in result.stdout

    assert cli("prosthesis", "run", voice, "--replay", muted[1], "-o", tmp_path / "run").status == 0
    events, onsets_s = events_of(tmp_path / "run"), recording.labels.onsets_of("motif")
    assert [row["event"] for row in events] == ["start", "stop"] * len(onsets_s)
    starts_s = np.array([float(row["time_s"]) for row in events[::2]])
    assert starts_s - onsets_s == pytest.approx(0.0125, abs=0.0125)
    sound, rate_hz = read_audio(tmp_path / "run" / "b-sound.wav")
    first_sound_s = np.flatnonzero(np.abs(sound) > 0.01)[0] / rate_hz
    assert starts_s[0] <= first_sound_s < starts_s[0] + 0.005


def test_a_broken_recording_is_named_and_a_run_is_never_overwritten(cli, tmp_path):
    write_wav(tmp_path / "b.wav", *OtherBird(20).muted(n_bouts=1, n_calls=0).read())
    (tmp_path / "a.wav").write_bytes(b"RIFF")
    command = ["prosthesis", "run", STORED, "--replay", *sorted(tmp_path.iterdir())]
    result = cli(*command, "-o", tmp_path / "run")
    assert result.status == 1 and "a.wav" in result.stderr
    before = events_of(tmp_path / "run")
    assert before[0]["event"] == "start" and before[0]["file"].endswith("b.wav")
    result = cli(*command, "-o", tmp_path / "run")
    assert result.status == 2 and "never overwritten" in result.stderr
    assert events_of(tmp_path / "run") == before


@pytest.mark.parametrize(
    ("option", "words"), [("--pitch-shift=30", "-12 to 12"), ("--delay=9s", "use 0 to 5 s")]
)
def test_a_bad_alteration_leaves_no_folder(cli, tmp_path, option, words):
    result = cli("prosthesis", "run", STORED, option, "-o", tmp_path / "run")
    assert result.status == 2 and words in result.stderr
    assert not (tmp_path / "run").exists()


def test_muted_pressure_without_labels_says_where_they_go(cli, tmp_path):
    write_wav(tmp_path / "muted.wav", *OtherBird(20).muted(n_bouts=1, n_calls=0).read())
    result = cli("prosthesis", "recalibrate", STORED, "--muted", tmp_path, "-o", tmp_path / "new")
    assert result.status == 1 and "0 segments are labelled 'motif'" in result.stderr


def test_a_stored_file_survives_a_round_trip(tmp_path):
    Prosthesis.load(STORED).save(tmp_path / "copy.json")
    copy, original = (json.loads(path.read_text()) for path in (tmp_path / "copy.json", STORED))
    assert (
        copy["listening"] == original["listening"]
        and copy["gestures"][2:] == original["gestures"][2:]
    )


def test_a_newer_or_cut_file_is_refused_by_name(tmp_path):
    text, path = STORED.read_text(), tmp_path / "voice.json"
    newer = text.replace('"format_version": 1', '"format_version": 2')
    for content, words in [
        (newer, "format version 2"),
        (text[:900], "not a whole"),
        ("[]", "not a"),
    ]:
        path.write_text(content)
        with pytest.raises(BirdcoreError, match=f"voice.json: .*{words}"):
            Prosthesis.load(path)


def test_any_damaged_field_is_refused_or_harmless(tmp_path):
    path = tmp_path / "voice.json"
    for part in ("listening", "calibration"):
        for name in json.loads(STORED.read_text())[part]:
            for value in (None, "x", [], [[]], -1, 1e300, float("nan")):
                fields = json.loads(STORED.read_text())
                fields[part][name] = value
                path.write_text(json.dumps(fields))
                try:
                    Prosthesis.load(path).to_text()
                except BirdcoreError as error:
                    assert "voice.json" in str(error)


@pytest.mark.parametrize(
    "text",
    [
        "time_s,pressure\n0,1.5\n0.001,2.5\n0.002,3.5\n",
        "Exported today\nTime (ms);Air sac (cmH2O)\n0;1,5\n1;2,5\n2;3,5\n",
        "0\t1.5\n0.001\t2.5\n0.002\t3.5\n",
        "p,t\n1.5,7200.000\n2.5,7200.001\n3.5,7200.002\n",
        "pressure\n1.5\n2.5\n3.5\n",
        "1.5\n2.5\n3.5\n",
    ],
)
def test_pressure_tables_as_programs_export_them(tmp_path, text):
    (tmp_path / "day.csv").write_text(text)
    (tmp_path / "day.labels.csv").write_text("onset_s,offset_s,label\n0,0.001,motif\n")
    (recording,) = find_pressure(tmp_path, rate_hz=1000)
    pressure, rate_hz = recording.read()
    assert rate_hz == 1000 and pressure == pytest.approx([1.5, 2.5, 3.5])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("pressure\n1\n2\n", "--rate"),
        ("time,pressure\n0,1\n2,1\n4,1\n", "time_ms"),
        ("time_s,pressure\n0,1\n0.002,1\n0.001,1\n", "line 4: time goes backwards"),
        ("time_s,pressure\n0,1\n0.001,high\n", "line 3"),
        ("", "empty"),
    ],
)
def test_a_bad_pressure_table_is_explained(tmp_path, text, words):
    (tmp_path / "day.csv").write_text(text)
    with pytest.raises(BirdcoreError, match=words):
        find_pressure(tmp_path / "day.csv")


def test_live_pressure_goes_on_in_a_new_file_before_a_wav_overflows(tmp_path, monkeypatch):
    monkeypatch.setattr("birdcore.rig.record.wav.MAX_SAMPLES", 100)
    pressure = np.linspace(0, 1, 250, dtype=np.float32)
    keeper = PressureKeeper(tmp_path, level=1.0)
    for block in np.split(pressure, 5):
        keeper.keep(block)
    keeper.close()
    parts = [read_audio(tmp_path / f"pressure{n}.wav")[0] for n in ("", "-2", "-3")]
    np.testing.assert_array_equal(np.concatenate(parts), pressure)
