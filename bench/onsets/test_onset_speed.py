"""The onset model beside a plain C++ loop, and its filter bank beside scipy's."""

import ctypes

import numpy as np
import pytest
from onset_material import labelled_clips
from scipy import signal

from birdcore._core import onset as core
from birdcore.onset.settings import onset_config
from support.onset_signals import steady_noise

RATE_HZ = 44100
PLAIN_CONSTANTS = [
    "n_bands",
    "n_levels",
    "level_step_db",
    "lowest_level_db",
    "release_fraction",
    "clearance_per_s",
    "recovery_per_s",
    "spread_bands",
    "weight_per_s",
    "leak_per_cycle",
    "refractory_s",
]
FIXED_LEVELS = {"floor_memory_s": 0, "lowest_level_db": -65}


@pytest.fixture(scope="module")
def song(data_dir):
    """Two seconds of unbroken song, which keeps more cells busy than a day's recording does."""
    clip = labelled_clips(data_dir / "zebra-G402/train")[0]
    assert clip.rate_hz == RATE_HZ
    return clip.audio[: 2 * RATE_HZ]


def plain_loop(library, config, audio):
    constants = np.array([RATE_HZ, *(getattr(config, name) for name in PLAIN_CONSTANTS)], float)
    arrays = constants, config.centres_hz(), audio
    library.plain_onsets.restype = ctypes.c_long
    return library.plain_onsets(*(a.ctypes for a in arrays), ctypes.c_long(len(audio)))


def streamed(config, audio):
    detector = core.Detector(config, RATE_HZ)

    def run():
        detector.reset()
        return detector.process(audio)

    return run


def test_model_beside_a_plain_loop(song, native, race, figure):
    config = onset_config("birdsong", RATE_HZ)
    fixed = onset_config("birdsong", RATE_HZ, **FIXED_LEVELS)
    assert (config.n_bands, config.n_levels) == (72, 20)
    portable = native("plain_onsets.cpp", "-O3")
    tuned = native("plain_onsets.cpp", "-O3", "-march=native", "-ffast-math")
    n_spikes = len(core.trace(fixed, RATE_HZ, song, 2**62)[1][0])
    assert plain_loop(portable, fixed, song) == pytest.approx(n_spikes, rel=0.1)

    seconds = race(
        {
            "birdcore": streamed(config, song),
            "every level busy": streamed(fixed, steady_noise(len(song), 20)),
            "plain": lambda: plain_loop(portable, fixed, song),
            "plain, native": lambda: plain_loop(tuned, fixed, song),
        },
        rounds=5,
    )
    ours = seconds["birdcore"]
    figure("onsets: / plain loop, -O3", seconds["plain"] / ours, "x", at_least=25)
    figure("onsets: / plain loop, native and fast-math", seconds["plain, native"] / ours, "x")
    figure(
        "onsets: every level busy / plain, -O3", seconds["plain"] / seconds["every level busy"], "x"
    )
    figure("onsets: / real time", len(song) / RATE_HZ / ours, "x")


def test_filter_bank_beside_scipy(song, race, figure):
    config = onset_config("birdsong", RATE_HZ)
    filters = [signal.gammatone(hz, "iir", fs=RATE_HZ) for hz in config.centres_hz()]
    sections = [signal.tf2sos(b, a) for b, a in filters]
    pieces = song[: 16 * 4410].reshape(16, -1)  # every contestant's output stays in the cache

    def each_piece(run):
        return lambda: [len(run(piece)) for piece in pieces]

    seconds = race(
        {
            "birdcore": each_piece(lambda x: core.filter_bank(config, RATE_HZ, x)),
            "lfilter": each_piece(lambda x: [signal.lfilter(b, a, x) for b, a in filters]),
            "sosfilt": each_piece(lambda x: [signal.sosfilt(sos, x) for sos in sections]),
            "lfilter, whole": lambda: [signal.lfilter(b, a, pieces.ravel())[0] for b, a in filters],
            "sosfilt, whole": lambda: [signal.sosfilt(sos, pieces.ravel())[0] for sos in sections],
        }
    )
    ours = seconds.pop("birdcore")
    figure("onsets: filter bank / scipy's fastest", min(seconds.values()) / ours, "x", at_least=10)


def test_digital_silence_is_not_slower(song, race, figure):
    config = onset_config("birdsong", RATE_HZ)
    silence = np.r_[song[: RATE_HZ // 2], np.zeros(60 * RATE_HZ, np.float32)]
    noise = steady_noise(len(silence), -60)
    seconds = race(
        {"silence": streamed(config, silence), "noise": streamed(config, noise)}, rounds=3
    )
    figure("onsets: time in silence / in noise", seconds["silence"] / seconds["noise"], at_most=1.1)
