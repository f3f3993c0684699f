"""Sound from gestures: block by block with `Voice`, or all at once with `synth`."""

import math

import numpy as np

from birdcore._core import syrinx as core
from birdcore.errors import UsageError, warn
from birdcore.io.audio.source import Audio, check_rate
from birdcore.io.paths import PathLike
from birdcore.syrinx.gestures import Gestures
from birdcore.syrinx.settings import VoiceSettings

DEFAULT_RATE_HZ = 48_000
REST_ALPHA, REST_BETA = -0.15, 0.15
MAX_SAMPLES = 200_000_000  # 69 minutes at 48 kHz

_MAX_OVERSHOOT = 10.0  # of max_peak; more than this is a mistake, not a loud syllable
_BLOCK_SAMPLES = 1 << 14


class Voice:
    """The syrinx as a streaming source. Its output is always finite and within `max_peak`."""

    def __init__(
        self, settings: VoiceSettings | None = None, *, rate_hz: float = DEFAULT_RATE_HZ
    ) -> None:
        self.settings = VoiceSettings() if settings is None else settings
        self.rate_hz = check_rate(rate_hz)
        self._core = core.Voice(self.settings.to_core(rate_hz))

    @property
    def latency_samples(self) -> int:
        """The delay from a gesture to its sound."""
        return self._core.latency_samples()

    @property
    def n_diverged(self) -> int:
        """How often, since the last reset, a gesture made the labia diverge and was muted."""
        return self._core.faults()[0]

    def set_gesture(self, alpha: float, beta: float, gain: float = 1.0) -> None:
        """Glide to a gesture and hold it. One that is not finite fades the voice out."""
        self._core.set_gesture(alpha, beta, gain)

    def play(self, gestures: Gestures, *, from_s: float = 0.0) -> None:
        """Glide into the gestures at `from_s` and follow them, with this voice's own settings."""
        self._core.play(gestures.rows().ravel(), from_s)

    def stop(self) -> None:
        """Fade out."""
        self._core.stop()

    def process(self, n_samples: int) -> Audio:
        """Return the next samples, as a new float32 array."""
        if not 0 <= n_samples <= MAX_SAMPLES:
            raise UsageError(f"n_samples is {n_samples}; ask for 0 to {MAX_SAMPLES:,} at a time")
        return self._core.process(n_samples)

    def reset(self) -> None:
        """Start afresh, in silence."""
        self._core.reset(REST_ALPHA, REST_BETA, 0.0)


def synth(
    gestures: Gestures | PathLike,
    *,
    rate_hz: float = DEFAULT_RATE_HZ,
    settings: VoiceSettings | None = None,
    from_s: float = 0.0,
    to_s: float | None = None,
) -> Audio:
    """Turn gestures into song.

    Args:
        gestures: Or the path of a gestures file.
        rate_hz: From 8 to 384 kHz.
        settings: Replaces the voice that the gestures carry.
        from_s, to_s: The stretch to return; by default from 0 to the last row.

    Returns:
        Float32 samples; sample k lies at `from_s + k / rate_hz`. Outside the rows it is silent.
    """
    if not isinstance(gestures, Gestures):
        gestures = Gestures.load(gestures)
    settings = gestures.settings if settings is None else settings
    voice = core.Voice(settings.to_core(check_rate(rate_hz)))
    audio = np.zeros(_count_samples(gestures, rate_hz, from_s, to_s), np.float32)
    render_into(audio, voice, gestures, settings, rate_hz=rate_hz, from_s=from_s)
    _check_level(voice, gestures, settings.max_peak)
    return audio


def render_into(
    audio: Audio,
    voice: core.Voice,
    gestures: Gestures,
    settings: VoiceSettings,
    *,
    rate_hz: float,
    from_s: float,
) -> None:
    """Overwrite the part of `audio` that the rows cover, free of latency and faded at its ends."""
    span = (gestures.time_s[[0, -1]] - from_s) * rate_hz
    first, last = np.clip(np.round(span), 0, len(audio)).astype(int)
    start_s = from_s + first / rate_hz
    alpha, beta = (np.interp(start_s, gestures.time_s, v) for v in (gestures.alpha, gestures.beta))
    voice.reset(float(alpha), float(beta), 0.0)
    voice.play(gestures.rows().ravel(), start_s)
    voice.process(voice.latency_samples())
    for at in range(first, last, _BLOCK_SAMPLES):
        n_samples = min(_BLOCK_SAMPLES, last - at)
        audio[at : at + n_samples] = voice.process(n_samples)
        _check_divergence(voice, gestures, settings)
    n_fade = min(round(settings.glide_s * rate_hz), last - first)
    audio[last - n_fade : last] *= np.linspace(1, 0, n_fade)


def _count_samples(gestures: Gestures, rate_hz: float, from_s: float, to_s: float | None) -> int:
    end_s = float(gestures.time_s[-1]) if to_s is None else to_s
    if not (0 <= from_s < end_s and math.isfinite(end_s)):
        raise UsageError(
            f"the span from {from_s:g} s to {end_s:g} s is empty; the gestures run from "
            f"{gestures.time_s[0]:g} s to {gestures.time_s[-1]:g} s"
        )
    if (end_s - from_s) * rate_hz > MAX_SAMPLES:
        raise gestures.error(
            f"{end_s - from_s:g} s of song is past the limit of {MAX_SAMPLES / rate_hz:.0f} s at "
            f"{rate_hz:g} Hz; check that times are in seconds, or choose a part (--from, --to)"
        )
    return round((end_s - from_s) * rate_hz)


def _rows_around(gestures: Gestures, time_s: float) -> tuple[int, int]:
    after = int(np.clip(np.searchsorted(gestures.time_s, time_s), 1, len(gestures) - 1))
    return after - 1, after


def _check_divergence(voice: core.Voice, gestures: Gestures, settings: VoiceSettings) -> None:
    n_diverged, time_s, _, _ = voice.faults()
    if not n_diverged:
        return
    rows = _rows_around(gestures, time_s)
    path = " to ".join(f"({gestures.alpha[row]:g}, {gestures.beta[row]:g})" for row in rows)
    usual = (
        "the flapping labia sing for alpha (pressure) 2000 to 2200 and beta (stiffness) 0.4 to 1"
        if settings.source == "flapping"
        else "song lies within alpha -0.15 to 0.7 and beta -0.7 to 10"
    )
    raise gestures.error(
        f"the labia diverge at {time_s:.4f} s, as (alpha, beta) goes from {path}; {usual}", *rows
    )


def _check_level(voice: core.Voice, gestures: Gestures, max_peak: float) -> None:
    _, _, peak, time_s = voice.faults()
    if peak <= max_peak:
        return
    rows = _rows_around(gestures, time_s)
    cause = f"the sound peaks at {peak:.3g}, above max_peak ({max_peak:g})"
    advice = f"multiply gain by {0.99 * max_peak / peak:.2g} or less"
    if peak > _MAX_OVERSHOOT * max_peak:
        raise gestures.error(f"{cause}; {advice}", *rows)
    warn(f"{gestures.place(*rows)}: {cause}, and was limited; to avoid that, {advice}")
