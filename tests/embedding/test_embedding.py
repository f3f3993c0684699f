"""cpp/examples, built as a user would against the installed package, gives Python's events.

`make cross` runs the comparisons again on programs for another CPU: BIRDCORE_EXAMPLES is their
folder and BIRDCORE_EMULATOR the command that runs them.
"""

import os
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest

from birdcore import Detector, SyntheticFinch, read_audio
from birdcore.detect.parts import Target
from birdcore.io.audio.source import resample
from support.detectors import random_model

ROOT = Path(__file__).parents[2]
DETECTOR = ROOT / "tests/fixtures/detector-v1.txt"


def run(*command):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    if not (ROOT / "build/dev/libbirdcore.a").exists():
        pytest.skip("needs the C++ libraries: run make build")
    folder = tmp_path_factory.mktemp("installed")
    run("cmake", "--install", ROOT / "build/dev", "--prefix", folder / "first")
    return (folder / "first").rename(folder / "moved")  # the package must not know its place


@pytest.fixture(scope="module")
def example(request, tmp_path_factory):
    """example("answer_back", ...) runs it and returns its events."""
    folder = os.environ.get("BIRDCORE_EXAMPLES")
    if not folder:
        folder, prefix = tmp_path_factory.mktemp("examples"), request.getfixturevalue("prefix")
        run("cmake", "-S", ROOT / "cpp/examples", "-B", folder, f"-DCMAKE_PREFIX_PATH={prefix}")
        run("cmake", "--build", folder)

    def events(name, *arguments):
        emulator = shlex.split(os.environ.get("BIRDCORE_EMULATOR", ""))
        rows = [line.split(",") for line in run(*emulator, Path(folder, name), *arguments).split()]
        return [(target, int(sample), float(np.float32(score))) for target, sample, score in rows]

    return events


@pytest.fixture(scope="module")
def song():
    return SyntheticFinch(seed=7).bout(n_motifs=3).audio


def test_cpp_example_gives_pythons_events_and_sings_after_each(example, song, tmp_path):
    song.tofile(tmp_path / "in.f32")
    events = example("answer_back", DETECTOR, tmp_path / "in.f32", tmp_path / "out.f32")
    assert len(events) >= 3
    assert events == Detector.load(DETECTOR).process(song)
    answer = np.fromfile(tmp_path / "out.f32", np.float32)
    assert answer.size == song.size
    assert np.abs(answer[: events[0][1] - 32]).max() < 1e-6
    assert all(answer[sample : sample + 1700].std() > 0.02 for _, sample, _ in events)


def test_c_example_gives_pythons_events_at_another_rate(example, song, tmp_path):
    audio = resample(song, 44100, 48000)
    audio.tofile(tmp_path / "in.f32")
    events = example("detect_from_c", DETECTOR, tmp_path / "in.f32", 48000)
    assert len(events) >= 3
    assert events == Detector.load(DETECTOR, rate_hz=48000).process(audio)


def test_c_interface_from_c(prefix, tmp_path):
    library = next(prefix.glob("lib*/libbirdcore_c.*")).parent
    flags = ["-std=c99", "-pedantic", "-Wall", "-Werror", f"-I{prefix}/include", f"-L{library}"]
    source = Path(__file__).with_name("c_api_test.c")
    run("cc", source, *flags, f"-Wl,-rpath,{library}", "-lbirdcore_c", "-o", tmp_path / "test")
    random_model(targets=(Target("always", -9, 0),)).save(tmp_path / "día.txt")
    assert run(tmp_path / "test", tmp_path / "día.txt") == ""


def test_a_program_written_for_the_release_compiles_and_gives_its_events(prefix, tmp_path):
    release, library = ROOT / "tests/fixtures/release-0.1", next(prefix.glob("lib*"))
    flags = ["-std=c++20", f"-I{prefix}/include", f"-L{library}", f"-Wl,-rpath,{library}"]
    libraries = ["-lbirdcore", "-lbirdcore_c", "-pthread"]
    run("c++", release / "program.cpp", *flags, *libraries, "-o", tmp_path / "program")
    read_audio(release / "song.flac")[0].tofile(tmp_path / "in.f32")
    rows = [line.split(",") for line in (release / "events.csv").read_text().splitlines()[1:]]
    printed = run(tmp_path / "program", release / "detector.txt", tmp_path / "in.f32")
    assert printed.split() == [f"{row[2]},{row[3]}" for row in rows]


def test_the_package_needs_neither_python_nor_eigen(prefix):
    for path in prefix.glob("lib*/cmake/birdcore/*.cmake"):
        assert not any(word in path.read_text() for word in ("Eigen", "Python", str(ROOT)))
    headers = sorted(prefix.glob("include/birdcore/**/*.h*"))
    assert len(headers) > 5
    assert not any("Eigen" in header.read_text() for header in headers)
    run("c++", "-std=c++20", "-fsyntax-only", f"-I{prefix}/include", "-xc++", *headers)
