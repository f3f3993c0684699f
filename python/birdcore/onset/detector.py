"""The streaming onset detector."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from birdcore._core import onset as core
from birdcore.io.audio.source import check_rate
from birdcore.onset.settings import onset_config


class Onset(NamedTuple):
    """The beginning of a sound. Samples count from the first block."""

    start_sample: int
    """When it is estimated to have begun."""
    sample: int
    """When that was known. Nothing in the onset depends on later audio."""
    low_hz: float
    """The lowest band that had responded by then."""
    high_hz: float
    """The highest."""
    level_db: float
    """The strongest band's peak amplitude by then, in dB re full scale."""


class OnsetDetector:
    """Finds onsets in a stream of blocks.

    Args:
        rate_hz: The audio's sample rate.
        preset: ``"birdsong"``, ``"speech"`` or ``"paper"``.
        **settings: Constants to change, such as ``min_interval_s=0.015`` for a fast trill.
    """

    def __init__(self, rate_hz: float, *, preset: str = "birdsong", **settings: float) -> None:
        self.rate_hz = check_rate(rate_hz)
        self._config = onset_config(preset, self.rate_hz, **settings)
        self._core = core.Detector(self._config, self.rate_hz)

    @property
    def settings(self) -> dict[str, float]:
        """Every constant in force, by name."""
        return {name: getattr(self._config, name) for name in core.SETTINGS}

    def process(self, block: NDArray[np.float32]) -> list[Onset]:
        """Return the onsets reported within this block. State carries over to the next."""
        return [Onset(*fields) for fields in self._core.process(block)]

    def reset(self) -> None:
        """Forget all audio so far, the noise floor included, and count samples from 0 again."""
        self._core.reset()
