"""EvTAF's ``.rec`` file, the only record of the rate and channel count of a ``.cbin``."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from birdcore.errors import InputError
from birdcore.io.numbers import parse_number
from birdcore.io.text import MEGABYTE, read_bytes

MAX_REC_BYTES = MEGABYTE
_LIMITS = {"adfreq": (1, 10_000_000), "chans": (1, 1024)}
_SETTING = re.compile(r"\s*(adfreq|chans|samples)\s*=(.*)", re.IGNORECASE | re.ASCII)
# Some versions run a second number into the time, as in 4.651223E+31.486697E+6, so the exponent
# is one digit unless it is padded with zeros.
_TRIGGER = re.compile(
    r"\s*(\d+(?:[.,]\d*)?(?:e[+-](?:0{1,2}\d(?=\s)|\d))?)(?:\d[.,]\d+e[+-]\d+)?\s*msec:(.*)",
    re.IGNORECASE | re.ASCII,
)
_TEMPLATE = re.compile(r"templ\s*=\s*(\d{1,4})", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class Rec:
    """How to read a ``.cbin``. ``n_samples`` is per channel, and is stale in edited files."""

    rate_hz: float
    n_channels: int
    n_samples: int | None


def parse_rec(text: str, name: str = ".rec") -> Rec:
    """Parse the text of a ``.rec`` file. ``name`` stands for the file in messages."""
    values: dict[str, float] = {}
    for number, line in enumerate(text.splitlines(), start=1):
        if not (match := _SETTING.match(line)):
            continue
        key = match[1].lower()
        value = parse_number(match[2].replace(",", "."), ".")  # LabVIEW follows the PC's locale.
        low, high = _LIMITS.get(key, (0, 2**62))
        if value is None or not low <= value <= high or (key == "chans" and value % 1):
            if key == "samples":
                continue  # The size of the .cbin gives the length.
            raise InputError(
                f"{name}, line {number}: {match[1]} is {match[2].strip()[:40]!r}; it must be a "
                f"{'whole ' * (key == 'chans')}number from {low} to {high}"
            )
        if values.setdefault(key, value) != value and key != "samples":
            raise InputError(f"{name}, line {number}: a second, different {match[1]}; delete one")
    for key, example in (("adfreq", "ADFREQ = 32000"), ("chans", "Chans = 1")):
        if key not in values:
            raise InputError(f"{name}: the .cbin cannot be read without a line like {example!r}")
    n_samples = int(values["samples"]) if "samples" in values else None
    return Rec(values["adfreq"], int(values["chans"]), n_samples)


def rec_text(recording: Path) -> tuple[Path, str] | None:
    """The ``.rec`` that lies beside a recording, and its text."""
    for suffix in (".rec", ".REC", ".Rec", recording.suffix + ".rec"):
        if (path := recording.with_name(recording.stem + suffix)).is_file():
            data = read_bytes(path, what=".rec file", max_bytes=MAX_REC_BYTES)
            # The settings are ASCII, so dropping other bytes reads every code page and UTF-16.
            return path, data.replace(b"\0", b"").decode("ascii", "ignore")
    return None


def read_rec(cbin: Path, name: str) -> Rec:
    """Read the ``.rec`` that lies beside a ``.cbin``."""
    if found := rec_text(cbin):
        return parse_rec(found[1], str(Path(name).with_name(found[0].name)))
    raise InputError(
        f"{name}: {cbin.stem}.rec is missing, and only it holds the rate and channel count; "
        "put it beside the .cbin"
    )


class RecTrigger(NamedTuple):
    """A moment at which one of EvTAF's templates fired."""

    time_s: float
    template: int
    has_sound: bool


def rec_triggers(text: str, name: str) -> list[RecTrigger]:
    """The lines after ``Feedback information:``, catch trials included."""
    triggers = []
    for number, line in enumerate(text.splitlines(), start=1):
        if "msec:" not in line.lower():
            continue
        if not (found := _TRIGGER.match(line)):
            raise InputError(f"{name}, line {number}: {line.strip()[:40]!r} gives no time in ms")
        template, what = _TEMPLATE.search(found[2]), found[2].strip().lower()
        has_sound = not what.startswith("catch") and "trigpulse" not in what
        time_s = float(found[1].replace(",", ".")) / 1000
        triggers.append(RecTrigger(time_s, int(template[1]) if template else 0, has_sound))
    return triggers
