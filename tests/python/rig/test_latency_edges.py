"""Timing pulses in recordings that have been through converters, against the true delays."""

import dataclasses

import numpy as np
import pytest
from scipy.signal import butter, lfilter, resample_poly

from birdcore import measure_latency
from birdcore.io.audio.source import write_wav
from birdcore.rig.latency.edges import pair_pulses
from support.detectors import random_model

RATE_HZ = 48_000
MARKS_S = 0.2 + 0.4 * np.arange(12)
DELAYS_S = np.random.default_rng(0).normal(0.003, 0.002, 12).round(5)


def through_a_card(edges_s, width_s, gain):
    """Pulses at any time, band-limited, without DC, and with noise."""
    fine = np.zeros(5 * 8 * RATE_HZ)
    for first in np.round(edges_s * 8 * RATE_HZ).astype(int):
        fine[first : first + round(width_s * 8 * RATE_HZ)] = gain
    coupled = lfilter(*butter(1, 20, "high", fs=RATE_HZ), resample_poly(fine, 1, 8))
    return coupled + np.random.default_rng(1).normal(0.01, 3e-4, len(coupled))


def recording(pulses_s, width_s=0.001, gain=0.5):
    channels = [through_a_card(pulses_s, width_s, gain), through_a_card(MARKS_S, 0.001, 0.2)]
    return np.column_stack(channels), RATE_HZ


@pytest.mark.parametrize(("width_s", "gain"), [(0.001, 0.5), (0.015, -0.05), (0.1, 0.9)])
def test_each_latency_is_right_to_a_fraction_of_a_sample(width_s, gain):
    result = measure_latency(recording(MARKS_S + DELAYS_S, width_s, gain), recorded=True)
    assert result.latencies_s == pytest.approx(DELAYS_S, abs=0.4 / RATE_HZ)
    assert result.jitter_s == pytest.approx(DELAYS_S.std(ddof=1), abs=1e-5)
    assert (result.n_missed, result.n_extra) == (0, 0)


def test_misses_and_false_pulses_are_counted_and_kept_out_of_the_mean():
    pulses_s = np.sort([*(MARKS_S + DELAYS_S)[2:], MARKS_S[0] + 0.15])
    result = measure_latency(recording(pulses_s), recorded=True)
    assert (result.n_missed, result.n_extra) == (2, 1)
    assert result.latency_s == pytest.approx(DELAYS_S[2:].mean(), abs=1e-5)


def test_one_pulse_serves_one_mark():
    assert len(pair_pulses(np.array([1.0, 1.01]), np.array([1.005]))) == 1


def test_the_command_adds_the_detectors_own_lead_and_draws_the_curve(cli, tmp_path):
    write_wav(tmp_path / "heard.wav", *recording(MARKS_S + 0.002))
    dataclasses.replace(random_model(), lead_s=0.001).save(tmp_path / "detector.txt")
    options = ["--recorded", "--detector", tmp_path / "detector.txt", "-o", tmp_path / "curve.svg"]
    result = cli("latency", tmp_path / "heard.wav", *options)
    assert result.status == 0 and "--lead 3.00ms" in result.stdout
    assert "Latency 2.00 ms" in (tmp_path / "curve.svg").read_text()


@pytest.mark.parametrize(
    ("kept", "options", "words"),
    [
        ([0, 1], ["--recorded"], "0 pulses came"),
        ([1, 0], ["--recorded"], "no marks arrived"),
        ([1, 0], [], "not a test signal"),
    ],
)
def test_a_missing_wire_or_wrong_file_is_named(cli, tmp_path, kept, options, words):
    write_wav(tmp_path / "heard.wav", recording(MARKS_S)[0] * kept, RATE_HZ)
    result = cli("latency", tmp_path / "heard.wav", *options)
    assert result.status == 1 and words in result.stderr
