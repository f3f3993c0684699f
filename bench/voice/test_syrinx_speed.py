"""The voice and the bank beside a plain -O2 loop of the equations as printed."""

import ctypes

import numpy as np
import pytest

from birdcore import Gestures, Voice, VoiceSettings
from birdcore.syrinx.bank import DURATION_S, SETTLE_S, steady_voices

RATE_HZ = 48_000
ALPHA, BETA = 0.15, 0.02
N_VOICES = 512
BANK_BARS = {"avx512": 15, "avx2": 10}


@pytest.fixture(scope="module")
def plain(native):
    """Makes one second of song."""
    library = native("plain_voice.cpp", "-O2")

    def sing():
        out = np.empty(RATE_HZ, np.float32)
        gesture = ctypes.c_double(ALPHA), ctypes.c_double(BETA)
        library.plain_voice(*gesture, ctypes.c_long(RATE_HZ), ctypes.c_void_p(out.ctypes.data))
        return out

    return sing


def playing(integrator):
    """Makes one second of song from a table with a row per millisecond."""
    voice = Voice(VoiceSettings(integrator=integrator), rate_hz=RATE_HZ)
    gestures = Gestures(np.linspace(0, 1.1, 1101), ALPHA, BETA)

    def sing():
        voice.play(gestures)
        return voice.process(RATE_HZ)

    return sing


def test_one_voice(simd_level, plain, race, figure):
    euler = playing("euler")
    settled = slice(RATE_HZ // 2, None)
    assert euler()[settled].std() == pytest.approx(plain()[settled].std(), rel=0.01)
    seconds = race({"euler": euler, "rk4": playing("rk4"), "plain": plain}, rounds=15)
    bar = None if simd_level == "baseline" else 1.8
    figure(
        f"voice, {simd_level}: / plain loop", seconds["plain"] / seconds["euler"], "x", at_least=bar
    )
    figure(f"voice, {simd_level}: rk4 / plain loop", seconds["plain"] / seconds["rk4"], "x")
    figure(f"voice, {simd_level}: per second of song", 1e3 * seconds["euler"], "ms")


def test_bank(simd_level, plain, race, figure):
    beta = np.geomspace(0.002, 3.2, N_VOICES)

    def bank():
        return list(steady_voices(ALPHA, beta, VoiceSettings()))

    seconds = race({"bank": bank, "plain": plain}, rounds=9)
    ratio = seconds["plain"] * N_VOICES * (SETTLE_S + DURATION_S) / seconds["bank"]
    figure(
        f"bank, {simd_level}: per voice / plain loop",
        ratio,
        "x",
        at_least=BANK_BARS.get(simd_level),
    )
