import math

import numpy as np
import pytest
import soxr
from scipy import signal

from birdcore import (
    PitchErrors,
    PitchMeter,
    UsageError,
    pitch_errors,
    read_audio,
    read_labels,
    track_pitch,
)
from support import pitch_set
from support.tones import stack, tone

METHODS = ("auto", "yin", "yin-bird", "hps")
RATE_HZ = 44_100
INNER = slice(10, -10)


def noise(seconds, seed=0):
    return np.random.default_rng(seed).normal(0, 0.1, round(seconds * RATE_HZ))


def fan(seconds):
    return 8 * signal.sosfilt(signal.butter(3, 300, fs=RATE_HZ, output="sos"), noise(seconds))


@pytest.mark.parametrize("rate_hz", [22_050, 24_414, 32_000, 44_100, 48_000, 96_000, 250_000])
def test_tones_across_the_range_need_no_setting(rate_hz, simd_level):
    for f0_hz in np.geomspace(250, min(10_000, 0.41 * rate_hz), 25):
        audio, meter = tone(f0_hz, 0.06, rate_hz), PitchMeter(rate_hz)
        np.testing.assert_allclose(track_pitch(audio, rate_hz).f0_hz[INNER], f0_hz, rtol=0.004)
        meter.process(audio)
        assert meter.pitch_hz() == pytest.approx(f0_hz, rel=0.004)


@pytest.mark.parametrize("method", ["auto", "yin", "hps"])
def test_a_stack_is_heard_at_its_missing_fundamental(method):
    track = track_pitch(stack(735, 0.1, RATE_HZ, first_harmonic=2), RATE_HZ, method=method)
    np.testing.assert_allclose(track.f0_hz[INNER], 735, rtol=0.002)


@pytest.mark.parametrize("method", METHODS)
def test_frames_are_dated_at_their_centres(method):
    time_s = np.arange(RATE_HZ // 5) / RATE_HZ
    track = track_pitch(signal.chirp(time_s, 3000, 0.2, 1000), RATE_HZ, method=method)
    np.testing.assert_array_equal(track.time_s, time_s[::75])
    lateness_s = (track.f0_hz - (3000 - 10_000 * track.time_s))[INNER] / 10_000
    assert abs(np.nanmedian(lateness_s)) < 0.0001


@pytest.mark.parametrize("method", METHODS)
def test_silence_and_noise_are_unvoiced(method):
    broken = np.where(np.arange(5000) % 2, np.nan, np.inf)
    for audio in (np.zeros(5000), np.full(5000, 0.4), noise(0.5), 1e-30 * noise(0.1), broken):
        assert np.isnan(track_pitch(audio, RATE_HZ, method=method, sci=True).f0_hz).all()
    for n_samples in (0, 1, 76):
        track = track_pitch(np.ones(n_samples), RATE_HZ, method=method)
        assert len(track.f0_hz) == math.ceil(n_samples / 75)


def test_fan_noise_is_unvoiced_and_does_not_hide_a_quieter_stack():
    assert np.mean(track_pitch(fan(2), RATE_HZ).f0_hz > 0) < 0.02
    track = track_pitch(fan(0.3) + 0.5 * stack(600, 0.3, RATE_HZ), RATE_HZ)
    assert np.mean(abs(track.f0_hz - 600) < 10) > 0.8


def test_level_offset_hum_and_clipping_leave_the_pitch():
    audio = stack(620, 0.2, RATE_HZ, snr_db=25)
    for changed in (
        1e-4 * audio,
        3e4 * audio,
        audio + 0.5,
        audio + tone(50, 0.2, RATE_HZ),
        audio.clip(-0.1, 0.1),
    ):
        np.testing.assert_allclose(track_pitch(changed, RATE_HZ).f0_hz[INNER], 620, rtol=0.003)


def test_a_quiet_note_just_after_a_loud_one_counts_as_its_echo_unless_kept():
    audio = np.concatenate([tone(3000, 0.1, RATE_HZ), tone(2000, 0.03, RATE_HZ, 0.01)])
    assert np.isnan(track_pitch(audio, RATE_HZ).f0_hz[-8])
    assert track_pitch(audio, RATE_HZ, keep_echoes=True).f0_hz[-8] == pytest.approx(2000, abs=2)


@pytest.mark.parametrize("hop_s", [0.00025, 0.001, 0.01, 0.1])
def test_the_hop_does_not_change_the_track(hop_s):
    audio = noise(0.9) / 30 + np.pad(stack(800, 0.3, RATE_HZ), 13_230)
    track = track_pitch(audio, RATE_HZ, hop_s=hop_s)
    from_middle_s = abs(track.time_s - 0.45)
    np.testing.assert_allclose(track.f0_hz[from_middle_s < 0.145], 800, rtol=0.003)
    assert np.isnan(track.f0_hz[from_middle_s > 0.155]).all()


def test_the_range_reaches_speech_and_ultrasound():
    voice = track_pitch(stack(110, 0.3, 16_000), 16_000, min_hz=60, max_hz=500)
    assert np.median(voice.f0_hz[INNER]) == pytest.approx(110, rel=0.003)
    squeak = track_pitch(tone(61_000, 0.05, 250_000), 250_000, min_hz=20_000, max_hz=100_000)
    np.testing.assert_allclose(squeak.f0_hz[INNER], 61_000, rtol=0.004)


def test_the_spectral_content_index_is_the_power_weighted_harmonic_number():
    audio = 0.2 + sum(
        tone(k * 700, 0.1, RATE_HZ, a) for k, a in {1: 0.1, 2: 0.2, 5: 0.1, 20: 0.1}.items()
    )
    track = track_pitch(audio, RATE_HZ, sci=True)  # The 20th harmonic lies above 12 kHz.
    np.testing.assert_allclose(track.sci[INNER], (1 + 2 * 4 + 5) / 6, rtol=0.003)
    assert np.isnan(track_pitch(audio, RATE_HZ).sci).all()


def plain_yin(audio, centre, floor_hz):
    lags = np.arange(1, math.ceil(RATE_HZ / floor_hz) + 2)
    early = (centre - (295 + lags) // 2)[:, None] + np.arange(295)
    raw = np.r_[0, np.mean((audio[early] - audio[early + lags[:, None]]) ** 2, axis=1)]
    depth = np.r_[1, raw[1:] * lags / np.cumsum(raw[1:])]
    dips = [lag for lag in lags[3:-1] if depth[lag] < 0.1 and depth[lag] <= depth[lag + 1]]
    lag = dips[0] if dips else 4 + np.argmin(depth[4:-1])
    curve = np.polyfit([-1, 0, 1], raw[lag - 1 : lag + 2], 2)
    offset = -curve[1] / (2 * curve[0])
    return RATE_HZ / (lag + offset * (abs(offset) <= 1)) if depth[lag] < 0.2 else np.nan


def plain_floors_hz(audio):
    """The adaptive floor of each 3000 samples, in the paper's steps."""
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(audio, (256, 0)), 512)[::128]
    power = np.abs(np.fft.rfft(frames * signal.get_window("hann", 512)))[:, 3:] ** 2
    prominent_hz, level_db = (power.argmax(1) + 3) * RATE_HZ / 512, 10 * np.log10(power.max(1))
    floors_hz = np.full(len(audio) // 3000 + 1, np.inf)
    loud = np.flatnonzero(level_db >= level_db.mean())
    np.minimum.at(floors_hz, loud * 128 // 3000, prominent_hz[loud])
    return np.where(np.isinf(floors_hz), 250, np.round(floors_hz, -2))


@pytest.fixture(scope="module")
def songs():
    return {kind: pitch_set.make(kind, 7) for kind in pitch_set.KINDS}


@pytest.mark.parametrize("method", ["yin", "yin-bird"])
def test_the_published_methods_match_plain_numpy(songs, method):
    audio = songs["trills"][0][: 2 * RATE_HZ]
    floors_hz = plain_floors_hz(audio) if method == "yin-bird" else np.full(99, 500)
    centres = np.arange(0, len(audio), 75)[10:-60]
    expected = [plain_yin(audio, centre, floors_hz[centre // 3000]) for centre in centres]
    f0_hz = track_pitch(audio, RATE_HZ, method=method).f0_hz[10:-60]
    assert np.isfinite(expected).mean() > 0.3
    assert np.isclose(f0_hz, expected, rtol=1e-4, equal_nan=True).mean() > 0.995


@pytest.mark.parametrize("kind", pitch_set.KINDS)
def test_auto_on_synthetic_song_in_noise_and_reverberation(songs, kind):
    audio, rate_hz, truth_hz = songs[kind]
    track = track_pitch(audio, rate_hz)
    errors = pitch_errors(track.f0_hz, truth_hz[::75])
    assert errors.gpe_percent <= 0.3 and errors.ffe_percent <= 1.5


def test_the_error_measures_by_hand():
    errors = pitch_errors([101, 97, 200, np.nan, 100, 0, np.nan, 0], [100] * 4 + [np.nan, 0, 0, 0])
    assert errors == PitchErrors(pytest.approx(100 / 3), 1, 25, 37.5)
    assert math.isnan(pitch_errors([0], [100]).gpe_percent)
    with pytest.raises(UsageError, match="shape"):
        pitch_errors([1, 2], [1])


@pytest.mark.parametrize("rate_hz", [32_000, 44_100, 48_000])
def test_the_meter_needs_8_ms_of_a_stack(rate_hz):
    meter = PitchMeter(rate_hz, window_s=0.008)
    assert meter.latency_samples == int(0.004 * rate_hz)
    for seed, f0_hz in enumerate(np.linspace(500, 1000, 201)):
        meter.reset()  # The sound then starts at full level, on the first sample.
        meter.process(stack(f0_hz, 0.008, rate_hz, seed=seed, snr_db=25))
        assert meter.pitch_hz() == pytest.approx(f0_hz, rel=0.005)


@pytest.mark.parametrize("window_s", [0.004, 0.008, 0.016])
@pytest.mark.parametrize("place", [0, 0.5, 1], ids=["first", "middle", "last"])
def test_the_meter_hears_no_pitch_in_a_burst_of_noise(window_s, place):
    meter, rng = PitchMeter(RATE_HZ, window_s=window_s), np.random.default_rng(0)
    n_window, pitches_hz = int(window_s * RATE_HZ), []
    for n_burst in rng.integers(20, 176, 300):
        audio = rng.normal(0, rng.choice([0, 1e-3]), 2 * n_window).astype(np.float32)
        audio[n_window + int(place * (n_window - n_burst)) :][:n_burst] = rng.normal(
            0, 0.1, n_burst
        )
        meter.process(audio)
        pitches_hz.append(meter.pitch_hz())
    assert np.mean(np.isfinite(pitches_hz)) < 0.01


@pytest.mark.parametrize(("window_s", "sound_s"), [(0.002, 0.004), (0.016, 0.004), (0.05, 0.005)])
def test_the_meter_hears_a_whistle_that_has_just_begun(window_s, sound_s):
    for f0_hz in (2000, 3100, 7000):
        meter = PitchMeter(RATE_HZ, window_s=window_s)
        phases = 2 * np.pi * f0_hz * np.arange(int(sound_s * RATE_HZ)) / RATE_HZ
        meter.process(np.sin(phases).astype(np.float32))
        assert meter.pitch_hz() == pytest.approx(f0_hz, rel=0.01)


def test_the_meter_describes_the_moment_that_it_says():
    meter = PitchMeter(RATE_HZ)
    meter.process(signal.chirp(np.arange(4410) / RATE_HZ, 2000, 1, 7000).astype(np.float32))
    for samples_ago in (0, 1000):
        moment_s = (4410 - samples_ago - meter.latency_samples) / RATE_HZ
        assert meter.pitch_hz(samples_ago) == pytest.approx(2000 + 5000 * moment_s, abs=2)


@pytest.mark.parametrize(
    ("files", "syllable", "after_s"),
    [("zebra-G402/train/*.wav", "d", 0.03), ("bengalese-gy6or6/train/*.flac", "h", 0.02)],
)
def test_the_meter_tells_a_3_percent_shift_of_real_song(data_dir, files, syllable, after_s):
    pitches_hz = []
    for path in sorted(data_dir.glob(files))[:8]:
        audio, rate_hz = read_audio(path)
        meter = PitchMeter(rate_hz)
        for onset_s in read_labels(f"{path}.not.mat").onsets_of(syllable):
            clip = audio[: round((onset_s + after_s) * rate_hz)][-3000:]
            for factor in (0.97, 1, 1.03):
                meter.process(soxr.resample(clip, factor * rate_hz, rate_hz))
                pitches_hz.append(meter.pitch_hz())
    low_hz, usual_hz, high_hz = np.reshape(pitches_hz, (-1, 3)).T
    assert np.mean(high_hz > np.median(usual_hz)) >= 0.9
    assert np.mean(low_hz < np.median(usual_hz)) >= 0.9


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"max_hz": 10_000}, "16000 Hz cannot hold .* max_hz 6720"),
        ({"min_hz": 9000}, "cannot hold"),
        ({"min_hz": 900, "max_hz": 800}, "above min_hz"),
        ({"min_hz": 0}, "above 0"),
        ({"max_hz": math.nan}, "above 0"),
        ({"hop_s": 0}, "hop"),
        ({"window_s": 3}, "window"),
        ({"method": "pyin"}, "auto, yin, yin-bird or hps"),
    ],
)
def test_bad_settings_are_refused_with_ones_that_work(settings, words):
    with pytest.raises(UsageError, match=words):
        track_pitch(np.zeros(9), 16_000, **settings)
