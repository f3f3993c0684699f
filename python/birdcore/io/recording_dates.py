"""When a recording began, as Sound Analysis Pro and EvTAF state it in names and files."""

import contextlib
import re
from datetime import datetime, timedelta
from pathlib import Path

from birdcore.errors import InputError
from birdcore.io.audio.evtaf_rec import rec_text

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAY_MS = 86_400_000
#: bird_44813.29519485_9_9_8_11_59: days since 1899-12-30 and milliseconds since midnight, then the
#: month, day, hour, minute and second again.
_SAP = re.compile(r".*_(\d{5})[.,](\d{1,8})_(\d\d?)_(\d\d?)_(\d\d?)_(\d\d?)_(\d\d?)(?!\d).*")
#: bird_December_20_2013_29664384, of its older versions.
_OLDER_SAP = re.compile(r".*_([a-z]{3})[a-z]*_(\d\d?)_(\d{4})_(\d{1,8})", re.IGNORECASE)
#: bird_240312_0811.1165: the day, month and year, the time, and a serial number.
_EVTAF = re.compile(r".*_(\d\d)(\d\d)(\d\d)_(\d\d)(\d\d)(\d\d)?\.-?\d+")
_CREATED = re.compile(
    r"File created:\s*\w+,\s*([a-z]{3})[a-z]*\s+(\d+),\s*(\d{4}),\s*(\d+):(\d+):(\d+)",
    re.IGNORECASE,
)


def stated_start(path: Path) -> datetime | None:
    """They state no zone, so the time is taken to be in this computer's."""
    for read in (_from_rec, lambda path: _from_name(path.stem)):
        with contextlib.suppress(ValueError, OverflowError, OSError):  # It only looks like a date.
            if time := read(path):
                return time.astimezone()
    return None


def start_by_name(stem: str) -> datetime | None:
    """With no zone. It opens no file."""
    try:
        return _from_name(stem)
    except (ValueError, OverflowError):
        return None


def _from_rec(path: Path) -> datetime | None:
    with contextlib.suppress(InputError):
        if (rec := rec_text(path)) and (found := _CREATED.search(rec[1])):
            day, year, hour, minute, second = map(int, found.groups()[1:])
            return datetime(year, _month(found[1]), day, hour, minute, second)
    return None


def _from_name(stem: str) -> datetime | None:
    if found := _SAP.fullmatch(stem):
        days, ms, month, day, hour, minute, second = map(int, found.groups())
        midnight = datetime(1899, 12, 30) + timedelta(days)
        spelt = datetime(midnight.year, month, day, hour, minute, second)
        exact = midnight + timedelta(milliseconds=ms)
        return exact if abs(exact - spelt) < timedelta(seconds=2) else spelt
    if (found := _OLDER_SAP.fullmatch(stem)) and int(found[4]) < _DAY_MS:
        midnight = datetime(int(found[3]), _month(found[1]), int(found[2]))
        return midnight + timedelta(milliseconds=int(found[4]))
    if found := _EVTAF.fullmatch(stem):
        day, month, year, hour, minute, second = (int(text or 0) for text in found.groups())
        return datetime(2000 + year, month, day, hour, minute, second)
    return None


def _month(name: str) -> int:
    return 1 + _MONTHS.index(name.lower())
