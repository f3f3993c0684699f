"""A run's history on the disk. It is apart from events.csv, which people may edit."""

import contextlib
import hashlib
import json
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from birdcore.errors import BirdcoreError, InputError
from birdcore.io.text import unreadable
from birdcore.rig.history import Entry, History, local_day
from birdcore.rig.record.folder import RunFolder, check_run_format
from birdcore.rig.record.history_from_log import history_from_log

_PATTERN = "state/history-*.jsonl"
_MOST_ADDED_BYTES = 4 << 20  # Then a new file begins with a summary, so that a start stays quick.


def run_name(folder: Path) -> str:
    """What tells one run from another, wherever its folder is moved or copied."""
    try:
        return hashlib.sha256((folder / "settings-001.json").read_bytes()).hexdigest()[:16]
    except OSError:
        return str(folder.resolve())


def read_history(folder: Path, *, live: bool) -> History:
    """A run's history, as it bears on a live run or a replay."""
    was_live = check_run_format(folder).get("kind") == "live"
    if (path := max(folder.glob(_PATTERN), default=None)) is None:
        history = history_from_log(folder, with_deliveries=was_live)
    else:
        history = _read(path)
    if run_name(folder) not in history.runs:
        history.runs.append(run_name(folder))
    if live and not was_live:
        history.forget_deliveries()
    if was_live and history.first_day is None:
        history.first_day = _day_started(folder)
    return history


def _day_started(folder: Path) -> int | None:
    """For a run whose history does not have it."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        started = json.loads((folder / "settings-001.json").read_bytes())["started"]
        return local_day(datetime.fromisoformat(started))
    return None


def _read(path: Path) -> History:
    history, number = History(), 0
    try:
        with path.open("rb") as file:
            for number, line in enumerate(file, start=1):  # noqa: B007
                if line.endswith(b"\n"):  # A power cut may have left the last unfinished.
                    history.add(json.loads(line.lstrip(b"\0")))
    except OSError as error:
        raise unreadable(path, error) from error
    except (ValueError, KeyError, TypeError, RecursionError, OverflowError):
        raise InputError(
            f"{path}, line {number}: damaged. Restore the file, or delete every {_PATTERN} to take "
            "the percentiles from events.csv instead"
        ) from None
    return history


def _line(entry: Entry) -> str:
    return json.dumps(entry, separators=(",", ":")) + "\n"


class HistoryFile:
    """Keeps every change of a history, from construction until `close`. One thread only.

    With `is_kept`, the folder's last file already adds up to this history.
    """

    def __init__(
        self, folder: RunFolder, history: History, report: Callable[[str], None], *, is_kept: bool
    ) -> None:
        self._folder, self._history, self._report = folder, history, report
        self._lines: list[str] = []
        last = max(folder.path.glob(_PATTERN), default=None)
        self._number = int(last.stem.rpartition("-")[2]) if last else 0
        if not (is_kept and last) or last.stat().st_size > 4 * _MOST_ADDED_BYTES:
            self._write_summary()
        self._open()
        history.on_entry = lambda entry: self._lines.append(_line(entry))

    def _write_summary(self) -> None:
        name = _PATTERN.replace("*", f"{self._number + 1:05}")
        self._folder.keep(name, "".join(map(_line, self._history.entries())))
        self._number += 1

    def _open(self) -> None:
        self._file = self._folder.open_log(
            _PATTERN.replace("*", f"{self._number:05}"), self._report
        )
        self._n_bytes_at_most = self._file.n_bytes + _MOST_ADDED_BYTES

    def flush(self) -> None:
        """Call it often."""
        lines, self._lines = self._lines, []
        self._file.write("".join(lines))
        if self._file.n_whole_bytes > self._n_bytes_at_most:
            self._n_bytes_at_most += _MOST_ADDED_BYTES
            with contextlib.suppress(OSError, BirdcoreError):  # The old file serves meanwhile.
                self._write_summary()
                self._file.close()
                self._open()

    def close(self) -> None:
        """Finish the file."""
        self.flush()
        self._file.close()
