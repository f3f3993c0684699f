"""What the streaming detector reports for tones, noise and song."""

import numpy as np
import pytest

from birdcore import BirdcoreWarning, OnsetDetector, SyntheticFinch, UsageError, score_onsets
from support.onset_signals import steady_noise, tone_bursts

RATE_HZ = 44100


def starts_s(audio, rate_hz=RATE_HZ, **options):
    return [o.start_sample / rate_hz for o in OnsetDetector(rate_hz, **options).process(audio)]


@pytest.mark.parametrize("noise_db", [None, -70])
@pytest.mark.parametrize("frequency_hz", [1000, 2000, 4000, 8000])
def test_one_onset_per_tone_burst(frequency_hz, noise_db):
    for level_db in (-46, -26, -6):
        for ramp_s in (0, 0.005):
            audio, expected_s = tone_bursts(RATE_HZ, frequency_hz, level_db, ramp_s=ramp_s, n=2)
            if noise_db:
                audio += steady_noise(len(audio), noise_db)
            assert starts_s(audio) == pytest.approx(expected_s, abs=0.006), (level_db, ramp_s)


def test_a_tone_longer_than_the_floors_memory_has_one_onset():
    audio, expected_s = tone_bursts(RATE_HZ, 1000, -10, duration_s=5, gap_s=1, n=2)
    assert starts_s(audio + steady_noise(len(audio), -70)) == pytest.approx(expected_s, abs=0.01)


def test_a_soft_tone_is_heard_soon_after_a_loud_one():
    audio = np.concatenate([tone_bursts(RATE_HZ, 3000, db, gap_s=0)[0] for db in (-6, -46, -6)])
    assert starts_s(audio) == pytest.approx([0.2, 0.6, 1.0], abs=0.005)


def test_a_tone_just_after_the_start_is_heard():
    audio = tone_bursts(RATE_HZ, 3000, -20)[0][round(0.19 * RATE_HZ) :]
    assert starts_s(audio + steady_noise(len(audio), -70)) == pytest.approx([0.01], abs=0.004)


@pytest.mark.parametrize("rate_hz", [24414, 32000, 44150, 96000, 250_000])
def test_times_and_bands_are_right_at_any_rate(rate_hz):
    audio, (expected_s,) = tone_bursts(rate_hz, 4000, -30)
    (onset,) = OnsetDetector(rate_hz).process(audio + steady_noise(len(audio), -70))
    assert onset.start_sample / rate_hz == pytest.approx(expected_s, abs=0.004)
    assert 0 < onset.sample / rate_hz - expected_s < 0.007
    assert 2000 < onset.low_hz < 4000 < onset.high_hz < 8000


def test_level_follows_the_gain():
    audio = tone_bursts(RATE_HZ, 4000, -20)[0]
    audio += steady_noise(len(audio), -60)
    (loud,), (soft,) = (OnsetDetector(RATE_HZ).process(audio * gain) for gain in (1, 0.1))
    assert -45 < loud.level_db <= -20
    assert loud.level_db - soft.level_db == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize("slope", [0, 1, 2])
def test_no_onset_in_steady_noise_with_hum_and_an_offset(slope):
    hum = 0.05 * np.sin(2 * np.pi * 60 * np.arange(10 * RATE_HZ) / RATE_HZ + 1) + 0.2
    assert starts_s((steady_noise(len(hum), -50, slope=slope) + hum).astype(np.float32)) == []


def test_silence_denormals_and_gaps_of_nan_do_not_trigger():
    assert starts_s(np.zeros(RATE_HZ, np.float32)) == []
    assert starts_s(np.tile(np.float32([0, 1e-40, -1e-42]), RATE_HZ)) == []
    noise = steady_noise(3 * RATE_HZ, -30)
    noise[:5000] = noise[RATE_HZ : 2 * RATE_HZ] = np.nan
    assert starts_s(noise) == []


def test_the_floor_is_found_again_after_digital_silence():
    tones, expected_s = tone_bursts(RATE_HZ, 3000, -30, duration_s=0.1, gap_s=0.3, n=12)
    audio = np.r_[np.zeros(RATE_HZ, np.float32), tones + steady_noise(len(tones), -60)]
    found_s = np.array(starts_s(audio)) - 1
    assert found_s[found_s > 3.1] == pytest.approx(expected_s[expected_s > 3.1], abs=0.005)


def with_clicks(audio, times_s, level_db, seed=0):
    """Adds bursts of noise that decay in a millisecond, as a beak or a foot makes them."""
    n = round(0.01 * RATE_HZ)
    for i, time_s in enumerate(times_s):
        click = steady_noise(n, level_db, seed=seed + i) * np.exp(-np.arange(n) / (0.001 * RATE_HZ))
        audio[round(time_s * RATE_HZ) :][:n] += click
    return audio + steady_noise(len(audio), -70, seed=seed)


@pytest.mark.parametrize("level_db", [-50, -40, -30])
def test_most_clicks_are_no_onset_and_hide_few_tones(level_db):
    audio, expected_s = tone_bursts(RATE_HZ, 3000, -25, duration_s=0.06, gap_s=0.103, n=40)
    found_s = np.array(starts_s(with_clicks(audio, expected_s - 0.025, level_db)))
    n_tones = sum(np.abs(found_s - time_s).min() < 0.004 for time_s in expected_s)
    assert n_tones >= 30 and len(found_s) - n_tones <= 10


@pytest.mark.parametrize("seed", range(25))
def test_a_soft_tone_after_a_loud_one_is_heard_wherever_it_falls(seed):
    """The levels move every 25 ms, which must not look like the decay of a click."""
    rng = np.random.default_rng(seed)
    frequency_hz, gap_s = 1000 * 8 ** rng.random(), 0.1 + seed / 1000
    bursts = (tone_bursts(RATE_HZ, frequency_hz, db, ramp_s=0, gap_s=gap_s)[0] for db in (-6, -46))
    cut = round(seed / 1000 * RATE_HZ)
    expected_s = np.array([0.2, 0.6 + gap_s]) - cut / RATE_HZ
    assert starts_s(np.concatenate(list(bursts))[cut:]) == pytest.approx(expected_s, abs=0.006)


def test_clicks_are_reported_at_once_with_the_confirming_cell_off():
    audio = with_clicks(np.zeros(RATE_HZ, np.float32), [0.2, 0.5, 0.8], -30)
    onsets = OnsetDetector(RATE_HZ, confirm_s=0).process(audio)
    assert [o.sample / RATE_HZ for o in onsets] == pytest.approx([0.201, 0.501, 0.801], abs=0.0015)


def test_a_longer_wait_delays_the_report_but_not_the_start():
    audio, (expected_s,) = tone_bursts(RATE_HZ, 3000, -25)
    audio += steady_noise(len(audio), -70)
    (onset,) = OnsetDetector(RATE_HZ, confirm_s=0.03).process(audio)
    assert 0.03 <= onset.sample / RATE_HZ - expected_s < 0.04
    assert onset.start_sample / RATE_HZ == pytest.approx(expected_s, abs=0.004)


def test_a_shorter_dead_time_resolves_a_trill():
    audio, expected_s = tone_bursts(
        RATE_HZ, 5000, -30, ramp_s=0.002, duration_s=0.012, gap_s=0.013, n=12
    )
    audio += steady_noise(len(audio), -65)
    assert len(starts_s(audio)) <= 6
    assert starts_s(audio, min_interval_s=0.01) == pytest.approx(expected_s, abs=0.004)


@pytest.fixture(scope="module")
def bout():
    return SyntheticFinch(seed=3, noise_db=None).bout(2)  # the cage noise has onsets of its own


@pytest.mark.parametrize("preset", ["birdsong", "speech", "paper"])
def test_any_cutting_into_blocks_gives_the_same_onsets(bout, preset, simd_level):
    detector = OnsetDetector(bout.rate_hz, preset=preset)
    whole = detector.process(bout.audio)
    assert len(whole) > 5
    detector.reset()
    cuts = np.sort(np.random.default_rng(0).integers(len(bout.audio), size=2000))
    assert [o for block in np.split(bout.audio, cuts) for o in detector.process(block)] == whole


def test_the_synthetic_birds_syllables_are_found(bout):
    assert score_onsets(bout.recording("bout")).f1 == 1


@pytest.mark.parametrize("folder", ["zebra-G402/train", "bengalese-gy6or6/train"])
def test_real_song_is_segmented_as_people_labelled_it(data_dir, folder):
    score = score_onsets(data_dir / folder, jobs=1)
    assert score.f1 > 0.96
    assert score.delay_s < 0.007


def test_a_presets_high_bands_are_dropped_and_the_users_refused():
    with pytest.warns(BirdcoreWarning, match="dropped 6 of the birdsong preset's 72 bands"):
        assert OnsetDetector(16000).settings["n_bands"] == 66
    with pytest.raises(UsageError, match=r"high_hz is 9000.*Nyquist frequency, 8000"):
        OnsetDetector(16000, high_hz=9000)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"preset": "whale"}, "choose birdsong, speech or paper"),
        ({"min_interval": 0.01}, "try min_interval_s"),
        ({"n_bands": 2.5}, "whole number"),
        ({"n_bands": 10**6}, "from 1 to 512"),
        ({"n_levels": 10**30}, "finite number"),
        ({"gap_weight": np.nan}, "finite number"),
        ({"low_hz": "500"}, "finite number"),
        ({"low_hz": 9000, "high_hz": 800}, "must not be the higher"),
    ],
)
def test_bad_settings_are_named(options, words):
    with pytest.raises(UsageError, match=words):
        OnsetDetector(RATE_HZ, **options)


def test_blocks_must_be_float32():
    with pytest.raises(TypeError, match="float32"):
        OnsetDetector(RATE_HZ).process(np.zeros(10))
