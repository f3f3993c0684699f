"""The stages of the onset model against formulae and a plain numpy version."""

import numpy as np
import pytest
from scipy import signal

from birdcore import OnsetDetector, UsageError, onset_spikes
from birdcore._core import onset as core
from birdcore.onset.settings import onset_config
from support.onset_signals import steady_noise, tone_bursts

RATE_HZ = 32000


def erb_hz(centre_hz):
    return 24.7 * (0.00437 * centre_hz + 1)


def analytic_bands(audio, centres_hz):
    """Convolution with the sampled gammatone, t^3 exp(-2 pi b t + 2 pi i f t)."""
    n = np.arange(4000)[:, None]
    envelope = (
        (n + 1) * (n + 2) * (n + 3) * np.exp(-2 * np.pi * 1.019 * erb_hz(centres_hz) * n / RATE_HZ)
    )
    response = 2 * envelope / envelope.sum(0) * np.exp(2j * np.pi * centres_hz * n / RATE_HZ)
    return signal.fftconvolve(audio[:, None].astype(float), response, axes=0)[: len(audio)]


def plain_cell_spikes(audio, c):
    """The paper's model, one sample at a time. Returns rows of (sample, band, level)."""
    centres_hz, dt = c.centres_hz(), 1 / RATE_HZ
    bands = analytic_bands(audio, centres_hz)
    needed = 10 ** ((c.lowest_level_db + c.level_step_db * np.arange(c.n_levels)) / 20)
    distance = abs(np.arange(c.n_bands) - np.arange(c.n_bands)[:, None])
    weights = (distance <= c.spread_bands) * c.weight_per_s / (2 * c.spread_bands + 1)
    leak = c.leak_per_cycle * np.clip(centres_hz, 500, 3500)[:, None]
    cleft, reuptake, potential, ready = np.zeros((4, c.n_bands, c.n_levels))
    spikes = []
    for i in range(1, len(audio)):
        crossed = (bands[i - 1].real < 0) & (bands[i].real >= 0)
        fired = crossed[:, None] & (abs(bands[i])[:, None] >= needed)
        cleft += fired * c.release_fraction * (1 - cleft - reuptake)
        potential = (potential + dt * (weights @ cleft - leak * potential)) * (ready <= i)
        reuptake += dt * (c.clearance_per_s * cleft - c.recovery_per_s * reuptake)
        cleft -= dt * c.clearance_per_s * cleft
        ready[potential >= 1] = i + c.refractory_s / dt
        spikes += [(i, band, level) for band, level in np.argwhere(potential >= 1)]
    return np.array(spikes)


def test_centres_are_even_in_erb_rate():
    centres_hz = onset_config("paper", RATE_HZ).centres_hz()
    erb_rate = 21.4 * np.log10(0.00437 * centres_hz + 1)
    np.testing.assert_allclose(erb_rate, np.linspace(erb_rate[0], erb_rate[-1], 72))
    assert (centres_hz[0], centres_hz[-1]) == (100, 4000)


def test_filters_have_the_gammatone_impulse_response(simd_level):
    config = onset_config("speech", RATE_HZ, low_hz=150)
    noise = steady_noise(3000, -10)
    expected = analytic_bands(noise, config.centres_hz()).real
    error = core.filter_bank(config, RATE_HZ, noise) - expected
    assert (error.std(0) / expected.std(0)).max() < 2e-3


def test_filters_agree_with_scipy():
    config = onset_config("birdsong", RATE_HZ)
    impulse = signal.unit_impulse(4096, dtype=np.float32)
    gains = abs(np.fft.rfft(core.filter_bank(config, RATE_HZ, impulse), axis=0))
    for band in (20, 45, 65):
        b, a = signal.gammatone(config.centres_hz()[band], "iir", fs=RATE_HZ)
        expected = abs(np.fft.rfft(signal.lfilter(b, a, impulse)))
        np.testing.assert_allclose(gains[:, band], expected, atol=0.01)


@pytest.mark.parametrize(("rate_hz", "centre_hz"), [(250_000, 50), (16000, 7900), (44100, 1000)])
def test_gain_is_one_at_the_centre(rate_hz, centre_hz):
    config = onset_config("paper", rate_hz, n_bands=1, low_hz=centre_hz, high_hz=centre_hz)
    tone = np.sin(2 * np.pi * centre_hz * np.arange(rate_hz // 2) / rate_hz).astype(np.float32)
    output = core.filter_bank(config, rate_hz, tone)[-rate_hz // 10 :]
    assert output.std() * 2**0.5 == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("level", [0, 7, 19])
def test_nerve_fires_once_a_cycle_up_to_the_tones_level(level):
    mean_magnitude = 0.0002 * 1.414 ** (level + 0.5)
    audio, _ = tone_bursts(RATE_HZ, 1000, 20 * np.log10(mean_magnitude * np.pi / 2))
    bank = {"n_bands": 1, "low_hz": 1000, "high_hz": 1000}
    nerve = onset_spikes((audio, RATE_HZ), preset="paper", from_s=0.2505, to_s=0.3505, **bank).nerve
    assert nerve.level.tolist() == [level] * 100
    np.testing.assert_allclose(nerve.time_s, np.arange(251, 351) / 1000, atol=1.01 / RATE_HZ)


@pytest.fixture(scope="module")
def plain_run():
    """The gap puts every level to sleep, so this also checks how they catch up."""
    settings = {"n_bands": 24, "low_hz": 1500, "n_levels": 10, "recovery_per_s": 20}
    audio = tone_bursts(RATE_HZ, 2500, -35, duration_s=0.02, gap_s=0.04, n=2)[0][6000:]
    return audio, settings, plain_cell_spikes(audio, onset_config("paper", RATE_HZ, **settings))


def test_cells_fire_as_in_a_per_sample_model(plain_run, simd_level):
    audio, settings, expected = plain_run
    cells = onset_spikes((audio, RATE_HZ), preset="paper", **settings).cells
    for burst in (0, 1):
        theirs = {(b, n): i / RATE_HZ for i, b, n in expected if (i / RATE_HZ > 0.06) == burst}
        ours = {(b, n): t for t, b, n in zip(*cells, strict=True) if (t > 0.06) == burst}
        shared = ours.keys() & theirs.keys()
        assert len(shared) > 0.9 * len(ours.keys() | theirs.keys()) > 15
        assert np.median([abs(ours[cell] - theirs[cell]) for cell in shared]) < 0.0003


def test_paper_preset_needs_a_long_gap_between_notes_of_one_pitch():
    def count(gap_s):
        audio, _ = tone_bursts(RATE_HZ, 2000, -30, duration_s=0.05, gap_s=gap_s, n=10)
        return len(OnsetDetector(RATE_HZ, preset="paper").process(audio))

    assert (count(0.02), count(0.15)) == (1, 10)


def test_a_span_has_the_onsets_of_the_whole_recording():
    audio, _ = tone_bursts(RATE_HZ, 3000, -40, duration_s=0.05, n=50)
    audio += steady_noise(len(audio), -70)
    whole = OnsetDetector(RATE_HZ).process(audio)
    spikes = onset_spikes((audio, RATE_HZ), from_s=11.3, to_s=12.3)
    assert [onset[:2] for onset in spikes.onsets] == [onset[:2] for onset in whole[45:49]]
    for time_s in (spikes.nerve.time_s, spikes.cells.time_s):
        assert 11.3 <= time_s.min() < time_s.max() <= 12.3


def test_too_long_a_span_is_refused():
    with pytest.raises(UsageError, match="at most 60 s"):
        onset_spikes((np.zeros(61 * RATE_HZ, np.float32), RATE_HZ))


def test_the_second_layer_alone_repeats_the_whole_model():
    audio, _ = tone_bursts(RATE_HZ, 3000, -40, duration_s=0.05, gap_s=0.05, n=4)
    config = onset_config("birdsong", RATE_HZ)
    _, cells, activity_db, onsets = core.trace(config, RATE_HZ, audio, len(audio))
    again = core.merge(config, RATE_HZ, cells[0], cells[1], activity_db).reshape(-1, 2)
    assert len(onsets) == 4
    assert again.tolist() == [list(onset[:2]) for onset in onsets]
