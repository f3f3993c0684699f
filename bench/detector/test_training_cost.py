"""Time and memory of the whole `birdcore train` command, imports and compilation included."""

import subprocess
import sys
import time

import numpy as np
import pytest

from birdcore import SyntheticFinch
from support.lab_files import save_mat

# The command reports its own peak, as a child's resource usage can inherit its parent's.
COMMAND = """
import atexit, pathlib, sys
from birdcore.cli.app import main
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text()))
main(sys.argv[1:])
"""


@pytest.fixture
def measure(benchmark, figure, tmp_path):
    def run(name, *arguments, most_s, most_gb):
        command = [sys.executable, "-c", COMMAND, "train", *arguments, "-o", tmp_path / "out.txt"]
        start_s = time.perf_counter()
        output = benchmark.pedantic(subprocess.check_output, (command,), {"text": True})
        figure(f"train: {name}, time", time.perf_counter() - start_s, "s", at_most=most_s)
        peak_kib = int(output.split("VmHWM:")[1].split()[0])
        figure(f"train: {name}, memory", peak_kib * 1024 / 1e9, "GB", at_most=most_gb)

    return run


def test_three_targets_of_a_zebra_finch(measure, data_dir):
    targets = [word for label in "bcd" for word in ("--target", f"{label}+30ms")]
    measure("G402", data_dir / "zebra-G402/train", *targets, most_s=40, most_gb=1.5)


def test_a_thousand_songs_and_non_songs(measure, tmp_path):
    """Each clip is one of 100 synthetic ones at its own level and in its own noise."""
    bird, rng, n = SyntheticFinch(), np.random.default_rng(0), 44100
    songs, others = [], []
    for _ in range(100):
        bout = bird.bout(n_motifs=1)
        start = n + round((bout.labels.onsets_of("c")[0] - 0.4) * n)
        songs.append(np.pad(bout.audio, n)[start : start + n])
        others.append(np.resize(bird.bout(n_motifs=0).audio, n))
    variables = {"fs": float(n)}
    for name, clips in ("song", songs), ("nonsong", others):
        matrix = np.tile(clips, (10, 1)) * rng.uniform(0.5, 1, (1000, 1))
        variables[name] = (matrix + rng.normal(0, 1e-3, matrix.shape)).T
    path = save_mat(tmp_path / "song.mat", variables, "v6")
    measure("1000 + 1000 clips", path, "--target", "430ms", most_s=120, most_gb=2)
