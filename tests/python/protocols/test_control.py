"""Watching and controlling a rig from another process. A paced replay stands in for the bird."""

import threading
import time

import numpy as np
import pytest

from birdcore import InputError, UsageError, control_rig, replay
from birdcore.rig.live import control
from support.hardware.simulated_board import wait_until
from support.whistles import RATE_HZ, read_events, whistles, write_experiment

SONG = whistles("a" * 600), RATE_HZ


def start(path, run):
    options = {"output": run, "resume": True, "paced": True, "record": "off"}
    (thread := threading.Thread(target=replay, args=(path, SONG), kwargs=options)).start()
    wait_until(lambda: (control.read_status(run) or {}).get("is_running"))
    return thread


def test_a_pause_withholds_feedback_outlasts_a_restart_and_ends_on_resume(cli, tmp_path):
    path, run = write_experiment(tmp_path), tmp_path / "run"
    began_s, thread = time.monotonic(), start(path, run)
    wait_until(lambda: read_events(run))
    with pytest.raises(UsageError, match="one of w1"):
        control_rig(run, "pause", bird="w2")
    assert cli("control", run, "pause").status == 0
    wait_until(lambda: read_events(run)[-1]["reason"] == "paused")
    control_rig(run, "stop")
    thread.join()
    assert float(read_events(run)[-1]["time_s"]) < time.monotonic() - began_s
    with pytest.raises(InputError, match="no rig is running"):
        control_rig(run, "resume")

    thread = start(path, run)
    wait_until(lambda: read_events(run)[-1]["start"] == "2")
    control_rig(run, "resume", bird="w1")
    wait_until(lambda: read_events(run)[-1]["outcome"] == "delivered")
    control_rig(run, "stop")
    thread.join()
    assert next(row for row in read_events(run) if row["start"] == "2")["reason"] == "paused"
    assert (run / "rig.log").read_text().count("warning: w1: feedback is paused") == 2


def test_the_columns_have_each_trigger_within_its_whistle_as_the_ring_wraps(tmp_path, monkeypatch):
    for module in ("control", "window"):
        monkeypatch.setattr(f"birdcore.rig.live.{module}.N_COLUMNS", 256)
    run, n_seen, parts = tmp_path / "run", 0, []
    thread = start(write_experiment(tmp_path), run)
    while n_seen < 400:
        n_seen, data = control.read_columns(run, 1, n_seen)
        parts.append(np.frombuffer(data, np.uint8).reshape(-1, control.COLUMN_BYTES))
        time.sleep(0.02)
    control_rig(run, "stop")
    thread.join()
    columns = np.concatenate(parts)
    marked = columns[columns[:, -3] > 0]
    assert len(marked) >= 3 and (marked[:, -3:] == [3, 0, 10]).all()
    assert (np.argmax(marked[:, :-3], axis=1) == 25).all() and (marked[:, 25] > 200).all()
    assert 0.3 < np.mean(columns[:, 25] > 180) < 0.5
