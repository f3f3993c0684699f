"""The rig: cost of the callback, and a day of replay."""

import ctypes
import hashlib
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from birdcore import Recording, read_audio, train
from birdcore._core.stream import callback_address
from birdcore.detect import training
from birdcore.rig.engine import Engine
from birdcore.rig.experiment.options import load_experiment
from birdcore.rig.history import History
from birdcore.rig.replay import Replay
from support.whistles import read_events, whistles, write_experiment

RATE_HZ = 44100
BLOCK_SAMPLES = 32
N_BIRDS = 8
RULES = """
[[bird.rule]]
target = "b+30ms"
actions = ["ttl"]
pin = 7
[[bird.rule]]
target = "d+30ms"
after = ["c+30ms"]
pitch = { above_percentile = 30, min_history = 3 }
catch_fraction = 0.1
actions = ["noise"]
"""


@pytest.fixture(scope="module")
def detector(data_dir, pytestconfig):
    """Three targets by the default recipe, kept until the training code changes."""
    code = b"".join(map(Path.read_bytes, sorted(Path(training.__file__).parent.rglob("*.py"))))
    path = pytestconfig.cache.mkdir("rig") / f"g402-{hashlib.sha256(code).hexdigest()[:8]}.txt"
    if not path.exists():
        train(data_dir / "zebra-G402/train", ["b+30ms", "c+30ms", "d+30ms"]).save(path)
    return path


@pytest.fixture(scope="module")
def song(data_dir):
    files = sorted((data_dir / "zebra-G402/train").glob("*.wav"))
    return np.concatenate([read_audio(file)[0] for file in files])[: 60 * RATE_HZ]


def write_birds(folder, detector):
    bird = f"[[bird]]\nname = 'bird{{0}}'\nchannel = {{0}}\ndetector = '{detector}'\n"
    path = folder / "experiment.toml"
    path.write_text("".join(bird.format(n) + RULES for n in range(N_BIRDS)))
    return path


def test_callback_cost(native, detector, song, tmp_path, figure, benchmark):
    """Eight birds sing at once, with pitch, noise and recording."""
    timer = native("callback_timer.cpp", "-O2")
    experiment = load_experiment(write_birds(tmp_path, detector), {})
    engine = Engine(experiment, RATE_HZ, History(), keep_audio=True)
    engine.ask_for_realtime(False)
    frames = np.stack([np.roll(song, 300_007 * n) for n in range(N_BIRDS)], axis=1)
    output = np.zeros((BLOCK_SAMPLES, N_BIRDS), np.float32)
    seconds = np.zeros((len(frames) // 32_000, 1000))
    events = []

    def run():
        for part, times in zip(
            frames[: seconds.size * 32].reshape(len(seconds), -1), seconds, strict=True
        ):
            pointers = (
                callback_address(),
                engine.address,
                part.ctypes.data,
                output.ctypes.data,
            )
            sizes = (N_BIRDS, BLOCK_SAMPLES, len(times))
            timer.time_callback(
                *map(ctypes.c_void_p, pointers),
                *map(ctypes.c_size_t, sizes),
                ctypes.c_void_p(times.ctypes.data),
            )
            engine.take_audio()
            events.extend(engine.take_events())

    benchmark.pedantic(run)
    assert sum(event.rule == "2" and event.outcome == "delivered" for event in events) > 50
    percent = 100 * seconds / (BLOCK_SAMPLES / RATE_HZ)
    name = "rig, 8 birds, 32-sample blocks: share of the period"
    figure(f"{name}, median", np.median(percent), "%", at_most=5)
    figure(f"{name}, mean", percent.mean(), "%")
    figure(f"{name}, p99.9", np.percentile(percent, 99.9), "%", at_most=25)
    figure(f"{name}, maximum", percent.max(), "%")


@dataclass
class Loop:
    """Decodes as one long recording that repeats `audio`."""

    audio: np.ndarray
    n_samples: int
    name = "day"
    rate_hz = RATE_HZ
    n_channels = 1
    note = None
    holds_floats = False

    def decode(self, start, stop):
        at = start % len(self.audio)
        piece = self.audio[at : at + stop - start]
        return np.concatenate([piece, self.audio[: stop - start - len(piece)]])[:, np.newaxis]

    def close(self):
        pass


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6


@pytest.mark.timeout(3600)
def test_a_day_of_replay(tmp_path, figure):
    """One unbroken stream, with a bout every minute. Bouts are saved, and deleted every hour."""
    n_loop = 66 * 40_000  # whole hops, so that each minute's events must fall alike
    minute = np.random.default_rng(0).normal(0, 1e-3, n_loop).astype(np.float32)
    bout = whistles("abc" * 10, factor=np.random.default_rng(0).normal(1, 0.02, 30))
    minute[RATE_HZ:][: len(bout)] = bout
    rule = 'target = "a"\npitch = { above_percentile = 50 }\nactions = ["noise"]'
    n_loops = -(-24 * 3600 * RATE_HZ // n_loop)
    began = datetime.fromisoformat("2026-03-01T00:00:00+00:00")
    name = Path("w1_20260301T000000.000+0000.wav")
    day = Recording("day", path=name, _array=Loop(minute, n_loops * n_loop))

    memory_mb, run = [], tmp_path / "run"
    with Replay(write_experiment(tmp_path, rule), day, output=run) as job:
        for piece, _ in enumerate(job.play(day), start=1):
            if piece % (3600 * RATE_HZ // 65536) == 0:
                memory_mb.append(resident_mb())
                for file in sorted((run / "recordings/w1").iterdir())[:-2]:
                    file.unlink()
    figure(
        "rig, 24 h replay: memory after 24 h / after 1 h",
        memory_mb[-1] / memory_mb[0],
        at_most=1.02,
    )

    rows = read_events(run)
    samples = np.array([int(row["sample"]) for row in rows]).reshape(n_loops, -1)
    assert samples.shape[1] == 30
    expected = samples[0] + n_loop * np.arange(n_loops)[:, np.newaxis]
    figure(
        "rig, 24 h replay: drift of events", np.abs(samples - expected).max(), "samples", at_most=0
    )
    wall_s = [(datetime.fromisoformat(row["wall_time"]) - began).total_seconds() for row in rows]
    errors_s = (
        np.array([wall_s, [float(row["time_s"]) for row in rows]]) - expected.ravel() / RATE_HZ
    )
    figure("rig, 24 h replay: error of time stamps", 1e6 * np.abs(errors_s).max(), "µs", at_most=2)
