"""How the batch commands scale with length, cores and the number of files. Needs 4 GB of disk."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import soundfile

import birdcore

RATE_HZ = 44100

# A small process in between, since a child's peak memory starts from its parent's.
MEASURE = """
import json, resource, subprocess, sys, time
start_s = time.perf_counter()
subprocess.run([sys.executable, "-m", "birdcore", *sys.argv[1:]], check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
peak_mb = peak / (2**20 if sys.platform == "darwin" else 2**10)
print(json.dumps([time.perf_counter() - start_s, peak_mb]))
"""


def run(*arguments):
    """Return the wall-clock seconds and peak megabytes of a whole command, start-up included."""
    command = [sys.executable, "-c", MEASURE, *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


@pytest.fixture(scope="module")
def song(data_dir):
    paths = sorted((data_dir / "zebra-G402/untyped").glob("*.wav"))
    return np.concatenate([soundfile.read(path, dtype="int16")[0] for path in paths])


@pytest.fixture
def write_song(song, tmp_path):
    """Writes real song, repeated to any length. The large files go when the test ends."""

    def write(name, duration_s):
        n_samples = round(duration_s * RATE_HZ)
        with soundfile.SoundFile(tmp_path / name, "w", RATE_HZ, 1, "PCM_16") as file:
            for start in range(0, n_samples, len(song)):
                file.write(song[: n_samples - start])
        os.sync()  # Or the command's own output would queue behind this on its way to disk.
        return tmp_path / name

    yield write
    for path in tmp_path.rglob("*.wav"):
        path.unlink()


@pytest.fixture(scope="module")
def detector(data_dir):
    """The published geometry: the cheaper the detector, the more the runner's own cost shows."""
    return data_dir / "lab-files/detectors/sample.txt"


def links(source, folder, n_files):
    folder.mkdir()
    for index in range(n_files):
        os.link(source, folder / f"{index:05d}.wav")
    return folder


def test_ten_hours_against_one(detector, write_song, tmp_path, figure):
    (short_s, short_mb), (long_s, long_mb) = (
        run("detect", detector, write_song("song.wav", hours * 3600), "-o", tmp_path / "out.csv")
        for hours in (1, 10)
    )
    figure("batch: detect, memory of 10 h / 1 h", long_mb / short_mb, "x", at_most=1.1)
    figure("batch: detect, time of 10 h / 1 h", long_s / short_s, "x", at_most=11)
    figure("batch: detect, 10 h in one file, memory", long_mb, "MB")
    figure("batch: detect, 10 h in one file, time", long_s, "s")


@pytest.mark.parametrize("command", ["pitch", "onsets", "motifs"])
def test_ten_times_the_audio(command, data_dir, write_song, tmp_path, figure):
    options = ["-o", tmp_path / "out.csv"]
    if command == "motifs":
        example = sorted((data_dir / "zebra-G402/train").glob("*.wav"))[0]
        labels = birdcore.read_labels(f"{example}.not.mat")
        first = "".join(labels.label).index("abcd")
        from_s, to_s = labels.onset_s[first], labels.offset_s[first + 3]
        options += ["--example", example, "--from", f"{from_s}s", "--to", f"{to_s}s"]
    (short_s, short_mb), (long_s, long_mb) = (
        run(command, write_song("song.wav", minutes * 60), *options) for minutes in (3, 30)
    )
    figure(f"batch: {command}, memory of 30 min / 3 min", long_mb / short_mb, "x", at_most=1.1)
    figure(f"batch: {command}, time of 30 min / 3 min", long_s / short_s, "x", at_most=11)


def test_two_cores_against_one(detector, write_song, tmp_path, figure):
    folder = links(write_song("song.wav", 60), tmp_path / "in", 480)

    def seconds(jobs):
        return run("detect", detector, folder, "--jobs", jobs, "-o", tmp_path / f"{jobs}.csv")[0]

    # The best of three turns each, since whatever else runs takes its time from one of the cores.
    one_s, two_s = np.min([(seconds(1), seconds(2)) for _ in range(3)], axis=0)
    assert (tmp_path / "1.csv").read_bytes() == (tmp_path / "2.csv").read_bytes()
    figure("batch: detect, speed of 2 cores / 1 core", one_s / two_s, "x", at_least=1.7)


def test_many_short_files_against_one_long(detector, write_song, tmp_path, figure):
    n_files, duration_s = 10_000, 0.5
    folder = links(write_song("short.wav", duration_s), tmp_path / "in", n_files)
    many_s, one_s = (
        run("detect", detector, recordings, "--jobs", 1, "-o", tmp_path / "out.csv")[0]
        for recordings in (folder, write_song("long.wav", n_files * duration_s))
    )
    cost_ms = 1000 * (many_s - one_s) / n_files
    figure("batch: detect, cost of a file beyond its audio", cost_ms, "ms", at_most=2)
