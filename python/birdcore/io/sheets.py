"""The one reader of CSV and similar tables, as people and spreadsheets save them."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import InputError
from birdcore.io.numbers import is_number, parse_number, proven_decimal_mark
from birdcore.io.tables import unguard
from birdcore.io.text import MAX_TEXT_BYTES, PathLike, read_text
from birdcore.io.units import SECONDS_PER_UNIT, to_seconds

Columns: TypeAlias = Mapping[str, Sequence[str]]
"""The name of each wanted column, with its other spellings, best first."""
Row: TypeAlias = tuple[int, list[str]]
"""A line number and the cells that begin on that line."""

SEPARATORS = "\t;,| "
MAX_ROWS = 2_000_000
MAX_COLUMNS = 1000
_HEADER_SEARCH_CHARS = 1 << 16
_MISSING = frozenset(("", "na", "nan", "n/a", "#n/a", "null", "none"))
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WORD = re.compile(r"[^\W_]+")
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")


def split_heading(heading: str) -> tuple[str, str]:
    """Reduce a heading to its name and unit: ``Onset (ms)`` and ``onset_ms`` are the same."""
    heading = unicodedata.normalize("NFKC", heading[:200])
    bracket = _BRACKETS.search(heading)
    words = _WORD.findall(_CAMEL_HUMP.sub(" ", _BRACKETS.sub(" ", heading)).casefold())
    unit = bracket[1].strip(" .").casefold().removeprefix("in ") if bracket else ""
    if len(words) > 1 and words[-1] in SECONDS_PER_UNIT:
        unit = words.pop()
        if len(words) > 1 and words[-1] == "in":
            words.pop()
    return "".join(words), unit


def shorten(text: str) -> str:
    """Quote text from a file for a message."""
    return repr(text if len(text) <= 80 else text[:77] + "...")


@dataclass
class Sheet:
    """The cells of a table, by column, with the line of the file that each row came from."""

    path: PathLike
    separator: str
    headings: list[str]
    """As the file spells them."""
    positions: dict[str, int]
    """Where each wanted column was found among the headings."""
    preamble: list[str] = field(default_factory=list)
    """The lines above the header."""
    lines: list[int] = field(default_factory=list)
    cells: list[list[str]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, column: str) -> bool:
        """Whether the file has this column."""
        return column in self.positions

    def error(self, row: int, cause: str) -> InputError:
        """Return an error that names the file and the line of a row."""
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def fill(self, rows: Iterable[Row]) -> None:
        """Take the rows below the header, leaving out comments and repeats of the header."""
        width = len(self.headings)
        self.cells = [[] for _ in range(width)]
        for line, cells in rows:
            if cells[0].startswith("#") and not any(map(is_number, cells[1:])):
                continue
            if cells == self.headings:
                continue
            if len(cells) > width:
                raise InputError(
                    f"{self.path}, line {line}: {len(cells)} cells under {width} headings; put "
                    f"quotes around any number or text that holds {self.separator!r}"
                )
            if len(self.lines) == MAX_ROWS or len(self.lines) * width > 10 * MAX_ROWS:
                raise InputError(
                    f"{self.path}: past the limit of {MAX_ROWS:,} rows or {10 * MAX_ROWS:,} "
                    "cells; split the file"
                )
            self.lines.append(line)
            for column, cell in itertools.zip_longest(self.cells, cells, fillvalue=""):
                column.append(cell)  # type: ignore[union-attr]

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
        return values * 1.0 if unit == "s" else _scaled(values, SECONDS_PER_UNIT[unit])

    def _number(self, column: str, row: int, mark: str, blank: float | None) -> float:
        position = self.positions[column]
        cell, heading = self.cells[position][row], self.headings[position]
        if blank is not None and cell.casefold() in _MISSING:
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
        with_point = any("." in cell for cell in cells)
        if not with_comma and (not with_point or self.separator == ","):
            return "."
        # Every mark in this column could also separate thousands, so ask the other columns.
        for other in self.positions.values():
            if mark := proven_decimal_mark(self.cells[other]):
                return mark
        if not with_comma:
            return "."
        in_seconds = SECONDS_PER_UNIT.get(split_heading(self.headings[position])[1], 1.0) >= 1
        if self.separator != "," and in_seconds and not with_point:
            return ","
        cell = cells[with_comma[0]]
        raise self.error(
            with_comma[0],
            f"{cell} could be {cell.replace(',', '.')} or {cell.replace(',', '')}; write "
            "numbers with a decimal point and no thousands separator",
        )


def _scaled(values: NDArray[np.float64], unit_s: float) -> NDArray[np.float64]:
    return np.array([to_seconds(value, unit_s) for value in values.tolist()])


def split_rows(text: str, separator: str, path: PathLike, *, quoted: bool = True) -> Iterator[Row]:
    """Yield the rows that hold anything, trimmed, without their trailing empty cells."""
    reader = csv.reader(
        io.StringIO(text),
        delimiter=separator,
        skipinitialspace=True,
        quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
    )
    line = 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if reader.line_num > line and _swallowed_rows(raw, separator):
                raise InputError(f'{path}, line {line}: a quote (") is never closed; close it')
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: a cell is too long; check for a quote that is never closed"
        ) from error


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds what look like the table's next rows."""
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(sum(map(is_number, line.split(separator))) >= 2 for line in later_lines)


def _match_columns(headings: list[str], columns: Columns) -> dict[str, list[int]]:
    """Return the positions of the best spelling of each wanted column."""
    names = [split_heading(heading)[0] for heading in headings]
    found: dict[str, list[int]] = {}
    for column, others in columns.items():
        taken = {position for positions in found.values() for position in positions}
        for spelling in (column, *others):
            wanted = split_heading(spelling)[0]
            if matches := [i for i, name in enumerate(names) if name == wanted and i not in taken]:
                found[column] = matches
                break
    return found


def _choose(path: PathLike, headings: list[str], column: str, positions: list[int]) -> int:
    """Among ``onset_s`` and ``onset_ms`` take seconds; refuse true twins."""
    units = [split_heading(headings[position])[1] for position in positions]
    if len(set(units)) < len(units):
        names = " and ".join(shorten(headings[position]) for position in positions[:3])
        raise InputError(f"{path}: the columns {names} could each be {column}; rename all but one")
    return min(zip(units, positions, strict=True), key=lambda u: SECONDS_PER_UNIT.get(u[0]) != 1)[1]


def find_sheet(
    text: str, path: PathLike, columns: Columns, required: Sequence[str]
) -> Sheet | None:
    """Parse the table whose header names the required columns, or return None if no line does."""
    head = text[:_HEADER_SEARCH_CHARS].split("\n")
    for index, line in enumerate(head):
        if not any(character.isalpha() for character in line):
            continue
        candidates: list[tuple[int, int, str, list[str], dict[str, list[int]]]] = []
        for separator in SEPARATORS:
            if separator == " " and (candidates or line.startswith("#")):
                continue  # Words of a title or a comment are not headings.
            headings = next(split_rows(line, separator, path), (0, []))[1]
            found = _match_columns(headings, columns) if len(headings) <= MAX_COLUMNS else {}
            if found and all(column in found for column in required):
                candidates.append((len(found), len(headings), separator, headings, found))
        if not candidates:
            continue
        _, _, separator, headings, found = max(candidates, key=lambda c: c[:2])
        body = "\n" * (index + 1) + "".join(text.split("\n", index + 1)[index + 1 :])
        if separator == " " and not _starts_with_numbers(body, path):
            continue
        positions = {name: _choose(path, headings, name, at) for name, at in found.items()}
        preamble = [_title(title, separator) for title in head[:index]]
        sheet = Sheet(path, separator, headings, positions, [title for title in preamble if title])
        sheet.fill(split_rows(body, separator, path))
        return sheet
    return None


def _starts_with_numbers(body: str, path: PathLike) -> bool:
    return any(map(is_number, next(split_rows(body, " ", path), (0, []))[1]))


def _title(line: str, separator: str) -> str:
    """Undo the padding and quotes that a spreadsheet adds to a line above the header."""
    line = line.strip().rstrip(separator + " ")
    if len(line) > 1 and line[0] == line[-1] == '"':
        return line[1:-1].replace('""', '"')
    return line


def no_header(text: str, path: PathLike, what: str, required: Sequence[str]) -> InputError:
    """Return the error for a file in which no line names the required columns."""
    lines = (line.strip() for line in text[:_HEADER_SEARCH_CHARS].split("\n"))
    first = next((line for line in lines if line and not line.startswith("#")), None)
    found = f"the file begins with {shorten(first)}" if first else "the file is empty"
    return InputError(f"{path}: no header with {', '.join(required)} ({what}); {found}")


def read_sheet(
    path: PathLike,
    *,
    columns: Columns,
    required: Sequence[str],
    what: str = "table",
    max_bytes: int = MAX_TEXT_BYTES,
) -> Sheet:
    """Read a table in any common encoding, separator and spelling of its header."""
    text = read_text(path, what=what, max_bytes=max_bytes)
    sheet = find_sheet(text, path, columns, required)
    if sheet is None:
        raise no_header(text, path, what, required)
    return sheet
