"""`birdcore export`, read back and checked by NWB's own tools."""

import json
import sys
from pathlib import Path

import numpy as np
import pynwb
import pytest
from nwbinspector import Importance, inspect_nwbfile

from birdcore import UsageError, export_nwb, read_audio, replay
from support.whistles import RATE_HZ, read_events, save_dated, whistles, write_experiment

TOP = '[sync]\npulse_channel = 2\n[warnings]\ncommand = ["true", "secret"]'
BLOCKS = "".join(f'[[bird.block]]\nname = "{name}"\nlength_s = 1\n' for name in "xy")
RULE = 'target = "a"\nactions = ["noise"]\nblocks = ["x"]\n[[bird]]\nname = "w2"\nchannel = 1'


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nwb")
    path = write_experiment(folder, RULE, top=TOP, bird=BLOCKS)
    for time in ("20260301T08", "20260301T09"):
        replay(
            path, save_dated(folder, time, whistles("abc" * 5)), output=folder / "run", resume=True
        )
    return folder / "run"


def assert_valid(path):
    assert not pynwb.validate(path=str(path))
    assert not list(inspect_nwbfile(path, importance_threshold=Importance.CRITICAL))


def test_it_holds_the_events_blocks_pulses_settings_and_audio(cli, run, tmp_path):
    options = (
        "--audio",
        "--bird",
        "w1",
        "--age",
        "P120D",
        "--sex",
        "m",
        "--species",
        "Taeniopygia guttata",
    )
    cli("export", run, "-o", tmp_path / "run.nwb", *options)
    assert_valid(tmp_path / "run.nwb")
    rows = read_events(run)
    with pynwb.NWBHDF5IO(tmp_path / "run.nwb") as file:
        nwb = file.read()
        assert nwb.session_start_time.isoformat() == "2026-03-01T08:00:00+01:00"
        assert (nwb.subject.subject_id, nwb.subject.age, nwb.subject.sex) == ("w1", "P120D", "M")
        events = nwb.events["song_events"].to_dataframe()
        expected_s = [float(row["time_s"]) + 3600 * (int(row["start"]) - 1) for row in rows]
        np.testing.assert_allclose(events["timestamp"], expected_s, atol=1e-5, rtol=0)
        for column in ("target", "outcome", "reason", "block"):
            assert list(events[column]) == [row[column] for row in rows]
        np.testing.assert_allclose(events["pitch_hz"][events["target"] == "a"], 2000, atol=2)
        assert len(nwb.events["sync_pulses"]) == len(read_events(run, "sync.csv")) > 2

        blocks = nwb.intervals["blocks"].to_dataframe()
        assert (blocks["stop_time"] - blocks["start_time"]).sum() == pytest.approx(6.8, abs=1e-3)
        within = np.searchsorted(blocks["start_time"], expected_s) - 1
        assert list(blocks["block"][within]) == [row["block"] for row in rows]

        settings = json.loads(nwb.data_collection)["settings-002.json"]
        assert settings["experiment"]["birds"][0]["rules"][0]["blocks"] == ["x"]
        assert "secret" not in nwb.data_collection
        saved = sorted(run.glob("recordings/w1/*.wav"))
        for series, path, start_s in zip(nwb.acquisition.values(), saved, (0, 3600), strict=True):
            np.testing.assert_array_equal(series.data[:], read_audio(path)[0])
            assert (series.rate, series.starting_time) == pytest.approx(
                (RATE_HZ, start_s), abs=1e-4
            )


def test_a_run_of_the_release_and_one_without_events_or_dates_are_valid_too(tmp_path):
    for name, song in {"empty": " ", "undated": "aa"}.items():
        replay(write_experiment(tmp_path), [(whistles(song), RATE_HZ)] * 2, output=tmp_path / name)
    for run in (
        Path(__file__).parents[2] / "fixtures/run-v1",
        tmp_path / "empty",
        tmp_path / "undated",
    ):
        export_nwb(run, tmp_path / f"{run.name}.nwb")
        assert_valid(tmp_path / f"{run.name}.nwb")


def test_no_nwb_file_is_ever_replaced_and_bad_options_are_named(run, tmp_path, monkeypatch):
    export_nwb(run, tmp_path / "run.nwb")
    with pytest.raises(UsageError, match="would be lost"):
        export_nwb(run, tmp_path / "run.nwb")
    for option, words in {"age": "P120D", "sex": "M, F", "bird": "w1, w2"}.items():
        with pytest.raises(UsageError, match=words):
            export_nwb(run, tmp_path / "new.nwb", **{option: "x"})
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with pytest.raises(UsageError, match="pip install"):
        export_nwb(run, tmp_path / "new.nwb")
