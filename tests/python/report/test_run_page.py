import re

import numpy as np
import pytest

from birdcore import BirdcoreWarning, InputError, replay, write_run_report
from birdcore.io.audio.source import write_wav
from birdcore.io.tables.table import write_table
from birdcore.report.run.log import read_runs
from birdcore.report.run.plots import draw_course
from birdcore.report.run.summary import running_share
from support.browser import open_page
from support.whistles import RATE_HZ, whistles, write_experiment

BIRD = "=<b>$x^$"


def write_day(folder, day, pitch_hz):
    """Five renditions in the evening, which is already tomorrow in UTC."""
    folder.mkdir(parents=True)
    events = {
        "target": ["c+30ms"] * 5,
        "bird": [BIRD] * 5,
        "pitch_hz": pitch_hz + np.array([-10, -5, 5, 10, np.nan]),
        "outcome": ["delivered", "catch", "withheld", "withheld", "withheld"],
        "reason": ["", "", "pitch", "pitch", "feedback"],
        "wall_time": [f"2026-03-0{day}T22:0{minute}:00-05:00" for minute in range(5)],
        "pitch_below_hz": [pitch_hz] * 5,
    }
    write_table(folder / "events.csv", events)
    return folder / "events.csv"


def cells(path):
    return re.findall("<td>(.*?)</td>", path.read_text(encoding="utf-8"))


def test_days_follow_the_rigs_clock_and_each_log_counts_once(cli, tmp_path):
    write_day(tmp_path / "runs/a", 2, 630.0)
    write_day(tmp_path / "runs/b", 1, 600.0)
    assert (
        cli("report", tmp_path / "runs", tmp_path / "runs/b", "-o", tmp_path / "r.html").status == 0
    )
    with open_page(tmp_path / "r.html") as page:
        assert [row.split("\t") for row in page.locator("tbody tr").all_inner_texts()] == [
            [f"{BIRD}, c+30ms", "8", "2", "2", "4", "25.0%"],
            ["2026-03-01", "4", "1", "1", "2", "25.0%", "600.0", "12.5", "+0.00%"],
            ["2026-03-02", "4", "1", "1", "2", "25.0%", "630.0", "12.5", "+5.00%"],
        ]
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 2
    (log,), *_ = read_runs(tmp_path / "runs")
    drawn = [list(line.get_ydata()) for line in draw_course(log).axes[0].lines]
    assert drawn == [[605, 610, 635, 640], [590, 620], [595, 625], [600] * 4, [630] * 4]


def test_replayed_files_with_the_same_date_keep_their_order(tmp_path):
    times = ["2026-03-01T08:00:01", "2026-03-01T08:00:05"] * 2
    events = {"file": list("aabb"), "target": ["c"] * 4, "outcome": ["catch"] * 4}
    write_table(tmp_path / "events.csv", {**events, "wall_time": times, "pitch_hz": [5, 6, 7, 8]})
    (dots,) = draw_course(read_runs(tmp_path)[0][0]).axes[0].lines
    assert dots.get_xydata().tolist() == [[1, 5], [2, 6], [3, 7], [4, 8]]


def test_running_share_is_a_centred_mean():
    flags = np.random.default_rng(0).random(300) < 0.3
    plain = [flags[max(at - 50, 0) : at + 50].mean() for at in range(300)]
    np.testing.assert_allclose(running_share(flags, np.arange(300)), plain)


def test_a_real_replay_as_a_folder_and_as_a_table(tmp_path):
    rule = 'target = "a"\nactions = ["noise"]\npitch = { above_hz = 2000, max_hz = 3000 }'
    experiment = write_experiment(tmp_path, rule)
    audio = whistles("aaaa", factor=[1.03, 0.97, 0.97, 0.97])
    write_wav(tmp_path / "song.wav", audio, RATE_HZ)
    replay(experiment, tmp_path / "song.wav", output=tmp_path / "run")
    for run in (tmp_path / "run", replay(experiment, (audio, RATE_HZ))):
        assert write_run_report(run, tmp_path / "r.html") == []
        assert cells(tmp_path / "r.html")[1:6] == ["4", "1", "0", "3", "25.0%"]
        assert float(cells(tmp_path / "r.html")[12]) == pytest.approx(1940, rel=0.005)
    assert cells(tmp_path / "r.html")[6] == "undated"


def test_a_log_cut_anywhere_loses_at_most_its_last_line(tmp_path):
    path = write_day(tmp_path / "run", 1, 600.0)
    lines = path.read_text().splitlines(keepends=True)
    for length in range(1, lines[3].rindex(",")):
        path.write_text("".join(lines[:3]) + lines[3][:length])
        with pytest.warns(BirdcoreWarning, match="unfinished"):
            assert len(read_runs(path)[0][0].columns["outcome"]) == 2


def test_runs_with_no_event_or_no_pitch(tmp_path):
    for rows, expected in (("", "No target has been detected"), ("c,delivered\n", "100.0%")):
        (tmp_path / "events.csv").write_text("target,outcome\n" + rows)
        write_run_report(tmp_path, tmp_path / "r.html")
        assert expected in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("catch", "caught", "line 3: outcome is 'caught'"),
        ("2026-03-01T22:01", "noon", "line 3: wall_time is"),
        ("595", "high", "line 3: pitch_hz is"),
        ("outcome", "score", "no header with target, outcome"),
    ],
)
def test_a_damaged_log_is_named_with_its_line(tmp_path, old, new, cause):
    path = write_day(tmp_path / "run", 1, 600.0)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_runs(path)


def test_unusable_runs_are_named_and_the_rest_reported(cli, tmp_path):
    log = write_day(tmp_path / "good", 1, 600.0)
    write_day(tmp_path / "newer", 2, 600.0)
    (tmp_path / "newer/run.json").write_text('{"format_version": 99}')
    done = cli("report", tmp_path, tmp_path / "gone", "-o", tmp_path / "r.html")
    assert done.status == 1 and "version 99" in done.stderr and "gone: no such file" in done.stderr
    assert cells(tmp_path / "r.html")[1] == "4"
    assert cli("report", tmp_path, "-o", log).status == 2
