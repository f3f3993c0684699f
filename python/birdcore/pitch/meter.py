"""Causal pitch, as the live rig measures it."""

import numpy as np
from numpy.typing import NDArray

from birdcore._core import pitch as core
from birdcore.errors import UsageError
from birdcore.pitch.track import zero_for_default

_HISTORY_S = 0.1


class PitchMeter:
    """The pitch of the latest window of a stream. It uses no later audio.

    Args:
        rate_hz: The stream's sample rate.
        window_s: How much sound is measured. It must hold 2.5 periods of ``min_hz``.
        min_hz: The lowest pitch searched: by default 250 Hz, or what the window holds.
        max_hz: The highest: by default 11 kHz, or what the sample rate holds.
    """

    def __init__(
        self,
        rate_hz: float,
        *,
        window_s: float = 0.016,
        min_hz: float | None = None,
        max_hz: float | None = None,
    ) -> None:
        limits_hz = zero_for_default("min_hz", min_hz), zero_for_default("max_hz", max_hz)
        self._meter = core.PitchMeter(rate_hz, window_s, *limits_hz, _HISTORY_S)
        self._history_samples = int(_HISTORY_S * rate_hz)

    def process(self, block: NDArray[np.float32]) -> None:
        """Take the next block, of any length."""
        self._meter.process(block)

    def pitch_hz(self, samples_ago: int = 0) -> float:
        """Return the pitch of the window that ended ``samples_ago``, or NaN if it is unvoiced."""
        if not 0 <= samples_ago <= self._history_samples:
            raise UsageError(f"samples_ago is {samples_ago}; use 0 to {self._history_samples}")
        return self._meter.estimate(samples_ago)[0]

    def reset(self) -> None:
        """Forget the audio so far."""
        self._meter.reset()

    @property
    def latency_samples(self) -> int:
        """How long before the window's end lies the moment that a pitch describes."""
        return self._meter.latency_samples
