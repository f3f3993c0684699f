"""What the benchmarks share: figures against their bars, races between peers, native peers."""

import ctypes
import json
import math
import os
import statistics
import subprocess
import time
from functools import cache
from pathlib import Path

import pytest

from birdcore import train
from birdcore.io.recordings import find_recordings
from support.fixtures import data_dir, simd_level  # noqa: F401

ROOT = Path(__file__).parent.parent
FIGURES = {}
REGRESSION = 0.15  # a figure this much worse than the saved one is flagged


def pytest_addoption(parser):
    parser.addoption("--save-figures", type=Path, help="write this run's figures as JSON")
    parser.addoption("--compare-figures", type=Path, help="flag figures worse than in that file")


@pytest.fixture
def figure():
    """figure("detector: streaming / FFTW", 3.1, "x", at_least=2) records a result for the summary.

    A missed bar or a regression fails the run at its end, after every figure has been printed.
    """

    def record(name, value, unit="", *, at_least=None, at_most=None):
        FIGURES[name] = {
            "value": float(value),
            "unit": unit,
            "at_least": at_least,
            "at_most": at_most,
        }

    return record


@pytest.fixture(scope="session")
def trained(data_dir):  # noqa: F811
    """trained("zebra-G402", "bcd", seed) is trained once on train/, or on its first files."""

    @cache
    def get(bird, syllables, seed, n_files=None):
        recordings = find_recordings(data_dir / bird / "train")[:n_files]
        return train(recordings, [f"{name}+30ms" for name in syllables], seed=seed)

    return get


@pytest.fixture
def race(benchmark):
    """race({"birdcore": f, "peer": g}, rounds=7) gives each one's median CPU seconds per call.

    The contestants take turns, so that a change in the machine's speed affects all alike.
    pytest-benchmark times the first of them, for its own tables and saved runs. Once per test.
    """

    def run(contestants, rounds=7):
        seconds = {name: [] for name in contestants}
        first, *peers = contestants

        def timed(name):
            start = time.process_time()
            contestants[name]()
            seconds[name].append(time.process_time() - start)

        def run_peers():
            for name in peers:
                timed(name)

        benchmark.pedantic(lambda: timed(first), setup=run_peers, rounds=rounds + 1)
        medians = {name: statistics.median(times[1:]) for name, times in seconds.items()}
        benchmark.extra_info.update(medians)
        return medians

    return run


@pytest.fixture(scope="session")
def native(tmp_path_factory):
    """native("plain_voice.cpp", "-O2") compiles bench/peers/plain_voice.cpp for ctypes.

    With core=True it is linked with the core and may include its public and private headers.
    """

    def compile_peer(source, *flags, core=False):
        library = tmp_path_factory.mktemp("native") / "peer.so"
        command = [os.environ.get("CXX", "c++"), "-std=c++20", "-shared", "-fPIC"]
        command += [ROOT / "bench/peers" / source, "-o", library, *flags]
        if core:
            command += [f"-I{ROOT}/cpp/include", f"-I{ROOT}/cpp/src", "-pthread"]
            command += [ROOT / "build/dev/libbirdcore.a"]
        subprocess.run(command, check=True)
        return ctypes.CDLL(str(library))

    return compile_peer


def _verdict(figure, saved):
    value, low, high = figure["value"], figure["at_least"], figure["at_most"]
    if low is None and high is None:
        return ""
    if not (-math.inf if low is None else low) <= value <= (math.inf if high is None else high):
        return "MISSED"
    if saved is not None and (low is None or high is None):
        loss = value - saved["value"] if low is None else saved["value"] - value
        if loss > REGRESSION * abs(saved["value"]):
            return f"REGRESSED from {saved['value']:.4g}"
    return "ok"


def _verdicts(config):
    path = config.getoption("--compare-figures")
    saved = json.loads(path.read_text()) if path else {}
    return {name: _verdict(figure, saved.get(name)) for name, figure in FIGURES.items()}


def pytest_sessionfinish(session):
    if set(_verdicts(session.config).values()) - {"", "ok"}:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter, config):
    terminalreporter.section("figures")
    width = max(map(len, FIGURES), default=0)
    for name, verdict in _verdicts(config).items():
        figure = FIGURES[name]
        limits = ((">=", figure["at_least"]), ("<=", figure["at_most"]))
        bar = " ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)
        value = f"{figure['value']:.4g} {figure['unit']}"
        terminalreporter.line(f"{name:<{width}}  {value:<14}  {bar:<16}  {verdict}".rstrip())
    if path := config.getoption("--save-figures"):
        path.write_text(json.dumps(FIGURES, indent=1) + "\n")
