"""Slow signals such as air-sac pressure, which labs keep as WAV files or as tables."""

import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import InputError, UsageError, warn
from birdcore.io.file_kinds import AUDIO_SUFFIXES
from birdcore.io.numbers import is_number
from birdcore.io.paths import expand_pattern, identity
from birdcore.io.recordings import Recording, Recordings, find_recordings
from birdcore.io.tables.reader import Sheet, find_sheet, no_header
from birdcore.io.tables.rows import SEPARATORS, split_rows
from birdcore.io.text import read_text

MIN_RATE_HZ = 100

_TABLE_SUFFIXES = (".csv", ".tsv")
_COLUMNS = {
    "time_s": ("time", "t", "seconds"),
    "pressure": ("p", "air sac pressure", "pressure pa", "pressure kpa", "pressure v", "value"),
    "onset_s": ("onset", "start", "begin time"),
    "label": ("event", "alpha"),
}
_MAX_TABLE_BYTES = 128 << 20
_MAX_LATE_START_S = 1.0
_MAX_GAP_S = 0.02


def find_pressure(
    inputs: Recordings, channel: int = 0, rate_hz: float | None = None
) -> list[Recording]:
    """As `find_recordings`, and tables too. `rate_hz` serves tables that have no times."""
    if isinstance(inputs, str | os.PathLike):
        inputs = [inputs]
    if not isinstance(inputs, list | tuple) or not all(
        isinstance(item, str | os.PathLike) for item in inputs
    ):
        return find_recordings(inputs, channel)
    found: dict[str, Recording] = {}
    for path in (Path(match) for item in inputs for match in expand_pattern(item)):
        for recording in _pressure_in(path, channel, rate_hz):
            found.setdefault(identity(recording.path or recording.name), recording)
    if not found:  # label files are passed over, since a pattern such as muted/* names them too
        names = ", ".join(map(str, inputs)) or "no file was given"
        raise InputError(f"{names}: no pressure here; give WAV files, or tables of time_s,pressure")
    return list(found.values())


def _pressure_in(path: Path, channel: int, rate_hz: float | None) -> Iterator[Recording]:
    if not path.is_dir():
        if path.suffix.lower() not in (*_TABLE_SUFFIXES, ".txt"):
            yield from find_recordings(path, channel)
        elif table := _read_table(path, channel, rate_hz):
            yield table
        return
    files = [file for file in sorted(path.rglob("[!.]*")) if file.is_file()]
    for file in files:
        if file.suffix.lower() in AUDIO_SUFFIXES:
            yield Recording.from_file(file, channel)
        elif file.suffix.lower() in _TABLE_SUFFIXES and not _has_audio_twin(file):
            yield from _pressure_in(file, channel, rate_hz)


def _has_audio_twin(table: Path) -> bool:
    twins = (table.with_suffix(case(s)) for s in AUDIO_SUFFIXES for case in (str.lower, str.upper))
    return any(twin.exists() for twin in twins)


def _read_table(path: Path, channel: int, rate_hz: float | None) -> Recording | None:
    """None if the table is one of labels. `channel` counts the columns other than time."""
    text = read_text(path, what="pressure table", max_bytes=_MAX_TABLE_BYTES)
    text = _header_for_bare_numbers(text, path) + text
    sheet = None
    for required in ("onset_s", "time_s", "pressure"):
        sheet = sheet or find_sheet(text, path, _COLUMNS, [required])
    if sheet is None:
        raise no_header(text, path, "pressure table", ["time_s", "pressure"])
    if sheet.has("onset_s") or sheet.has("label"):
        return None
    named = [sheet.positions["pressure"]] if sheet.has("pressure") else []
    others = sorted([*named, *sheet.spare_positions()])
    if channel or not sheet.has("pressure"):
        if channel >= len(others):
            raise InputError(f"{path}: no channel {channel}; it has {len(others)} beside the time")
        sheet.positions["pressure"] = others[channel]
        if not channel and len(others) > 1:
            warn(
                f"{path}: no column is called pressure, so {sheet.headings[others[0]]!r} is used; "
                "rename the right one, or choose it with --channel"
            )
    if len(sheet) < 2:
        raise InputError(f"{path}: {len(sheet)} rows; a pressure table needs one for each sample")
    values = sheet.numbers("pressure", blank=np.nan)
    if sheet.has("time_s"):
        values, rate_hz = _evenly_spaced(sheet, values)
    elif rate_hz is None:
        raise UsageError(f"{path} has no time_s column; add one, or give its sample rate (--rate)")
    check_pressure_rate(str(path), rate_hz)
    recording = Recording.from_array(values, rate_hz, name=str(path))
    return dataclasses.replace(recording, path=path.absolute())


def _header_for_bare_numbers(text: str, path: Path) -> str:
    """One column of bare numbers is pressure; of several, the first is the time in seconds."""
    line = text[:4096].lstrip().partition("\n")[0]
    for separator in [s for s in SEPARATORS if s in line] or [","]:
        cells = next(split_rows(line, separator, path), (0, [""]))[1]
        if all(map(is_number, cells)):
            names = ["time_s", "pressure", *(f"channel {n}" for n in range(1, len(cells) - 1))]
            return (separator.join(names) if len(cells) > 1 else "pressure") + "\n"
    return ""


def _evenly_spaced(sheet: Sheet, values: NDArray[np.float64]) -> tuple[NDArray[np.float64], float]:
    """Samples from time 0, or from the first row if times are those of a clock."""
    times_s = sheet.seconds("time_s")
    if len(backwards := np.flatnonzero(np.diff(times_s) < 0)):
        raise sheet.error(backwards[0] + 1, "time goes backwards; sort the rows by time")
    if times_s[-1] == times_s[0]:
        raise sheet.error(0, "every row has the same time")
    times_s, values = _without_repeats(times_s, values)
    steps_s = np.diff(times_s)
    if len(gaps := np.flatnonzero(steps_s > max(_MAX_GAP_S, 3 * np.median(steps_s)))):
        cause = f"{len(gaps)} gap(s) in time, the first at {times_s[gaps[0]]:g} s"
        warn(f"{sheet.path}: has {cause}; a straight line stands in for the missing rows")
    if times_s[0] > _MAX_LATE_START_S:
        times_s = times_s - times_s[0]
    rate_hz = float(f"{(len(times_s) - 1) / (times_s[-1] - times_s[0]):.7g}")
    check_pressure_rate(str(sheet.path), rate_hz)
    grid_s = np.arange(max(round(times_s[-1] * rate_hz), 1) + 1) / rate_hz
    return np.interp(grid_s, times_s, values), rate_hz


def _without_repeats(
    times_s: NDArray[np.float64], values: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A row that is listed twice would raise the apparent rate."""
    is_new = np.append(True, (np.diff(times_s) != 0) | (np.diff(values) != 0))
    return times_s[is_new], values[is_new]


def check_pressure_rate(name: str, rate_hz: float) -> None:
    if not MIN_RATE_HZ <= rate_hz <= 1e6:
        raise InputError(
            f"{name}: a rate of {rate_hz:g} Hz is unusable; it needs {MIN_RATE_HZ} Hz to 1 MHz. "
            "If a table's times are in milliseconds, name the column time_ms; if they are "
            "row numbers, delete them"
        )
