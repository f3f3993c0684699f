"""The rig's own copy of every row, and which of them a saved events.csv has lost."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from birdcore._core.columns import NUMBER, TEXT, UTC_TIME
from birdcore.io.tables.layout import Layout, read_layout
from birdcore.io.tables.long_table import Piece, read_pieces

_KINDS = {"start": NUMBER, "file": TEXT, "sample": NUMBER, "wall_time": UTC_TIME}
# What tells rows apart, best first. A spreadsheet rounds long numbers and may reformat times.
_IDENTITIES = (("start", "file", "sample"), ("start", "file", "wall_time"), ("start",))
_TAIL_BYTES = 1 << 16
_ROWS_AT_ONCE = 1 << 18

Keys = NDArray[np.uint64]


def own_copy_of(name: str) -> str:
    """Where in the run folder the rig keeps every row of a log."""
    return f"state/all-{name}"


OWN_COPY = own_copy_of("events.csv")


class _Comparison(NamedTuple):
    is_lost: NDArray[np.bool_]
    first_bytes: dict[int, int]
    is_certain: bool  # Every row of the log was recognised.


def is_beginning_of(log: Path, copy: Path) -> bool:
    """Whether the log is as the rig wrote it, up to some point. Only its ends are compared."""
    with log.open("rb") as shorter, copy.open("rb") as longer:
        size = shorter.seek(0, os.SEEK_END)
        for start in (0, max(0, size - _TAIL_BYTES)):
            n_bytes = min(_TAIL_BYTES, size)
            shorter.seek(start), longer.seek(start)
            if shorter.read(n_bytes) != longer.read(n_bytes):
                return False
    return True


def lost_rows(
    log: Path,
    layout: Layout,
    copy: Path,
    columns: Sequence[str],
    n_bytes: int,
    kinds: dict[str, int],
) -> Iterator[Piece]:
    """The rows in the first `n_bytes` of the copy that the log lacks, with these columns read."""
    own_layout = read_layout(copy, columns, (), f"the rig's copy of {log.name}")
    if n_bytes <= len(",".join(columns)) + 1 or _is_known_complete(log, n_bytes):
        return
    read_copy = partial(read_pieces, copy, own_layout, max_bytes=n_bytes, strict=False)

    def compare(identity: Sequence[str]) -> _Comparison:
        used = {name: _KINDS[name] for name in identity if len(layout.positions.get(name, ())) == 1}
        with ThreadPoolExecutor(1) as thread:
            coming = thread.submit(_keys, read_copy(used), used)
            theirs, _ = _keys(read_pieces(log, layout, used, strict=False), used)
            theirs.sort()
            ours, first_bytes = coming.result()
        is_lost = _lacking(ours, theirs)
        return _Comparison(is_lost, first_bytes, np.count_nonzero(~is_lost) == len(theirs))

    best = compare(_IDENTITIES[0])
    if best.is_lost.any() and not best.is_certain:
        best = min(best, compare(_IDENTITIES[1]), key=lambda one: np.count_nonzero(one.is_lost))
        if best.is_lost.all():  # No row was recognised, so go by their number.
            best = compare(_IDENTITIES[2])
    if not best.is_lost.any():
        return
    first_lost = np.argmax(best.is_lost)
    n_seen = max(row for row in best.first_bytes if row <= first_lost)
    for piece in read_copy(kinds, first_byte=best.first_bytes[n_seen]):
        lost = piece.where(best.is_lost[n_seen : n_seen + len(piece)])
        n_seen += len(piece)
        if len(lost):
            yield lost


def _keys(pieces: Iterator[Piece], names: Iterable[str]) -> tuple[Keys, dict[int, int]]:
    """A key for each row, and by its first row, where each piece begins."""
    keys, first_bytes, n_rows = [np.empty(0, np.uint64)], {}, 0
    for piece in pieces:
        keys.append(piece.hashes(*names))
        first_bytes[n_rows] = piece.first_byte
        n_rows += len(piece)
    return np.concatenate(keys), first_bytes


def _lacking(ours: Keys, theirs: Keys) -> NDArray[np.bool_]:
    """Their keys are sorted. Of our rows that share a key, they hold the first so many."""
    is_lacking = np.zeros(len(ours), bool)
    if len(ours) == len(theirs) and np.array_equal(np.sort(ours), theirs):
        return is_lacking
    order = np.argsort(ours, kind="stable")
    ours = ours[order]
    for first in range(0, len(ours), _ROWS_AT_ONCE):
        keys = ours[first : first + _ROWS_AT_ONCE]
        rank = first + np.arange(len(keys)) - np.searchsorted(ours, keys)
        n_theirs = np.searchsorted(theirs, keys, "right") - np.searchsorted(theirs, keys)
        is_lacking[order[first : first + len(keys)]] = rank >= n_theirs
    return is_lacking


def note_complete(log: Path, n_bytes: int) -> None:
    """Remember that the log, as it is now, has every row in that much of the copy."""
    with contextlib.suppress(OSError):  # The next start then compares them again.
        if n_bytes > _TAIL_BYTES:  # A short copy is compared in no time.
            _last_seen(log).write_text(_description(log, n_bytes))


def _is_known_complete(log: Path, n_bytes: int) -> bool:
    try:
        return _last_seen(log).read_text("latin-1") == _description(log, n_bytes)
    except OSError:
        return False


def _last_seen(log: Path) -> Path:
    return log.parent / f"state/last-seen-{log.stem}.txt"


def _description(log: Path, n_bytes: int) -> str:
    return f"{log.stat().st_size} {log.stat().st_mtime_ns} {n_bytes}\n"
