"""`birdcore live` through real PortAudio, on the ALSA file plugin."""

import re
import signal
import textwrap
from datetime import UTC, datetime

import numpy as np
import pytest

from birdcore import find_events, read_audio, replay
from support.detectors import firing_on, random_model
from support.hardware.piped_rig import POLITE
from support.hardware.simulated_board import simulated_board, unplugged_board, wait_until  # noqa: F401
from support.hardware.virtual_audio import AlsaFiles
from support.whistles import (
    RATE_HZ,
    read_events,
    starts_of,
    whistle_model,
    whistles,
    write_experiment,
)

TTL = 'target = "a"\nactions = ["ttl", "pulse"]\npin = 8\npulse_width_s = 0.002'


def duration(audio):
    return "--duration", f"{len(audio) / RATE_HZ}s"


def assert_starts_on(card, samples, run):
    """Exactly, after the silence that the driver puts first: at most what rig.log states."""
    (delay_samples,) = set(np.subtract(starts_of(card.output()[:, 0]), samples))
    stated_ms = re.search(r"([\d.]+) ms in, ([\d.]+) ms out", (run / "rig.log").read_text())
    assert 0 <= delay_samples / RATE_HZ * 1e3 <= sum(map(float, stated_ms.groups())) + 0.1


def test_real_song_pulses_on_exactly_the_samples_of_detect(tmp_path, data_dir):
    files = sorted((data_dir / "zebra-G402/test").glob("*.wav"))[:3]
    audio = np.concatenate([read_audio(file)[0] for file in files])
    firing_on(audio, random_model(), share=0.01, debounce_s=0.05).save(tmp_path / "d.txt")
    expected = list(find_events(tmp_path / "d.txt", (audio, RATE_HZ))["sample"])
    card = AlsaFiles(tmp_path, audio)
    began = datetime.now(UTC)
    options = "--block", 32, "--no-faint", *duration(audio)  # This detector fires in pauses too.
    result = card.birdcore("live", tmp_path / "d.txt", "-o", tmp_path / "run", *options)
    assert result.returncode == 0, result.stderr
    assert len(expected) > 20
    assert_starts_on(card, expected, tmp_path / "run")
    rows = read_events(tmp_path / "run")
    assert [int(row["sample"]) for row in rows] == expected
    assert all(began < datetime.fromisoformat(row["wall_time"]) < datetime.now(UTC) for row in rows)
    assert "real-time priority" in result.stderr
    assert "\x1b" not in result.stderr


def test_noise_starts_on_the_trigger_sample_and_replay_agrees(tmp_path):
    audio = whistles("a" * 30, factor=np.random.default_rng(0).normal(1, 0.02, 30))
    rule = 'target = "a"\nactions = ["noise"]\ncatch_fraction = 0.2\n'
    rule += "pitch = { above_percentile = 40, min_history = 3 }"
    path, card = write_experiment(tmp_path, rule, top=POLITE), AlsaFiles(tmp_path, audio)
    result = card.birdcore(
        "live", path, "-o", tmp_path / "run", "--record", "continuous", *duration(audio)
    )
    assert result.returncode == 0, result.stderr
    offline = replay(path, (audio, RATE_HZ))
    assert [row["outcome"] for row in read_events(tmp_path / "run")] == list(offline["outcome"])
    assert set(offline["outcome"]) == {"delivered", "catch", "withheld"}
    assert_starts_on(card, offline["sample"][offline["outcome"] == "delivered"], tmp_path / "run")
    (saved,) = (tmp_path / "run/recordings/w1").glob("*.wav")
    np.testing.assert_array_equal(read_audio(saved)[0], audio)


def test_a_script_gets_every_event_while_a_thread_hogs_the_gil(tmp_path):
    audio = whistles("abcabc")
    script = """
        import sys, threading
        from birdcore import Rig

        def hog():
            while True:
                sum(range(200_000))

        def on_event(event):
            called.append(event.sample)
            raise RuntimeError("a bug in the script")

        called = []
        _, path, run = sys.argv
        rig = Rig(path, output=run, device="filerig", duration_s=1.6, on_event=on_event)
        threading.Thread(target=hog, daemon=True).start()
        with rig:
            print([event.sample for event in rig])
        print(called)
    """
    path, card = write_experiment(tmp_path, top=POLITE), AlsaFiles(tmp_path, audio)
    result = card.python("-c", textwrap.dedent(script), path, tmp_path / "run")
    expected = replay(path, (audio, RATE_HZ))["sample"].tolist()
    assert result.stdout == f"{expected}\n" * 2, result.stderr
    assert_starts_on(card, expected[::3], tmp_path / "run")
    assert result.stderr.count("a bug in the script") == 1


def test_each_event_gives_one_edge_of_the_set_width(tmp_path, simulated_board):  # noqa: F811
    audio = whistles("abab a")
    rule = f'{TTL}\n[[bird.rule]]\ntarget = "b"\nactions = ["ttl"]'
    board = f'[board]\nport = "{simulated_board.port}"\nmax_age_s = 60'
    path = write_experiment(tmp_path, rule, top=POLITE + board)
    result = AlsaFiles(tmp_path, audio).birdcore(
        "live", path, "-o", tmp_path / "run", *duration(audio)
    )
    assert result.returncode == 0, result.stderr
    pulses = simulated_board.pulses(5)
    assert [pulse.pin for pulse in pulses] == [8, 7, 8, 7, 8]
    assert [pulse.width_s for pulse in pulses] == pytest.approx(
        [0.002, 0.001] * 2 + [0.002], abs=5e-5
    )


def test_a_board_that_comes_and_goes_gets_no_stale_trigger(tmp_path, piped_rig, unplugged_board):  # noqa: F811
    board = unplugged_board
    top = f'{POLITE}[board]\nport = "{board.port}"\nmax_age_s = 60'
    rig = piped_rig(write_experiment(tmp_path, 'target = "a"\nactions = ["ttl"]', top=top))

    def sing_once():
        n_before = len(rig.events())
        rig.sing(whistles("  a  "))
        wait_until(lambda: len(rig.events()) > n_before)

    sing_once()
    for n_connections in (1, 2):
        board.plug()
        wait_until(lambda n=n_connections: rig.log().count("connected to") == n)
        sing_once()
        assert len(board.pulses(n_connections)) == n_connections
        n_complaints = rig.log().count("No TTL goes out")
        board.unplug()
        wait_until(lambda n=n_complaints: rig.log().count("No TTL goes out") > n)
        sing_once()
    assert [row["reason"] for row in rig.events()] == ["no_board", ""] * 2 + ["no_board"]


def test_events_and_audio_survive_a_kill(tmp_path, piped_rig):
    rig = piped_rig(write_experiment(tmp_path, top=POLITE))
    rig.sing(whistles("aaa"))
    wait_until(lambda: len(rig.events()) == 3)
    saved = tmp_path / "run" / rig.events()[-1]["recording"]
    wait_until(lambda: saved.stat().st_size > 4 * 0.9 * RATE_HZ)
    rig.process.kill()
    rig.process.wait()
    assert len(rig.events()) == 3
    assert len(read_audio(saved)[0]) > 0.6 * RATE_HZ


def test_a_device_that_stalls_vanishes_and_returns_leaves_the_clock_right(tmp_path, piped_rig):
    rig = piped_rig(write_experiment(tmp_path, top=POLITE))
    rig.sing(whistles("a"))
    wait_until(lambda: "has stopped delivering audio" in rig.log())
    plugged = tmp_path / "alsa/.asoundrc"
    unplugged = plugged.rename(tmp_path / "unplugged")
    rig.hum_until("filerig is not connected")
    unplugged.rename(plugged)
    rig.hum_until("delivering audio again")
    rig.sing(whistles(" a "))
    wait_until(lambda: len(rig.events()) == 2 and "dropout at sample" in rig.log())
    lost_s = [float(row["time_s"]) - int(row["sample"]) / RATE_HZ for row in rig.events()]
    assert lost_s[1] - lost_s[0] > 1


def test_a_stalled_device_does_not_hold_up_a_stop(tmp_path, piped_rig):
    rig = piped_rig(write_experiment(tmp_path, top=POLITE))
    rig.process.send_signal(signal.SIGTERM)
    assert rig.process.wait(60) == 0
    assert "stopped:" in rig.log()


def test_a_new_detector_file_is_taken_and_a_broken_one_is_not(tmp_path, piped_rig):
    rig = piped_rig(write_experiment(tmp_path, top=POLITE))
    (tmp_path / "whistles.txt").write_text(whistle_model().to_text()[:500])
    rig.hum_until("keeps the old detector")
    rig.sing(whistles(" a "))
    wait_until(rig.events)
    whistle_model("ba", threshold=0.9).save(tmp_path / "whistles.txt")
    rig.hum_until("has taken over")
    rig.sing(whistles(" a "))
    wait_until(lambda: len(rig.events()) == 2)
    stored = [tmp_path / f"run/detectors/{row['detector']}.txt" for row in rig.events()]
    assert stored[0].read_text() == whistle_model().to_text()
    assert stored[1].read_text() == (tmp_path / "whistles.txt").read_text()


def test_triggers_go_on_when_the_disk_refuses_audio(tmp_path):
    audio = whistles("a" * 10)
    path, card = (
        write_experiment(tmp_path, 'target = "a"\nactions = []', top=POLITE),
        AlsaFiles(tmp_path, audio),
    )
    limited = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000));"
        "from birdcore.cli.app import main; main()"
    )
    result = card.python(
        "-c",
        limited,
        "live",
        path,
        "-o",
        tmp_path / "run",
        "--device",
        card.device,
        *duration(audio),
    )
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("cannot save audio") == 1
    assert [row["outcome"] for row in read_events(tmp_path / "run")] == ["delivered"] * 10


def test_a_disk_that_really_fills_costs_no_trigger_and_no_row(tmp_path, piped_rig):
    path = write_experiment(tmp_path, 'target = "a"\nactions = ["pulse"]', top=POLITE)
    rig = piped_rig(path, disk_mb=80)
    rig.sing(whistles(" a "))
    wait_until(rig.events)
    with (rig.run / "filler").open("wb", buffering=0) as filler:
        with pytest.raises(OSError, match="No space left"):
            while True:
                filler.write(bytes(1 << 20))
        rig.sing(whistles("a" * 40 + " " * 4))  # more rows than the file's last page holds
        next(line for line in rig.process.stderr if "Triggers go on, and its lines wait" in line)
        wait_until(lambda: len(starts_of(rig.card.output()[:, 0])) == 41)
        filler.truncate(0)
    rig.hum_until("no line was lost")
    assert [row["outcome"] for row in rig.events()] == ["delivered"] * 41
    assert "No space left" in rig.log()


def test_an_unknown_device_lists_those_there_are(tmp_path):
    card = AlsaFiles(tmp_path, np.zeros(100))
    path = write_experiment(tmp_path)
    result = card.python(
        "-m", "birdcore", "live", path, "-o", tmp_path / "run", "--device", "scarlett"
    )
    assert result.returncode == 2
    assert "no input device 'scarlett'" in result.stderr and "filerig" in result.stderr
    assert not (tmp_path / "run").exists()


def test_without_portaudio_it_says_what_to_install(tmp_path):
    hidden = (
        "import ctypes.util; ctypes.util.find_library = lambda name: None;"
        "from birdcore.cli.app import main; main()"
    )
    card = AlsaFiles(tmp_path, np.zeros(100))
    result = card.python("-c", hidden, "live", write_experiment(tmp_path), "-o", tmp_path / "run")
    assert result.returncode == 1
    assert "apt install libportaudio2" in result.stderr
