"""The exact frequency response of the trachea, cavity and beak."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from birdcore.errors import UsageError
from birdcore.syrinx.settings import VoiceSettings


def trachea_response(frequency_hz: ArrayLike, settings: VoiceSettings) -> NDArray[np.complex128]:
    """A tube closed at one end: peaks of 1 at odd multiples of c / 4L."""
    one_way_s = settings.trachea_length_m / settings.sound_speed_m_s
    delay = np.exp(-2j * np.pi * np.asarray(frequency_hz, dtype=np.float64) * one_way_s)
    return np.asarray((1 - settings.reflection) * delay / (1 + settings.reflection * delay**2))


def cavity_response(frequency_hz: ArrayLike, settings: VoiceSettings) -> NDArray[np.complex128]:
    """The glottis feeds the cavity and the beak in parallel; the beak radiates the sound."""
    s = 2j * np.pi * np.asarray(frequency_hz, dtype=np.float64)
    zero = 1 + s * settings.cavity_resistance * settings.cavity_compliance
    return np.asarray(settings.beak_resistance * zero / np.polyval(_denominator(settings), s))


def tract_response(frequency_hz: ArrayLike, settings: VoiceSettings) -> NDArray[np.complex128]:
    """From the labia to the air."""
    return trachea_response(frequency_hz, settings) * cavity_response(frequency_hz, settings)


def resonance_hz(settings: VoiceSettings) -> float:
    """The natural frequency of the cavity: the magnitude of its complex pole."""
    poles = np.roots(_denominator(settings))
    pair = poles[np.argsort(np.abs(poles.imag), kind="stable")[1:]]
    return float(np.sqrt(np.abs(pair.prod())) / (2 * np.pi))


def with_resonance(settings: VoiceSettings, frequency_hz: float) -> VoiceSettings:
    """Return the voice with its cavity resized to resonate at this frequency."""
    if not 500 <= frequency_hz <= 12_000:
        raise UsageError(f"the resonance is {frequency_hz:g} Hz; use 500 to 12000 Hz")
    exact = settings.replace(integrator="rk4", step_rate_hz=0.0)  # Euler might refuse a trial
    for _ in range(4):  # the frequency goes almost exactly as 1 / sqrt(compliance)
        ratio = resonance_hz(exact) / frequency_hz
        exact = exact.replace(cavity_compliance=exact.cavity_compliance * ratio**2)
    return settings.replace(cavity_compliance=float(f"{exact.cavity_compliance:.6g}"))


def _denominator(settings: VoiceSettings) -> list[float]:
    lg, lb = settings.glottis_inertance, settings.beak_inertance
    ch, rh, rb = settings.cavity_compliance, settings.cavity_resistance, settings.beak_resistance
    return [lg * lb * ch, ch * (lg * rb + rh * (lg + lb)), lg + lb + ch * rh * rb, rb]
