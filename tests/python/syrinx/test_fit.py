"""Gestures from song: known gestures, real recordings, options and refusals."""

import csv

import numpy as np
import pytest

from birdcore import (
    BirdcoreWarning,
    Gestures,
    InputError,
    SyntheticFinch,
    UsageError,
    VoiceSettings,
    fit,
    read_audio,
    synth,
    voice_map,
)
from birdcore.io.audio.source import resample, write_wav
from birdcore.io.tables.table import write_table
from birdcore.syrinx.fitting.pitch_table import pitch_table
from birdcore.syrinx.tract import with_resonance
from support.browser import open_page
from support.voice.syrinx_scores import (
    envelope_correlation,
    gesture_correlations,
    known_gestures,
    motif_spans,
    praat_errors,
)

RATE_HZ = 44_100
TIME_S = np.arange(RATE_HZ // 2) / RATE_HZ


def sung(gestures, rate_hz=RATE_HZ):
    return synth(gestures, rate_hz=rate_hz), rate_hz


def tone(f0_hz, n_harmonics=1):
    numbers = np.arange(1, n_harmonics + 1)[:, None]
    return 0.1 * (np.sin(2 * np.pi * f0_hz * numbers * TIME_S) / numbers).sum(axis=0), RATE_HZ


def notes(alpha, f0_hz, settings):
    """Steady notes of 80 ms with silence between them."""
    time_s = (0.12 * np.arange(len(f0_hz))[:, None] + [0.02, 0.025, 0.095, 0.1]).ravel()
    alpha, f0_hz = (np.repeat(v, 4) for v in np.broadcast_arrays(alpha, f0_hz))
    gain = np.tile([0, 2, 2, 0], len(f0_hz) // 4)
    return Gestures(time_s, alpha, pitch_table(settings).beta(alpha, f0_hz), gain, settings)


@pytest.mark.parametrize("integrator", ["euler", "rk4"])
def test_the_table_gives_the_pitch_that_was_asked_for(integrator):
    rng, settings = np.random.default_rng(0), VoiceSettings(integrator=integrator)
    table = pitch_table(settings)
    f0_hz = np.exp(rng.uniform(np.log(300), np.log(11_000), 500))
    alpha = np.clip(np.exp(rng.uniform(-3.5, 0, 500)), *table.alpha_range(f0_hz))
    error = np.abs(voice_map(alpha, table.beta(alpha, f0_hz), settings=settings).f0_hz / f0_hz - 1)
    assert np.median(error) < 0.001
    assert error.max() < 0.02


@pytest.mark.parametrize(
    ("seed", "changes", "rate_hz"),
    [(0, {}, 44_100), (1, {"integrator": "rk4"}, 24_000), (2, {"drive": "velocity"}, 96_000)],
)
def test_known_gestures_are_recovered(seed, changes, rate_hz):
    truth = known_gestures(seed, VoiceSettings(**changes))
    result = fit(sung(truth, rate_hz), settings=truth.settings)
    assert min(gesture_correlations(truth, result.gestures)) > 0.98
    rows = result.alpha_estimated
    true_alpha = np.interp(result.gestures.time_s[rows], truth.time_s, truth.alpha)
    assert np.median(np.abs(result.gestures.alpha[rows] / true_alpha - 1)) < 0.03


def test_alpha_is_held_and_flagged_where_it_cannot_be_known():
    audio, _ = sung(notes(0.3, [700, 3000], VoiceSettings()))
    noise = np.random.default_rng(0).normal(0, 0.05, 3000)
    result = fit((np.r_[audio, np.zeros(3000), noise, tone(600)[0][:3000]], RATE_HZ))
    rows = np.searchsorted(result.gestures.time_s, [0.06, 0.18, 0.25, 0.32, 0.39])
    flags = ["", "high_pitch", "silent", "unvoiced", "sci_out_of_range"]
    assert result.flag[rows].tolist() == flags
    assert result.gestures.alpha[rows[:3]] == pytest.approx([0.3, 0.15, -0.15], rel=0.02)


def test_silence_is_silent_and_the_envelope_follows_despite_cage_hum_and_offset():
    bout = SyntheticFinch(seed=3).bout(1)
    hum = 0.2 + 0.05 * np.sin(2 * np.pi * 50 * np.arange(len(bout.audio)) / RATE_HZ)
    copy = fit((bout.audio + hum, RATE_HZ)).copy
    assert envelope_correlation(bout.audio, copy, RATE_HZ) > 0.98
    assert copy.std() == pytest.approx(bout.audio.std(), rel=0.05)
    assert np.mean(copy[2000 : round(bout.labels.onset_s[0] * RATE_HZ) - 500] == 0) > 0.8


@pytest.mark.filterwarnings("error")
def test_a_loud_recording_is_copied_within_max_peak():
    result = fit((9.9 * tone(800)[0], RATE_HZ))
    assert result.level_db < -3
    assert 0.5 < np.abs(result.copy).max() < 0.7


@pytest.mark.filterwarnings("error", "ignore:.*not finite")
def test_any_cut_of_a_song_is_fitted_or_refused_in_words():
    rng, audio = np.random.default_rng(0), SyntheticFinch(seed=4).bout(1).audio.copy()
    audio[rng.integers(0, len(audio), 3)] = np.nan
    n_fitted = 0
    for _ in range(60):
        cut = audio[rng.integers(0, len(audio)) :][: int(10 ** rng.uniform(2.5, 4.3))]
        options = {"segment_s": rng.choice([None, 0.02]), "smoothing_s": rng.choice([None, 0.01])}
        try:
            copy = fit((cut, RATE_HZ), **options).copy
        except InputError as error:
            assert "no voiced sound" in str(error)
        else:
            assert len(copy) == len(cut)
            assert 0 < np.abs(copy).max() < 0.7
            n_fitted += 1
    assert n_fitted > 10


def test_real_song_is_copied_in_pitch_and_envelope(data_dir):
    songs = [(path, None, None) for path in sorted((data_dir / "zebra-songs").glob("*.wav"))]
    files = sorted((data_dir / "zebra-G402/test").glob("*.wav"))
    motifs = [(path, *span) for path in files[::2] for span in motif_spans(path)[:1]]
    for group in (songs, motifs):
        errors = []
        for path, from_s, to_s in group:
            result = fit(path, from_s=from_s, to_s=to_s)
            original, rate_hz = result.features.original
            errors.append(praat_errors(original, result.copy, rate_hz))
            assert envelope_correlation(original, result.copy, rate_hz) >= 0.9
        assert np.median(np.concatenate(errors)) <= 0.01
        assert np.mean(np.concatenate(errors) <= 0.1) >= 0.75


def test_segments_give_one_point_each_and_smoothing_lags_by_its_time_constant():
    coarse = fit(sung(known_gestures(0)), segment_s=0.02)
    assert min(gesture_correlations(known_gestures(0), coarse.gestures)) > 0.95
    corners = np.abs(np.diff(coarse.gestures.beta, 2))[coarse.alpha_estimated[1:-1]] > 1e-12
    assert 40 <= corners.sum() <= 50  # six syllables of eight segments

    step = Gestures([0, 0.1, 0.1, 0.3], 0.15, [0.01, 0.01, 0.04, 0.04])
    lagged = fit(sung(step), segment_s=0.02, smoothing_s=0.15).gestures
    found = np.interp([0.05, 0.25], lagged.time_s, lagged.beta)
    assert found == pytest.approx([0.01, 0.01 + 0.03 * (1 - np.exp(-1))], abs=0.003)


@pytest.mark.parametrize("true_hz", [3200, 4500])
def test_the_cavitys_resonance_is_recovered(true_hz):
    voice = with_resonance(VoiceSettings(), true_hz)
    result = fit(sung(notes([0.12, 0.2, 0.35], [480, 640, 830], voice)), fit_resonance=True)
    assert result.resonance_fit.best_hz == pytest.approx(true_hz, abs=75)
    assert result.gestures.settings == with_resonance(VoiceSettings(), result.resonance_fit.best_hz)


def test_the_search_for_gamma_finds_the_birds():
    """Alpha spans its range, so that no other gamma can make up for both ends."""
    voice = VoiceSettings(gamma=36_000)
    result = fit(sung(notes([0.09, 0.5, 0.09, 0.5], [500, 500, 900, 900], voice)), fit_gamma=True)
    search = result.gamma_search
    assert search.gammas[search.chi2.argmin()] == 36_000
    assert result.gestures.settings.gamma == search.best == 36_000


@pytest.mark.parametrize(
    ("audio", "message"),
    [
        (np.zeros(20_000), "no voiced sound, only silence"),
        (np.random.default_rng(0).normal(0, 0.1, 20_000), "no voiced sound, only noise"),
        (np.zeros(0), "no voiced sound"),
        (tone(100)[0], "about 100 Hz, is beyond the model's range"),
        (tone(130, 30)[0], "about 130 Hz, is beyond the model's range"),
        (tone(200, 10)[0], "about 200 Hz, is beyond the model's range"),
        (tone(15_000)[0], r"about 1(49|50)\d\d Hz, is beyond the model's range"),
    ],
)
def test_what_cannot_be_sung_is_refused_with_the_reason(audio, message):
    with pytest.raises(InputError, match=message):
        fit((audio, RATE_HZ))


def test_hum_is_not_taken_for_the_pitch_of_a_short_noisy_song():
    audio = np.tile(tone(100, 3)[0], 4) / 10
    audio[20_000:22_000] += tone(2000)[0][:2000]
    audio[22_000:30_000] += np.random.default_rng(0).normal(0, 0.05, 8000)
    assert np.nanmedian(fit((audio, RATE_HZ)).f0_hz) == pytest.approx(2000, rel=0.01)


def test_a_note_beyond_a_slow_voice_is_reported():
    slow = VoiceSettings(gamma=8000)
    with pytest.raises(InputError, match="a larger gamma"):
        fit(tone(6000), settings=slow)
    with pytest.warns(BirdcoreWarning, match=r"first at 0.(49|50)\d s, the pitch is beyond"):
        fit((np.r_[tone(900)[0], tone(6000)[0][:4000]], RATE_HZ), settings=slow)


def test_wrong_calls_are_refused():
    with pytest.raises(UsageError, match="normal form"):
        fit(tone(600), settings=VoiceSettings(source="flapping"))
    with pytest.raises(UsageError, match="--segment"):
        fit(tone(600), segment_s=20)
    with pytest.raises(InputError, match="harmonic stack"):
        fit(tone(4000), fit_resonance=True)
    with pytest.raises(InputError, match="limit of 300 s"):
        fit((np.zeros(8000 * 301, np.float32), 8000))
    with pytest.raises(InputError, match="flat"):
        fit(tone(600), pressure=(np.ones(500), 500))
    with pytest.raises(InputError, match=r"ends at 0\.100 s"):
        fit(tone(600), emg=(np.arange(100.0), 1000))


def test_gestures_correlate_with_their_own_physiology_only():
    truth, stranger = known_gestures(0), known_gestures(1)
    carrier = np.random.default_rng(0).standard_normal(20 * len(truth))

    def correlations(gestures):
        activity = resample(gestures.beta + 0.35, 1000, 20_000)
        signals = {"pressure": (5 + 9 * gestures.alpha, 1000), "emg": (activity * carrier, 20_000)}
        return [c.r for c in fit(sung(truth), from_s=0.25, to_s=1.3, **signals).correlations]

    assert min(correlations(truth)) > 0.9
    assert max(correlations(stranger)) < 0.5


def test_the_command_writes_gestures_that_synth_plays_as_fitted_and_a_page(cli, tmp_path):
    truth = known_gestures(0, VoiceSettings.preset("4.5kHz", integrator="rk4"))
    audio, _ = sung(truth)
    song, gestures, page = tmp_path / "<b>song.wav", tmp_path / "g.csv", tmp_path / "fit.html"
    write_wav(song, np.column_stack([0 * audio, audio]), RATE_HZ)
    write_table(tmp_path / "p.csv", {"time_s": truth.time_s, "pressure": truth.alpha})
    options = ["--channel", 1, "--from", "250ms", "--to", "0.7s", "--integrator", "rk4"]
    options += ["--fit-resonance", "--pressure", tmp_path / "p.csv", "--report", page]
    result = cli("fit", song, *options, "-o", gestures)
    assert result.status == 0
    assert "Alpha and pressure correlate at" in result.stderr
    with gestures.open() as file:
        assert {row["alpha_estimated"] for row in csv.DictReader(file)} == {"0", "1"}

    assert cli("synth", gestures, "--rate", RATE_HZ, "-o", tmp_path / "copy.wav").status == 0
    copy, _ = read_audio(tmp_path / "copy.wav")
    span = slice(RATE_HZ // 4, round(0.7 * RATE_HZ))
    assert not copy[: span.start].any()
    assert envelope_correlation(audio[span], copy[span], RATE_HZ) > 0.98
    assert np.median(praat_errors(audio[span], copy[span], RATE_HZ)) < 0.003

    with open_page(page) as browser:
        assert "<b>song.wav" in browser.inner_text("body")
        browser.wait_for_function(
            "() => [...document.querySelectorAll('audio')].every(a => a.duration)"
        )
        durations = browser.eval_on_selector_all("audio", "all => all.map(a => a.duration)")
    assert durations == pytest.approx([0.45, 0.45], abs=0.001)
