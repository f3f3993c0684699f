"""Refusing recordings that the voice cannot sing, with the reason."""

import numpy as np

from birdcore.errors import InputError, warn
from birdcore.io.audio.source import Audio
from birdcore.pitch.track import track_pitch
from birdcore.syrinx.bank import Floats
from birdcore.syrinx.fitting.features import Features
from birdcore.syrinx.fitting.pitch_table import PitchTable

_MIN_VOICED_S = 0.012
_SURVEY_HOP_S = 0.01


def check_voiced(features: Features, table: PitchTable) -> None:
    """Refuse sound that has no pitch, or mostly one beyond the voice; warn if only some is."""
    low_hz, high_hz = table.f0_hz[[0, -1]]
    voice = f"the model's range of {low_hz:.0f} to {high_hz:.0f} Hz"
    f0_hz = features.f0_hz[features.voiced]
    outside = (f0_hz < low_hz) | (f0_hz > high_hz)
    beyond_hz = f0_hz[outside] if 2 * outside.sum() > len(f0_hz) else _untracked_pitches(features)
    if len(beyond_hz):
        median_hz = np.median(beyond_hz)
        advice = "; a larger gamma (--set) raises it" if high_hz < median_hz < 11_000 else ""
        raise InputError(
            f"{features.name}: the pitch, about {median_hz:.0f} Hz, is beyond {voice}{advice}; "
            "choose a part with song (--from, --to)"
        )
    if len(f0_hz) * features.hop_s < _MIN_VOICED_S:
        kind = "silence" if not features.sounding.any() else "noise"
        raise InputError(
            f"{features.name}: no voiced sound, only {kind}; choose a part with song (--from, "
            "--to) or another --channel"
        )
    if outside.any():
        first_s = features.time_s[features.voiced][outside][0]
        warn(
            f"{features.name}: for {1e3 * outside.sum() * features.hop_s:.0f} ms, first at "
            f"{first_s:.3f} s, the pitch is beyond {voice}; the copy stays at its edge"
        )


def _untracked_pitches(features: Features) -> Floats:
    """The pitch of sound too low or too high for the tracker, if it is most of what there is."""
    audio, rate_hz = features.original
    high_hz = _shrill_tone_hz(audio, rate_hz)
    if high_hz is not None:
        return np.array([high_hz])
    if 3 * features.voiced.sum() > features.sounding.sum():
        return np.empty(0)
    track = track_pitch(audio, rate_hz, min_hz=60, max_hz=1000, hop_s=_SURVEY_HOP_S)
    is_low = track.f0_hz < 250
    voiced_s = features.voiced.sum() * features.hop_s
    if voiced_s >= _MIN_VOICED_S:
        # There is song to fit, unless the low sound outweighs it and is not just the room's hum.
        sounding = features.sounding[(track.time_s / features.hop_s).astype(int)]
        if 3 * is_low[~sounding].sum() > (~sounding).sum():
            return np.empty(0)
    is_most = is_low.sum() * _SURVEY_HOP_S > max(3 * voiced_s, 0.05)
    return track.f0_hz[is_low] if is_most else np.empty(0)


def _shrill_tone_hz(audio: Audio, rate_hz: float) -> float | None:
    """The tracker would take a tone above its range for one an octave lower."""
    n_fft = 1024
    frames = audio[: len(audio) // n_fft * n_fft].reshape(-1, n_fft)
    power = np.square(np.abs(np.fft.rfft(np.hanning(n_fft) * frames)), dtype=np.float64)[:, 2:]
    frequency_hz = np.fft.rfftfreq(n_fft, 1 / rate_hz)[2:]
    peak_hz = frequency_hz[power.argmax(axis=1)]
    peak_power = power.max(axis=1, initial=0)
    shrill = peak_hz > 11_000
    # A tone has over half of its power in its strongest bin; white noise has a hundredth.
    return float(np.median(peak_hz[shrill])) if peak_power[shrill].sum() > power.sum() / 5 else None
