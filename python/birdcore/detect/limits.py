"""The range of each setting of training and evaluation."""

import numpy as np

from birdcore.errors import UsageError

_LIMITS = {
    "rate_hz": ("--rate", 4000, 500_000, " Hz"),
    "fft_size": ("--fft-size", 32, 8192, ""),
    "frame_interval_s": ("--frame-interval", 0.00025, 0.008, " s"),
    "low_hz": ("--band", 0, 250_000, " Hz"),
    "high_hz": ("--band", 100, 250_000, " Hz"),
    "context_s": ("--context", 0.005, 0.5, " s"),
    "n_hidden": ("--hidden", 1, 256, ""),
    "miss_cost": ("--miss-cost", 0.001, 1000, ""),
    "tolerance_s": ("--tolerance", 0.001, 0.1, " s"),
    "debounce_s": ("--debounce", 0, 60, " s"),
    "target_width_s": ("--target-width", 0.0002, 0.02, " s"),
    "every_syllable_s": ("--every-syllable", 0, 1, " s"),
    "lead_s": ("--lead", 0, 0.1, " s"),
}


def check_setting(name: str, value: float) -> None:
    """Refuse a value outside the setting's limits, NaN included."""
    flag, low, high, unit = _LIMITS[name]
    if name in ("fft_size", "n_hidden") and not isinstance(value, int | np.integer):
        raise UsageError(f"{flag} ({name}) is {value!r}; give a whole number")
    if not low <= value <= high:
        raise UsageError(f"{flag} ({name}) is {value:g}{unit}; give {low:g} to {high:g}{unit}")
