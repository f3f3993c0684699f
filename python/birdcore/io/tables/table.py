"""Tables of results, and the CSV they are written as."""

from __future__ import annotations

import itertools
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

from birdcore.errors import UsageError
from birdcore.io.file_kinds import Kind, kind_by_start
from birdcore.io.output import atomic_path, encode
from birdcore.io.paths import PathLike

_ROWS_PER_WRITE = 16384

# Spreadsheets run a cell that begins with one of = + - @ as a formula, and show it as text when an
# apostrophe comes first. Text that already looks guarded is guarded again, so reading is exact.
_FORMULA = re.compile(r"'*\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|'*[\t\r]")
_HARMLESS = re.compile(r"'*(?:[+-]|[+-](?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^[\s#]|\s$')


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) and not _HARMLESS.fullmatch(text) else text


def unguard(text: str) -> str:
    """Undo `guard`."""
    return text[1:] if text.startswith("'") and guard(text[1:]) == text else text


def text_cell(text: str) -> str:
    """Return text as one CSV cell."""
    text = guard(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cell(value: object, spec: str = "") -> str:
    if isinstance(value, str):
        return text_cell(value)
    if value is None or (isinstance(value, float | np.floating) and np.isnan(value)):
        return ""
    if isinstance(value, int | float | np.number):
        return f"%{spec}" % value if spec else str(value)
    return text_cell(str(value))


def csv_line(values: Iterable[object]) -> str:
    """Return one CSV row with its line end. None and NaN become empty cells."""
    return ",".join(map(_cell, values)) + "\n"


def _cells(values: ArrayLike, spec: str) -> list[str]:
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiu" and spec not in ("", "s"):
        # One format call for the whole column: pitch tracks have millions of rows.
        text = f"%{spec}\n" * len(values) % tuple(values.tolist())
        return text.replace("nan", "").split("\n")[:-1]
    return [_cell(value, spec) for value in values]  # type: ignore[union-attr]


def csv_blocks(
    columns: Mapping[str, Any], formats: Mapping[str, str], *, prefix: str = ""
) -> Iterator[bytes]:
    """Yield the rows of equally long columns as UTF-8, each row beginning with ``prefix``."""
    lengths = {name: len(values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1:
        raise UsageError(f"the columns of a table must be equally long, not {lengths}")
    for start in range(0, max(lengths.values(), default=0), _ROWS_PER_WRITE):
        cells = [
            _cells(values[start : start + _ROWS_PER_WRITE], formats.get(name, ""))
            for name, values in columns.items()
        ]
        rows = map(",".join, zip(*cells, strict=True))
        yield encode(prefix + ("\n" + prefix).join(rows) + "\n")


def standard_output() -> BinaryIO:
    """Return standard output as bytes, so that tables are UTF-8 whatever the locale."""
    sys.stdout.flush()
    return sys.stdout.buffer


def write_blocks(
    path: PathLike | None, blocks: Iterable[bytes], kind: Kind, *, overwrite: bool = False
) -> None:
    """Write to a file, whole or not at all, or to standard output if ``path`` is None."""
    if path is None:
        stream = standard_output()
        for block in blocks:
            stream.write(block)
            stream.flush()
    else:
        with (
            atomic_path(path, kind, overwrite=overwrite) as temporary,
            temporary.open("wb") as file,
        ):
            file.writelines(blocks)


def write_table(
    path: PathLike | None,
    columns: Mapping[str, Any],
    *,
    formats: Mapping[str, str] | None = None,
) -> None:
    """Write columns as CSV. ``formats`` holds specs such as ``".6f"``."""
    header = encode(csv_line(columns))
    kind = Kind.RESULTS if kind_by_start(header) is Kind.RESULTS else Kind.TABLE
    write_blocks(path, itertools.chain([header], csv_blocks(columns, formats or {})), kind)


class Table:
    """Named columns of equal length: ``table["time_s"]`` is a numpy array.

    ``failures`` holds one message for each recording that could not be processed.
    """

    def __init__(
        self,
        columns: Mapping[str, ArrayLike],
        *,
        formats: Mapping[str, str] | None = None,
        failures: Sequence[str] = (),
    ) -> None:
        self._columns = {name: np.asarray(values) for name, values in columns.items()}
        self._formats = dict(formats or {})
        self.failures = tuple(failures)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns, in order."""
        return tuple(self._columns)

    def __getitem__(self, column: str) -> NDArray[Any]:
        if column not in self._columns:
            raise KeyError(f"no column {column!r}; the table has {', '.join(self._columns)}")
        return self._columns[column]

    def __contains__(self, column: object) -> bool:
        return column in self._columns

    def __len__(self) -> int:
        return max(map(len, self._columns.values()), default=0)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return self.rows()

    def __repr__(self) -> str:
        return f"<Table of {len(self)} rows: {', '.join(self._columns)}>"

    def rows(self) -> Iterator[dict[str, Any]]:
        """Yield each row as a dictionary of plain Python values."""
        for row in zip(*(values.tolist() for values in self._columns.values()), strict=True):
            yield dict(zip(self._columns, row, strict=True))

    def to_pandas(self) -> Any:
        """Return the table as a data frame. Needs pandas."""
        import pandas as pd  # type: ignore[import-untyped,unused-ignore]

        return pd.DataFrame(self._columns)

    def write(self, path: PathLike | None = None) -> None:
        """Write the CSV that the command would, to a file or to standard output."""
        write_table(path, self._columns, formats=self._formats)
