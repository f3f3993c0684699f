"""The history of a run of release 0.1, which kept none but events.csv."""

import contextlib
import json
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from birdcore._core.columns import NO_TIME, NUMBER, TEXT, UTC_TIME
from birdcore.errors import InputError, warn
from birdcore.io.tables.layout import read_layout
from birdcore.io.tables.long_table import Piece, read_pieces
from birdcore.rig.events import COLUMNS, MEASURES, NOT_JUDGED
from birdcore.rig.experiment.model import MAX_HISTORY
from birdcore.rig.history import History
from birdcore.rig.record.names import with_true_names

_RULE = ("bird", "target", "rule")
_NEEDED = (*_RULE, "reason", *MEASURES)
_KINDS = {
    **dict.fromkeys((*_RULE, "reason", "file"), TEXT),
    **dict.fromkeys((*MEASURES, "start", "sample"), NUMBER),
}
_FILES_PER_START = 2.0**32

Rows = NDArray[np.float64]
"""[row, 3]: the start and file, the sample, and a value. The first two put rows in order."""


def history_from_log(folder: Path, *, with_deliveries: bool) -> History:
    """The rows are put back in the order in which the rig wrote them, however they were sorted."""
    path, history = folder / "events.csv", History()
    if path.exists() and not path.stat().st_size:
        return history
    layout = read_layout(path, COLUMNS, (), "the events.csv of birdcore live")
    by_time = "sample" not in layout.positions or "start" not in layout.positions
    if missing := [
        name for name in _NEEDED + ("wall_time",) * by_time if name not in layout.positions
    ]:
        raise InputError(
            f"{path}: has no column {missing[0]}, which the running percentiles need; restore the "
            "original, or start a new run"
        )
    timed = {"outcome": TEXT, "wall_time": UTC_TIME} if with_deliveries or by_time else {}
    file_ranks = _replayed_files(folder)
    counts: Counter[tuple[str, ...]] = Counter()
    latest: dict[tuple[str, ...], list[Rows]] = defaultdict(list)
    deliveries_s: dict[str, NDArray[np.float64]] = defaultdict(lambda: np.empty(0))
    for piece in with_true_names(read_pieces(path, layout, _KINDS | timed), folder):
        if with_deliveries:
            _add_deliveries(deliveries_s, piece)
        piece = piece.where(~piece["reason"].is_in(*NOT_JUDGED) & ~piece["rule"].is_in(""))
        if not len(piece):
            continue
        places = _places(piece, file_ranks, by_time)
        indices, keys = piece.groups(*_RULE)
        for index, key in enumerate(keys):
            rows = np.flatnonzero(indices == index)
            counts[key] += len(rows)
            for measure in MEASURES:
                measured = rows[np.isfinite(piece[measure][rows])]
                found = latest[*key, measure]
                found.append(np.column_stack([places[measured], piece[measure][measured]]))
                if sum(map(len, found)) > 8 * MAX_HISTORY:
                    found[:] = [_latest(found)]
    for key, n_renditions in counts.items():
        recent = {measure: _latest(latest[*key, measure]) for measure in MEASURES}
        if any((np.diff(rows[:, :2], axis=0) == 0).all(axis=1).any() for rows in recent.values()):
            warn(f"{path}: rows of {key[0]}, rule {key[2]}, are listed twice, and count twice")
        values = {measure: rows[:, 2].tolist() for measure, rows in recent.items()}
        history.add({"rule": key, "n": n_renditions, **values})
    for bird, times_s in deliveries_s.items():
        history.add({"bird": bird, "deliveries_s": times_s.tolist()})
        last_s = max(times_s[-1] for times_s in deliveries_s.values())
        history.set_clock(last_s, last_s)
    return history


def _replayed_files(folder: Path) -> dict[tuple[float, str], int]:
    """The place of each file within each start of a replay."""
    ranks: dict[tuple[float, str], int] = {}
    for path in folder.glob("settings-*.json"):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            start, names = (
                int(path.stem.partition("-")[2]),
                json.loads(path.read_bytes())["recordings"],
            )
            ranks |= {(start, name): rank for rank, name in enumerate(names)}
    return ranks


def _places(
    piece: Piece, file_ranks: dict[tuple[float, str], int], by_time: bool
) -> NDArray[np.float64]:
    if by_time:
        return np.column_stack([np.zeros(len(piece)), piece["wall_time"]])
    starts, files = np.nan_to_num(piece["start"]), piece["file"]
    pairs, indices = np.unique(starts * len(files.values) + files.codes, return_inverse=True)
    known = [  # Files that no settings list go by the log's order.
        file_ranks.setdefault((start, files.values[int(code)]), len(file_ranks))
        for start, code in zip(*np.divmod(pairs, len(files.values)), strict=True)
    ]
    ranks = np.array(known)[indices]
    return np.column_stack([starts * _FILES_PER_START + ranks, piece["sample"]])


def _latest(parts: list[Rows]) -> Rows:
    rows = np.concatenate(parts)
    steps = np.diff(rows[:, :2], axis=0)
    if not np.all((steps[:, 0] > 0) | ((steps[:, 0] == 0) & (steps[:, 1] >= 0))):
        # Complex numbers sort by their real part first. Only the last need their order.
        places = rows[:, 0] + 1j * np.nan_to_num(rows[:, 1])
        last = np.sort(np.argpartition(places, -min(len(rows), MAX_HISTORY))[-MAX_HISTORY:])
        rows = rows[last[np.argsort(places[last], kind="stable")]]
    return rows[-MAX_HISTORY:].copy()


def _add_deliveries(deliveries_s: dict[str, NDArray[np.float64]], piece: Piece) -> None:
    is_delivery = piece["outcome"].is_in("delivered") & (piece["wall_time"] != NO_TIME)
    for index, bird in enumerate(piece["bird"].values):
        times_s = piece["wall_time"][is_delivery & (piece["bird"].codes == index)] / 1e6
        if len(times_s):
            times_s = np.append(deliveries_s[bird], times_s)
            deliveries_s[bird] = np.unique(times_s[times_s >= times_s.max() - 60])
