import copy
import dataclasses
import pickle
import threading
from itertools import pairwise

import numpy as np
import pytest

import birdcore
from birdcore import Detector, _core
from birdcore.detect.parts import SpectrogramSettings, Step, spectrogram
from birdcore.io.audio.source import resample
from support.detectors import (
    PUBLISHED,
    chirps,
    firing_on,
    plain_scores,
    plain_spectrogram,
    random_model,
)

LOG = dataclasses.replace(PUBLISHED, scaling="log", magnitude_floor=1e-4)
AUDIO = chirps()
MODELS = {
    "published": {},
    "log, three layers": {
        "spectrogram": LOG,
        "n_frames": 53,
        "layers": ((19, "relu"), (7, "tanh"), (3, "logistic")),
    },
    "convolutions": {
        "spectrogram": LOG,
        "convolutions": ((32, 4, 1, False), (32, 2, 4, True), (32, 2, 8, True), (32, 2, 32, True)),
        "layers": ((9, "relu"), (3, "logistic")),
    },
    "l2 and output map": {
        "steps": ("l2normalize", "mapminmax"),
        "output_steps": (Step("mapminmax", np.array([0.1]), np.array([2.0]), -1),),
    },
    "gap, dB, short window": {
        "spectrogram": SpectrogramSettings(44100, 256, 128, 441, "periodic", 1000, 6000, "db"),
        "n_frames": 14,
        "steps": ("normalize",),
    },
    "steps that do not fold": {"steps": ("mapstd", "normalizestd", "l2normalize", "mapminmax")},
    "no steps, every bin": {
        "spectrogram": SpectrogramSettings(44100, 1024, 1000, 200, "periodic", 0, 30000),
        "n_frames": 1,
        "steps": (),
        "layers": ((2, "saturating"),),
    },
}


def in_blocks(detector, audio, edges):
    return [event for a, b in pairwise(edges) for event in detector.process(audio[a:b])]


@pytest.fixture(scope="module", params=["log, three layers", "convolutions"])
def model(request):
    return firing_on(AUDIO, random_model(timing="interpolated", **MODELS[request.param]))


@pytest.mark.parametrize("name", MODELS)
def test_scores_equal_plain_numpy(name, simd_level):
    model = random_model(**MODELS[name])
    samples, scores = Detector(model).scores(AUDIO)
    expected_samples, expected = plain_scores(model, AUDIO)
    assert np.array_equal(samples, expected_samples)
    assert np.ptp(expected) > 0.02
    np.testing.assert_allclose(scores, expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_frames_that_share_weights_are_pooled_without_changing_the_scores(seed, simd_level):
    """Any width and number of pools, bins and units; some runs are broken by a single weight."""
    rng = np.random.default_rng(seed)
    widths = [rng.integers(2, 9)] * rng.integers(1, 30) + [1] * rng.integers(0, 12)
    settings = dataclasses.replace(LOG, high_hz=float(rng.choice([1400, 3700, 8000])))
    n_units = seed % 14 + 1
    model = random_model(
        seed,
        spectrogram=settings,
        n_frames=int(sum(widths)),
        steps=("normalizestd",),
        layers=((n_units, "tanh"), (int(rng.integers(1, 35)), "relu"), (2, "linear")),
    )
    weights = model.layers[0].weights.reshape(n_units, model.n_frames, -1)
    weights = np.repeat(weights[:, : len(widths)], widths, axis=1)
    if seed % 3 == 0:
        weights[-1, rng.integers(model.n_frames), -1] += 0.5
    first = dataclasses.replace(model.layers[0], weights=weights.reshape(n_units, -1))
    model = dataclasses.replace(model, layers=(first, *model.layers[1:]))
    audio = AUDIO[:26000]
    _, scores = Detector(model).scores(audio)
    np.testing.assert_allclose(scores, plain_scores(model, audio)[1], atol=1e-4)

    detector = Detector(firing_on(audio, model, share=0.3, debounce_s=0))
    expected = detector.process(audio)
    for n_cuts in (70, 900):
        detector.reset()
        edges = [0, *np.sort(rng.integers(0, audio.size, n_cuts)), audio.size]
        assert in_blocks(detector, audio, edges) == expected != []


@pytest.mark.parametrize("seed", range(30))
def test_convolutions_of_any_shape_equal_numpy_in_any_blocks(seed, simd_level):
    rng = np.random.default_rng(seed)
    shapes = []
    for _ in range(rng.integers(1, 5)):
        is_residual = bool(shapes) and rng.random() < 0.5
        n_units = shapes[-1][0] if is_residual else int(rng.choice([3, 16, 33, 48, 70, 130]))
        shapes.append((n_units, int(rng.integers(1, 6)), int(rng.integers(1, 12)), is_residual))
    settings = dataclasses.replace(LOG, high_hz=float(rng.choice([1400, 8000, 20000])))
    layers = ((int(rng.integers(1, 35)), "tanh"), (2, "linear"))
    model = random_model(seed, spectrogram=settings, convolutions=shapes, layers=layers)
    audio = AUDIO[:26000]
    samples, scores = Detector(model).scores(audio)
    expected_samples, expected = plain_scores(model, audio)
    assert np.array_equal(samples, expected_samples)
    np.testing.assert_allclose(scores, expected, atol=2e-4)

    detector = Detector(model)
    for n_cuts in (20, 900):
        detector.reset()
        pieces = np.split(audio, np.sort(rng.integers(0, audio.size, n_cuts)))
        assert np.array_equal(np.vstack([detector.scores(one)[1] for one in pieces]), scores)


def test_spectrogram_equals_plain_numpy():
    np.testing.assert_allclose(spectrogram(AUDIO, LOG), plain_spectrogram(AUDIO, LOG), atol=2e-3)
    assert spectrogram(AUDIO[:255], LOG).shape == (0, 41)


def test_frame_timing_fires_at_the_threshold_and_debounces_each_target():
    model = firing_on(AUDIO, random_model(layers=((4, "tanh"), (2, "linear"))), debounce_s=0.02)
    samples, scores = Detector(model).scores(AUDIO)
    events = Detector(model).process(AUDIO)
    for k, target in enumerate(model.targets):
        expected = []
        for sample in samples[scores[:, k] >= np.float32(target.threshold)]:
            if not expected or sample > expected[-1] + 882:
                expected.append(sample)
        assert len(expected) > 3
        assert [e.sample for e in events if e.target == target.name] == expected


def test_interpolated_events_come_one_hop_after_the_crossing():
    model = firing_on(AUDIO, random_model(timing="interpolated"), share=0.3, debounce_s=0)
    samples, scores = plain_scores(model, AUDIO)
    y = scores[:, 0] - model.targets[0].threshold
    rises = np.flatnonzero((y[:-1] < 0) & (y[1:] >= 0))
    expected = samples[rises] + 66 * y[rises] / (y[rises] - y[rises + 1]) + 66
    assert len(rises) > 10
    found = [event.sample for event in Detector(model).process(AUDIO)]
    np.testing.assert_allclose(found, expected[expected <= AUDIO.size], atol=0.6)


@pytest.mark.parametrize("rate_hz", [44100, 32000, 96000])
def test_events_are_identical_for_any_blocks_and_simd_level(model, rate_hz, simd_level):
    audio = resample(AUDIO, 44100, rate_hz)
    detector = Detector(model, rate_hz)
    _core.set_simd_level(_core.available_simd_levels()[-1])
    expected = Detector(model, rate_hz).process(audio)
    assert len(expected) > 10
    rng = np.random.default_rng(1)
    for n_cuts in (0, 9, 3000):
        edges = [0, *np.sort(rng.integers(0, audio.size, n_cuts)), audio.size]
        assert in_blocks(detector, audio, edges) == expected
        detector.reset()


@pytest.mark.parametrize("rate_hz", [44100, 48000])
def test_an_event_needs_exactly_the_samples_before_it(model, rate_hz):
    audio = resample(AUDIO, 44100, rate_hz)
    detector = Detector(model, rate_hz)
    for event in detector.process(audio)[:12]:
        detector.reset()
        assert event not in detector.process(audio[: event.sample - 1])
        assert event in detector.process(audio[event.sample - 1 : event.sample])


@pytest.mark.parametrize("rate_hz", [24414.0625, 32000, 44150, 48000, 250000])
def test_other_rates_give_the_same_scores_after_the_stated_latency(model, rate_hz):
    detector = Detector(model, rate_hz)
    assert 0 < detector.latency_s < 0.0005
    expected_samples, expected = Detector(model).scores(AUDIO)
    samples, scores = detector.scores(resample(AUDIO, 44100, rate_hz))
    np.testing.assert_allclose(scores[5:500], expected[5:500], atol=0.01)
    np.testing.assert_allclose(
        samples[:500] / rate_hz - detector.latency_s, expected_samples[:500] / 44100, atol=5e-5
    )


def test_a_rate_too_low_for_the_band_is_named(model):
    with pytest.raises(birdcore.UsageError, match=r"11025 Hz is too low.*16000 Hz or more"):
        Detector(model, 11025)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 0.0, 1e-42, 3e38])
def test_bad_audio_never_triggers_and_leaves_nothing_behind(name, value):
    model = firing_on(AUDIO, random_model(**MODELS[name]), share=1)  # any score fires
    spoilt = AUDIO.copy()
    spoilt[:20000] = value
    samples, scores = Detector(model).scores(spoilt)
    assert np.isnan(scores[samples <= 20000]).all()
    assert min(event.sample for event in Detector(model).process(spoilt)) > 20000
    clean = Detector(model).scores(AUDIO)[1]
    assert np.array_equal(scores[samples > 27000], clean[samples > 27000])


def test_a_nearly_constant_input_keeps_its_z_score_accurate():
    model = random_model(spectrogram=dataclasses.replace(LOG, magnitude_floor=1e-3))
    faint = AUDIO * 2e-5  # the spectrum barely lifts off the floor
    scores, expected = Detector(model).scores(faint)[1], plain_scores(model, faint)[1]
    judged = np.isfinite(scores)
    assert judged.mean() > 0.5
    np.testing.assert_allclose(scores[judged], expected[judged], atol=2e-3)


def test_doubles_columns_and_read_only_arrays_are_taken_as_they_are(model):
    expected = Detector(model).process(AUDIO)
    frozen = np.frombuffer(b"x" + AUDIO.tobytes(), np.float32, offset=1)
    for audio in (AUDIO.astype(float), np.column_stack([AUDIO, -AUDIO])[:, 0], frozen):
        assert Detector(model).process(audio) == expected
    assert Detector(model).process(AUDIO[:0]) == []


@pytest.mark.parametrize(
    ("audio", "words"),
    [
        (np.zeros(9, np.int16), "32768"),
        ([0.0], "numpy array"),
        (np.zeros((9, 2)), "pick a channel"),
    ],
)
def test_other_arrays_are_refused_with_advice(model, audio, words):
    with pytest.raises(TypeError, match=words):
        Detector(model).process(audio)


def test_a_long_block_releases_the_gil_and_keeps_other_threads_out(model):
    detector = Detector(model)
    long_block, refused = np.tile(AUDIO, 200), threading.Event()

    def process():
        for _ in range(100):  # On a busy machine one block can pass before the other thread runs.
            if not refused.is_set():
                detector.process(long_block)

    worker = threading.Thread(target=process)
    worker.start()
    with pytest.raises(RuntimeError, match="another thread"):
        while worker.is_alive():
            detector.reset()
    refused.set()
    worker.join()


def test_copies_start_afresh(model):
    detector = Detector(model, 48000)
    expected = detector.process(AUDIO)
    assert pickle.loads(pickle.dumps(detector)).process(AUDIO) == expected
    assert copy.copy(detector).process(AUDIO) == expected
