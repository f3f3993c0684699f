"""Cutting text into rows of cells."""

import csv
import itertools
import re
from collections.abc import Iterator
from typing import TypeAlias

from birdcore.errors import InputError
from birdcore.io.numbers import is_number
from birdcore.io.paths import PathLike

Row: TypeAlias = tuple[int, list[str]]
"""A line number and the cells that begin on that line."""

SEPARATORS = "\t;,| "
HEAD_LINES = 200
MAX_LINES = 5_000_000
MAX_LINE_CHARS = 100_000
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/?[AV]\b")
_LINE = re.compile(r".*\n|.+")


def is_comment(line: str) -> bool:
    """Whether a line begins with # and is not a spreadsheet's error, such as #DIV/0!."""
    return line.startswith("#") and not _SPREADSHEET_ERROR.match(line)


def shorten(text: str) -> str:
    """Quote text from a file for a message."""
    return repr(text if len(text) <= 80 else text[:77] + "...")


def first_lines(text: str) -> list[str]:
    """Return the lines among which a table must begin."""
    return text[: 1 << 16].split("\n")[:HEAD_LINES]


def _lines(text: str, path: PathLike) -> Iterator[str]:
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: past the limit of {MAX_LINES:,} lines; split it")
    for number, line in enumerate(_LINE.finditer(text), start=1):
        if line.end() - line.start() > MAX_LINE_CHARS:
            raise InputError(
                f"{path}, line {number}: longer than {MAX_LINE_CHARS:,} characters; put each row "
                "on its own line"
            )
        yield line[0]


def split_rows(
    text: str, separator: str, path: PathLike, *, first_line: int = 1, quoted: bool = True
) -> Iterator[Row]:
    """Yield the rows that hold anything, trimmed, without their trailing empty cells."""
    reader = csv.reader(
        itertools.islice(_lines(text, path), first_line - 1, None),
        delimiter=separator,
        skipinitialspace=True,
        quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
    )
    line = first_line
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if first_line + reader.line_num > line + 1 and _swallowed_rows(raw, separator):
                raise InputError(f'{path}, line {line}: a quote (") is never closed; close it')
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: a cell is too long; check for a quote that is never closed"
        ) from error


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds what look like the table's next rows."""
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(sum(map(is_number, line.split(separator))) >= 2 for line in later_lines)
