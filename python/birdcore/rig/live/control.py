"""What a running rig shows to other processes, and takes from them, through files in state/.

No socket is opened, so whoever may write the run's folder may control the rig, and nobody else.
"""

from __future__ import annotations

import contextlib
import json
import os
import time
from pathlib import Path
from typing import Any, Literal

from birdcore.errors import InputError, UsageError
from birdcore.io import spectrogram_levels
from birdcore.io.paths import PathLike, local_path

STATUS, CONTROL, WATCHED, COLUMNS = (
    f"state/{name}" for name in ("status.json", "control.json", "watched", "columns.ring")
)
N_COLUMNS = 2048
COLUMN_BYTES = spectrogram_levels.N_BINS + 3
"""For each bird: its levels, the index of an outcome in MARKS, that of the target, and the sound's
length in columns. The ring begins with the count of columns so far, in eight bytes."""
MARKS = ("", "withheld", "catch", "delivered")

_SILENT_S = 6.0  # A rig that has said nothing for this long has died, or hangs.
_PATIENCE_S = 60.0


def read_status(folder: Path) -> dict[str, Any] | None:
    """The rig's last word, with `is_running`; None if it has left none."""
    status = read_json(folder / STATUS)
    if not isinstance(status.get("time_s"), float):
        return None
    is_fresh = abs(time.time() - status["time_s"]) < (
        _PATIENCE_S if status.get("is_closing") else _SILENT_S
    )
    return status | {"is_running": is_fresh and not status.get("has_stopped")}


def control_rig(
    run: PathLike, action: Literal["pause", "resume", "stop"], *, bird: str | None = None
) -> None:
    """Pause or resume the feedback of a rig in another process, or stop it. Waits until it has.

    While paused, renditions are still measured and logged. A pause outlasts a restart.

    Args:
        run: The folder that the rig is writing.
        bird: Whose feedback to pause or resume; by default every bird's.
    """
    folder = local_path(run)
    if action not in ("pause", "resume", "stop"):
        raise UsageError(f"action is {action!r}; give pause, resume or stop")
    if not (status := read_status(folder)) or not status["is_running"]:
        raise InputError(f"no rig is running in {run}")
    names = [one["name"] for one in status["birds"]]
    if bird is not None and (bird not in names or action == "stop"):
        raise UsageError(f"bird is {bird!r}; pause or resume one of {', '.join(names)}")
    paused, chosen = set(paused_birds(read_json(folder / CONTROL))), {bird} if bird else set(names)
    paused = {"pause": paused | chosen, "resume": paused - chosen, "stop": paused}[action]
    request = {"paused": sorted(paused), "stop": status["start"] if action == "stop" else None}
    write_json(folder / CONTROL, request)
    give_up_at = time.monotonic() + _PATIENCE_S
    while not (status := read_status(folder)) or not status.get("has_stopped"):
        is_paused = {one["name"] for one in status["birds"] if one["is_paused"]} if status else None
        if action != "stop" and is_paused == paused & set(names):
            return
        if time.monotonic() > give_up_at:
            raise InputError(f"the rig in {run} has not answered; see its rig.log")
        time.sleep(0.05)


def read_json(path: Path) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError, TypeError):
        return dict(json.loads(path.read_bytes()))
    return {}


def write_json(path: Path, values: dict[str, Any]) -> None:
    """Whole, and without waiting for the disk."""
    temporary = path.with_name(f".{path.name}.{os.urandom(4).hex()}")
    try:
        temporary.write_text(json.dumps(values))
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def paused_birds(request: dict[str, Any]) -> list[str]:
    names = request.get("paused")
    return [name for name in names if isinstance(name, str)] if isinstance(names, list) else []


def has_new_columns(folder: Path, n_seen: int) -> bool:
    """Cheap enough to ask many times a second."""
    with contextlib.suppress(OSError), open(os.path.join(folder, COLUMNS), "rb", 0) as ring:
        return int.from_bytes(ring.read(8), "little") != n_seen
    return False


def read_columns(folder: Path, n_birds: int, n_seen: int) -> tuple[int, bytes]:
    """The count of columns so far, and those after the first `n_seen`. Keeps them coming."""
    with contextlib.suppress(OSError):
        (folder / WATCHED).touch()
        with (folder / COLUMNS).open("rb") as ring:
            n_written, size = int.from_bytes(ring.read(8), "little"), n_birds * COLUMN_BYTES
            first = max(n_seen if n_seen <= n_written else 0, n_written - N_COLUMNS * 3 // 4)
            ring.seek(8 + first % N_COLUMNS * size)
            data = ring.read(min(n_written - first, N_COLUMNS - first % N_COLUMNS) * size)
            ring.seek(8)
            return n_written, data + ring.read((n_written - first) * size - len(data))
    return n_seen, b""
