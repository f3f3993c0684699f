"""What people and computers do to a running rig: edits, saves, kills and a clock that steps."""

import os
import signal
import textwrap
from pathlib import Path

import numpy as np

from birdcore import SyntheticFinch, read_labels
from support.hardware.piped_rig import POLITE
from support.hardware.simulated_board import wait_until
from support.hardware.virtual_audio import AlsaFiles
from support.health import sums, write_bird
from support.saved_logs import SAVES, rows_of
from support.whistles import whistles, write_experiment

NOISE = 'target = "a"\nactions = ["noise"]\n'


def sing(rig, song):
    n_rows = len(rows_of(rig.run / "state/all-events.csv")) + len(song)
    rig.sing(whistles(f" {song} "))
    wait_until(lambda: len(rows_of(rig.run / "state/all-events.csv")) == n_rows)


def test_a_save_of_the_log_in_mid_run_loses_no_row(tmp_path, piped_rig):
    rig = piped_rig(write_experiment(tmp_path, top=POLITE))
    log = rig.run / "events.csv"
    sing(rig, "aa")
    wait_until(lambda: len(rows_of(log)) == 2)
    (tmp_path / "new").write_bytes(SAVES["notes"](log.read_bytes()))
    sing(rig, "b")
    (tmp_path / "new").replace(log)
    sing(rig, "c")
    wait_until(lambda: len(rows_of(log)) == 4)
    rows = [(row["target"], bool(row["notes"])) for row in rows_of(log)]
    assert rows == [("a", True), ("a", True), ("b", False), ("c", False)]
    assert "another program has changed" in rig.log()


def test_an_edit_is_taken_up_with_its_history_or_refused_with_its_line(tmp_path, piped_rig):
    adaptive = "pitch = { above_percentile = 50, min_history = %d }"
    rig = piped_rig(path := write_experiment(tmp_path, NOISE + adaptive % 100, top=POLITE))
    sing(rig, "aaaa")
    good = path.read_text()
    path.write_text(good.replace("actions", "actoins"))
    rig.hum_until("is refused")
    assert f"line {good[: good.index('actions')].count(chr(10)) + 1}" in rig.log()
    path.write_text(good.replace('name = "w1"', 'name = "w1"\nchannel = 1'))
    rig.hum_until("start it again with --resume")
    sing(rig, "a")
    path.write_text(good.replace("= 100", "= 5"))
    rig.hum_until("the new rules have taken over")
    sing(rig, "a")
    wait_until(lambda: len(rig.events()) == 6)
    assert [row["reason"] == "warm_up" for row in rig.events()] == [True] * 5 + [False]
    assert (rig.run / "experiment-001-2.toml").read_text() == path.read_text()


def test_after_a_kill_limits_hold_and_the_bout_gets_its_labels(tmp_path, piped_rig):
    path = write_experiment(tmp_path, top=POLITE, bird="limits = { min_interval_s = 3600 }")
    rig = piped_rig(path)
    sing(rig, "ab")
    wait_until(lambda: len(rig.events()) == 2)
    bout = rig.run / rig.events()[-1]["recording"]
    wait_until(lambda: bout.stat().st_size > 4 * 44100 * 0.8)
    rig.kill()
    assert not bout.with_suffix(".csv").exists()
    piped_rig(path, "--resume")
    assert read_labels(bout.with_suffix(".csv")).label == ("a", "b")
    sing(rig, "a")
    wait_until(lambda: len(rig.events()) == 3)
    assert [row["outcome"] for row in rig.events()[::2]] == ["delivered", "withheld"]


def run_script(folder, body):
    script = "import sys, time\nfrom birdcore import Rig\n_, path, run = sys.argv\n"
    top = POLITE + '[recording]\nmode = "off"'
    path = write_experiment(folder, 'target = "a"\nactions = []', top=top)
    card = AlsaFiles(folder, whistles("a"))
    result = card.python("-c", script + textwrap.dedent(body), path, folder / "run")
    assert result.returncode == 0, result.stderr
    return (folder / "run/rig.log").read_text()


def test_an_exit_in_on_event_stops_the_rig(tmp_path):
    script = """
        with Rig(path, output=run, device="filerig", on_event=lambda _: sys.exit()) as rig:
            assert rig.wait(60)
    """
    assert "on_event raised SystemExit(), so the rig stops" in run_script(tmp_path, script)


def test_a_step_of_the_clock_is_logged(tmp_path):
    script = """
        with Rig(path, output=run, device="filerig"):
            true_time = time.time
            time.time = lambda: true_time() + 7200
            while "clock" not in open(f"{run}/rig.log").read():
                time.sleep(0.02)
    """
    assert "clock stepped by +7200.0 s" in run_script(tmp_path, script)


def test_a_live_rig_checks_its_bouts_in_a_helper_that_may_be_killed(
    tmp_path, piped_rig, demo_folder
):
    path = write_bird(tmp_path, demo_folder / "detector.txt", top=POLITE)
    rig, bird = piped_rig(path), SyntheticFinch(seed=3)

    def sing_a_bout():
        rig.sing(np.append(bird.bout(3).audio, whistles(" " * 15)))

    def helpers():
        tasks = Path(f"/proc/{rig.process.pid}/task").glob("*/children")
        return [int(pid) for task in tasks for pid in task.read_text().split()]

    sing_a_bout()
    wait_until(lambda: sums(rig.run, "n_found")["c+30ms"] == 3)
    os.kill(*helpers(), signal.SIGKILL)
    sing_a_bout()
    wait_until(lambda: "a bout got no second opinion" in rig.log())
    sing_a_bout()
    wait_until(lambda: sums(rig.run, "n_found")["c+30ms"] == 6)
    assert len(rig.events()) == 9
    (helper,) = helpers()
    rig.kill()
    status = Path(f"/proc/{helper}/status")
    wait_until(lambda: not status.exists() or "zombie" in status.read_text())
