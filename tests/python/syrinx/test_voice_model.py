"""The voice against the reference table and analytic responses."""

import csv
from pathlib import Path

import numpy as np
import pytest

from birdcore import Gestures, UsageError, VoiceSettings, synth, voice_map
from birdcore.syrinx.bank import fold_beta
from birdcore.syrinx.tract import cavity_response, resonance_hz, tract_response, with_resonance

RATE_HZ = 96_000
METHODS = {"euler": "euler", "rk4": "dop853"}
PERL_FIGURE_3A = {
    "cavity_compliance": 1.5e-8 / 350,
    "glottis_inertance": 20,
    "cavity_resistance": 1e3,
    "beak_resistance": 1e5,
}


def reference(integrator):
    lines = (Path(__file__).parents[2] / "fixtures/syrinx-reference.csv").read_text().splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    kept = [row for row in rows if row.pop("method") == METHODS[integrator]]
    assert len(kept) == 14
    return [{name: float(value or "nan") for name, value in row.items()} for row in kept]


def steady(alpha, beta, rate_hz=RATE_HZ, gain=0.2, **settings):
    """0.2 s of settled sound, as at a gain of 1."""
    audio = synth(
        Gestures([0, 0.26], alpha, beta, gain, VoiceSettings(**settings)), rate_hz=rate_hz
    )
    return audio[rate_hz // 20 :][: rate_hz // 5] / gain


def phasor(sound, frequency_hz):
    window = np.blackman(len(sound))
    turns = np.multiply.outer(frequency_hz, np.arange(len(sound)) / RATE_HZ)
    return 2 * np.exp(-2j * np.pi * turns) @ (sound * window) / window.sum()


def pitch_hz(sound, near_hz=None):
    """The strongest line, refined by how far its phase drifts between the two halves."""
    half = len(sound) // 2
    near_hz = near_hz or np.abs(np.fft.rfft(sound * np.hanning(len(sound)))).argmax() * 5.0
    first, second = (phasor(part, near_hz) for part in (sound[:half], sound[-half:]))
    drift = np.angle(second / first * np.exp(-2j * np.pi * near_hz * half / RATE_HZ))
    return near_hz + drift / (2 * np.pi * half / RATE_HZ)


def harmonics(sound, f0_hz, top_hz=12_000):
    numbers = np.arange(1, top_hz // f0_hz + 1)
    return numbers, phasor(sound, numbers * f0_hz)


def sci_and_rms(sound, f0_hz, top_hz=12_000):
    numbers, lines = harmonics(sound, f0_hz, top_hz)
    power = np.abs(lines) ** 2
    return numbers @ power / power.sum(), np.sqrt(power.sum() / 2)


def cents(a, b):
    return 1200 * np.abs(np.log2(np.divide(a, b)))


@pytest.mark.parametrize("integrator", METHODS)
def test_the_voice_matches_the_reference_table(integrator):
    for row in reference(integrator):
        point = row["alpha"], row["beta"]
        labia = steady(*point, integrator=integrator, tract=False)
        f0_hz = pitch_hz(labia, near_hz=row["f0_hz"])
        assert cents(f0_hz, row["f0_hz"]) < 0.1
        assert sci_and_rms(labia, f0_hz, 22_000)[1] == pytest.approx(row["x_ac_rms"], rel=5e-4)
        assert sci_and_rms(labia, f0_hz)[0] == pytest.approx(row["sci_x"], rel=2e-3)

        sci, rms = sci_and_rms(steady(*point, integrator=integrator), f0_hz)
        assert sci == pytest.approx(row["sci_out"], rel=2e-3)
        assert rms == pytest.approx(row["out_ac_rms"], rel=2e-2 if integrator == "rk4" else 1e-3)


def test_driving_by_velocity_matches_the_reference_table():
    for row in reference("rk4")[::3]:
        sound = steady(row["alpha"], row["beta"], integrator="rk4", drive="velocity")
        sci, _ = sci_and_rms(sound, row["f0_hz"])
        assert sci == pytest.approx(row["sci_out_velocity_drive"], rel=5e-3)


@pytest.mark.parametrize("integrator", METHODS)
def test_every_simd_level_matches_the_reference_table(integrator, simd_level):
    rows, settings = reference(integrator), VoiceSettings(integrator=integrator)
    column = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    voices = voice_map(column["alpha"], column["beta"], settings=settings)
    assert cents(voices.f0_hz, column["f0_hz"]).max() < 0.1
    assert voices.sci == pytest.approx(column["sci_out"], rel=3e-3)
    assert voices.rms == pytest.approx(column["out_ac_rms"], rel=0.01)
    one = steady(0.15, 0.02, integrator=integrator)
    assert cents(pitch_hz(one), rows[2]["f0_hz"]) < 0.1
    assert one.std() == pytest.approx(rows[2]["out_ac_rms"], rel=5e-3)


def measured_response(**settings):
    """The sound over the bare labia, at each harmonic of a low note."""
    bare = steady(0.15, 0.002, **settings | {"tract": False})
    f0_hz = pitch_hz(bare)
    numbers, source = harmonics(bare, f0_hz, top_hz=10_000)
    sound = steady(0.15, 0.002, **settings)
    return numbers * f0_hz, harmonics(sound, f0_hz, top_hz=10_000)[1] / source


def printed_circuit(s, settings, misprint):
    """Sanz Perl's equation 7, solved as a linear system."""
    lg, lb, ch = settings.glottis_inertance, settings.beak_inertance, settings.cavity_compliance
    rh, rb = settings.cavity_resistance, settings.beak_resistance
    system = [
        [0, 1, 0],
        [-1 / (lg * ch), -rh * (1 / lb + 1 / lg), 1 / (lg * ch) - rb * rh / (lb * lg)],
        [0, -lg / lb, -rb / lb],
    ]
    forcing = [0, s / lg + (rb if misprint else rh) / (lg * lb), 1 / lb]
    return rb * np.linalg.solve(s * np.eye(3) - system, forcing)[2]


def error_db(frequency_hz, response, settings, s=None, misprint=False):
    """The worst error in gain and phase together; a radian counts as 8.7 dB."""
    round_trip_s = 2 * settings.trachea_length_m / settings.sound_speed_m_s
    r = settings.reflection
    trachea = (1 - r) / (1 + r * np.exp(-2j * np.pi * frequency_hz * round_trip_s))
    s = 2j * np.pi * frequency_hz if s is None else s
    expected = trachea * [printed_circuit(one, settings, misprint) for one in s]
    return np.abs(20 * np.log10(response / expected)).max()


def test_the_circuit_matches_the_transfer_function_and_not_perls_misprint():
    settings = VoiceSettings(integrator="rk4")
    frequency_hz, response = measured_response(integrator="rk4")
    low = frequency_hz < 4500  # above this the bilinear transform at 240 kHz adds up to 0.2 dB
    assert error_db(frequency_hz[low], response[low], settings) < 0.02
    assert error_db(frequency_hz[low], response[low], settings, misprint=True) > 0.1
    assert error_db(frequency_hz, response, settings) < 0.2
    undelayed = tract_response(frequency_hz, settings) * np.exp(2j * np.pi * frequency_hz * 1e-4)
    assert error_db(frequency_hz, undelayed, settings) < 1e-9


@pytest.mark.parametrize(
    "changes",
    [{}, {"cavity_compliance": 1.538e-11, "reflection": 0.65}, {"step_rate_hz": 480_000.0}],
)
def test_the_euler_circuit_has_the_response_of_stepping_the_printed_equations(changes):
    frequency_hz, response = measured_response(**changes)
    rate_hz = changes.get("step_rate_hz", 1.2e6)
    s = rate_hz * (np.exp(2j * np.pi * frequency_hz / rate_hz) - 1)
    assert error_db(frequency_hz, response, VoiceSettings(**changes), s) < 0.003


def test_a_trachea_between_two_steps_long_is_interpolated():
    changes = {"integrator": "rk4", "trachea_length_m": 0.0318, "reflection": 0.5}
    frequency_hz, response = measured_response(**changes)
    low = frequency_hz < 6000
    assert error_db(frequency_hz[low], response[low], VoiceSettings(**changes)) < 0.1


def test_constants_that_euler_cannot_integrate_point_to_rk4():
    with pytest.raises(UsageError, match=r"Euler at 1.2 MHz diverges.*2\d\.\d* MHz.*rk4"):
        VoiceSettings(**PERL_FIGURE_3A)
    settings = VoiceSettings(integrator="rk4", **PERL_FIGURE_3A)
    assert resonance_hz(settings) == pytest.approx(5441.6, abs=0.1)
    assert 0 < steady(0.15, 0.02, gain=0.01, **settings.to_dict()).std() < 1


def test_the_presets_resonate_where_they_say():
    assert resonance_hz(VoiceSettings()) == pytest.approx(4000, abs=0.1)
    assert VoiceSettings.preset("4.0kHz") == VoiceSettings()
    assert resonance_hz(VoiceSettings.preset("4.5kHz")) == pytest.approx(4500, abs=0.1)
    tuned = with_resonance(VoiceSettings(), 4500)
    assert tuned.cavity_compliance * 1e11 == pytest.approx(1.5380, rel=1e-4)
    response_db = 20 * np.log10(np.abs(cavity_response([500, 4000, 10_000], VoiceSettings())))
    assert response_db == pytest.approx([-16.005, -23.097, -54.672], abs=1e-3)


def test_pitch_is_proportional_to_gamma():
    assert cents(pitch_hz(steady(0.15, 0.05, integrator="rk4", gamma=36_000)), 1.5 * 1379.87) < 0.1


@pytest.mark.parametrize(
    ("pressure", "stiffness", "exact_hz", "euler_hz", "rms_cm"),
    [
        (2000, 0.4, 1225.35, 1230.09, 0.007680),
        (2050, 0.4, 3160.74, 3125.30, 0.010191),
        (2200, 0.7, 4832.86, 4830.86, 0.010550),
        (2200, 1.0, 6009.80, 6012.82, 0.007391),
    ],
)
def test_the_flapping_labia_match_an_exact_solver(pressure, stiffness, exact_hz, euler_hz, rms_cm):
    bare = steady(pressure, stiffness, source="flapping", integrator="rk4", tract=False)
    assert pitch_hz(bare) == pytest.approx(exact_hz, abs=0.05)
    assert bare.std() * 0.1 == pytest.approx(rms_cm, rel=3e-3)
    sound = steady(pressure, stiffness, source="flapping")
    assert pitch_hz(sound, near_hz=euler_hz) == pytest.approx(euler_hz, abs=0.05)
    voices = voice_map(
        [pressure, 1900], [stiffness, 0.4], settings=VoiceSettings(source="flapping")
    )
    assert voices.f0_hz == pytest.approx([euler_hz, np.nan], rel=1e-3, nan_ok=True)


def test_flapping_labia_that_collapse_are_an_error():
    with pytest.raises(UsageError, match=r"diverge.*pressure"):
        steady(3000, 0.5, source="flapping")


def test_the_voice_sings_between_the_hopf_line_and_the_fold():
    alpha = np.array([0.1, 0.15, 0.3, 0.5])
    assert fold_beta(alpha) == pytest.approx([0.07438, -0.00277, -0.21234, -0.46073], abs=1e-5)
    exact = VoiceSettings(integrator="rk4")
    across_fold = voice_map(alpha, fold_beta(alpha) + np.array([[-0.002], [0.002]]), settings=exact)
    assert np.isnan(across_fold.f0_hz[0]).all()
    assert (across_fold.f0_hz[1] < 400).all()
    across_hopf = voice_map([-0.005, 0.005], 1.0, settings=exact)
    assert across_hopf.f0_hz == pytest.approx([np.nan, 3819.7], rel=0.01, nan_ok=True)


@pytest.mark.parametrize("rate_hz", [8000, 16_000, 22_050, 24_000, 44_100, 48_000, 250_000])
@pytest.mark.parametrize(("beta", "f0_hz"), [(0.5, 3289.10), (3.2, 6989.56)])
def test_any_rate_is_free_of_dc_and_aliasing(rate_hz, beta, f0_hz):
    bright = {"drive": "velocity", "tract": False, "integrator": "rk4"}  # the hardest case
    level = steady(0.15, beta, **bright).std()
    sound = steady(0.15, beta, rate_hz, **bright)
    window = np.kaiser(len(sound), 14)
    spectrum = np.abs(np.fft.rfft(sound * window)) * np.sqrt(2) / window.sum()
    number = np.fft.rfftfreq(len(sound), 1 / rate_hz) / f0_hz
    stray = (np.abs(number - np.round(number)) * f0_hz > 40) | (number < 0.5)
    assert spectrum[stray].max() < level * 10 ** (-70 / 20)
