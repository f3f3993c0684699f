"""The numerical parts, against plain versions."""

import itertools

import numpy as np
import pytest

from birdcore import Recording
from birdcore.io.audio.source import resample
from birdcore.motifs.alignment import align, foot_offsets, local_weights
from birdcore.motifs.features import features, search_grid, timing_grid
from birdcore.motifs.matching import Piece, chain, correlate, trace
from birdcore.motifs.template import choose_threshold


def features_of(audio, rate_hz, first=0, stop=500):
    return features(Recording.from_array(audio, rate_hz).open(), search_grid(9000), first, stop)


def test_correlation_is_pearsons_across_cache_blocks():
    rng = np.random.default_rng(0)
    frames = rng.uniform(0, 20, (4200, 5)).astype(np.float32)
    patches = [frames[7:12], frames[4090:4103], frames[100:105]]
    for patch, scores in zip(patches, correlate(patches, frames), strict=True):
        last = len(frames) - len(patch)
        for at in (0, 7, 100, 4090, 4095, 4096, last):
            plain = np.corrcoef(patch.ravel(), frames[at : at + len(patch)].ravel())[0, 1]
            assert scores[at] == pytest.approx(plain, abs=1e-3)
        assert not scores[last + 1 :].any()


@pytest.mark.parametrize("seed", range(5))
def test_chains_are_the_best_of_all_placements(seed):
    gains = np.random.default_rng(seed).normal(size=(3, 60)).astype(np.float32)
    pieces = (Piece(0, 5, 0), Piece(6, 11, 2), Piece(15, 20, 3))
    placements = [
        (10, 16 + a, 25 + a + b) for a, b in itertools.product(range(-2, 3), range(-3, 4))
    ]
    running = np.array([np.cumsum(gains[[0, 1, 2], places]) for places in placements])
    totals = chain(gains, pieces, partial=False)
    assert totals[0, 10] == pytest.approx(running[:, 2].max(), abs=1e-5)
    assert tuple(trace(totals, pieces, 0, 10)) == placements[running[:, 2].argmax()]
    assert chain(gains, pieces, partial=True)[0, 10] == pytest.approx(running.max(), abs=1e-5)


@pytest.mark.parametrize("shift", [-6.4, -0.25, 0.0, 3.7])
def test_alignment_resolves_a_fraction_of_a_frame(shift):
    def bumps(frames):
        return np.exp(-(((frames[:, None] - [60, 80, 95, 104]) / 5) ** 2)).astype(np.float32)

    weights = local_weights(timing_grid(9000), 160, np.array([100]))
    clip = bumps(np.arange(-15, 175) - shift)
    lags, correlations = align(bumps(np.arange(160)), clip, weights, np.array([15]), 14)
    assert lags[0] - 15 == pytest.approx(shift, abs=0.03)
    assert correlations[0] > 0.98


def test_features_do_not_depend_on_the_stretch_gain_offset_or_rate(bouts):
    audio, rate_hz = bouts[0].audio, bouts[0].rate_hz
    whole = features_of(audio, rate_hz)
    assert whole.max() > 5
    np.testing.assert_allclose(features_of(audio, rate_hz, 203, 331), whole[203:331], atol=1e-4)
    np.testing.assert_allclose(features_of(audio * 0.01, rate_hz), whole, atol=0.01)
    np.testing.assert_allclose(features_of(audio + 0.3, rate_hz)[200:], whole[200:], atol=0.01)
    for other_hz in (24414, 96000):
        other = features_of(resample(audio, rate_hz, other_hz), other_hz)
        assert np.corrcoef(other.ravel(), whole.ravel())[0, 1] > 0.99


def test_threshold_falls_in_the_gap_below_the_renditions():
    renditions = np.linspace(0.75, 0.95, 30)
    for look_alikes, expected in (([0.3], 0.6225), ([0.52, 0.58, 0.65], 0.70)):
        scores = np.concatenate([renditions, look_alikes])
        assert choose_threshold(scores, usual=0.9) == pytest.approx(expected)


def test_a_soft_start_moves_the_foot_of_a_clean_onset_only():
    frames = np.arange(90)
    levels_db = np.tile(np.interp(frames, [50, 54], [-60, -20]), (9, 1))
    levels_db[0] = np.interp(frames, [47, 48, 50, 54], [-60, -50, -50, -20])
    expected = [-3] + [0] * 8  # both first pass 4 dB 0.4 frames into their rise
    np.testing.assert_allclose(foot_offsets(levels_db, timing_grid(9000)), expected, atol=1e-6)
    assert not foot_offsets(levels_db / 2, timing_grid(9000)).any()
