"""`birdcore onsets`, and the same from Python."""

import csv
import io
import json

import numpy as np
import pytest

from birdcore import Labels, find_onsets, onset_spikes, plot_onsets, read_labels, write_labels
from birdcore.io.audio.source import write_wav
from birdcore.onset.spikes import Spikes
from birdcore.report.onsets import summary_spikes
from support.onset_signals import tone_bursts

RATE_HZ = 32000
AUDIO, STARTS_S = tone_bursts(RATE_HZ, 3000, -20, n=6)


@pytest.fixture
def song(tmp_path):
    write_wav(tmp_path / "song.wav", AUDIO, RATE_HZ)
    write_labels(tmp_path / "song.csv", Labels(STARTS_S, STARTS_S + 0.2, "a" * 6))
    return tmp_path / "song.wav"


def column(result, name):
    return [float(row[name]) for row in csv.DictReader(io.StringIO(result.stdout))]


def test_table_matches_python(cli, song):
    result = cli("onsets", song)
    assert result.stdout.startswith("file,channel,time_s,reported_s,low_hz,high_hz,level_db\n")
    assert column(result, "time_s") == pytest.approx(STARTS_S, abs=0.004)
    table = find_onsets((AUDIO, RATE_HZ))
    assert column(result, "reported_s") == pytest.approx(table["reported_s"], abs=1e-6)


@pytest.mark.parametrize("label_format", ["audacity", "raven"])
def test_label_files_read_back(cli, song, tmp_path, label_format):
    assert cli("onsets", song, "--format", label_format, "-o", tmp_path / "out.txt").status == 0
    assert read_labels(tmp_path / "out.txt").onset_s == pytest.approx(STARTS_S, abs=0.004)


def test_settings_reach_the_model(cli, song):
    assert len(column(cli("onsets", song, "--min-interval", "500ms"), "time_s")) == 3
    assert column(cli("onsets", song, "--set", "lowest_level_db=0"), "time_s") == []
    assert max(column(cli("onsets", song, "--preset", "paper"), "high_hz")) <= 4000


def test_dropped_bands_and_broken_files_are_named(cli, song, tmp_path):
    write_wav(tmp_path / "slow.wav", tone_bursts(16000, 3000, -20)[0], 16000)
    (tmp_path / "broken.wav").write_bytes(b"RIFF")
    result = cli("onsets", tmp_path)
    assert (result.status, len(column(result, "time_s"))) == (1, 7)
    assert "slow.wav: dropped 6" in result.stderr and "broken.wav" in result.stderr
    refused = cli("onsets", tmp_path / "slow.wav", "--set", "high_hz=9000")
    assert refused.status == 1 and "Nyquist" in refused.stderr


def test_score(cli, song, tmp_path):
    assert "F1 1.000" in cli("onsets", song, "--score").stdout
    deaf = json.loads(cli("onsets", song, "--score", "--json", "--set", "lowest_level_db=0").stdout)
    assert (deaf["n_labelled"], deaf["recall"], deaf["delay_s"]) == (6, 0, None)
    partly = cli("onsets", song, tmp_path / "missing.wav", "--score", "--tolerance", "5ms")
    assert (
        partly.status == 1 and "6 within 5 ms" in partly.stdout and "missing.wav" in partly.stderr
    )


def test_phone_table(cli, song):
    song.with_suffix(".phn").write_text("6400 12800 iy\n")
    assert "vowel 1 1 100.0" in " ".join(cli("onsets", song, "--phones").stdout.split())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "range_db"], "a name and a plain number"),
        (["--set", "preset=1"], "no onset setting"),
        (["--set", "n_levels=0"], "from 1 to 64"),
        (["--json"], "--score"),
        (["--from", "1s"], "--plot"),
        (["--score", "--format", "raven"], "--json"),
        (["--score", "--channel", "all"], "one channel"),
    ],
)
def test_wrong_calls(cli, song, arguments, words):
    result = cli("onsets", song, *arguments)
    assert (result.status, result.stdout) == (2, "")
    assert words in result.stderr


def test_plot(cli, song, tmp_path):
    assert cli("onsets", song, "--plot", tmp_path / "a.png", "--to", "0.5s").status == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    spikes = onset_spikes(song, from_s=0.5, to_s=0.9)
    *_, cells, summary = plot_onsets(spikes).axes
    assert len(cells.lines[0].get_xdata()) == np.sum(spikes.cells.level % 2 == 0) > 0
    assert summary.lines[1].get_xdata()[0] == pytest.approx(0.6, abs=0.004)
    assert len(plot_onsets(onset_spikes((np.zeros(5), RATE_HZ))).axes) == 4


def test_summary_merges_a_bands_spikes_within_5_ms():
    cells = Spikes(np.array([0, 1, 3, 7, 20]) / 1e3, np.array([4, 2, 4, 4, 4]), np.arange(5))
    time_s, band = summary_spikes(cells)
    assert (time_s.tolist(), band.tolist()) == ([0.001, 0, 0.02], [2, 4, 4])
