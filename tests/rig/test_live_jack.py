"""`birdcore live` through real PortAudio on a JACK server: paced, with a real-time thread."""

import signal
from contextlib import contextmanager

import numpy as np
import pytest

from birdcore import find_events, read_audio, replay
from support.detectors import firing_on, random_model
from support.hardware.simulated_board import simulated_board, wait_until  # noqa: F401
from support.hardware.virtual_audio import PATIENCE_S, JackServer
from support.whistles import read_events, starts_of, whistles, write_experiment


@contextmanager
def running(jack, path, run):
    rig = jack.start("-m", "birdcore", "live", path, "-o", run, "--device", jack.device)
    rig.log = lambda: (run / "rig.log").read_text() if (run / "rig.log").exists() else ""
    try:
        wait_until(lambda: rig.poll() is not None or "priority" in rig.log())
        assert rig.poll() is None, rig.stderr.read()
        yield rig
    finally:
        rig.kill()
        rig.communicate()


def test_real_song_gives_pulses_and_edges_and_sigterm_ends_cleanly(
    tmp_path,
    data_dir,
    simulated_board,  # noqa: F811
):
    song, rate_hz = read_audio(sorted((data_dir / "zebra-G402/test").glob("*.wav"))[0])
    song = np.pad(song[: 3 * rate_hz], 4410)
    firing_on(song, random_model(), share=0.02, debounce_s=0.05).save(tmp_path / "d.txt")
    path, run = tmp_path / "e.toml", tmp_path / "run"
    path.write_text(
        f'[board]\nport = "{simulated_board.port}"\nmax_age_s = 60\n'
        '[recording]\nmode = "continuous"\n'
        '[[bird]]\nname = "g"\ndetector = "d.txt"\nfaint = false\n'
        '[[bird.rule]]\ntarget = "t0"\nactions = ["ttl", "pulse"]'
    )
    with JackServer(tmp_path) as jack, running(jack, path, run) as rig:
        output = jack.play(song)
        rig.send_signal(signal.SIGTERM)
        assert rig.wait(PATIENCE_S) == 0

    # The detector's frames count from the rig's start, so compare on all that the rig heard.
    (saved,) = (run / "recordings/g").glob("*.wav")
    heard, _ = read_audio(saved)
    offset = np.flatnonzero(heard)[0] - np.flatnonzero(song)[0]
    np.testing.assert_array_equal(heard[offset:][: len(song)], song)
    expected = list(find_events(tmp_path / "d.txt", saved)["sample"])
    assert len(expected) > 5
    assert [offset + start for start in starts_of(output)] == expected
    assert [int(row["sample"]) for row in read_events(run)] == expected
    widths_s = [pulse.width_s for pulse in simulated_board.pulses(len(expected))]
    assert widths_s == pytest.approx([0.001] * len(expected), abs=5e-5)
    assert not simulated_board.high_pins()


def test_resampled_noise_starts_on_the_trigger_sample_and_ctrl_c_ends_cleanly(tmp_path):
    path, run = write_experiment(tmp_path, top='[recording]\nmode = "continuous"'), tmp_path / "run"
    with JackServer(tmp_path, 48000, 64) as jack, running(jack, path, run) as rig:
        output = jack.play(whistles("aba", rate_hz=48000))
        rig.send_signal(signal.SIGINT)
        assert rig.wait(PATIENCE_S) == 0
        assert "resampled to 44100 Hz, which adds" in rig.log()
    (saved,) = (run / "recordings/w1").glob("*.wav")
    offset = np.flatnonzero(read_audio(saved)[0])[0]
    offline = replay(path, saved)
    assert list(offline["target"]) == list("aba")
    assert [offset + start for start in starts_of(output)] == list(offline["sample"][::2])


def test_a_refused_rate_and_a_missing_channel_say_what_would_work(tmp_path):
    with JackServer(tmp_path, 48000, 256) as jack:
        rate = jack.birdcore(
            "live", write_experiment(tmp_path), "-o", tmp_path / "run", "--rate", 44100
        )
        path = write_experiment(tmp_path, bird="channel = 5")
        channel = jack.birdcore("live", path, "-o", tmp_path / "run")
    assert rate.returncode == 2
    assert "refuses a rate of 44100 Hz; these work: 48000 Hz" in rate.stderr
    assert channel.returncode == 1
    assert "line 5 (bird 1, channel): system has no input channel 5" in channel.stderr
    assert not (tmp_path / "run").exists()


def test_a_paused_server_is_waited_for_and_a_dead_one_ends_the_run(tmp_path):
    path, run = write_experiment(tmp_path), tmp_path / "run"
    with JackServer(tmp_path, 44100, 256) as jack, running(jack, path, run) as rig:
        jack.process.send_signal(signal.SIGSTOP)
        try:
            wait_until(lambda: "stopped delivering audio" in rig.log())
        finally:
            jack.process.send_signal(signal.SIGCONT)
        wait_until(lambda: "delivering audio again" in rig.log() and "dropout" in rig.log())
        assert len(starts_of(jack.play(whistles("a")))) == 1
        jack.stop()
        assert rig.wait(PATIENCE_S) == 1
        assert "the JACK server has gone" in rig.stderr.read()
    (row,) = read_events(run)
    assert float(row["time_s"]) - int(row["sample"]) / 44100 > 1.9  # the pause is on the clock
