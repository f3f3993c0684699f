import csv
import io

import numpy as np
import pytest
import soundfile

from birdcore import tabulate_pitch, track_pitch
from birdcore.io.audio.source import open_audio
from birdcore.pitch.track import PitchJob
from birdcore.report.pitch import pitch_figure
from support.tones import stack, tone


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "songs/day 2").mkdir(parents=True)
    soundfile.write(tmp_path / "songs/a.wav", np.pad(stack(600, 0.1, 44_100), 4410), 44_100)
    stereo = np.column_stack([tone(2000, 0.1, 16_000), tone(3000, 0.1, 16_000)])
    soundfile.write(tmp_path / "songs/day 2/a.flac", stereo, 16_000)
    return tmp_path / "songs"


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize("method", ["auto", "yin", "yin-bird", "hps"])
def test_the_table_holds_the_track_with_empty_cells_where_unvoiced(cli, folder, method):
    result = cli("pitch", folder / "a.wav", "--method", method, "--sci", "--hop", "5ms")
    assert result.stdout.startswith("file,channel,time_s,f0_hz,aperiodicity,sci\n")
    rows, track = rows_of(result.stdout), track_pitch(folder / "a.wav", method=method, hop_s=0.005)
    assert rows[0]["f0_hz"] == rows[0]["sci"] == ""
    np.testing.assert_allclose([float(r["f0_hz"] or "nan") for r in rows], track.f0_hz, atol=0.01)
    np.testing.assert_allclose([float(r["time_s"]) for r in rows], track.time_s, atol=1e-6)


def test_folders_channels_and_rates_mix(cli, folder, tmp_path):
    assert cli("pitch", folder, "--channel", "all", "-o", tmp_path / "cli.csv").status == 0
    table = tabulate_pitch(folder, channel="all")
    table.write(tmp_path / "python.csv")
    assert (tmp_path / "cli.csv").read_text() == (tmp_path / "python.csv").read_text()
    assert np.nanmedian(table["f0_hz"][table["channel"] == 1]) == pytest.approx(3000, abs=3)


def test_a_rate_too_low_for_the_range_fails_that_file_only(cli, folder):
    result = cli("pitch", folder, "--max-hz", 10_000)
    assert result.status == 1
    assert "a.flac" in result.stderr and "max_hz 6720" in result.stderr
    assert {row["file"] for row in rows_of(result.stdout)} == {str(folder / "a.wav")}


@pytest.mark.parametrize(
    "options",
    [
        ("--min-hz", 900, "--max-hz", 800),
        ("--max-hz", 30_000),
        ("--hop", "2"),
        ("--hop", "0ms"),
        ("--plot", "one.png"),
    ],
)
def test_a_wrong_call_writes_nothing(cli, folder, options):
    result = cli("pitch", folder, *options)
    assert (result.status, result.stdout) == (2, "")


def test_plots_go_to_a_file_or_a_folder_and_pass_over_broken_recordings(cli, folder, tmp_path):
    assert cli("pitch", folder / "a.wav", "--plot", tmp_path / "a.svg").status == 0
    assert "<svg" in (tmp_path / "a.svg").read_text()
    (folder / "broken.wav").write_text("not audio")
    result = cli("pitch", folder, "--plot", tmp_path / "plots")
    assert result.status == 1 and result.stderr.count("broken.wav") == 1
    written = {str(p.relative_to(tmp_path / "plots")) for p in tmp_path.rglob("*.png")}
    assert written == {"a.pitch.png", "day 2/a.pitch.png"}


def test_the_plot_shows_the_track(folder):
    with open_audio(folder / "a.wav") as source:
        (ax,) = pitch_figure(PitchJob(), source).axes
    np.testing.assert_allclose(ax.lines[0].get_ydata(), track_pitch(folder / "a.wav").f0_hz)
    assert len(ax.images) == 1
