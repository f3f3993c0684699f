"""Patterns and ``~`` without a shell, FLAC from a pipe, and samples that are not numbers."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

from birdcore import (
    BirdcoreWarning,
    Labels,
    find_events,
    read_audio,
    read_labels,
    replay,
    write_labels,
    write_run_report,
)
from birdcore.io.recordings import find_recordings
from support.whistles import RATE_HZ, whistle_model, whistles, write_experiment

FILES = ["data/top.wav", "data/b1/s.wav", "data/b1/day2/s.wav", "site [A]/s.wav", "day1/s.wav"]


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("data/**/*.wav", FILES[:3]),
        ("**/day2/*.wav", FILES[2:3]),
        ("data/**", FILES[:3]),
        ("site [A]/*.wav", FILES[3:4]),
        ("site [A]", FILES[3:4]),
        ("day[12]/*.wav", FILES[4:]),
    ],
)
def test_a_pattern_finds_each_file_once(tmp_path, monkeypatch, pattern, expected):
    monkeypatch.chdir(tmp_path)
    for name in FILES:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(name, np.zeros(100), 8000)
    assert sorted(one.name for one in find_recordings(pattern)) == sorted(expected)


def test_a_tilde_is_the_home_folder_in_reading_and_writing(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(tmp_path)
    write_experiment(home)
    soundfile.write(home / "s.wav", whistles("aa"), RATE_HZ)
    write_labels("~/s.csv", Labels([0.2], [0.28], ["a"]))
    assert len(read_labels("~/s.csv")) == 1
    find_events("~/whistles.txt", "~/*.wav").write("~/found.csv")
    assert len(replay("~/experiment.toml", "~/s.wav", output="~/run")) == 2
    write_run_report("~/run", "~/run.html")
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert all((home / name).exists() for name in ("found.csv", "run/events.csv", "run.html"))


def piped_flac(path, audio, rate_hz):
    soundfile.write(path, audio, rate_hz)
    data = bytearray(path.read_bytes())
    data[21] &= 0xF0
    data[22:26] = bytes(4)
    path.write_bytes(data)
    return data


@pytest.mark.parametrize("seed", range(12))
def test_a_flac_of_unstated_length_is_read_whole(tmp_path, seed):
    rng = np.random.default_rng(seed)
    n_samples = [1, 4096, 600_000][seed] if seed < 3 else rng.integers(100, 50_000)
    audio = rng.integers(-30_000, 30_000, (n_samples, rng.integers(1, 3)), np.int16)
    rate_hz = int(rng.choice([8000, 32_000, 44_100, 24_414, 250_000]))
    piped_flac(tmp_path / "s.flac", audio, rate_hz)
    samples, found_hz = read_audio(tmp_path / "s.flac")
    assert found_hz == rate_hz
    np.testing.assert_array_equal(samples, audio[:, 0] / 32768)


def test_one_that_is_also_cut_short_gives_its_whole_frames(tmp_path):
    audio = np.random.default_rng(0).integers(-30_000, 30_000, 5 * 4096, np.int16)
    (tmp_path / "s.flac").write_bytes(piped_flac(tmp_path / "s.flac", audio, RATE_HZ)[:-1000])
    with pytest.warns(BirdcoreWarning, match="ends within a frame"):
        samples, _ = read_audio(tmp_path / "s.flac")
    np.testing.assert_array_equal(samples, audio[: 4 * 4096] / 32768)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("command", ["detect", "pitch", "onsets", "live"])
def test_a_sample_that_is_not_finite_is_named(cli, tmp_path, bad, command):
    audio = whistles("aaa")
    audio[RATE_HZ // 2] = bad
    soundfile.write(tmp_path / "s.wav", audio, RATE_HZ, "FLOAT")
    whistle_model().save(detector := tmp_path / "d.txt")
    before = {"detect": [detector], "live": [detector, "-o", tmp_path / "run", "--replay"]}
    result = cli(command, *before.get(command, []), tmp_path / "s.wav")
    assert result.status == 0
    assert result.stderr.count("not finite") == 1 and "0.500 s" in result.stderr
