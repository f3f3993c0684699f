"""However a song was saved, `birdcore detect` finds the same events in it."""

import csv
import io

import numpy as np
import pytest
import soundfile

from birdcore.detect.model import DetectorModel
from birdcore.detect.parts import Layer, Step, Target
from support.audio_files import LOSSLESS_FORMS, LOSSY_FORMS, unfinish
from support.detectors import PUBLISHED, plain_spectrogram

RATE_HZ = 44100
ONSETS_S = (0.2, 0.7003, 1.3107)
N_FRAMES = 20


def song(rate_hz=RATE_HZ, onsets_s=ONSETS_S):
    """Downsweeps over faint noise, computed at the rate itself, with no resampler."""
    time_s = np.arange(round(1.6 * rate_hz)) / rate_hz
    audio = np.random.default_rng(0).normal(0, 1e-3, len(time_s))
    for onset_s in onsets_s:
        t = np.clip(time_s - onset_s, 0, 0.06)
        audio += 0.3 * np.sin(np.pi * t / 0.06) * np.sin(2 * np.pi * (6000 * t - 35000 * t**2))
    return np.round(audio * 32768) / 32768


@pytest.fixture
def detect(cli, tmp_path):
    """Runs a matched filter for the sweep, and gives each file's event times."""
    start = round((ONSETS_S[0] + 0.012) * RATE_HZ)
    patch = plain_spectrogram(song()[start:], PUBLISHED)[:N_FRAMES].ravel()
    weights = (patch - patch.mean()) / patch.std() / patch.size
    DetectorModel(
        spectrogram=PUBLISHED,
        n_frames=N_FRAMES,
        input_steps=(Step("normalizestd"),),
        layers=(Layer(weights[None], np.zeros(1), "linear"),),
        targets=(Target("sweep", 0.8, 0.1),),
        timing="interpolated",
    ).save(tmp_path / "detector.txt")

    def run(*options, status=0):
        result = cli("detect", tmp_path / "detector.txt", tmp_path, *options)
        assert result.status == status, result.stderr
        times_s = {}
        for row in csv.DictReader(io.StringIO(result.stdout)):
            name = row["file"].removeprefix(str(tmp_path))[1:]
            times_s.setdefault(name, []).append(float(row["time_s"]))
        return times_s, result.stderr

    soundfile.write(tmp_path / "clean.wav", song(), RATE_HZ)
    run.clean_s = np.array(run()[0]["clean.wav"])
    np.testing.assert_allclose(run.clean_s - ONSETS_S, 0.046, atol=0.004)
    return run


def test_lossless_forms_give_identical_events(detect, tmp_path):
    for name, write in LOSSLESS_FORMS.items():
        write(tmp_path / name, song(), RATE_HZ)
    soundfile.write(tmp_path / "unfinished.wav", song(), RATE_HZ)
    unfinish(tmp_path / "unfinished.wav")
    times_s, messages = detect()
    names = [*LOSSLESS_FORMS, "clean.wav", "unfinished.wav"]
    assert times_s == dict.fromkeys(names, detect.clean_s.tolist())
    assert "unfinished.wav: the WAV header was never finished" in messages


def test_other_rates_and_faults_in_one_folder_agree_within_a_millisecond(detect, tmp_path):
    for rate_hz in (24414, 32000, 44150, 48000, 96000, 250000):
        soundfile.write(tmp_path / f"{rate_hz}.wav", song(rate_hz), rate_hz)
    for name, write in LOSSY_FORMS.items():
        write(tmp_path / name, song(), RATE_HZ)
    hum = 0.2 * np.sin(2 * np.pi * 50 * np.arange(len(song())) / RATE_HZ)
    faults = {"offset": song() + 0.2, "hum": song() + hum, "clipped": np.clip(5 * song(), -1, 1)}
    for name, audio in faults.items():
        soundfile.write(tmp_path / f"{name}.wav", audio, RATE_HZ)
    times_s, _ = detect()
    assert len(times_s) == 12
    for name, found_s in times_s.items():
        np.testing.assert_allclose(found_s, detect.clean_s, rtol=0, atol=1e-3, err_msg=name)


@pytest.mark.parametrize("rate_hz", [44100, 24414])
def test_times_do_not_drift_over_minutes_of_digital_zeros(detect, tmp_path, rate_hz):
    audio = np.concatenate([song(rate_hz), np.zeros(180 * rate_hz), song(rate_hz)])
    soundfile.write(tmp_path / "long.wav", audio, rate_hz)
    expected_s = [*detect.clean_s, *(detect.clean_s + 181.6)]
    np.testing.assert_allclose(detect()[0]["long.wav"], expected_s, rtol=0, atol=1e-3)


def test_song_on_the_second_channel(detect, tmp_path):
    soundfile.write(tmp_path / "clean.wav", np.c_[song(onsets_s=()), song()], RATE_HZ)
    assert detect()[0] == {}
    for channel in ("1", "all"):
        assert detect("--channel", channel)[0] == {"clean.wav": detect.clean_s.tolist()}


def test_a_batch_names_each_broken_file_and_goes_on(detect, tmp_path):
    (tmp_path / "a empty.wav").touch()
    for name in ("a alone.cbin", "._clean.wav", "Thumbs.db"):
        (tmp_path / name).write_bytes(bytes(4096))
    soundfile.write(tmp_path / "a short.wav", np.zeros(3), RATE_HZ)
    soundfile.write(tmp_path / "a slow.wav", song(8000), 8000)
    times_s, messages = detect(status=1)
    assert times_s == {"clean.wav": detect.clean_s.tolist()}
    errors = sorted(line for line in messages.splitlines() if line.startswith("error: "))
    causes = ("alone.rec is missing", "empty.wav: the file is empty", "8000")
    assert all(cause in error for cause, error in zip(causes, errors, strict=True))
    assert "3 rows from 2 recordings" in messages and "3 failed" in messages
