"""From an unlabelled folder to a live run on a virtual sound card, in Chromium alone."""

import contextlib
import shlex
import tomllib

import numpy as np
import pytest

from birdcore import InputError, SyntheticFinch, control_rig, read_labels
from birdcore.io.audio.source import write_wav
from birdcore.rig.live.control import read_status
from support.gui.session import Server, browsing, drag, drawn_span_s, point, press
from support.hardware.simulated_board import wait_until
from support.hardware.virtual_audio import JackServer
from support.whistles import read_events

BRIEF_TRAINING = """
import sys
if "train" in sys.orig_argv:
    from birdcore.detect.training.robust import recipe
    recipe.N_STEPS = 600
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "lab/finch").mkdir(parents=True)
    (tmp_path / "sitecustomize.py").write_text(BRIEF_TRAINING)
    yield tmp_path / "lab"
    with contextlib.suppress(InputError):  # after a failure
        control_rig(tmp_path / "lab/run", "stop")


def test_label_train_set_a_threshold_and_run(cli, folder, tmp_path, monkeypatch):
    finch = SyntheticFinch(seed=3)
    bouts = [finch.bout(4) for _ in range(9)]
    for number, bout in enumerate(bouts[:8]):
        write_wav(folder / f"finch/bout{number}.wav", bout.audio, bout.rate_hz)
    with JackServer(tmp_path, block_samples=512) as card, browsing() as open_tab:
        env, run = card.env | {"PYTHONPATH": str(tmp_path)}, folder / "run"
        with Server(folder, env=env) as server:
            page = open_tab(server)
            page.get_by_role("button", name="finch").click()
            look_and_listen(page)
            label(page, folder)
            train(page, bouts[0].labels.onsets_of("c"))
            set_threshold(page, folder)
            press(page, "Start")
            page.get_by_text("● running").wait_for()
            command = shlex.split(page.locator("#command").inner_text())
            output = card.play(bouts[8].audio)
            page.get_by_text("4 heard").wait_for()
            page.locator("canvas[data-last-mark]:not([data-last-mark=''])").wait_for()
            page.close()
        assert read_status(run)["is_running"]

        with Server(folder, env=env) as server:  # which did not start this rig
            page = open_tab(server)
            press(page, "Pause feedback")
            page.locator(".chip", has_text="feedback paused").wait_for()
            assert not card.play(bouts[8].audio).any()
            page.get_by_text("8 heard").wait_for()
            press(page, "Stop")
            page.get_by_text("stopped", exact=True).wait_for()

    live = read_events(run)
    assert [row["reason"] for row in live[4:]] == ["paused"] * 4
    assert output.any() and "delivered" in {row["outcome"] for row in live[:4]}
    monkeypatch.chdir(folder)
    assert command == ["birdcore", "live", "experiment.toml", "-o", "run", "--resume"]
    assert cli(*command[1:3], "-o", "again", "--replay", run / live[0]["recording"]).status == 0
    again = read_events("again")[:4]
    assert [row["outcome"] for row in again] == [row["outcome"] for row in live[:4]]
    np.testing.assert_allclose(
        [float(r["time_s"]) for r in again], [float(r["recording_s"]) for r in live[:4]], atol=0.001
    )


def look_and_listen(page):
    from_s, to_s = drawn_span_s(page)
    with page.expect_response("**/api/pitch*") as pitch:
        page.get_by_label("Pitch").check()
    assert len(pitch.value.json()) > 100
    with page.expect_response("**/api/sound*") as sound:
        page.get_by_role("button", name="Play").click()
    assert sound.value.ok
    press(page, "Zoom in")
    wait_until(lambda: np.diff(drawn_span_s(page))[0] == pytest.approx((to_s - from_s) / 2))
    before_s = drawn_span_s(page)[0]
    drag(page, point(page, before_s + 0.5), point(page, before_s + 0.3))
    wait_until(lambda: drawn_span_s(page)[0] == pytest.approx(before_s + 0.2, abs=0.01))


def label(page, folder):
    page.keyboard.press("Alt+2")
    press(page, "Label automatically")
    page.get_by_label("becomes").wait_for()
    assert len(set(read_labels(folder / "finch/bout0.csv").label)) >= 4


def train(page, stacks_s):
    page.keyboard.press("Alt+3")
    page.get_by_label("Every syllable").wait_for()
    from_s, to_s = drawn_span_s(page)
    page.mouse.click(*point(page, next(t for t in stacks_s + 0.04 if from_s < t < to_s)))
    press(page, "Train")
    page.locator("progress[value]").wait_for()
    page.get_by_text("Under simulated").wait_for()
    assert page.get_by_text("of 32", exact=False).count()


def set_threshold(page, folder):
    page.get_by_role("link", name="Use it in an experiment").click()
    page.get_by_text("would get feedback").wait_for()
    page.get_by_label("Threshold", exact=True).select_option(label="is fixed")
    area, shares = page.locator(".histogram").bounding_box(), []
    for across in (0.05, 0.5, 0.85):
        middle = area["y"] + 80
        drag(page, (area["x"] + 100, middle), (area["x"] + across * area["width"], middle))
        page.evaluate("new Promise(requestAnimationFrame)")
        shares.append(float(page.locator(".big").inner_text().rstrip("%")))
    assert shares[0] < 10 < shares[1] < shares[2]
    page.get_by_label("Sound card").select_option(label="system (JACK Audio Connection Kit)")
    press(page, "Speaker")
    page.get_by_text("3 bursts of noise went out").wait_for()
    shown_hz = float(page.get_by_label("Threshold (Hz)").input_value())
    press(page, "Save and go live →")
    page.get_by_text("Start a run").wait_for()
    saved = tomllib.loads((folder / "experiment.toml").read_text())
    assert saved["bird"][0]["rule"][0]["pitch"] == {"below_hz": shown_hz}
