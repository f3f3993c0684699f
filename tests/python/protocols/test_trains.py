"""Pulse trains on an audio output, and the cap on stimulation."""

import numpy as np
import pytest

from birdcore import OfflineRig, replay
from support.whistles import RATE_HZ, save_dated, whistles, write_experiment

TRAIN = 'target = "a"\nactions = ["pulse"]\npulse_width_s = 0.0004\n'
TRAIN += "pulse_train = { rate_hz = 200, n_pulses = 12 }"


@pytest.mark.parametrize("rate_hz", [44100, 48000])
@pytest.mark.parametrize("block", [7, 220, 10**6])
def test_every_edge_is_on_its_nearest_sample(tmp_path, block, rate_hz):
    rig = OfflineRig(write_experiment(tmp_path, TRAIN), rate_hz=rate_hz)
    audio = whistles("aa", rate_hz=rate_hz)
    events, outputs = zip(
        *map(rig.process, np.split(audio, range(block, len(audio), block))), strict=True
    )
    expected = np.zeros(len(audio))
    for event in (event for some in events for event in some):
        for n in range(12):
            expected[event.sample + int(n * rate_hz / 200 + 0.5) :][: round(0.0004 * rate_hz)] = 1
    assert expected.sum() == 24 * round(0.0004 * rate_hz)
    np.testing.assert_array_equal(np.concatenate(outputs)[:, 0], expected)


def test_a_train_never_starts_within_another(play):
    events, _ = play(TRAIN.replace("= 12", "= 60"), whistles("aaaa"))
    assert [event.reason for event in events] == ["", "rate_limit", "", "rate_limit"]


def test_the_cap_on_pulses_holds_in_every_minute_and_across_a_restart(tmp_path):
    path = write_experiment(tmp_path, TRAIN, top="[limits]\nmax_pulses_per_minute = 40")
    reasons = []
    for time in ("080000", "080030", "080103"):
        song = save_dated(tmp_path, f"20260301T{time}", whistles("aa"))
        reasons += list(replay(path, song, output=tmp_path / "run", resume=True)["reason"])
    assert reasons == ["", "", "", "pulse_limit", "", ""]


def test_there_is_a_cap_by_default_which_plain_pulses_do_not_meet(tmp_path):
    song = whistles("a" * 110), RATE_HZ
    assert sum(replay(write_experiment(tmp_path, TRAIN), song)["outcome"] == "delivered") == 100
    plain = write_experiment(
        tmp_path, 'target = "a"\nactions = ["pulse"]', top="[limits]\nmax_pulses_per_minute = 1"
    )
    assert set(replay(plain, song)["outcome"]) == {"delivered"}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.0004", "0.005", "run together"),
        ("rate_hz = 200, ", "", "needs both"),
        ("200, n_pulses = 12", "10, n_pulses = 101", "limit is 10 s"),
        ('"pulse"', '"noise"', 'needs the action "ttl" or "pulse"'),
        (
            '["pulse"]',
            '["ttl"]\n[[bird.rule]]\ntarget = "b"\nactions = ["ttl"]',
            "another rule gives pin 7",
        ),
    ],
)
def test_mistakes_are_refused(refusal, old, new, words):
    assert words in refusal(TRAIN.replace(old, new))
