"""The detector's cost per frame, beside plain C++ on FFTW and OpenBLAS and beside numpy."""

import ctypes
from functools import cache

import numpy as np
import pytest
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_limits

from birdcore import Detector, SyntheticFinch, train
from birdcore.detect.parts import Target, spectrogram
from peers.onnx_detector import OnnxDetector
from support.detectors import PUBLISHED, chirps, random_model

AUDIO = chirps(seconds=10)
HOP, WINDOW = PUBLISHED.hop_samples, PUBLISHED.window_samples
N_FRAMES = (AUDIO.size - WINDOW) // HOP + 1
MODEL = random_model(targets=(Target("never", threshold=9),))


ONE = ["c+30ms"]
ELEVEN = [*(f"{name}+{ms}ms" for name in "abcde" for ms in (20, 40)), "i+20ms"]


@cache
def default_recipe(*targets):
    """It is trained, since a frame's cost depends on how many of its units are silent."""
    bird = SyntheticFinch(seed=0)
    return train([bird.bout(3).recording(f"bout {i}") for i in range(8)], targets).model


@pytest.fixture(scope="module")
def peers(native):
    # The plain version gets every advantage: this CPU's instructions and reordered sums.
    flags = (
        "-O3",
        "-march=native",
        "-fassociative-math",
        "-fno-signed-zeros",
        "-fno-trapping-math",
    )
    library = native(
        "detector_peers.cpp", *flags, "-fno-math-errno", "-lfftw3f", "-lopenblas", core=True
    )
    for kind in ("core", "plain"):
        getattr(library, f"open_{kind}").restype = ctypes.c_void_p
        run = getattr(library, f"run_{kind}")
        run.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_long, ctypes.c_void_p]
        run.restype = ctypes.c_float
    library.peak_multiply_adds.argtypes = [ctypes.c_long]
    library.peak_multiply_adds.restype = ctypes.c_double
    return library


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


def hop_by_hop(peers, kind, model):
    handle = getattr(peers, f"open_{kind}")(model.to_text().encode())

    def run(seconds=None):
        times = None if seconds is None else seconds.ctypes.data
        return getattr(peers, f"run_{kind}")(handle, AUDIO.ctypes.data, AUDIO.size, times)

    return run


class NumpyDetector:
    """The published steps in float32, as a careful user of numpy would write them."""

    def __init__(self, model):
        self.window = np.hamming(WINDOW).astype(np.float32)
        self.bins = slice(PUBLISHED.bins.start, PUBLISHED.bins.stop)
        self.context = np.zeros((model.n_frames, len(PUBLISHED.bins)), np.float32)
        step, (first, second) = model.input_steps[1], model.layers
        self.offsets = np.float32(step.offsets - step.y_offset / step.gains)
        self.gains = np.float32(step.gains)
        self.w0, self.b0 = np.float32(first.weights.T), np.float32(first.biases)
        self.w1, self.b1 = np.float32(second.weights.T), np.float32(second.biases)

    def network(self, v):
        z = (v - v.mean(-1, keepdims=True)) / v.std(-1, keepdims=True)
        return np.tanh(((z - self.offsets) * self.gains) @ self.w0 + self.b0) @ self.w1 + self.b1

    def frame_by_frame(self, audio):
        for end in range(WINDOW, audio.size + 1, HOP):
            self.context[:-1] = self.context[1:]
            self.context[-1] = np.abs(
                np.fft.rfft(audio[end - WINDOW : end] * self.window)[self.bins]
            )
            score = self.network(self.context.ravel())
        return score[0]

    def batched(self, audio, batch=64):  # small batches stay in the cache, and are fastest
        frames = sliding_window_view(audio, WINDOW)[::HOP] * self.window
        rows = np.abs(scipy.fft.rfft(frames)[:, self.bins])
        vectors = sliding_window_view(rows.ravel(), self.context.size)[:: rows.shape[1]]
        return np.concatenate(
            [self.network(vectors[i : i + batch]) for i in range(0, len(vectors), batch)]
        )


def test_streaming_in_cpp(peers, race, figure):
    runs = {
        "published": hop_by_hop(peers, "core", MODEL),
        "FFTW and OpenBLAS": hop_by_hop(peers, "plain", MODEL),
        "default recipe": hop_by_hop(peers, "core", default_recipe(*ONE)),
        "eleven targets": hop_by_hop(peers, "core", default_recipe(*ELEVEN)),
        "default recipe on FFTW and OpenBLAS": hop_by_hop(peers, "plain", default_recipe(*ONE)),
    }
    assert runs["default recipe"]() == pytest.approx(
        runs["default recipe on FFTW and OpenBLAS"](), rel=1e-2
    )
    assert runs["published"]() == pytest.approx(runs["FFTW and OpenBLAS"](), abs=1e-4)
    cost = race(runs, rounds=21)
    for name, run in runs.items():
        seconds = np.zeros((5, N_FRAMES))
        for row in seconds:
            run(row)
        figure(f"detector, {name}: mean per frame", 1e6 * cost[name] / N_FRAMES, "µs")
        for label, percent in (("median", 50), ("p99.9", 99.9), ("maximum", 100)):
            value = 1e6 * np.percentile(seconds[:, 100:], percent)
            figure(f"detector, {name}: {label}, with the clock's own cost", value, "µs")
    speed_up = cost["FFTW and OpenBLAS"] / cost["published"]
    figure("detector, streaming: speed over FFTW and OpenBLAS", speed_up, "x", at_least=2)
    ratio = cost["default recipe"] / cost["published"]
    figure("detector, default recipe: cost over the published geometry", ratio, "x", at_most=4)
    ratio = cost["eleven targets"] / cost["default recipe"]
    figure("detector, default recipe: cost of eleven targets over one", ratio, "x", at_most=1.5)
    speed_up = cost["default recipe on FFTW and OpenBLAS"] / cost["default recipe"]
    figure("detector, default recipe: speed over FFTW and OpenBLAS", speed_up, "x", at_least=2.5)


def test_streaming_against_onnx_runtime(peers, race, figure):
    """ONNX Runtime is called from Python, as its users do, but is spared the spectrogram."""
    model = default_recipe(*ONE)
    peer, frames = OnnxDetector(model), spectrogram(AUDIO, model.spectrogram)
    detector, blocks = Detector(model), np.split(AUDIO, range(WINDOW, AUDIO.size, HOP))
    runs = {
        "C++": hop_by_hop(peers, "core", model),
        "Python": lambda: [detector.process(block) for block in blocks],
        "ONNX Runtime": lambda: peer.run(frames),
    }
    assert runs["C++"]() == pytest.approx(runs["ONNX Runtime"](), rel=1e-2, abs=1e-7)
    cost = race(runs)
    for caller in ("C++", "Python"):
        name = f"detector, default recipe, from {caller}: speed over ONNX Runtime"
        figure(name, cost["ONNX Runtime"] / cost[caller], "x", at_least=10)


def test_one_hop_per_call_from_python(race, figure):
    audio = AUDIO[: 2 * 44100]
    detector, peer = Detector(MODEL), NumpyDetector(MODEL)
    assert peer.frame_by_frame(audio) == pytest.approx(detector.scores(audio)[1][-1, 0], abs=1e-4)

    def hops():
        for start in range(0, audio.size, HOP):
            detector.process(audio[start : start + HOP])

    cost = race({"birdcore": hops, "numpy": lambda: peer.frame_by_frame(audio)}, rounds=11)
    figure("detector, one hop per Python call", 1e6 * cost["birdcore"] * HOP / audio.size, "µs")
    figure(
        "detector, one hop per call: speed over numpy",
        cost["numpy"] / cost["birdcore"],
        "x",
        at_least=25,
    )


def test_whole_file_from_python(race, figure):
    detector, peer = Detector(MODEL), NumpyDetector(MODEL)
    np.testing.assert_allclose(peer.batched(AUDIO), detector.scores(AUDIO)[1], atol=1e-4)
    cost = race(
        {"birdcore": lambda: detector.process(AUDIO), "numpy": lambda: peer.batched(AUDIO)},
        rounds=11,
    )
    figure("detector, whole file: per frame", 1e6 * cost["birdcore"] / N_FRAMES, "µs")
    figure(
        "detector, whole file: speed over numpy", cost["numpy"] / cost["birdcore"], "x", at_least=10
    )


@pytest.mark.parametrize("targets", [ONE, ELEVEN], ids=len)
def test_share_of_the_peak_rate_on_files(peers, targets, race, figure):
    """Counts one multiply-add for each weight and frame, against the time of the whole detector."""
    model = default_recipe(*targets)
    detector = Detector(model)
    runs = {
        "detector": lambda: detector.process(AUDIO),
        "peak": lambda: peers.peak_multiply_adds(1_000_000),
    }
    cost = race(runs, rounds=101)
    n_products = N_FRAMES * sum(one.weights.size for one in (*model.convolutions, *model.layers))
    share = n_products * cost["peak"] / runs["peak"]() / cost["detector"]
    name = f"detector, default recipe, {len(targets)} target(s), whole file"
    figure(f"{name}: speed", 10 / cost["detector"], "x real time")
    figure(f"{name}: share of peak multiply-adds", 100 * share, "%", at_least=50)
