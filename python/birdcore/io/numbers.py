"""Numbers as spreadsheets in different countries write them."""

import re
import unicodedata
from collections.abc import Sequence

_GROUP_SPACES = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d*)?")
    for mark, other in (",.", ".,")
}
_PLAIN = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?")
_OTHER_MARK = {",": ".", ".": ","}


def _tidy(cell: str) -> str:
    if not cell.isascii():  # Full-width digits, a true minus sign, narrow spaces.
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return _GROUP_SPACES.sub("", cell.strip().removeprefix("'"))


def parse_number(cell: str, decimal_mark: str) -> float | None:
    """Return the cell's value, or None if it is not a number with that decimal mark."""
    cell, group_mark = _tidy(cell), _OTHER_MARK[decimal_mark]
    if group_mark in cell:
        if not _GROUPED[group_mark].fullmatch(cell):
            return None
        cell = cell.replace(group_mark, "")
    cell = cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def proven_decimal_mark(cells: Sequence[str]) -> str | None:
    """Return the mark of the first cell that can be read only one way: 0,5 but not 1,500."""
    for cell in cells:
        if "," in cell or "." in cell:
            marks = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None
