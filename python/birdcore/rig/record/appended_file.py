"""A log that only grows, survives a kill, and waits for space on a full disk."""

import contextlib
import os
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

from birdcore.io.output import encode

_MAX_WAITING_BYTES = 64 << 20
SYNC_S = 1.0


class AppendedFile:
    """A log that is handed to the system line by line, so that it survives a kill.

    What the disk will not take waits in memory, in order, and `report` hears of it. Any thread may
    write.
    """

    def __init__(self, path: Path, report: Callable[[str], None]) -> None:
        self.path = path
        self._report = report
        self._file = path.open("ab", buffering=0)
        self._lock = threading.RLock()
        self._waiting = bytearray()
        self._n_dropped = 0
        self.n_bytes = self.n_whole_bytes = self._file.tell()
        """What the file holds, and what it held when nothing last waited."""
        self._failing = self._unsynced = False
        self._synced_at = time.monotonic()

    @property
    def is_empty(self) -> bool:
        """Whether nothing was ever written to it."""
        return self.n_bytes == 0 and not self._waiting

    def write(self, text: str) -> None:
        """Append whole lines."""
        with self._lock:
            if len(self._waiting) < _MAX_WAITING_BYTES:
                self._waiting += encode(text)
            else:
                self._n_dropped += text.count("\n")
        self.flush()

    def flush(self) -> None:
        """Try what is waiting again. Once a second this also guards against a power cut."""
        with self._lock:
            was_failing, cause = self._failing, self._write_waiting()
            self._failing = cause is not None
            n_dropped = self._n_dropped
            if not self._failing:
                self._n_dropped = 0
        if cause and not was_failing:
            self._report(
                f"cannot write {self.path} ({cause}). Triggers go on, and its lines wait in "
                "memory; free some disk space"
            )
        elif was_failing and not cause:
            lost = f"{n_dropped} lines were lost" if n_dropped else "no line was lost"
            self._report(f"{self.path} is being written again; {lost}")

    def _write_waiting(self) -> str | None:
        try:
            while self._waiting and not self._file.closed:
                n_written = self._file.write(self._waiting)
                del self._waiting[:n_written]
                self.n_bytes, self._unsynced = self.n_bytes + n_written, True
            self.n_whole_bytes = self.n_bytes
            if self._unsynced and time.monotonic() - self._synced_at > SYNC_S:
                self._unsynced, self._synced_at = False, time.monotonic()
                os.fsync(self._file.fileno())
        except OSError as error:
            return error.strerror or str(error)
        return None

    def close(self) -> bool:
        """False if the disk still refuses lines; they then go to a temporary file."""
        self._synced_at = -SYNC_S
        self.flush()
        with self._lock, contextlib.suppress(OSError):
            self._unsynced = False
            self._file.close()
        if not self._waiting:
            return True
        try:
            handle, name = tempfile.mkstemp(prefix="birdcore-rest-of-", suffix=f"-{self.path.name}")
            with open(handle, "wb") as rescue:
                rescue.write(self._waiting)
            self._report(f"the end of {self.path} is in {name}; append it when there is space")
        except OSError:
            n_lines = self._waiting.count(b"\n") + self._n_dropped
            self._report(f"the last {n_lines} lines of {self.path} could not be saved anywhere")
        return False


def cut_unfinished_line(path: Path) -> bytes:
    """Remove and return what a power cut left of a last line, in a file that is the rig's alone."""
    with path.open("rb+") as file:
        size = file.seek(0, os.SEEK_END)
        start = file.seek(max(0, size - 65536))
        _, newline, fragment = file.read().rpartition(b"\n")
        if not fragment or (start > 0 and not newline):
            return b""
        file.truncate(size - len(fragment))
    return fragment.rstrip(b"\0") or b"\0"
