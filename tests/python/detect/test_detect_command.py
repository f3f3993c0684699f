import csv
import dataclasses
import io

import numpy as np
import pytest

import birdcore
from birdcore.io.audio.source import resample, write_wav
from support.detectors import chirps, firing_on, plain_scores, random_model

AUDIO = chirps(2)
MODEL = firing_on(AUDIO, random_model(layers=((4, "tanh"), (2, "linear"))))


@pytest.fixture
def folder(tmp_path):
    MODEL.save(tmp_path / "detector.txt")
    (tmp_path / "songs").mkdir()
    write_wav(tmp_path / "songs/a.wav", AUDIO, 44100)
    write_wav(tmp_path / "songs/b.wav", resample(AUDIO, 44100, 48000), 48000)
    write_wav(tmp_path / "songs/c.wav", AUDIO, 44100)
    return tmp_path


def test_rows_are_each_files_events_at_its_own_rate(cli, folder):
    result = cli("detect", folder / "detector.txt", folder / "songs", "--jobs", 1)
    assert result.status == 0
    assert result.stdout.startswith("file,channel,target,sample,time_s,score\n")
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    for path in (folder / "songs").iterdir():
        audio, rate_hz = birdcore.read_audio(path)
        events = birdcore.Detector(MODEL, rate_hz).process(audio)
        own = [row for row in rows if row["file"] == str(path)]
        assert len(own) > 5
        assert [(row["target"], int(row["sample"])) for row in own] == [e[:2] for e in events]
        times_s = [float(row["time_s"]) for row in own]
        assert times_s == pytest.approx([e.sample / rate_hz for e in events], abs=1e-6)


def test_the_function_takes_arrays_and_another_debounce():
    table = birdcore.find_events(MODEL, (AUDIO, 44100), debounce_s=0.3)
    samples = table["sample"][table["target"] == "t0"]
    assert len(samples) > 1
    assert np.diff(samples).min() > 0.3 * 44100


@pytest.mark.parametrize("options", [[], ["--swift"]])
def test_a_rate_too_low_is_named_and_the_rest_goes_on(cli, folder, options):
    write_wav(folder / "songs/b.wav", AUDIO, 8000)
    result = cli("detect", folder / "detector.txt", folder / "songs", *options)
    assert result.status == 1
    assert "b.wav: a sample rate of 8000 Hz is too low" in result.stderr
    assert "c.wav" in result.stdout


def test_a_truncated_detector_writes_nothing(cli, folder):
    (folder / "detector.txt").write_text(MODEL.to_text()[:5000])
    result = cli("detect", folder / "detector.txt", folder / "songs", "-o", folder / "out.csv")
    assert result.status == 1
    assert "detector.txt: it is truncated" in result.stderr
    assert not (folder / "out.csv").exists()


@pytest.mark.parametrize("debounce_ms", [0, 30])
def test_swift_lines_list_all_outputs_under_one_timer(cli, folder, debounce_ms):
    (folder / "lab.txt").write_text(MODEL.to_text(lab_keys_only=True))
    periodic = dataclasses.replace(MODEL.spectrogram, window="periodic")
    expected = []
    for sample, y in zip(
        *plain_scores(dataclasses.replace(MODEL, spectrogram=periodic), AUDIO), strict=True
    ):
        fires = any(y >= [target.threshold for target in MODEL.targets])
        if fires and (not expected or sample > expected[-1][1] + debounce_ms * 44100 // 1000):
            expected.append([0, sample, sample / 44100, *y])
    arguments = ("detect", folder / "lab.txt", "--swift", "--debounce", f"{debounce_ms}ms")
    alone = cli(*arguments, folder / "songs/a.wav").stdout
    np.testing.assert_allclose(np.loadtxt(io.StringIO(alone), delimiter=","), expected, atol=1e-4)
    paths = [folder / "songs/a.wav", folder / "songs/c.wav"]
    assert cli(*arguments, *paths).stdout == "".join(f"{path}\n{alone}" for path in paths)
