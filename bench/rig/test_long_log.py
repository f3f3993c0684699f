"""Months of events: the memory of a report and the time of a resume, beside Python's csv module."""

import csv
import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

from birdcore import replay
from birdcore.io.audio.source import write_wav
from birdcore.rig.events import FIRST_COLUMNS
from support.whistles import RATE_HZ, whistles, write_experiment

N_ROWS = 5_000_000
RULE = 'target = "a"\nactions = ["noise"]\npitch = { above_percentile = 50 }'


def write_log(path, order):
    """A rendition every 2 s, with a restart each day. `order` gives each row's number."""
    rng = np.random.default_rng(0)
    with path.open("w", newline="") as file:
        file.write(",".join(FIRST_COLUMNS) + "\n")
        for numbers in np.array_split(order, 100):
            times = np.datetime64("2026-01-01T00:00:00.250000") + numbers.astype("m8[s]") * 2
            days, seconds = np.divmod(2 * numbers, 86_400)
            columns = days.tolist(), seconds.tolist(), times.astype(str).tolist()
            pitches_hz = rng.normal(2000, 40, len(numbers)).tolist()
            file.writelines(
                f",0,a,{s * RATE_HZ},{s}.000000,1.006921,w1,{hz:.3f},"
                f"{'delivered,' if hz > 2000 else 'withheld,pitch'},1,{when}+01:00,2000.000,,,,,"
                f"-20.007,,,{s * RATE_HZ if hz > 2000 else ''},df793d854d,"
                f"recordings/w1/w1_{when[:10]}_08-30-00.000000+0100.wav,2.013000,{day + 1}\n"
                for day, s, when, hz in zip(*columns, pitches_hz, strict=True)
            )


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    write_log(folder / "in order", np.arange(N_ROWS))
    write_log(folder / "sorted", np.random.default_rng(1).permutation(N_ROWS))
    write_log(folder / "sorted and stale", np.arange(N_ROWS - 43_200)[::-1])
    start = time.perf_counter()
    with (folder / "in order").open(newline="") as file:
        assert sum(1 for _ in csv.reader(file)) == N_ROWS + 1
    yield folder, time.perf_counter() - start
    shutil.rmtree(folder)


def run_birdcore(*arguments):
    """Its seconds and its peak memory in MB."""
    # A child begins with the memory of its parent, so a small one starts it.
    measure = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print([time.perf_counter() - start, resource.getrusage(-1).ru_maxrss / 1000])"
    )
    command = [sys.executable, "-c", measure, sys.executable, "-m", "birdcore", *arguments]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


@pytest.mark.parametrize("order", ["in order", "sorted", "sorted and stale"])
@pytest.mark.parametrize("written_by", ["this release", "release 0.1"])
def test_long_log(tmp_path, logs, figure, benchmark, order, written_by):
    (folder, peer_s), run, song = logs, tmp_path / "run", tmp_path / "song.wav"
    experiment = write_experiment(tmp_path, RULE)
    write_wav(song, whistles("aa"), RATE_HZ)
    replay(experiment, song, output=run, record="off")
    shutil.copy(folder / order, run / "events.csv")
    if written_by == "release 0.1":
        shutil.rmtree(run / "state")
    else:
        shutil.copy(folder / "in order", run / "state/all-events.csv")
    os.sync()

    name = f"5 million rows of {written_by}, {order}"
    report_s, report_mb = run_birdcore("report", run, "-o", tmp_path / "run.html")
    figure(f"{name}: report", report_mb, "MB", at_most=500)
    figure(f"{name}: report / csv.reader", report_s / peer_s, "x")
    resume = ("live", experiment, "--replay", song, "--record", "off", "-o", run, "--resume")
    resume_s, _ = benchmark.pedantic(run_birdcore, resume, rounds=1)
    figure(f"{name}: resume", resume_s, "s", at_most=5)
    figure(f"{name}: resume / csv.reader", resume_s / peer_s, "x")
    figure(f"{name}: the next resume", run_birdcore(*resume)[0], "s", at_most=5)
    shutil.rmtree(run)
