"""Onsets on held-out song beside aubio and librosa, on tones and noise, and on speech."""

import itertools

import numpy as np
import pytest
from onset_peers import (
    AUBIO_SETTINGS,
    LIBROSA_SETTINGS,
    aubio_onsets,
    librosa_onsets,
    read_folder,
    run,
)

from birdcore import OnsetDetector, score_phones
from birdcore.onset.scoring import score_times
from support.onset_signals import steady_noise, tone_bursts

HELD_OUT = ("bengalese-gy6or6/test", "bengalese-bl26lb16", "zebra-G402/test")
GAINS_DB = (-20, 12)


def birdcore_onsets(audio, rate_hz):
    onsets = OnsetDetector(rate_hz).process(audio)
    return np.reshape([onset[:2] for onset in onsets], (-1, 2)).T / rate_hz


def as_recorded(audio, rate_hz):
    """A gain applied before a 16-bit converter also rounds and clips."""
    return birdcore_onsets(np.clip(np.round(audio * 32768), -32768, 32767) / 32768, rate_hz)


@pytest.mark.parametrize("folder", HELD_OUT)
def test_song(data_dir, figure, folder):
    song = read_folder(data_dir / folder)
    species = folder.split("-")[0]
    ours = score_times(run(birdcore_onsets, song))
    # aubio gets the better of two silence levels, with hindsight, since that one is absolute.
    tries = (AUBIO_SETTINGS[species], AUBIO_SETTINGS[species] | {"silence_db": -55})
    aubio = max((score_times(run(aubio_onsets, song, **t)) for t in tries), key=lambda s: s.f1)
    librosa = score_times(run(librosa_onsets, song, **LIBROSA_SETTINGS[species]))
    name = f"onsets, {folder}"
    figure(f"{name}: labelled", ours.n_labelled)
    figure(f"{name}: F1", ours.f1, at_least=aubio.f1)
    figure(f"{name}: F1, aubio", aubio.f1)
    figure(f"{name}: F1, librosa", librosa.f1)
    figure(f"{name}: precision", ours.precision)
    figure(f"{name}: recall", ours.recall)
    figure(f"{name}: timing error", ours.error_s * 1e3, "ms")
    figure(f"{name}: delay", ours.delay_s * 1e3, "ms", at_most=7)
    figure(f"{name}: delay, aubio", aubio.delay_s * 1e3, "ms")
    for gain_db in GAINS_DB:
        f1 = score_times(run(as_recorded, song, gain_db)).f1
        figure(f"{name}: F1 at {gain_db:+} dB", f1, at_least=ours.f1 - 0.05)


def test_tone_bursts(figure):
    n_bursts, n_wrong, delays_s = 0, 0, []
    for frequency_hz, level_db, ramp_s, duration_s, noise_db in itertools.product(
        np.geomspace(1000, 8000, 10),
        range(-46, -5, 10),
        (0, 0.002, 0.005),
        (0.05, 0.5),
        (None, -70),
    ):
        audio, starts_s = tone_bursts(
            44100, frequency_hz, level_db, ramp_s=ramp_s, duration_s=duration_s, n=2
        )
        if noise_db is not None:
            audio += steady_noise(len(audio), noise_db, seed=n_bursts)
        time_s, reported_s = birdcore_onsets(audio, 44100)
        n_bursts += 2
        if len(time_s) == 2 and np.abs(time_s - starts_s).max() <= 0.01:
            delays_s += list(reported_s - starts_s)
        else:
            n_wrong += 2
    figure("onsets: tone bursts", n_bursts)
    figure("onsets: tone bursts without exactly one onset", n_wrong, at_most=0)
    figure("onsets: tone bursts, median delay", np.median(delays_s) * 1e3, "ms")


def test_steady_noise(figure):
    cases = list(itertools.product((0, 1, 2), (-80, -50, -20), (32000, 44100)))
    n_onsets = sum(
        len(birdcore_onsets(steady_noise(60 * rate_hz, db, seed=100 + i, slope=slope), rate_hz)[0])
        for i, (slope, db, rate_hz) in enumerate(cases)
    )
    figure(f"onsets: in {len(cases)} min of noise", n_onsets / len(cases), "/min", at_most=0.99)


@pytest.mark.parametrize("preset", ["speech", "paper"])
def test_phones(data_dir, figure, preset):
    """Five sentences: far too few to compare with the paper's 2700."""
    score = score_phones(data_dir / "speech", preset=preset)
    assert score.n_recordings == 5
    for name, n_uttered in score.n_uttered.items():
        figure(f"onsets, {preset}: {name}s found of {n_uttered}", score.n_identified[name])
    figure(f"onsets, {preset}: false positives", score.n_false)
    figure(f"onsets, {preset}: selectivity", score.selectivity)
