"""How a log is laid out, as the rig wrote it or as a spreadsheet has saved it since."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from birdcore.errors import InputError
from birdcore.io.numbers import is_number, proven_decimal_mark
from birdcore.io.tables.headings import split_heading
from birdcore.io.tables.reader import no_header
from birdcore.io.tables.row_numbers import without_row_names
from birdcore.io.tables.rows import first_lines
from birdcore.io.text import marked_encoding, refuse_other_formats, unreadable

_HEAD_BYTES = 1 << 17
_SEPARATORS = ",;\t| "
_FEWEST_COLUMNS = 2
_FRACTION = re.compile(r"-?\d+\.\d+")


@dataclass(frozen=True)
class Layout:
    """Enough to read a table's columns, and to add rows that look like its own."""

    encoding: str
    separator: str
    line_end: str
    decimal_mark: str
    headings: tuple[str, ...]
    positions: dict[str, list[int]]
    """Of the columns that were asked for. Someone may have copied one."""
    first_line: int
    """Of the rows, counted from 0. It is 0 if the header was sorted in among them."""

    def position(self, column: str, path: Path) -> int:
        """Where a column is."""
        first, *twins = self.positions[column]
        if twins:
            raise InputError(
                f"{path}: {len(twins) + 1} columns are called {column}; rename all but one"
            )
        return first

    def is_plain(self, columns: Sequence[str]) -> bool:
        """Whether it is still as birdcore writes it."""
        form = self.encoding, self.separator, self.line_end, self.decimal_mark
        return form == ("utf-8", ",", "\n", ".") and self.headings == tuple(columns)

    def convert(self, lines: str, columns: Sequence[str]) -> bytes:
        """Lines of birdcore's own CSV, which has these columns, as rows of this table."""
        text = io.StringIO()
        writer = csv.writer(text, delimiter=self.separator, lineterminator="\r\n")
        rows = []
        for cells in csv.reader(io.StringIO(lines, newline="")):
            row = [""] * len(self.headings)
            for column, cell in zip(columns, cells, strict=False):
                is_fraction = column not in ("bird", "rule", "target") and _FRACTION.fullmatch(cell)
                for position in self.positions.get(column, ())[:1]:
                    row[position] = cell.replace(".", self.decimal_mark) if is_fraction else cell
            writer.writerow(row)
            rows.append(text.getvalue().removesuffix("\r\n") + self.line_end)
            text.seek(0), text.truncate()
        return "".join(rows).encode(self.encoding, "backslashreplace")


def read_layout(path: Path, columns: Sequence[str], required: Sequence[str], what: str) -> Layout:
    """Find the header: the first line that names the most of `columns`, and all of `required`."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise unreadable(path, error) from error
    refuse_other_formats(head, path)
    encoding = _encoding(head)
    text = head.decode(encoding, "replace").removeprefix("\ufeff")
    line_end = re.search("\r\n|\r|\n", text)
    lines = first_lines(text := text.replace("\r\n", "\n").replace("\r", "\n"))
    wanted = {split_heading(column): column for column in columns}

    def n_named(candidate: tuple[int, str]) -> int:
        named = {wanted.get(split_heading(h)) for h in _cells(lines[candidate[0]], candidate[1])}
        return len(named - {None}) if named.issuperset(required) else 0

    candidates = [(n, mark) for n, line in enumerate(lines) for mark in _SEPARATORS if mark in line]
    best = max(candidates, key=n_named, default=None)
    if best is None or n_named(best) < _FEWEST_COLUMNS:
        raise no_header(text, path, what, required or columns[:3])
    index, separator = best
    headings = _cells(lines[index], separator)
    above, below = (
        [_cells(line, separator) for line in part if line]
        for part in (lines[:index], lines[index + 1 : -1] or lines[index + 1 :])
    )
    if _has_row_names(below, len(headings)):
        headings.insert(0, "")
    positions: dict[str, list[int]] = {}
    for position, heading in enumerate(headings):
        if column := wanted.get(split_heading(heading)):
            positions.setdefault(column, []).append(position)
    is_sorted_in = any(len(row) >= len(headings) and sum(map(is_number, row)) > 1 for row in above)
    return Layout(
        encoding=encoding,
        separator=separator,
        line_end=line_end[0] if line_end else "\n",
        decimal_mark=_decimal_mark([*above * is_sorted_in, *below], positions),
        headings=tuple(headings),
        positions=positions,
        first_line=0 if is_sorted_in else index + 1,
    )


def _encoding(head: bytes) -> str:
    encoding = marked_encoding(head.rstrip(b"\0")[:1024])
    if encoding in ("utf-16", "utf-32"):  # Rows that are added must not get a mark of their own.
        return encoding + ("-le" if head.startswith(codecs.BOM_UTF16_LE) else "-be")
    try:
        codecs.getincrementaldecoder(encoding or "utf-8")().decode(head)
    except UnicodeDecodeError:
        return encoding or "cp1252"
    return encoding or "utf-8"


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]


def _has_row_names(rows: list[list[str]], n_headings: int) -> bool:
    numbered = [(0, row) for row in rows if row[0].isdecimal()]  # not those that the rig has added
    return bool(numbered) and next(without_row_names(iter(numbered), n_headings)) != numbered[0]


def _decimal_mark(rows: Iterable[list[str]], positions: dict[str, list[int]]) -> str:
    measured = [
        at[0] for name, at in positions.items() if name.endswith(("score", "_s", "_hz", "_db"))
    ]
    cells = [row[at] for row in rows for at in measured if at < len(row)]
    # The rig separates no thousands, so where nothing settles it, 605,026 is a fraction.
    return proven_decimal_mark(cells) or ("," if any("," in cell for cell in cells) else ".")
