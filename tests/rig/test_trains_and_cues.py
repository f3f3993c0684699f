"""Trains, cues and sync pulses through real PortAudio and the simulated board."""

import numpy as np
import pytest

from birdcore import align
from birdcore.io.audio.source import write_wav
from support.hardware.piped_rig import POLITE
from support.hardware.simulated_board import (  # noqa: F401
    older_board,
    simulated_board,
    unplugged_board,
    wait_until,
)
from support.hardware.virtual_audio import AlsaFiles
from support.whistles import RATE_HZ, read_events, starts_of, whistles, write_experiment

# ruff: noqa: F811
TRAIN = 'target = "a"\nactions = ["ttl", "pulse"]\npulse_width_s = 0.0004\n'
TRAIN += "pulse_train = { rate_hz = 200, n_pulses = 12 }"
CUE = '[[bird.block]]\nname = "lit"\ncue_pin = 4'


def with_board(port):
    return f'{POLITE}[board]\nport = "{port}"\nmax_age_s = 60\n'


def test_every_edge_is_on_its_sample_and_the_sync_output_aligns(tmp_path):
    audio, run = whistles("ab  " * 15), tmp_path / "run"
    path = write_experiment(tmp_path, TRAIN, top=POLITE + "[sync]\npulse_channel = 1")
    card = AlsaFiles(tmp_path, audio)
    result = card.birdcore("live", path, "-o", run, "--block", 32, "--duration", "12s")
    assert result.returncode == 0, result.stderr
    samples = np.array([int(row["sample"]) for row in read_events(run) if row["rule"]])
    rises = (samples[:, None] + (np.arange(12) * 220.5 + 0.5).astype(int)).ravel()
    edges = np.flatnonzero(np.diff(card.output()[:, 0], prepend=0))
    (delay,) = set(edges - (rises[:, None] + [0, 18]).ravel())
    assert len(edges) == 15 * 24
    pulses = [int(row["sample"]) + delay for row in read_events(run, "sync.csv")]
    assert starts_of(card.output()[:, 1]) in (pulses, pulses[:-1])
    write_wav(tmp_path / "other.wav", card.output(), RATE_HZ)
    events = align(run, tmp_path / "other.wav").events
    np.testing.assert_allclose(
        events["other_time_s"], (events["sample"] + delay) / RATE_HZ, atol=2e-5
    )


def test_the_board_times_the_rigs_trains(tmp_path, simulated_board):
    path = write_experiment(tmp_path, TRAIN, top=with_board(simulated_board.port))
    card = AlsaFiles(tmp_path, whistles("a a"))
    result = card.birdcore("live", path, "-o", tmp_path / "run", "--duration", "1s")
    assert result.returncode == 0, result.stderr
    assert len(simulated_board.pulses(24)) == 24
    trains_s = np.reshape(simulated_board.edges_s(7), (2, 12, 2))
    ideal_s = np.arange(12)[:, None] * 0.005 + [0, 0.0004]
    assert np.abs(trains_s - trains_s[:, :1, :1] - ideal_s).max() < 20e-6


def test_a_host_killed_in_mid_train_and_mid_cue_leaves_every_pin_low(
    tmp_path, piped_rig, unplugged_board
):
    board = unplugged_board
    board.plug(paced=True)
    rule = TRAIN.replace("200, n_pulses = 12", "20, n_pulses = 40")
    rig = piped_rig(write_experiment(tmp_path, rule, top=with_board(board.port), bird=CUE))
    rig.sing(whistles("a"))
    wait_until(lambda: board.edges_s(7) and 4 in board.high_pins())
    rig.kill()
    assert len(board.edges_s(7)) < 80
    wait_until(lambda: len(board.edges_s(7)) == 80 and not board.high_pins())
    rise_s, fall_s = board.edges_s(4)
    assert fall_s - rise_s > 0.999


def test_a_cue_stays_on_and_falls_when_the_audio_stalls_or_the_rig_stops(
    tmp_path, piped_rig, unplugged_board
):
    board = unplugged_board
    board.plug(paced=True)
    rig = piped_rig(write_experiment(tmp_path, top=with_board(board.port), bird=CUE))
    rig.sing(whistles("a"))
    wait_until(lambda: len(board.edges_s(4)) == 2)  # The pipe is dry.
    assert sum(event[1:] == ("byte", ord("e")) for event in board.events) > 6
    rig.hum_until("delivering audio again") if "stopped delivering" in rig.log() else rig.sing(
        whistles("a")
    )
    wait_until(lambda: len(board.edges_s(4)) == 3)
    rig.process.terminate()
    wait_until(lambda: not board.high_pins())


@pytest.mark.parametrize(
    ("sketch", "rule", "bird"),
    [("old", TRAIN, ""), ("gardner", TRAIN, ""), ("gardner", 'target = "a"\nactions = []', CUE)],
)
def test_a_board_that_cannot_is_refused_with_what_to_flash(tmp_path, sketch, rule, bird):
    with older_board(is_gardner=sketch == "gardner") as (port, heard):
        path = write_experiment(tmp_path, rule, top=with_board(port), bird=bird)
        options = "-o", tmp_path / "run", "--duration", "0.5s"
        result = AlsaFiles(tmp_path, whistles("a")).birdcore("live", path, *options)
    assert result.returncode == 1 and "flash this birdcore's firmware/trigger_box" in result.stderr
    assert set(heard) <= set(b"?9V") and not (tmp_path / "run").exists()
