"""A neighbour's song gets no feedback, and a change of gain costs the bird nothing."""

import numpy as np
import pytest

from birdcore import InputError, OfflineRig, replay
from support.health import warnings_of
from support.whistles import RATE_HZ, whistles, write_experiment

ADAPTIVE = 'target = "a"\nactions = ["pulse"]\npitch = { above_percentile = 50, min_history = 1 }'
PULSE = 'target = "a"\nactions = ["pulse"]'


def is_faint(table):
    return [reason == "faint" for reason in table["reason"]]


def sung(levels_db, **settings):
    return whistles("a" * len(levels_db), level_db=levels_db, **settings), RATE_HZ


def test_a_faint_rendition_is_withheld_and_moves_no_percentile(tmp_path):
    path, own = write_experiment(tmp_path, ADAPTIVE), np.arange(24) % 4 < 2
    factor = np.where(own, np.random.default_rng(0).normal(1, 0.01, 24), 1.1)
    table = replay(path, sung(np.where(own, -20, -40), factor=factor))
    assert is_faint(table) == list(~own) and set(table["outcome"][~own]) == {"withheld"}
    alone = replay(path, sung([-20] * 12, factor=factor[own]))
    np.testing.assert_allclose(table["pitch_above_hz"][own], alone["pitch_above_hz"], rtol=1e-3)


def test_gain_and_a_noisier_room_make_nothing_faint(tmp_path):
    audio = sung([-20] * 8)[0]
    fan = np.random.default_rng(1).normal(0, 3e-3, len(audio))
    parts = [audio, 0.05 * audio, audio, audio + fan]
    table = replay(write_experiment(tmp_path, PULSE), (np.concatenate(parts), RATE_HZ))
    assert list(table["outcome"]) == ["delivered"] * 32


def test_one_loud_accident_does_not_shut_the_bird_out(tmp_path):
    table = replay(write_experiment(tmp_path, PULSE), sung([-3] + [-25] * 20))
    assert is_faint(table) == [False] + [True] * 15 + [False] * 5


def test_the_bird_takes_over_from_a_neighbour_who_sang_first(tmp_path):
    table = replay(write_experiment(tmp_path, PULSE), sung([-45] * 10 + [-20] * 6 + [-45] * 3))
    assert is_faint(table) == [False] * 16 + [True] * 3


def test_the_rigs_own_noise_does_not_count_as_the_birds_level(tmp_path):
    rules = 'target = "a"\nactions = ["noise"]\ncatch_fraction = 0.2\nnoise = { duration_s = 0.1 }'
    path = write_experiment(tmp_path, f'{rules}\n[[bird.rule]]\ntarget = "b"\nactions = []')
    rig, heard, events = OfflineRig(path), np.zeros(64, "f4"), []
    for block in whistles("ab " * 20, level_db=-45)[: 64 * 8400].reshape(-1, 64):
        new, output = rig.process(block + heard)
        heard, events = output[:, 0], events + new
    assert {"delivered", "catch"} <= {one.outcome for one in events if one.target == "a"}
    assert [one.reason for one in events if one.target == "b"] == [""] * 20


@pytest.mark.parametrize(
    ("setting", "expected"),
    [("", "-+"), ("faint = false", "--"), ("faint = { below_usual_db = 7 }", "++")],
)
def test_it_can_be_set_or_turned_off(tmp_path, setting, expected):
    table = replay(write_experiment(tmp_path, PULSE, bird=setting), sung([-20] * 6 + [-28, -40]))
    assert is_faint(table)[6:] == [sign == "+" for sign in expected]
    assert not any(is_faint(replay(tmp_path / "whistles.txt", sung([-20, -40]), faint=False)))


def test_a_wrong_setting_names_its_line(tmp_path):
    with pytest.raises(InputError, match=r"line 5 .*faint.*true or false"):
        replay(write_experiment(tmp_path, bird="faint = 12"), sung([-20]))


def test_the_usual_level_outlasts_a_restart_and_a_long_row_of_faint_ones_is_reported(tmp_path):
    path, run = write_experiment(tmp_path, PULSE), tmp_path / "run"
    replay(path, sung([-20] * 6), output=run)
    assert all(is_faint(replay(path, sung([-40] * 105), output=run, resume=True)))
    assert any("were all faint" in text for text in warnings_of(run))


@pytest.mark.parametrize(
    ("other", "expected"),
    [("the same, nearer", True), ("the same, with more gain", False), ("its own song", False)],
)
def test_a_rendition_is_faint_if_another_microphone_hears_it_better(tmp_path, other, expected):
    second = "[[bird]]\nname = 'w2'\nchannel = 1"
    path = write_experiment(tmp_path, f"{PULSE}\n{second}")
    heard = {
        "the same, nearer": sung([-20] * 6)[0],
        "the same, with more gain": 100 * sung([-55] * 6)[0],
        "its own song": np.roll(whistles("b" * 6), RATE_HZ // 12),
    }[other]
    table = replay(path, (np.column_stack([sung([-35] * 6)[0], heard]), RATE_HZ))
    assert is_faint(table) == [expected] * 6


def test_a_target_that_varies_widely_gets_more_room(tmp_path):
    table = replay(write_experiment(tmp_path, PULSE), sung([-20, -20, -30] * 5 + [-34, -40]))
    assert is_faint(table) == [False] * 16 + [True]
