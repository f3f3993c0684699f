"""Motor gestures over time, and the CSV file that holds them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from birdcore.errors import BirdcoreError, InputError, UsageError
from birdcore.io.file_kinds import Kind
from birdcore.io.paths import PathLike
from birdcore.io.tables.reader import Sheet, find_sheet, no_header
from birdcore.io.tables.table import csv_blocks, csv_line, write_blocks
from birdcore.io.text import read_text
from birdcore.syrinx.settings import VoiceSettings, parse_assignments

FORMAT_VERSION = 1

_COLUMNS = {"time_s": ("time", "t"), "alpha": ("α",), "beta": ("β",), "gain": (), "voice": ()}
_REQUIRED = ("time_s", "alpha", "beta")
_FORMATS = {"time_s": ".12g", "alpha": ".9g", "beta": ".9g", "gain": ".7g"}


class Gestures:
    """Pressure (alpha), tension (beta) and gain at given times, joined by straight lines.

    Args:
        time_s: From 0 up. Two rows at one time make a jump.
        alpha, beta, gain: One value per time, or one for all.
        settings: The voice that the gestures are meant for.
    """

    def __init__(
        self,
        time_s: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike,
        gain: ArrayLike = 1.0,
        settings: VoiceSettings | None = None,
    ) -> None:
        self._fill(time_s, alpha, beta, gain)
        self.settings = VoiceSettings() if settings is None else settings
        self.names_voice = settings is not None
        self._file: tuple[PathLike, list[int]] | None = None
        self._check()

    def __len__(self) -> int:
        return len(self.time_s)

    def __repr__(self) -> str:
        return f"<Gestures: {len(self)} rows, {self.time_s[0]:g} s to {self.time_s[-1]:g} s>"

    @classmethod
    def load(cls, path: PathLike) -> Gestures:
        """Read a table with the columns `time_s,alpha,beta`, and perhaps `gain` and `voice`."""
        return cls.from_text(read_text(path, what="gestures file"), path)

    @classmethod
    def from_text(cls, text: str, name: PathLike = "gestures") -> Gestures:
        """Read the content of a gestures file. Messages call it `name`."""
        sheet = find_sheet(text, name, _COLUMNS, _REQUIRED)
        if sheet is None:
            raise no_header(text, name, "gestures file", _REQUIRED)
        gestures = cls.__new__(cls)
        gestures.settings = _read_voice(sheet)
        gestures.names_voice = sheet.has("voice")
        gestures._file = (name, sheet.lines)
        gain = sheet.numbers("gain") if sheet.has("gain") else 1.0
        gestures._fill(sheet.seconds("time_s"), sheet.numbers("alpha"), sheet.numbers("beta"), gain)
        gestures._check()
        return gestures

    def to_text(self, more_columns: Mapping[str, NDArray[Any]] | None = None) -> str:
        """Return the content of the file. The first row's `voice` cell holds the settings."""
        more = dict(more_columns or {})
        voice = [f"format={FORMAT_VERSION} {self.settings.to_text()}"] + [""] * (len(self) - 1)
        columns = {name: getattr(self, name) for name in _FORMATS} | more | {"voice": voice}
        formats = _FORMATS | dict.fromkeys(more, ".6g")
        return csv_line(columns) + b"".join(csv_blocks(columns, formats)).decode()

    def save(self, path: PathLike | None) -> None:
        """Write the file, whole or not at all. None is standard output."""
        write_blocks(path, [self.to_text().encode()], Kind.GESTURES)

    def rows(self) -> NDArray[np.float64]:
        """Return (n_rows, 4): time, alpha, beta and gain."""
        return np.column_stack([self.time_s, self.alpha, self.beta, self.gain])

    def place(self, *rows: int) -> str:
        """Name one row, or two neighbours, as the user knows them."""
        if self._file is None:
            prefix, unit, numbers = "gestures", "row", [row + 1 for row in rows]
        else:
            prefix, unit, numbers = str(self._file[0]), "line", [self._file[1][row] for row in rows]
        return f"{prefix}, " + " to ".join(f"{unit} {n}" for n in dict.fromkeys(numbers))

    def error(self, cause: str, *rows: int) -> BirdcoreError:
        """Return the error for a fault in some rows: the file's fault, or else the caller's."""
        name = "gestures" if self._file is None else self._file[0]
        kind = UsageError if self._file is None else InputError
        return kind(f"{self.place(*rows) if rows else name}: {cause}")

    def _fill(self, time_s: ArrayLike, alpha: ArrayLike, beta: ArrayLike, gain: ArrayLike) -> None:
        self.time_s = _column("time_s", time_s, None)
        self.alpha = _column("alpha", alpha, len(self.time_s))
        self.beta = _column("beta", beta, len(self.time_s))
        self.gain = _column("gain", gain, len(self.time_s))

    def _check(self) -> None:
        if len(self) < 2:
            raise self.error(
                f"there {'is 1 row' if len(self) else 'are no rows'}; give at least two, for "
                "the start and the end"
            )
        for name in _FORMATS:
            values = getattr(self, name)
            if len(bad := np.flatnonzero(~np.isfinite(values))):
                raise self.error(f"{name} is {values[bad[0]]}; give a finite number", bad[0])
        if len(bad := np.flatnonzero(np.diff(self.time_s) < 0)):
            before, after = self.time_s[bad[0] : bad[0] + 2]
            raise self.error(
                f"time goes backwards, from {before:g} s to {after:g} s; sort the rows by time",
                bad[0] + 1,
            )
        if self.time_s[0] < 0:
            raise self.error(f"the time {self.time_s[0]:g} s is negative; start at 0 or later", 0)
        if self.time_s[0] == self.time_s[-1]:
            raise self.error("every row has the same time; let the last one be later")
        if len(bad := np.flatnonzero(self.gain < 0)):
            raise self.error(
                f"gain is {self.gain[bad[0]]:g}; it is a factor, not decibels, so use 0 or more",
                bad[0],
            )


def _column(name: str, values: ArrayLike, n_rows: int | None) -> NDArray[np.float64]:
    try:
        column = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{name} must be numbers: {error}") from error
    if column.ndim == 0 and n_rows is not None:
        column = np.full(n_rows, column)
    if column.ndim != 1 or n_rows not in (None, len(column)):
        wanted = "a list of times" if n_rows is None else f"one value, or {n_rows} as in time_s"
        raise UsageError(f"{name} has shape {column.shape}; give {wanted}")
    column.flags.writeable = False  # it has been checked
    return column


def _read_voice(sheet: Sheet) -> VoiceSettings:
    if not sheet.has("voice") or not len(sheet):
        return VoiceSettings()
    cells = sheet.texts("voice")
    filled = [row for row, cell in enumerate(cells) if cell]
    if not filled:
        raise InputError(
            f"{sheet.path}: the voice column is empty; copy its cell from the original's first "
            "row, or delete the column to use the default voice"
        )
    if other := [row for row in filled if cells[row] != cells[filled[0]]]:
        raise sheet.error(other[0], "a second, different voice; a file can have only one")
    try:
        values = parse_assignments(cells[filled[0]])
        version = values.pop("format", str(FORMAT_VERSION))
        if version != str(FORMAT_VERSION):
            raise UsageError(
                f"the file has format {version[:20]}, and this birdcore reads format "
                f"{FORMAT_VERSION}; upgrade birdcore"
            )
        return VoiceSettings.from_dict(values)
    except UsageError as error:
        raise sheet.error(filled[0], str(error)) from error
