"""Calibration and replay on simulated pressure, judged against the simulators' own labels."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

from birdcore import (
    BirdcoreWarning,
    InputError,
    Labels,
    Prosthesis,
    Recording,
    SimulatedPressure,
    calibrate_prosthesis,
    recalibrate_prosthesis,
    run_prosthesis,
    track_pitch,
)
from birdcore._core import prosthesis as core
from birdcore.prosthesis.separation import separate
from birdcore.rig.prosthesis.run import make_processor
from support.voice.other_pressure import BAR_S, OtherBird, replay_and_score, voiced_s


def calibrated(bird, muted=None, **options):
    gestures, pressure, from_s, to_s = bird.intact()
    muted = muted or bird.muted()
    return calibrate_prosthesis(
        gestures, pressure, from_s=from_s, to_s=to_s, muted=muted, **options
    )


def changed(recording, change, labels=None):
    pressure, rate_hz = recording.read()
    return Recording.from_array(change(pressure), rate_hz, labels or recording.labels)


def check_bars(score, prosthesis):
    assert np.mean(score.start_delays_s <= BAR_S) >= 0.95
    assert score.false_on_calls.mean() <= 0.01
    assert len(score.silence_delays_s) >= 4 and score.silence_delays_s.max() <= BAR_S
    assert score.cut_short.mean() <= 0.05
    assert np.median(score.sung_s) >= 0.85 * voiced_s(prosthesis)


@pytest.fixture(scope="module")
def prosthesis():
    return Prosthesis.load(Path(__file__).parents[2] / "fixtures" / "prosthesis-v1.json")


@pytest.fixture
def bird():
    return OtherBird(20)  # the bird of the stored prosthesis


@pytest.fixture
def bout(bird):
    """Pressure at 48 kHz with whole motifs in it, and their onsets."""
    recording = bird.muted(n_bouts=1, n_calls=0, interrupted=0)
    return np.repeat(recording.read()[0], 48)[:, None], recording.labels.onsets_of("motif")


def test_a_voice_fitted_to_song_meets_the_bars_a_day_later(tmp_path):
    bird = SimulatedPressure(seed=20)
    song, pressure = bird.intact()
    from_s, to_s, _ = list(song.labels)[-1]
    prosthesis = calibrate_prosthesis(song, pressure, from_s=from_s, to_s=to_s, muted=bird.muted())
    later = bird.muted(n_bouts=20, n_calls=100, day=1, interrupted=0.5)
    check_bars(replay_and_score(prosthesis, later, tmp_path / "run"), prosthesis)


@pytest.mark.parametrize(
    ("rate_hz", "scale", "offset"), [(333.3, 1e-3, 0.5), (8000, -2000.0, 101_325.0)]
)
def test_the_bars_hold_at_any_rate_scale_offset_and_polarity(tmp_path, rate_hz, scale, offset):
    bird = OtherBird(21, rate_hz, scale, offset)
    prosthesis = calibrated(bird)
    later = bird.muted(n_bouts=20, n_calls=100, day=1, interrupted=0.5)
    check_bars(replay_and_score(prosthesis, later, tmp_path / "run"), prosthesis)


def test_the_papers_template_is_a_piece_of_the_intact_pressure(bird, tmp_path):
    _, pressure, _, _ = OtherBird(20).intact()
    prosthesis = calibrated(bird, method="paper")
    (template,) = prosthesis.listening.templates
    intact = pressure.read()[0][: 2 * (len(pressure.read()[0]) // 2)].reshape(-1, 2).mean(axis=1)
    pieces = np.lib.stride_tricks.sliding_window_view(intact, len(template))
    assert max(np.corrcoef(p, template)[0, 1] for p in pieces if np.ptp(p)) > 0.9999
    score = replay_and_score(prosthesis, bird.muted(), tmp_path / "run")
    assert np.mean(score.start_delays_s <= BAR_S) >= 0.65  # what the paper reached
    assert score.false_on_calls.mean() < 0.05


def test_recalibration_keeps_the_template_and_rescues_a_weakened_bird(prosthesis, bird, tmp_path):
    today, later = (changed(bird.muted(day=2, interrupted=0.6), lambda p: p / 20) for _ in "12")
    with pytest.warns(BirdcoreWarning, match="weak .* recalibrate"):
        assert len(run_prosthesis(prosthesis, replay=later)) == 0
    renewed = recalibrate_prosthesis(prosthesis, muted=today)
    assert renewed.listening.templates == prosthesis.listening.templates
    assert renewed.listening.threshold != prosthesis.listening.threshold
    check_bars(replay_and_score(renewed, later, tmp_path / "run"), renewed)


def test_the_core_computes_the_normalised_correlation(prosthesis, bird):
    trace = core.decimate(*bird.muted(n_bouts=1, n_calls=2).read())
    template = prosthesis.listening.templates[0]
    ungated = {"min_spread": 1e-9, "min_rise": -1e9, "templates": [template], "biases": [0]}
    found = core.listen(dataclasses.replace(prosthesis.listening, **ungated), trace)[:, 1]
    for end in range(100, len(trace), 37):
        window = trace[end + 1 - len(template) : end + 1]
        assert found[end] == pytest.approx(np.corrcoef(window, template)[0, 1], abs=1e-5)


def test_estimated_rates_are_those_of_the_normal_distributions():
    rng = np.random.default_rng(0)
    motifs, notes = rng.normal(0.8, 0.05, 50_000), rng.normal(0.5, 0.1, 50_000)
    for by_tails in (False, True):
        found = separate(motifs, notes, by_tails=by_tails)
        assert found.miss_fraction == pytest.approx(np.mean(motifs < found.threshold), rel=0.1)
        assert found.false_fraction == pytest.approx(np.mean(notes > found.threshold), rel=0.15)


def test_the_voice_joins_the_motif_where_the_bird_is(prosthesis, bout):
    pressure, onsets_s = bout
    processor = make_processor(prosthesis, 48_000)
    processor.feed(pressure)
    starts = [event for event in processor.take_events() if event[0] == 1]
    assert len(starts) == len(onsets_s)
    for (_, sample, motif_s, *_), onset_s in zip(starts, onsets_s, strict=True):
        assert motif_s == pytest.approx(sample / 48_000 - onset_s, abs=0.004)


def test_feedback_can_be_delayed_or_shifted(prosthesis, bout):
    plain, delayed, shifted = (
        make_processor(prosthesis, 48_000, *alteration).feed(bout[0])[:, 0]
        for alteration in [(0, 0), (0, 0.05), (2, 0)]
    )
    assert plain.any() and np.array_equal(delayed[2400:], plain[:-2400])
    before_hz, after_hz = (np.nanmedian(track_pitch(x, 48_000).f0_hz) for x in (plain, shifted))
    assert 12 * np.log2(after_hz / before_hz) == pytest.approx(2, abs=0.15)


def test_motifs_that_begin_like_calls_are_refused(bird):
    muted = bird.muted(n_bouts=0, n_calls=80)
    names = ["motif" if index % 3 == 0 else "call" for index in range(len(muted.labels))]
    muted = changed(muted, lambda p: p, Labels(muted.labels.onset_s, muted.labels.offset_s, names))
    with pytest.raises(InputError, match="cannot be told from calls"):
        calibrated(bird, muted)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_flat_pressure_is_named(prosthesis, bird, noise):
    def flatten(pressure):
        return np.random.default_rng(0).normal(0.2, noise, len(pressure))

    gestures, pressure, from_s, to_s = bird.intact()
    muted = bird.muted(n_calls=4)
    for intact, attempts in [
        (changed(pressure, flatten), muted),
        (pressure, changed(muted, flatten)),
    ]:
        with pytest.raises(InputError, match="the pressure is flat"):
            calibrate_prosthesis(gestures, intact, from_s=from_s, to_s=to_s, muted=attempts)
    with pytest.warns(BirdcoreWarning, match="the pressure is flat"):
        assert len(run_prosthesis(prosthesis, replay=changed(pressure, flatten))) == 0
