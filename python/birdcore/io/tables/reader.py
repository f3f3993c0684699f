"""The one reader of CSV and similar tables, as people and spreadsheets save them."""

import itertools
import math
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import InputError
from birdcore.io.numbers import is_number, parse_number, proven_decimal_mark
from birdcore.io.paths import PathLike
from birdcore.io.tables.headings import MAX_COLUMNS, Columns, find_header, split_heading
from birdcore.io.tables.row_numbers import is_row_numbers, without_row_names
from birdcore.io.tables.rows import (
    HEAD_LINES,
    SEPARATORS,
    Row,
    first_lines,
    is_comment,
    shorten,
    split_rows,
)
from birdcore.io.tables.table import unguard
from birdcore.io.units import SECONDS_PER_UNIT, to_seconds

MAX_CELLS = 30_000_000
MISSING = frozenset(("", "na", "nan", "n/a", "#n/a", "null", "none"))


@dataclass
class Sheet:
    """The cells of a table, by column, with the line of the file that each row came from."""

    path: PathLike
    separator: str
    headings: list[str]
    """As the file spells them."""
    positions: dict[str, int]
    """Where each wanted column was found among the headings."""
    lines: list[int] = field(default_factory=list)
    cells: list[list[str]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, column: str) -> bool:
        """Whether the file has this column."""
        return column in self.positions

    def spare_positions(self) -> list[int]:
        """The columns that nothing has asked for, less any of row numbers."""
        return [
            position
            for position, heading in enumerate(self.headings)
            if position not in self.positions.values()
            and not is_row_numbers(self.cells[position], heading if position < 3 else None)
        ]

    def keep(self, rows: Sequence[int]) -> None:
        """Leave out all other rows."""
        self.lines = [self.lines[row] for row in rows]
        self.cells = [[column[row] for row in rows] for column in self.cells]

    def error(self, row: int, cause: str) -> InputError:
        """Return an error that names the file and the line of a row."""
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def fill(self, rows: Iterable[Row]) -> None:
        """Take the rows below the header, leaving out comments and repeats of the header."""
        width = len(self.headings)
        self.cells = [[] for _ in range(width)]
        for line, cells in rows:
            if is_comment(cells[0]) and not any(map(is_number, cells[1:])):
                continue
            if cells == self.headings:
                continue
            if len(cells) > width:
                raise InputError(
                    f"{self.path}, line {line}: {len(cells)} cells under {width} headings; put "
                    f"quotes around any number or text that holds {self.separator!r}"
                )
            if not self.lines and self._take_units(cells):
                continue
            if len(self.lines) * width > MAX_CELLS:
                raise InputError(f"{self.path}: past the limit of {MAX_CELLS:,} cells; split it")
            self.lines.append(line)
            for column, cell in itertools.zip_longest(self.cells, cells, fillvalue=""):
                column.append(cell)  # type: ignore[union-attr]

    def _take_units(self, cells: list[str]) -> bool:
        """Fold a row of units into the headings above it. Return whether it was one."""
        units = [cell.strip("()[] ").casefold() for cell in cells]
        if any(map(is_number, cells)) or not {"s", "ms", "sec", "seconds"} & set(units):
            return False
        found = [p for p in self.positions.values() if p < len(units) and units[p]]
        if any(len(units[position]) > len("milliseconds") for position in found):
            return False
        for position in found:
            if not split_heading(self.headings[position])[1]:
                self.headings[position] += f" ({units[position]})"
        return True

    def texts(self, column: str) -> list[str]:
        """Return a column as text, without the apostrophes that guard it in a spreadsheet."""
        cells = self.cells[self.positions[column]]
        return [unicodedata.normalize("NFC", unguard(cell)) for cell in cells]

    def numbers(self, column: str, *, blank: float | None = None) -> NDArray[np.float64]:
        """Return a column of finite numbers. Empty cells are an error unless ``blank`` is given."""
        cells = self.cells[self.positions[column]]
        mark = self._decimal_mark(column)
        if mark == "." and "_" not in "".join(cells):
            try:
                values = np.array(cells, dtype=np.float64)
                if np.isfinite(values).all():
                    return values
            except ValueError:
                pass  # Cell by cell, below, reads more forms and names the line at fault.
        return np.array([self._number(column, row, mark, blank) for row in range(len(cells))])

    def seconds(self, column: str, *, blank: float | None = None) -> NDArray[np.float64]:
        """Return a column of times in seconds, from the unit that its heading names."""
        heading = self.headings[self.positions[column]]
        unit = split_heading(heading)[1] or "s"
        if unit not in SECONDS_PER_UNIT:
            raise InputError(
                f"{self.path}: the unit of the column {shorten(heading)} is not known; give "
                "times in seconds (s) or milliseconds (ms)"
            )
        values = self.numbers(column, blank=blank)
        return to_seconds(values, SECONDS_PER_UNIT[unit])

    def _number(self, column: str, row: int, mark: str, blank: float | None) -> float:
        position = self.positions[column]
        cell, heading = self.cells[position][row], self.headings[position]
        if blank is not None and cell.casefold() in MISSING:
            return blank
        value = parse_number(cell, mark)
        if value is not None and math.isfinite(value):
            return value
        if not cell:
            raise self.error(row, f"{heading} is empty; fill it in or delete the row")
        if value is None and is_number(cell):
            raise self.error(
                row, f"{heading} is {cell}, but other numbers have {mark!r} as their decimal "
                "mark; use one mark throughout",
            )  # fmt: skip
        raise self.error(row, f"{heading} is {shorten(cell)}; write a number such as 1.25")

    def _decimal_mark(self, column: str) -> str:
        position = self.positions[column]
        cells = self.cells[position]
        if mark := proven_decimal_mark(cells):
            return mark
        with_comma = [row for row, cell in enumerate(cells) if "," in cell and is_number(cell)]
        with_point = [row for row, cell in enumerate(cells) if "." in cell and is_number(cell)]
        if not with_comma and (not with_point or self.separator == ","):
            return "."
        # Every mark in this column could also separate thousands, so ask the other columns.
        for other, at in self.positions.items():
            can_tell = other.endswith("_s") or not column.endswith("_s")  # A label can be "1.0".
            if can_tell and (mark := proven_decimal_mark(self.cells[at])):
                return mark
        # Thousands are common only in milliseconds, and 1.500 for 1500 only beside semicolons.
        in_seconds = SECONDS_PER_UNIT.get(split_heading(self.headings[position])[1], 1.0) >= 1
        if not with_comma and (in_seconds or self.separator != ";" or not with_point):
            return "."
        if with_comma and not with_point and in_seconds and self.separator != ",":
            return ","
        row = (with_comma or with_point)[0]
        cell = cells[row].replace(",", ".")
        raise self.error(
            row,
            f"{cells[row]} could be {cell} or {cell.replace('.', '')}; separate cells with commas, "
            "and write numbers with a decimal point and no thousands separator",
        )


def find_sheet(
    text: str, path: PathLike, columns: Columns, required: Sequence[str]
) -> Sheet | None:
    """Parse the table whose header names the required columns, or return None if no line does."""
    head = first_lines(text)
    header = find_header(head, path, columns, required)
    if header is None:
        return None
    firsts = {name: at[0] for name, at in header.matches.items()}
    sheet = Sheet(path, header.separator, header.headings, firsts)
    rows = split_rows(text, header.separator, path, first_line=header.index + 2)
    sheet.fill(without_row_names(rows, len(header.headings)))
    sheet.positions = header.positions(path, sheet.cells)
    return sheet


def no_header(text: str, path: PathLike, what: str, required: Sequence[str]) -> InputError:
    """Return the error for a file in which no line names the required columns."""
    head = first_lines(text)
    lines = (line.strip() for line in head)
    first = next((line for line in lines if line and not line.startswith("#")), None)
    found = f"the file begins with {shorten(first)}" if first else "the file is empty"
    if any(line.count(mark) >= MAX_COLUMNS for line in head for mark in SEPARATORS.strip(" ")):
        found = f"it has more columns than the limit of {MAX_COLUMNS:,}; delete some"
    elif len("\n".join(head)) < len(text.rstrip()):
        found += f", and a header must lie within the first {HEAD_LINES} lines and 64 kB"
    return InputError(f"{path}: no header with {', '.join(required)} ({what}); {found}")
