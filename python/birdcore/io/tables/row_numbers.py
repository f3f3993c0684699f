"""Telling the row numbers that pandas and R add from a column of data."""

import itertools
import re
from collections.abc import Iterator, Sequence

from birdcore.io.tables.rows import HEAD_LINES, Row

# What they call that column, also after reading such a file and writing it again.
_NO_NAME = re.compile(r"|unnamed\W*\d[\d.]*|\.\.\.\d", re.IGNORECASE)
_USUAL_NAME = re.compile(r"x(\.\d)?|index|level_0|row[\W_]*(names?|id)?", re.IGNORECASE)


def _whole_numbers(cells: Sequence[str]) -> list[int]:
    """Empty unless every cell is one."""
    is_whole = all(cell.isdecimal() and len(cell) < 16 for cell in cells)
    return list(map(int, cells)) if is_whole else []


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether the cells run 0, 1, 2 and so on, or from 1."""
    numbers = _whole_numbers(cells)
    return numbers[:1] in ([0], [1]) and numbers == list(range(numbers[0], numbers[0] + len(cells)))


def is_row_numbers(cells: Sequence[str], heading: str | None) -> bool:
    """Under the heading that those programs give it, rows may also be sorted, cut or joined."""
    numbers = _whole_numbers(cells)
    if numbers and heading is not None and _NO_NAME.fullmatch(heading):
        return True
    if numbers and heading is not None and _USUAL_NAME.fullmatch(heading):
        return len(set(numbers)) == len(numbers)
    return len(cells) >= 3 and counts_rows(cells)


def without_row_names(rows: Iterator[Row], n_headings: int) -> Iterator[Row]:
    """R's write.table puts a number before each row, and no heading above them."""
    head = list(itertools.islice(rows, HEAD_LINES))
    firsts = [cells[0] for _, cells in head]
    widths = {len(cells) for _, cells in head}
    is_filtered = len(widths) == 1 and len(set(_whole_numbers(firsts))) == len(head) >= 3
    rows = itertools.chain(head, rows)
    if max(widths, default=0) == n_headings + 1 and (counts_rows(firsts) or is_filtered):
        return ((line, cells[1:] or [""]) for line, cells in rows)
    return rows
