"""`birdcore latency` and `birdcore devices` through real PortAudio."""

import json

import numpy as np
import pytest

from birdcore.io.audio.source import write_wav
from support.hardware.simulated_board import simulated_board  # noqa: F401
from support.hardware.virtual_audio import AlsaFiles

RATE_HZ = 44_100
PAUSE = RATE_HZ // 2  # before and after the song
MARKS = np.arange(1, 9) * 11_025
DELAYS = np.array([100, 120, 90, 110, 100, 130, 80, 110])


@pytest.fixture
def signal(tmp_path):
    stereo = np.zeros((110_250, 2), np.float32)
    stereo[:, 0] = np.random.default_rng(0).uniform(-0.5, 0.5, len(stereo))
    stereo[MARKS, 1] = 1
    write_wav(tmp_path / "signal.wav", stereo, RATE_HZ)
    return stereo


@pytest.mark.parametrize("options", [[], ["--no-loopback"]])
def test_it_plays_the_signal_and_times_what_returns(tmp_path, signal, options):
    card_delay = 441
    returned = np.zeros((len(signal) + 3 * PAUSE, 2), np.float32)
    for mark, delay in zip(PAUSE + card_delay + MARKS, DELAYS, strict=True):
        returned[mark + delay : mark + delay + 44, 0] = 0.8
        returned[mark : mark + 44, 1] = 0.3
    card = AlsaFiles(tmp_path, returned[:, 0] if options else returned)
    result = card.birdcore("latency", tmp_path / "signal.wav", "--json", *options)
    assert result.returncode == 0, result.stderr

    expected_ms = 1e3 * (DELAYS + (card_delay if options else 0)) / RATE_HZ
    found = json.loads(result.stdout)
    assert found["latencies_ms"] == pytest.approx(expected_ms, abs=1e-3)
    assert found["lead_ms"] == (None if options else pytest.approx(expected_ms.mean(), abs=1e-3))
    played = card.output()
    played = played[np.flatnonzero(played[:, 0])[0] :][: len(signal)]
    assert np.array_equal(played[:, 0], signal[:, 0])
    assert np.array_equal(np.flatnonzero(np.diff(played[:, 1]) > 0) + 1, MARKS)


def test_devices_lists_the_card_and_asks_the_board(tmp_path, simulated_board):  # noqa: F811
    card = AlsaFiles(tmp_path, np.zeros(100))
    result = card.python("-m", "birdcore", "devices", "--board", simulated_board.port)
    assert result.returncode == 0, result.stderr
    assert any(card.device in line and "44100" in line for line in result.stdout.splitlines())
    assert "runs birdcore's trigger box (protocol 2)" in result.stdout
