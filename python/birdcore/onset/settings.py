"""A preset and the user's changes to it, as the core's configuration."""

import difflib
import math
import numbers
from collections.abc import Mapping

from birdcore._core import onset as core
from birdcore.errors import UsageError, warn


def _assign(config: core.Config, name: str, value: float) -> None:
    if name not in core.SETTINGS:
        choices = difflib.get_close_matches(name, core.SETTINGS) or core.SETTINGS
        raise UsageError(f"there is no onset setting {name!r}; try {', '.join(choices)}")
    if not isinstance(value, numbers.Real) or not abs(value) < 2**31:
        raise UsageError(f"{name} is {value!r}; give a finite number of ordinary size")
    kind = type(getattr(config, name))
    if kind is int and value % 1:
        raise UsageError(f"{name} is {value}; give a whole number")
    setattr(config, name, kind(value))


def config_and_note(
    preset: str, rate_hz: float, settings: Mapping[str, float]
) -> tuple[core.Config, str]:
    """Return the configuration, and a message if bands of the preset had to be dropped.

    Bands that the user asked for by ``high_hz`` are refused instead. An infinite rate checks all
    that does not depend on the recording.
    """
    whole = core.preset(preset, math.inf)
    config = whole if "high_hz" in settings else core.preset(preset, rate_hz)
    note = ""
    if config.n_bands < whole.n_bands:
        note = (
            f"dropped {whole.n_bands - config.n_bands} of the {preset} preset's {whole.n_bands} "
            f"bands, which lie above the Nyquist frequency of {rate_hz / 2:g} Hz"
        )
    for name, value in settings.items():
        _assign(config, name, value)
    config.validate(rate_hz)
    return config, note


def onset_config(preset: str, rate_hz: float, **settings: float) -> core.Config:
    """Return the configuration, with a warning if bands of the preset had to be dropped."""
    config, note = config_and_note(preset, rate_hz, settings)
    if note:
        warn(note)
    return config
