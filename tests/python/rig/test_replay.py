"""`birdcore live --replay`, and through it the run folder and the recorder."""

import csv
import io
import json
import shutil
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from birdcore import BirdcoreWarning, InputError, UsageError, read_audio, read_labels, replay
from birdcore.io.audio.source import write_wav
from birdcore.rig.record.folder import RunFolder
from support.whistles import RATE_HZ, read_events, whistle_model, whistles, write_experiment

ADAPTIVE = (
    'target = "a"\nactions = ["noise"]\ncatch_fraction = 0.3\n'
    "pitch = { above_percentile = 50, history = 10, min_history = 4 }"
)
STAMP = "20260301T075959.000+0100"


def varied(n, seed=0, rate_hz=RATE_HZ):
    factor = np.random.default_rng(seed).normal(1, 0.02, n)
    return whistles("a" * n, factor=factor, rate_hz=rate_hz), rate_hz


def test_replay_gives_the_rows_of_detect_and_goes_past_a_broken_file(cli, tmp_path):
    detector, songs = tmp_path / "d.txt", tmp_path / "songs"
    whistle_model().save(detector)
    songs.mkdir()
    for name, rate_hz in (
        ('=1, "é".wav', 44100),
        ("b.wav", 48000),
        ("d.wav", 48000),
        ("e.wav", 8000),
    ):
        write_wav(songs / name, whistles("abca", rate_hz=rate_hz), rate_hz)
    (songs / "c.wav").write_text("broken")
    result = cli("live", detector, "--replay", *sorted(songs.iterdir()), "-o", tmp_path / "run")
    expected = list(csv.DictReader(io.StringIO(cli("detect", detector, songs).stdout)))
    rows = read_events(tmp_path / "run")
    assert len(expected) == 12
    assert [{key: row[key] for key in expected[0]} for row in rows] == expected
    assert result.status == 1
    assert "c.wav" in result.stderr and "e.wav" in result.stderr


def test_the_folder_records_settings_and_detector_and_is_never_overwritten(tmp_path):
    path, run = write_experiment(tmp_path), tmp_path / "run"
    table = replay(path, varied(2), output=run, seed=5)
    assert (run / "experiment-001.toml").read_text() == path.read_text()
    assert (run / f"detectors/{table['detector'][0]}.txt").read_text() == whistle_model().to_text()
    assert json.loads((run / "settings-001.json").read_text())["experiment"]["seed"] == 5
    before = {file: file.read_bytes() for file in run.rglob("*") if file.is_file()}
    with pytest.raises(UsageError, match="--resume"):
        replay(path, varied(2), output=run)
    replay(path, varied(2), output=run, resume=True)
    assert all(file.read_bytes().startswith(content) for file, content in before.items())
    assert [row["start"] for row in read_events(run)] == list("1122")
    with pytest.raises(UsageError, match="holds a replay run"):
        RunFolder(run, "live", resume=True)


def test_two_rigs_cannot_share_a_folder(tmp_path):
    first = RunFolder(tmp_path / "run", "live")
    with pytest.raises(UsageError, match="another rig"):
        RunFolder(tmp_path / "run", "live", resume=True)
    first.release()


def test_a_run_that_never_began_leaves_nothing(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        replay(write_experiment(tmp_path), tmp_path / "absent.wav", output=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("how", ["resume", "history", "power cut"])
def test_a_restart_decides_as_an_unbroken_run_would(tmp_path, how):
    path, days = write_experiment(tmp_path, ADAPTIVE), [varied(15), varied(25, 1, 48000)]
    unbroken = replay(path, days)
    replay(path, days[0], output=tmp_path / "run")
    if how == "power cut":
        with (tmp_path / "run/events.csv").open("a") as file:
            file.write('"half a na')
    where = {"output": tmp_path / "run", "resume": True}
    second = replay(path, days[1], **({"history": tmp_path / "run"} if how == "history" else where))
    assert set(second["outcome"]) == {"delivered", "catch", "withheld"}
    assert list(second["outcome"]) == list(unbroken["outcome"][15:])
    np.testing.assert_allclose(
        second["pitch_above_hz"], unbroken["pitch_above_hz"][15:], atol=0.001
    )
    assert len(read_events(tmp_path / "run")) == (15 if how == "history" else 40)


def test_the_stored_first_version_resumes_and_a_newer_one_is_refused(tmp_path):
    run = shutil.copytree(Path(__file__).parents[2] / "fixtures/run-v1", tmp_path / "run")
    path = write_experiment(tmp_path, ADAPTIVE)
    stored = [float(row["pitch_hz"]) for row in read_events(run)]
    table = replay(path, varied(1), output=run, resume=True)
    assert table["pitch_above_hz"][0] == pytest.approx(np.median(stored))
    assert read_events(run)[-1]["start"] == "2"
    (run / "run.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="version 2 needs a newer"):
        replay(path, varied(1), output=run, resume=True)


def test_bouts_are_saved_with_pre_roll_and_labels(tmp_path):
    import crowsetta

    audio = whistles(" " * 10 + "ab  c" + " " * 25 + "a" + " " * 5)
    top = "[recording]\npre_roll_s = 1\npost_roll_s = 0.5"
    table = replay(write_experiment(tmp_path, top=top), (audio, RATE_HZ), output=tmp_path / "run")
    files = sorted((tmp_path / "run/recordings/w1").glob("*.wav"))
    assert [tmp_path / "run" / name for name in table["recording"]] == [files[0]] * 3 + [files[1]]
    for file, rows in zip(files, (slice(0, 3), slice(3, 4)), strict=True):
        samples = table["sample"][rows]
        expected = audio[samples[0] - RATE_HZ : samples[-1] + RATE_HZ // 2]
        np.testing.assert_array_equal(read_audio(file)[0], expected)
        ours = read_labels(file.with_suffix(".csv"))
        theirs = crowsetta.formats.seq.SimpleSeq.from_file(file.with_suffix(".csv"))
        assert list(ours.label) == list(theirs.labels) == list(table["target"][rows])
        for onsets_s in (ours.onset_s, theirs.onsets_s, table["recording_s"][rows]):
            np.testing.assert_allclose(onsets_s, 1 + (samples - samples[0]) / RATE_HZ, atol=1e-5)


@pytest.mark.parametrize("mode", ["continuous", "bouts"])
def test_long_recordings_are_split_and_lose_no_sample(tmp_path, mode):
    audio = whistles("a " * 20)
    path = write_experiment(tmp_path, top=f'[recording]\nmode = "{mode}"\nmax_file_s = 2')
    table = replay(path, (audio, RATE_HZ), output=tmp_path / "run")
    files = sorted((tmp_path / "run/recordings/w1").glob("*.wav"))
    assert len(files) > 1
    assert all(table["recording"])
    np.testing.assert_array_equal(np.concatenate([read_audio(file)[0] for file in files]), audio)
    assert sum(len(read_labels(file.with_suffix(".csv"))) for file in files) == 20


def test_replaying_a_runs_bouts_repeats_its_decisions_for_each_bird(tmp_path):
    second = (
        f'[[bird]]\nname = "w2"\nchannel = 1\ndetector = "whistles.txt"\n[[bird.rule]]\n{ADAPTIVE}'
    )
    path = write_experiment(tmp_path, f"{ADAPTIVE}\n{second}")
    stereo = np.stack([varied(20, seed)[0] for seed in (1, 2)], axis=1)
    first = replay(path, (stereo, RATE_HZ), output=tmp_path / "run")
    again = replay(path, tmp_path / "run")
    for bird in ("w1", "w2"):
        outcomes = [list(table["outcome"][table["bird"] == bird]) for table in (first, again)]
        assert len(outcomes[0]) == 20
        assert outcomes[0] == outcomes[1]
    with pytest.warns(BirdcoreWarning, match=r"no channel 1, which .*line 13"):
        assert len(replay(path, [varied(1), (stereo, RATE_HZ)]).failures) == 1


def test_hours_and_wall_time_follow_the_recordings_own_clock(tmp_path):
    write_wav(tmp_path / f"w1_{STAMP}.wav", whistles("aaaaaa"), RATE_HZ)
    path = write_experiment(tmp_path, top='[limits]\nhours = "08:00-20:00"')
    table = replay(path, tmp_path / f"w1_{STAMP}.wav")
    assert list(table["reason"]) == ["hours"] * 4 + [""] * 2
    began = datetime.fromisoformat("2026-03-01T07:59:59+01:00")
    since_s = [
        (datetime.fromisoformat(text) - began).total_seconds() for text in table["wall_time"]
    ]
    np.testing.assert_allclose(since_s, table["time_s"], atol=2e-6)


def test_a_target_with_two_rules_is_heard_once(cli, tmp_path):
    rule = 'target = "a"\nactions = []\n'
    path = write_experiment(tmp_path, f"{rule}[[bird.rule]]\n{rule}catch_fraction = 1")
    write_wav(tmp_path / "song.wav", whistles("aab"), RATE_HZ)
    result = cli("live", path, "--replay", tmp_path / "song.wav", "-o", tmp_path / "run")
    assert "w1: a 2 (2 delivered, 2 catch), b 1 (0 delivered), c 0" in result.stderr
    assert [row["rule"] for row in read_events(tmp_path / "run")] == ["1", "2", "1", "2", ""]


def test_wrong_calls_exit_with_2(cli, tmp_path):
    path = write_experiment(tmp_path)
    for arguments in (["song.wav"], ["--replay", "x.wav", "--channel", 1], ["--duration", "0s"]):
        assert cli("live", path, "-o", tmp_path / "run", *arguments).status == 2
    assert not (tmp_path / "run").exists()
