"""The trainer's ``params.m``, in birdcore's names and units."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from birdcore.errors import InputError, warn
from birdcore.io.gardner.script import ScriptError, Value, assignments
from birdcore.io.paths import PathLike
from birdcore.io.text import read_text, too_large

MAX_PARAMS_BYTES = 128 << 10
_WHAT = "parameter file"

# For each single number: the birdcore setting that it is, its limits, and whether it is whole.
_NUMBERS = {
    "time_window_ms": ("context_s", 5, 500, False),
    "fft_size": ("fft_size", 32, 8192, True),
    "fft_time_shift_seconds_target": ("frame_interval_s", 0.00025, 0.008, False),
    "samplerate": ("rate_hz", 4000, 500_000, False),
    "nhidden_per_output": ("n_hidden", 1, 256, True),
    "false_positive_cost": ("miss_cost", 0.001, 1000, False),
    "nonsinging_fraction": ("", 0, math.inf, False),
    "n_whitenoise": ("", 0, 1000, True),
}
_VECTORS = ("times_of_interest_ms", "freq_range", "song_crop_region")
# These change what the lab's trainer does and have no counterpart here. With each, its default.
_UNUSED = {
    "separate_network_for_each_syllable": 1,
    "ntrain_approx_max_matching_songs": 1000,
    "nruns": 1,
    "create_song_test_file": -1,
    "testfile_include_nonsinging": 0,
    "do_not_randomise": 0,
    "use_pattern_net": 0,
    "use_jeff_realignment_train": 0,
    "use_jeff_realignment_test": 0,
    "use_nn_realignment_test": 0,
}
_HOUSEKEEPING = ("log_file_exists_action", "data_file", "params_file")
_NAMES = (*_NUMBERS, *_VECTORS, *_UNUSED, *_HOUSEKEEPING)


@dataclass(frozen=True)
class Params:
    """What a parameter file sets. What it leaves out is empty or None."""

    targets_s: tuple[float, ...] = ()
    """Counted from the start of the cropped clip."""
    settings: Mapping[str, float] = field(default_factory=dict)
    """Keyword arguments of ``TrainingSettings``."""
    crop_s: tuple[float, float] = (-math.inf, math.inf)
    nonsong_per_song: float | None = None
    n_noise_clips: int = 0


def read_params(path: PathLike) -> Params:
    """Parse a parameter file. It is never executed."""
    return parse_params(read_text(path, what=_WHAT, max_bytes=MAX_PARAMS_BYTES), str(path))


def parse_params(text: str, name: str = "params.m") -> Params:
    """Parse the text of a parameter file. Every fault is an `InputError` that names its line."""
    if len(text) > MAX_PARAMS_BYTES:
        raise too_large(name, _WHAT, MAX_PARAMS_BYTES)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        last = {key: (value, line) for key, value, line in assignments(text)}
        values = {key: _checked(key, *place) for key, place in last.items()}
    except ScriptError as error:
        quoted = text.split("\n")[error.line - 1].strip()[:80]
        raise InputError(f"{name}, line {error.line}: {error}: {quoted!r}") from None
    if unused := [key for key, usual in _UNUSED.items() if values.get(key, [usual]) != [usual]]:
        warn(f"{name}: ignored {', '.join(unused)}, which birdcore has no use for")
    return _translate(values)


def _checked(key: str, value: Value, line: int) -> list[float]:
    if key not in _NAMES:
        close = difflib.get_close_matches(key[:63], _NAMES, n=1)
        advice = f"did you mean {close[0]}?" if close else "remove it, and write out its value"
        raise ScriptError(line, f"{key[:63]} is not a parameter of the trainer ({advice})")
    if key in _HOUSEKEEPING:
        return []
    if isinstance(value, str):
        raise ScriptError(line, f"{key} must be a number, without quotes")
    numbers: list[float] = value.ravel().tolist()
    if key == "times_of_interest_ms" and all(map(math.isnan, numbers)):
        return []  # The trainer's way of saying "not chosen yet".
    if wanted := _unmet_need(key, numbers):
        raise ScriptError(line, f"{key} must be {wanted}")
    return numbers


def _unmet_need(key: str, numbers: list[float]) -> str | None:
    is_rising_pair = len(numbers) == 2 and numbers[0] < numbers[1]
    if key in _NUMBERS:
        _, low, high, whole = _NUMBERS[key]
        if len(numbers) != 1 or not low <= numbers[0] <= high or (whole and numbers[0] % 1):
            return f"one {'whole ' if whole else ''}number from {low:g} to {high:g}"
    elif key == "times_of_interest_ms" and not all(0 < ms < math.inf for ms in numbers):
        return "milliseconds after the start of the clip, such as [150 315]"
    elif key == "freq_range" and not (is_rising_pair and numbers[0] >= 0 and numbers[1] <= 250_000):
        return "two rising frequencies in Hz, such as [1000 8000]"
    elif key == "song_crop_region" and numbers and not is_rising_pair:
        return "two rising times in milliseconds, such as [100 700], or []"
    return None


def _translate(values: Mapping[str, list[float]]) -> Params:
    settings: dict[str, float] = {}
    for key, (setting, _, _, whole) in _NUMBERS.items():
        if setting and key in values:
            settings[setting] = int(values[key][0]) if whole else values[key][0]
    if "context_s" in settings:
        settings["context_s"] /= 1000
    if "miss_cost" in settings:
        settings["miss_cost"] = 1 / settings["miss_cost"]  # The trainer weights the other error.
    if "freq_range" in values:
        settings["low_hz"], settings["high_hz"] = values["freq_range"]
    from_ms, to_ms = values.get("song_crop_region") or (-math.inf, math.inf)
    return Params(
        targets_s=tuple(ms / 1000 for ms in dict.fromkeys(values.get("times_of_interest_ms", ()))),
        settings=settings,
        crop_s=(from_ms / 1000, to_ms / 1000),
        nonsong_per_song=values.get("nonsinging_fraction", [None])[0],
        n_noise_clips=int(values.get("n_whitenoise", [0])[0]),
    )


def target_name(time_s: float) -> str:
    """Write a moment as ``--target`` takes it: ``150ms``."""
    return f"{time_s * 1000:.3f}".rstrip("0").rstrip(".") + "ms"
