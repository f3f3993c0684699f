"""How long the command takes to do next to nothing, beside Python importing numpy."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

from birdcore.io.audio.source import write_wav
from support.detectors import chirps, random_model


def test_start_up(tmp_path, benchmark, figure):
    # As large as a three-target detector of the default recipe.
    shapes = [(32, 4, 1, False), *((32, 2, lag, True) for lag in (4, 8, 16, 32, 32))]
    random_model(convolutions=shapes, layers=((9, "relu"), (3, "logistic"))).save(
        tmp_path / "d.txt"
    )
    write_wav(tmp_path / "short.wav", chirps(2), 44100)
    birdcore = Path(sys.executable).with_name("birdcore")
    commands = {
        "import numpy": [sys.executable, "-c", "import numpy"],
        "birdcore --help": [birdcore, "--help"],
        "birdcore detect, 2 s of audio": [birdcore, "detect", "d.txt", "short.wav"],
    }
    seconds = {name: [] for name in commands}

    def run_each():
        for name, command in commands.items():
            start = time.perf_counter()
            subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.DEVNULL)
            seconds[name].append(time.perf_counter() - start)

    benchmark.pedantic(run_each, rounds=9)
    for name, times in seconds.items():
        bar = 0.5 if name.startswith("birdcore") else None
        figure(f"start-up: {name}", statistics.median(times), "s", at_most=bar)
