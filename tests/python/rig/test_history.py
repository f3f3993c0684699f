"""Percentiles, draws and limits do not depend on how a run is cut into folders and restarts."""

import shutil

import numpy as np
import pytest

from birdcore import InputError, read_labels, replay
from birdcore.rig.record import history_file
from support.whistles import RATE_HZ, whistles, write_experiment

RULE = """target = "a"
actions = ["noise"]
catch_fraction = 0.3
pitch = { above_percentile = 30, history = 50, min_history = 20 }"""


def days(*n_renditions):
    rng = np.random.default_rng(0)
    return [(whistles("a" * n, factor=rng.normal(1, 0.02, n)), RATE_HZ) for n in n_renditions]


def decisions(*tables):
    return [
        (outcome, reason, round(float(np.nan_to_num(above_hz)), 2))
        for table in tables
        for outcome, reason, above_hz in zip(
            table["outcome"], table["reason"], table["pitch_above_hz"], strict=True
        )
    ]


@pytest.mark.parametrize("seed", range(6))
def test_any_mix_of_folders_and_restarts_decides_as_one_run(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(history_file, "_MOST_ADDED_BYTES", 1000)
    rng, path = np.random.default_rng(seed), write_experiment(tmp_path, RULE)
    sung = days(78, 3, 38) if seed == 0 else days(*rng.integers(1, 25, 6))
    tables, earlier, folder = [], None, tmp_path / "day0"
    for number, day in enumerate(sung):
        if number and (seed == 0 or rng.random() < 0.6):
            earlier, folder = folder, tmp_path / f"day{number}"
        # A script that restarts the rig gives --history every time.
        tables.append(replay(path, day, output=folder, history=earlier, resume=True, record="off"))
    unbroken = replay(path, sung)
    assert set(unbroken["outcome"]) == {"delivered", "catch", "withheld"}
    assert decisions(*tables) == decisions(unbroken)


def test_a_rule_that_rests_for_a_day_keeps_its_history(tmp_path):
    sung, path = days(30, 5, 10), write_experiment(tmp_path, RULE)
    expected = decisions(replay(path, sung[::2]))[30:]
    replay(path, sung[0], output=tmp_path / "1")
    write_experiment(tmp_path, 'name = "rest"\ntarget = "b"\nactions = []')
    replay(path, sung[1], output=tmp_path / "2", history=tmp_path / "1")
    write_experiment(tmp_path, RULE)
    assert decisions(replay(path, sung[2], history=tmp_path / "2")) == expected


@pytest.mark.parametrize("how", ["resume", "history"])
def test_limits_hold_across_restarts(tmp_path, how):
    path, run = (
        write_experiment(tmp_path, bird="limits = { min_interval_s = 3600 }"),
        tmp_path / "run",
    )
    first, second = days(3, 3)
    assert list(replay(path, first, output=run)["outcome"]) == ["delivered"] + ["withheld"] * 2
    where = {"history": run} if how == "history" else {"output": run, "resume": True}
    assert list(replay(path, second, **where)["outcome"]) == ["withheld"] * 3


def test_a_damaged_history_is_named_and_a_torn_last_line_is_not(tmp_path):
    sung, path, run = days(25, 5), write_experiment(tmp_path, RULE), tmp_path / "run"
    replay(path, sung[0], output=run)
    (stored,) = run.glob("state/history-*")
    whole = stored.read_bytes()
    stored.write_bytes(b"?" + whole)
    with pytest.raises(InputError, match="line 1: damaged"):
        replay(path, sung[1], output=run, resume=True)
    stored.write_bytes(whole + b'{"rule":["w1"')
    resumed = replay(path, sung[1], output=run, resume=True)
    assert decisions(resumed) == decisions(replay(path, sung))[25:]
    assert len(replay(path, sung[1], output=run, resume=True)) == 5


@pytest.mark.parametrize("of_release", [False, True])
def test_labels_that_are_missing_are_rebuilt_and_others_left(tmp_path, of_release):
    path, run = write_experiment(tmp_path), tmp_path / "run"
    replay(path, (whistles("aab" + " " * 60 + "ca"), RATE_HZ), output=run)
    lost, edited = sorted(run.glob("recordings/w1/*.csv"))
    expected = read_labels(lost)
    lost.unlink()
    edited.write_text("onset_s,offset_s,label\n1,2,mine\n")
    if of_release:
        shutil.rmtree(run / "state")
    replay(path, (whistles(" "), RATE_HZ), output=run, resume=True)
    assert read_labels(lost).label == expected.label == ("a", "a", "b")
    np.testing.assert_allclose(read_labels(lost).onset_s, expected.onset_s, atol=2e-6)
    assert read_labels(edited).label == ("mine",)
