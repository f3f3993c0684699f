"""Times written with their unit, as in ``150ms`` or ``1.2s``."""

import math
import re
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import UsageError

_Time = TypeVar("_Time", float, NDArray[np.float64])

_UNIT_NAMES = {
    1e-6: ("us", "\u03bcs", "usec", "microsecond", "microseconds"),
    1e-3: ("ms", "msec", "msecs", "millisecond", "milliseconds"),
    1.0: ("s", "sec", "secs", "second", "seconds"),
    60.0: ("min", "mins", "minute", "minutes"),
    3600.0: ("h", "hour", "hours"),
}
SECONDS_PER_UNIT = {name: size for size, names in _UNIT_NAMES.items() for name in names}

_TIME = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?)\s*(\D*)")
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def to_seconds(value: _Time, unit_s: float) -> _Time:
    """Scale a time, dividing for small units so that 30 ms is exactly the float 0.03."""
    return value / round(1 / unit_s) if unit_s < 1 else value * unit_s


def parse_time(text: str) -> float:
    """Return the seconds in a time such as ``150ms``, ``-0.5 s`` or ``2min``."""
    match = _TIME.fullmatch(text.strip().casefold().replace("\u2212", "-"))
    if not match or (match[2] and match[2] not in SECONDS_PER_UNIT):
        raise UsageError(f"{text!r} is not a time; write a number and a unit, as in 150ms or 1.2s")
    number, unit = match.groups()
    if not unit:
        raise UsageError(f"the time {text!r} has no unit; write {number}ms or {number}s")
    if _THOUSANDS_OR_DECIMAL.fullmatch(number):
        raise UsageError(
            f"the comma in {text!r} can be read in two ways; write "
            f"{number.replace(',', '.')}{unit} or {number.replace(',', '')}{unit}"
        )
    seconds = to_seconds(float(number.replace(",", ".")), SECONDS_PER_UNIT[unit])
    if not math.isfinite(seconds):
        raise UsageError(f"the time {text!r} is too large; write it as in 150ms or 1.2s")
    return seconds
