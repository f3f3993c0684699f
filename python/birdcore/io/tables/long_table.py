"""Reading some columns of a table of any length, a piece at a time."""

import codecs
import math
import unicodedata
import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from birdcore._core import columns as core
from birdcore._core.columns import LOCAL_TIME, NO_TIME, NUMBER, TEXT
from birdcore.errors import InputError, warn
from birdcore.io.numbers import parse_number
from birdcore.io.tables.layout import Layout
from birdcore.io.tables.reader import MISSING
from birdcore.io.tables.rows import shorten
from birdcore.io.tables.table import unguard
from birdcore.io.text import unreadable

_PIECE_BYTES = 4 << 20
_MIX = np.uint64(0x9E3779B97F4A7C15)
_Item = TypeVar("_Item")


class Texts(NamedTuple):
    """A column of text, as indices into its few different values."""

    codes: NDArray[np.int64]
    values: list[str]

    @classmethod
    def merged(cls, codes: NDArray[np.int64], values: list[str]) -> "Texts":
        """From values of which some may be equal."""
        indices: dict[str, int] = {}
        new_codes = [indices.setdefault(value, len(indices)) for value in values]
        is_merged = len(indices) < len(values)
        return cls(np.array(new_codes)[codes] if is_merged else codes, list(indices))

    def is_in(self, *wanted: str) -> NDArray[np.bool_]:
        return np.array([value in wanted for value in self.values], bool)[self.codes]

    def hashes(self) -> NDArray[np.int64]:
        """The same number for the same text, in any piece."""
        crcs = [zlib.crc32(value.encode(errors="replace")) for value in self.values]
        return np.array(crcs, np.int64)[self.codes]


@dataclass(frozen=True, eq=False)
class Piece:
    """Some rows. A column that the table lacks is all blank."""

    columns: dict[str, Any]
    """`Texts`, float64 with NaN for a blank, or microseconds since 1970 with `NO_TIME`."""
    lines: NDArray[np.int64]
    """Counted from 1."""
    data: bytes = b""
    spans: NDArray[np.int64] | None = None
    """[row, 2]: where each lies in `data`, its line end included."""
    first_byte: int = 0
    """Where `data` begins, in a UTF-8 file."""

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, column: str) -> Any:
        return self.columns[column]

    def where(self, chosen: NDArray[np.bool_]) -> "Piece":
        if chosen.all():
            return self
        columns = {
            name: Texts(v.codes[chosen], v.values) if isinstance(v, Texts) else v[chosen]
            for name, v in self.columns.items()
        }
        spans = None if self.spans is None else self.spans[chosen]
        return Piece(columns, self.lines[chosen], self.data, spans, self.first_byte)

    def hashes(self, *names: str) -> NDArray[np.uint64]:
        """One number for each row, equal where these columns are."""
        mixed = np.zeros(len(self), np.uint64)
        for column in map(self.columns.__getitem__, names):
            bits = column.hashes() if isinstance(column, Texts) else column
            mixed = (mixed ^ bits.view(np.uint64)) * _MIX
            mixed ^= mixed >> np.uint64(29)
        return mixed

    def groups(self, *names: str) -> tuple[NDArray[np.int64], list[tuple[str, ...]]]:
        """Each row's index among the combinations of some text columns, and those combinations."""
        columns: list[Texts] = [self.columns[name] for name in names]
        shape = [len(column.values) for column in columns]
        flat = np.ravel_multi_index([column.codes for column in columns], shape)
        if math.prod(shape) <= len(self):  # As a rule; this saves sorting.
            is_used = np.bincount(flat) > 0
            used, indices = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[flat]
        else:
            used, indices = np.unique(flat, return_inverse=True)
        codes = zip(*np.unravel_index(used, shape), strict=True)
        return indices, [
            tuple(c.values[i] for c, i in zip(columns, one, strict=True)) for one in codes
        ]


def blank_column(kind: int, n_rows: int) -> Any:
    if kind == TEXT:
        return Texts(np.zeros(n_rows, np.int64), [""])
    return np.full(n_rows, math.nan if kind == NUMBER else NO_TIME)


def read_pieces(
    path: Path,
    layout: Layout,
    kinds: Mapping[str, int],
    *,
    first_byte: int = 0,
    max_bytes: float = math.inf,
    strict: bool = True,
) -> Iterator[Piece]:
    """Yield the rows below the header, less repeats of it and an unfinished last line.

    A cell that is no number or time is an error or, if not `strict`, a blank. `first_byte` may be
    that of a piece that was read before; lines then count from there.
    """
    present = [name for name in kinds if name in layout.positions]
    wanted = [(layout.position(name, path), kinds[name]) for name in present]
    # The last column that birdcore knows tells a whole row from part of one.
    last = max(positions[0] for positions in layout.positions.values())
    first_line = layout.first_line if first_byte else 0
    blocks = _blocks(path, layout.encoding, first_byte, max_bytes)
    for data, is_last, found in _one_ahead(_parsed(blocks, layout, wanted)):
        offsets, lines, n_cells, values = found
        lines, first_line = lines[:-1] + first_line, first_line + lines[-1]
        if len(data) - offsets[-1] > 2 * _PIECE_BYTES:
            raise InputError(
                f'{path}, line {first_line + 1}: a quote (") is never closed; close it'
            )
        columns = {
            name: blank_column(kind, len(lines))
            for name, kind in kinds.items()
            if name not in present
        }
        for name, column in zip(present, values, strict=True):
            columns[name] = _texts(*column) if kinds[name] == TEXT else column
        spans = np.column_stack([offsets[:-1], offsets[1:]])
        piece = Piece(columns, lines + 1, data, spans, first_byte)
        first_byte += int(offsets[-1])
        is_row = lines >= layout.first_line
        if is_last and len(piece) and is_row[-1]:
            text = data[offsets[-2] :].rstrip(b"\0")
            if not text.endswith((b"\n", b"\r")) and (n_cells[-1] <= last or text.count(b'"') % 2):
                is_row[-1] = False
                if strict:
                    warn(f"{path}: the last line is unfinished, and was left out")
        piece = piece.where(is_row)
        piece = piece.where(~_settle_odd_cells(piece, present, kinds, layout, path, strict))
        if len(piece):
            yield piece


def _parsed(
    blocks: Iterator[tuple[bytes, bool]], layout: Layout, wanted: list[tuple[int, int]]
) -> Iterator[tuple[bytes, bool, Any]]:
    rest = b""
    for block, is_last in blocks:
        data = rest + block
        found = core.read(data, layout.separator, layout.decimal_mark, is_last, wanted)
        rest = data[found[0][-1] :]
        yield data, is_last, found


def _one_ahead(items: Iterator[_Item]) -> Iterator[_Item]:
    """Another thread gets the next item while this one is used."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, items, None)
            yield item


def _blocks(
    path: Path, encoding: str, first_byte: int, max_bytes: float
) -> Iterator[tuple[bytes, bool]]:
    """The file as UTF-8, and whether the block is the last. One that grows meanwhile is cut off."""
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    try:
        with path.open("rb", buffering=0) as file:
            n_left = int(min(path.stat().st_size, max_bytes)) - file.seek(first_byte)
            while True:
                block = file.read(min(n_left, _PIECE_BYTES))
                n_left = n_left - len(block) if block else 0
                yield block if encoding == "utf-8" else decoder.decode(block).encode(), not n_left
                if not n_left:
                    return
    except OSError as error:
        raise unreadable(path, error) from error


def _text(cell: bytes) -> str:
    try:
        text = cell.decode()
    except UnicodeDecodeError:
        text = cell.decode("cp1252", "replace")
    text = text.strip().removeprefix("\ufeff")
    if len(text) > 1 and text[0] == text[-1] == '"':
        text = text[1:-1].replace('""', '"')
    return unicodedata.normalize("NFC", unguard(text))


def _texts(codes: NDArray[np.int64], cells: list[bytes]) -> Texts:
    """A text may be there both with and without quotes."""
    return Texts.merged(codes, list(map(_text, cells)))


def microseconds(text: str, kind: int) -> int:
    """An ISO 8601 time as a piece holds it. Raises ValueError."""
    if text.casefold() in MISSING:
        return NO_TIME
    time = datetime.fromisoformat(text)
    time = time.replace(tzinfo=UTC) if kind == LOCAL_TIME else time.astimezone(UTC)
    return (time - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1)


def _settle_odd_cells(
    piece: Piece,
    present: list[str],
    kinds: Mapping[str, int],
    layout: Layout,
    path: Path,
    strict: bool,
) -> NDArray[np.bool_]:
    """Read the cells that the core has left, such as 1.2E+11 or NA. Returns the heading rows."""
    is_header = np.zeros(len(piece), bool)
    for name in present:
        values, position = piece[name], layout.positions[name][0]
        other = core.OTHER_NUMBER if kinds[name] == NUMBER else core.OTHER_TIME
        if kinds[name] == TEXT or not len(rows := np.flatnonzero(values == other)):
            continue
        assert piece.spans is not None
        _, _, _, (cells,) = core.read(
            b"\n".join(piece.data[start:stop] for start, stop in piece.spans[rows].tolist()),
            *(layout.separator, layout.decimal_mark, True, [(position, TEXT)]),
        )
        texts, read = _texts(*cells), []
        for index, text in enumerate(texts.values):
            try:
                read.append(_cell_value(text, kinds[name], layout.decimal_mark))
            except ValueError:
                read.append(_cell_value("", kinds[name], layout.decimal_mark))
                if text == layout.headings[position]:
                    is_header[rows[texts.codes == index]] = True
                elif strict:
                    line = piece.lines[rows[np.argmax(texts.codes == index)]]
                    raise bad_cell(f"{path}, line {line}", name, text, kinds[name]) from None
        values[rows] = np.array(read)[texts.codes]
    return is_header


def _cell_value(text: str, kind: int, decimal_mark: str) -> float | int:
    if kind != NUMBER:
        return microseconds(text, kind)
    if text.casefold() in MISSING:
        return math.nan
    # Release 0.1 added rows with points even to a log that had been saved with commas.
    for mark in (".", decimal_mark) if "," not in text else (decimal_mark,):
        if (value := parse_number(text, mark)) is not None and math.isfinite(value):
            return value
    raise ValueError(text)


def bad_cell(place: str, column: str, text: str, kind: int) -> InputError:
    example = "a number such as 1.25" if kind == NUMBER else "it like 2026-03-01T08:30:00"
    return InputError(f"{place}: {column} is {shorten(text)}; write {example}")
