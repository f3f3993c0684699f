"""The top of a run's page answers the morning's questions."""

import re
import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest

from birdcore import replay, write_run_report
from birdcore.io.tables.table import write_table
from birdcore.report.run.summary import median_margin
from support.browser import open_page
from support.whistles import RATE_HZ, whistles, write_experiment

BIRD = "<i>b"


def write_run(folder, log_lines, n_found=(30, 12)):
    """Two days of a live run, on the second of which the pitch is 20 Hz up."""
    folder.mkdir()
    (folder / "run.json").write_text('{"format_version": 1, "kind": "live"}')
    (folder / "settings-001.json").write_text("{}")
    (folder / "rig.log").write_text(
        "".join(f"{time.isoformat()} {text}\n" for time, text in log_lines)
    )
    times = [f"2026-03-0{day}T09:{minute:02}:00+01:00" for day in (1, 2) for minute in range(60)]
    pitch_hz = np.repeat([600, 620], 60) + np.random.default_rng(0).normal(0, 5, 120)
    events = {"target": ["c"] * 120, "bird": [BIRD] * 120, "rule": ["up"] * 120}
    events |= {"outcome": ["delivered"] * 120, "wall_time": times, "pitch_hz": pitch_hz}
    write_table(folder / "state.csv", events)
    (folder / "state.csv").rename(folder / "events.csv")
    rows = [f"{times[60 * k]},{BIRD},c,30,{n},1,{100 * (k + 1)}\n" for k, n in enumerate(n_found)]
    header = "wall_time,bird,target,n_sung,n_found,n_false,song_s\n"
    (folder / "health.csv").write_text(header + "".join(rows))
    return folder


def text_of(runs, tmp_path):
    write_run_report(runs, tmp_path / "r.html")
    return re.sub(r"<[^>]*>", " ", (tmp_path / "r.html").read_text(encoding="utf-8"))


def test_it_leads_with_faults_song_share_and_pitch_and_a_copy_counts_once(tmp_path):
    now = datetime.now().astimezone()
    lines = [(now - timedelta(days=3), "warning: long ago"), (now, "warning: the <b>disk is full")]
    run = write_run(tmp_path / "run", lines)
    write_run_report([run, shutil.copytree(run, tmp_path / "backup")], tmp_path / "r.html")
    with open_page(tmp_path / "r.html") as page:
        assert page.locator("h2").all_inner_texts()[:2] == ["Is the rig well?", BIRD]
        low, full = page.locator(".warning li").all_inner_texts()
        song, found, pitch = page.locator("dd").all_inner_texts()
    assert "only 40% of c" in low and full.endswith("the <b>disk is full")
    assert song == "3.3 min on 2026-03-02, after 100 s on 2026-03-01."
    assert found.startswith("c: 40%, 12 of 30 on 2026-03-02")
    change_hz, margin_hz = map(float, re.search(r"up, \+(\S+) ± (\S+) Hz", pitch).groups())
    assert abs(change_hz - 20) < margin_hz < 4


@pytest.mark.parametrize(
    ("last", "age_h", "expected"),
    [("running: …", 0.5, "Yes."), ("stopped: …", 50, "Yes."), ("running: …", 3, "has died")],
)
def test_a_rig_that_died_is_not_called_well(tmp_path, last, age_h, expected):
    then = datetime.now().astimezone() - timedelta(hours=age_h)
    lines = [(then, "stopped: …"), (then, "listening to a card"), (then, last)]
    assert expected in text_of(write_run(tmp_path / "run", lines, (30, 29)), tmp_path)


def test_a_target_without_a_rule_gets_a_line_and_faint_ones_no_dot(tmp_path):
    audio = whistles("ababa", level_db=[-20, -20, -20, -20, -45])
    replay(write_experiment(tmp_path), (audio, RATE_HZ), output=tmp_path / "run")
    text = text_of(tmp_path / "run", tmp_path)
    assert "w1, b has no rule, and triggered 2 times." in text
    assert "too faint to be this bird&#x27;s: 1." in text and "too few renditions to say" in text
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count("<img") == 2


def test_the_margin_of_a_median_holds_when_renditions_come_in_bouts():
    rng = np.random.default_rng(0)
    days = rng.normal(0, 1, (400, 60)).repeat(10, axis=1) + rng.normal(0, 0.5, (400, 600))
    assert 0.91 < np.mean([abs(np.median(day)) <= median_margin(day) for day in days]) < 0.99
