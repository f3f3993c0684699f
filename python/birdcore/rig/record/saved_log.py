"""Reading a log of a run, with any rows that a spreadsheet has cost it."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from birdcore._core.columns import NUMBER, TEXT
from birdcore.errors import InputError, warn
from birdcore.io.tables.layout import read_layout
from birdcore.io.tables.long_table import Piece, read_pieces
from birdcore.rig.record.folder import check_run_format
from birdcore.rig.record.names import with_true_names
from birdcore.rig.record.own_copy import is_beginning_of, lost_rows, own_copy_of

_NUMBERS = ("channel", "sample", "score", "action_sample", "start", "bout", "probe", "day")

Columns = dict[str, NDArray[Any]]


def read_log(
    path: Path, columns: Sequence[str], kinds: dict[str, int], required: Sequence[str]
) -> Iterator[tuple[Piece, Iterable[str]]]:
    """Each piece, and the columns that its file has."""
    folder, copy_name = path.parent, own_copy_of(path.name)
    copy = folder / copy_name
    has_copy = copy.is_file()
    if not path.exists() and not has_copy:
        raise InputError(
            f"{path}: no such file or folder; give a folder that birdcore live wrote with -o"
        )
    if (folder / "run.json").exists():
        check_run_format(folder)
    n_bytes = copy.stat().st_size if has_copy else 0
    is_untouched = has_copy and (not path.exists() or is_beginning_of(path, copy))
    if is_untouched and (not path.exists() or path.stat().st_size < n_bytes):
        path = copy
    layout = read_layout(path, columns, required, "the events.csv of birdcore live")
    for piece in with_true_names(read_pieces(path, layout, kinds), folder):
        yield piece, layout.positions
    if is_untouched or not has_copy:
        return
    n_lost = 0
    for piece in lost_rows(path, layout, copy, columns, n_bytes, kinds):
        n_lost += len(piece)
        yield piece, columns
    if n_lost:
        warn(
            f"{path} was saved without {n_lost} of the rig's rows; they are taken from {copy_name}"
        )


def read_as_written(folder: Path, name: str, columns: Sequence[str]) -> Columns:
    """A whole log, from the rig's own copy if there is one. One never begun has no rows."""
    kinds = {
        c: NUMBER if c in _NUMBERS or c.endswith(("_s", "_hz", "_db")) else TEXT for c in columns
    }
    parts: dict[str, list[NDArray[Any]]] = {
        c: [np.empty(0, float if kinds[c] == NUMBER else object)] for c in columns
    }
    paths = [path for path in (folder / own_copy_of(name), folder / name) if path.is_file()]
    for path in paths[:1]:
        layout = read_layout(path, columns, ("sample", "time_s", "start"), f"the rig's {name}")
        for piece in with_true_names(read_pieces(path, layout, kinds), folder):
            piece = piece.where(np.isfinite(piece["sample"]))  # People add rows of notes.
            for column, values in piece.columns.items():
                is_text = kinds[column] == TEXT
                parts[column].append(
                    np.array(values.values, object)[values.codes] if is_text else values
                )
    return {column: np.concatenate(some) for column, some in parts.items()}
