"""Each file in docs/protocols does what its comment says, on whistles."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from birdcore import OfflineRig, replay, write_run_report
from birdcore.io.audio.source import write_wav
from birdcore.report.run.log import read_runs
from support.whistles import RATE_HZ, save_dated, whistle_model, whistles

EXAMPLES = Path(__file__).parents[3] / "docs/protocols"
FACTORS = np.random.default_rng(0).normal(1, 0.02, 40)


@pytest.fixture
def run(tmp_path):
    """Replays songs, given by their day and time in March, and returns the rows of the rules."""
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    whistle_model(suffix="+30ms").save(tmp_path / "bird.txt")
    (tmp_path / "calls").mkdir()
    write_wav(tmp_path / "calls/tet.wav", whistles("a", duration_s=0.05)[8820:11025], RATE_HZ)

    def play(name, songs):
        files = [save_dated(tmp_path, f"202603{t}", audio, "g402") for t, audio in songs.items()]
        table = replay(tmp_path / f"{name}.toml", files, output=tmp_path / "run", record="off")
        return [row for row in table if row["rule"]]

    return play


def hits(rows):
    return [row["outcome"] == "delivered" for row in rows]


def test_each_example_has_a_test_and_a_line_in_the_manual():
    names = [path.stem for path in EXAMPLES.glob("*.toml")]
    assert len(names) == 9
    for name in names:
        assert f"test_{name.replace('-', '_')}" in globals()
        assert f"(protocols/{name}.toml)" in EXAMPLES.with_suffix(".md").read_text()


def test_pitch_learning(run):
    song = whistles("c" * 40, factor=FACTORS)
    rows = run("pitch-learning", {"01T08": song, "02T08": song})
    assert not any(hits(rows[:40]))
    assert [row["outcome"] != "withheld" for row in rows[40:]] == list(np.median(FACTORS) > FACTORS)


def test_duration_learning(run):
    lengths_s = np.tile([0.12, 0.06, 0.07, 0.06], 15) + np.linspace(0, 0.001, 60)
    rows = run("duration-learning", {"01T08": whistles("bc" * 30, duration_s=lengths_s)})
    assert hits(rows[20:])[1::2] == [False] * 5
    assert sum(hits(rows[20:])[::2]) >= 4


def test_branch_point(run):
    rows = run("branch-point", {"01T08": whistles("abcacabbcbc")})
    assert [row["outcome"] != "withheld" for row in rows] == [True, False, True, False]


def test_context_cues(run, tmp_path):
    """And the page of their sequences."""
    songs = {
        f"{day}T{hour:02}": whistles("abbbacab") for day in ("01", "02") for hour in range(7, 20)
    }
    rows = run("context-cues", songs)
    given = {(row["block"], row["target"]) for row in rows if row["outcome"] == "delivered"}
    assert given == {("yellow", "b+30ms"), ("green", "c+30ms")}
    assert "probe" in {row["reason"] for row in rows}

    syntax = read_runs(tmp_path / "run").syntax["g402"]
    assert set(syntax) == {
        (f"2026-03-0{day}", block) for day in "12" for block in ("green", "yellow")
    }
    for (day, block), found in syntax.items():
        n = sum(
            r["wall_time"].startswith(day) and r["block"] == block and r["rule"] == "2"
            for r in rows
        )
        assert found.transitions == {
            ("a", "b"): 2 * n,
            ("a", "c"): n,
            ("b", "a"): n,
            ("c", "a"): n,
            ("b", None): n,
        }
        assert found.repeats == {("a", 1): 3 * n, ("b", 3): n, ("b", 1): n, ("c", 1): n}
    write_run_report(tmp_path / "run", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "<th>a → b</th><th>a → c</th>" in page and "<td>66.7%</td><td>33.3%</td>" in page
    assert "<td>2.00</td><td>50%</td><td>0%</td><td>50%</td>" in page


def test_microstimulation(run):
    rows = run("microstimulation", {"01T08": whistles("c" * 5), "01T09": whistles("c" * 40)})
    assert not any(hits(rows[:5])) and 12 < sum(hits(rows)) < 28


def test_light_off(run):
    song = whistles("c " * 20, factor=FACTORS)
    rows = run("light-off", {"01T08": song, "03T08": song, "04T08": song})
    assert hits(rows) == [False] * 40 + list(np.median(FACTORS[::2]) > FACTORS[::2])


def test_vocal_robot(run):
    rows = run("vocal-robot", {"01T10": whistles(" " * 15), "01T14": whistles(" a     a  ")})
    assert [row["time_s"] for row in rows if row["target"] == "clock"] == [1, 2, 3]
    answers = [row["action_sample"] - row["sample"] for row in rows if row["target"] == "onset"]
    assert answers == [0.2 * RATE_HZ] * 2


def test_yoked_control(run):
    rows = run("yoked-control", {"01T08": whistles("c" * 40, factor=FACTORS)})
    own, yoked = (
        [r["sample"] for r in rows if r["bird"] == b and r["outcome"] == "delivered"]
        for b in ("g402", "control")
    )
    assert own == yoked and len(own) > 8


def test_shifted_feedback(run, tmp_path):
    rows = run("shifted-feedback", {"01T08": whistles("c"), "06T08": whistles("c")})
    assert [row["block"] for row in rows] == ["baseline", "shifted"]
    path = tmp_path / "shifted-feedback.toml"
    path.write_text(path.read_text().replace("[1, 5]", "[2, 5]"))  # An OfflineRig is on day 1.
    output = OfflineRig(path).process(whistles("c"))[1][:, 0]
    peak_hz = np.argmax(np.abs(np.fft.rfft(output, RATE_HZ)))
    assert peak_hz == pytest.approx(6000 * 2 ** (1 / 12), rel=0.002)
