"""Blocks, days, and thresholds from the day before, on recordings that state their date."""

import itertools

import numpy as np
import pytest

from birdcore import OfflineRig, replay
from support.whistles import read_events, save_dated, whistles, write_experiment


def blocks(**tables):
    return "".join(f'[[bird.block]]\nname = "{name}"\n{keys}\n' for name, keys in tables.items())


RULE = 'target = "a"\nactions = ["noise"]\nblocks = ["x"]'
TURNS = blocks(x="length_s = [600, 3600]\nprobe_fraction = 0.33", y="length_s = [600, 3600]")


def test_blocks_go_by_the_clock_and_the_days_since_the_start_also_after_restarts(tmp_path):
    bird = blocks(base="days = [1, 2]", x='hours = ["22:00-09:00"]', rest="days = [3, 4]")
    path, rows = write_experiment(tmp_path, RULE, bird=bird), []
    for time in ("0228T0800", "0301T2359", "0302T0859", "0302T0900", "0303T2200", "0304T1200"):
        song = save_dated(tmp_path, f"2026{time}", whistles("a"))
        rows += replay(path, song, output=tmp_path / "run", resume=True)
    assert [row["block"] for row in rows] == ["base", "base", "x", "rest", "x", ""]
    assert [row["reason"] for row in rows] == ["block", "block", "", "block", "", "block"]
    logged = [(row["block"], row["day"]) for row in read_events(tmp_path / "run", "blocks.csv")]
    assert logged[::2] == [("base", "1"), ("base", "2"), ("x", "3"), ("rest", "3"), ("x", "4")]
    assert {block for block, _ in logged[1::2]} == {""}


def test_a_block_begins_on_its_sample(tmp_path):
    path = write_experiment(tmp_path, RULE, bird=blocks(x='hours = ["08:00-09:00"]'))
    table = replay(
        path, save_dated(tmp_path, "20260301T075959", whistles("aaaaaa")), output=tmp_path / "run"
    )
    assert list(table["block"]) == [""] * 4 + ["x"] * 2
    assert float(read_events(tmp_path / "run", "blocks.csv")[0]["time_s"]) == pytest.approx(
        1, abs=5e-5
    )


def test_turns_alternate_with_uniform_lengths_and_their_share_of_probes(tmp_path):
    bird = blocks(x="length_s = [1, 3]\nprobe_fraction = 0.33", y="length_s = 2")
    path = write_experiment(tmp_path, 'every_s = 1\nactions = []\nblocks = ["x"]', bird=bird)
    path.write_text(path.read_text().replace('detector = "whistles.txt"', ""))
    table = replay(path, (np.zeros(8000 * 1200), 8000), output=tmp_path / "run", record="off")
    rows = read_events(tmp_path / "run", "blocks.csv")[1:-1]
    names = np.array([row["block"] for row in rows])
    lengths_s = np.diff([float(row["time_s"]) for row in rows])
    assert (names[1:] != names[:-1]).all()
    np.testing.assert_allclose(lengths_s[names[:-1] == "y"], 2, atol=2e-4)
    quantiles = np.quantile(lengths_s[names[:-1] == "x"], [0, 0.25, 0.5, 0.75, 1])
    np.testing.assert_allclose(quantiles, [1, 1.5, 2, 2.5, 3], atol=0.15)
    assert np.mean([int(r["probe"]) for r in rows if r["block"] == "x"]) == pytest.approx(
        0.33, abs=0.08
    )
    assert set(zip(table["outcome"], table["reason"], strict=True)) == {
        ("delivered", ""),
        ("catch", "probe"),
    }


def test_a_restart_goes_on_in_the_same_turn(tmp_path):
    path = write_experiment(tmp_path, RULE, bird=TURNS)
    times = [f"20260301T{hour:02}{minute:02}" for hour in range(8, 14) for minute in (0, 20, 40)]
    songs = [save_dated(tmp_path, time, whistles("a")) for time in times]
    whole = [(row["block"], row["reason"]) for row in replay(path, songs)]
    alone = [(row["block"], row["reason"]) for song in songs for row in replay(path, song)]
    assert alone == whole
    assert len(list(itertools.groupby(whole))) > 5
    assert whole != [(row["block"], row["reason"]) for row in replay(path, songs, seed=1)]


def test_a_probe_block_sends_nothing(play):
    events, output = play(RULE, whistles("aaa"), bird=blocks(x="probe_fraction = 1"))
    assert [(event.outcome, event.reason) for event in events] == [("catch", "probe")] * 3
    assert not output.any()


@pytest.mark.parametrize("is_restarted", [False, True])
def test_a_daily_threshold_is_numpys_percentile_of_the_day_before(tmp_path, is_restarted):
    rule = 'target = "a"\nactions = []\n'
    rule += 'pitch = { above_percentile = 70, history = "day", min_history = 6 }'
    path, rng = write_experiment(tmp_path, rule), np.random.default_rng(0)
    counts = {"01T08": 8, "01T12": 9, "02T08": 7, "02T09": 5, "05T08": 2, "06T08": 3}
    songs = [
        save_dated(tmp_path, f"202603{time}", whistles("a" * n, factor=rng.normal(1, 0.02, n)))
        for time, n in counts.items()
    ]
    rows = [
        row
        for some in ([[song] for song in songs] if is_restarted else [songs])
        for row in replay(path, some, output=tmp_path / "run", resume=True, record="off")
    ]
    hz = [row["pitch_hz"] for row in rows]
    # The two renditions of the 5th are made up to six from the day before it.
    days = [(17, np.nan), (12, hz[:17]), (2, hz[17:29]), (3, hz[25:31])]
    expected = np.concatenate([[np.percentile(before, 70)] * n for n, before in days])
    np.testing.assert_allclose([row["pitch_above_hz"] for row in rows], expected)
    assert {row["reason"] for row in rows[:17]} == {"warm_up"}


def test_blocks_do_not_depend_on_how_the_audio_is_cut(tmp_path):
    bird = blocks(x="length_s = [1, 1.3]", y="length_s = 1")
    path, audio = write_experiment(tmp_path, RULE, bird=bird), whistles("a" * 30)
    rig = OfflineRig(path)
    cut = [event.block for part in np.array_split(audio, 997) for event in rig.process(part)[0]]
    assert cut == [event.block for event in OfflineRig(path).process(audio)[0]]
    assert set(cut) == {"x", "y"}


@pytest.mark.parametrize(
    ("bird", "words"),
    [
        ("", "add a [[bird.block]]"),
        (blocks(x="", y="days = 2"), "always be in force"),
        (blocks(x="days = 1") * 2, "another block is called"),
        (blocks(x="days = 1.5"), "whole days"),
        (blocks(x="length_s = [9, 2]"), "[shortest, longest]"),
        (blocks(x="cue_pin = 7"), "pin 7 is in use by a rule"),
    ],
)
def test_mistakes_are_refused(refusal, bird, words):
    assert words in refusal(RULE.replace("noise", "ttl"), bird=bird)
