"""Whatever is done to events.csv, no row is lost and the rig decides the same."""

import shutil
import time
import warnings

import numpy as np
import pytest

from birdcore import BirdcoreWarning, InputError, replay
from birdcore.io.tables import long_table
from birdcore.report.run.log import read_runs
from birdcore.rig.record import event_log, own_copy
from birdcore.rig.record.event_log import EventLog
from birdcore.rig.record.folder import RunFolder
from support.saved_logs import SAVES, rows_of
from support.whistles import RATE_HZ, whistles, write_experiment

ADAPTIVE = """target = "a"
actions = ["noise"]
catch_fraction = 0.3
pitch = { above_percentile = 50, history = 10, min_history = 4 }"""
DAYS = [
    (whistles("a" * n, factor=np.random.default_rng(n).normal(1, 0.02, n)), RATE_HZ)
    for n in (20, 7, 12)
]
WORSE = {
    "rows deleted": lambda data: b"".join(data.splitlines(True)[::2]),
    "stale and sorted": lambda data: SAVES["sorted"](b"".join(data.splitlines(True)[:-6])),
    "emptied": lambda data: b"",
    "a workbook": lambda data: b"PK\x03\x04" + bytes(100),
    "deleted": None,
}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(event_log, "SETTLE_S", 0.02)
    monkeypatch.setattr(long_table, "_PIECE_BYTES", 400)


def first_day(folder, *, of_release):
    path, run = write_experiment(folder, ADAPTIVE), folder / "run"
    replay(path, DAYS[0], output=run, record="off")
    if of_release:
        shutil.rmtree(run / "state")
    return path, run, run / "events.csv"


def assert_goes_on_unbroken(path, run):
    unbroken = replay(path, DAYS)
    later = [replay(path, day, output=run, resume=True, record="off") for day in DAYS[1:]]
    assert [one for day in later for one in day["outcome"]] == list(unbroken["outcome"][20:])
    thresholds_hz = np.concatenate([day["pitch_above_hz"] for day in later])
    np.testing.assert_allclose(thresholds_hz, unbroken["pitch_above_hz"][20:], atol=0.001)
    rows = rows_of(run / "events.csv")
    assert sorted(int(row["sample"]) for row in rows) == sorted(unbroken["sample"])
    assert sorted(row["outcome"] for row in rows) == sorted(unbroken["outcome"])
    (rule,), *_ = read_runs(run)
    assert sum(rule.outcomes.values()) == len(unbroken)


@pytest.mark.parametrize("of_release", [False, True])
@pytest.mark.parametrize("how", SAVES)
def test_a_saved_log_is_only_added_to(tmp_path, how, of_release):
    path, run, log = first_day(tmp_path, of_release=of_release)
    log.write_bytes(saved := SAVES[how](log.read_bytes()))
    assert_goes_on_unbroken(path, run)
    assert log.read_bytes().startswith(saved)


@pytest.mark.parametrize("how", WORSE)
def test_rows_that_a_save_has_lost_come_back(tmp_path, how):
    path, run, log = first_day(tmp_path, of_release=False)
    log.write_bytes(WORSE[how](log.read_bytes())) if WORSE[how] else log.unlink()
    assert_goes_on_unbroken(path, run)
    assert (run / "events-saved-1.csv").exists() == (how == "a workbook")


def test_a_long_log_that_was_found_whole_is_compared_again_after_a_save(tmp_path, monkeypatch):
    monkeypatch.setattr(own_copy, "_TAIL_BYTES", 1000)
    path, run, log = first_day(tmp_path, of_release=False)
    log.write_bytes(SAVES["sorted"](log.read_bytes()))
    replay(path, DAYS[1], output=run, resume=True, record="off")
    assert (run / "state/last-seen-events.txt").exists()
    log.write_bytes(WORSE["rows deleted"](log.read_bytes()))
    replay(path, DAYS[2], output=run, resume=True, record="off")
    assert len(rows_of(log)) == 39


def test_the_report_counts_rows_that_a_save_has_lost(tmp_path):
    _, run, log = first_day(tmp_path, of_release=False)
    log.write_bytes(WORSE["rows deleted"](log.read_bytes()))
    with pytest.warns(BirdcoreWarning, match="saved without 10 of the rig's rows"):
        assert sum(read_runs(run)[0][0].outcomes.values()) == 20


def test_the_report_counts_rows_that_are_pasted_twice_once(tmp_path):
    _, run, log = first_day(tmp_path, of_release=True)
    header, *rows = log.read_bytes().splitlines(True)
    log.write_bytes(b"".join([header, *rows, header, *rows[:5]]))
    with warnings.catch_warnings(action="ignore"):
        (rule,), *_ = read_runs(run)
    assert (sum(rule.outcomes.values()), rule.n_listed_twice) == (20, 5)


def test_a_released_log_that_lacks_its_pitches_is_refused_untouched(tmp_path):
    path, run, log = first_day(tmp_path, of_release=True)
    log.write_bytes(saved := log.read_bytes().replace(b",pitch_hz,", b",mine,"))
    with pytest.raises(InputError, match="no column pitch_hz"):
        replay(path, DAYS[1], output=run, resume=True)
    assert log.read_bytes() == saved and not (run / "state").exists()


@pytest.mark.parametrize("seed", range(20))
def test_saves_at_any_moment_of_a_run_cost_no_row(tmp_path, seed):
    """Each save is of the file as it was opened some rows earlier, by renaming or in place."""
    rng, messages = np.random.default_rng(seed), []
    folder = RunFolder(tmp_path / "run", "live", resume=False)
    log = EventLog(folder, ("start", "file", "sample", "score", "pitch_hz"), messages.append)
    how = rng.choice(list(SAVES))
    opened_at, saves_at = rng.integers(3, 10), rng.choice(np.arange(10, 40), 3, replace=False)
    for sample in range(40):
        log.write(f"1,,{sample},0.5,{rng.normal(600, 9):.3f}\n")
        time.sleep(rng.choice([0, 0.01]))
        if sample == opened_at:
            saved = SAVES[how]((folder.path / "state/all-events.csv").read_bytes())
        if sample in saves_at and rng.random() < 0.5:
            log.path.write_bytes(saved)
        elif sample in saves_at:
            (tmp_path / "new").write_bytes(saved)
            (tmp_path / "new").replace(log.path)
    assert log.close()
    folder.release()
    assert sorted(int(row["sample"]) for row in rows_of(log.path)) == list(range(40)), how
    assert any("another program has changed" in message for message in messages)
