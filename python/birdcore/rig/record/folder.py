"""The folder of a run. Nothing in it is ever overwritten, and a full disk does not stop the rig."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from birdcore.errors import InputError, UsageError
from birdcore.io.output import encode, write_text
from birdcore.io.text import PathLike, read_text

FORMAT_VERSION = 1

_MAX_WAITING_BYTES = 64 << 20
_SYNC_S = 1.0
_OUR_NAMES = ("run.json", "events.csv", "rig.log", "recordings", "detectors", "sounds")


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
        self._failing = self._unsynced = False
        self._synced_at = time.monotonic()

    @property
    def is_empty(self) -> bool:
        """Whether nothing was ever written to it."""
        return self._file.tell() == 0 and not self._waiting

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
                del self._waiting[: self._file.write(self._waiting)]
                self._unsynced = True
            if self._unsynced and time.monotonic() - self._synced_at > _SYNC_S:
                self._unsynced, self._synced_at = False, time.monotonic()
                os.fsync(self._file.fileno())
        except OSError as error:
            return error.strerror or str(error)
        return None

    def close(self) -> bool:
        """False if the disk still refuses lines; they then go to a temporary file."""
        self._synced_at = -_SYNC_S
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


def check_run_format(folder: PathLike) -> dict[str, Any]:
    """What run.json says. Refuses a run that a newer birdcore wrote."""
    path = Path(folder) / "run.json"
    try:
        about = dict(json.loads(read_text(path, what="run description", max_bytes=1 << 20)))
        version = int(about["format_version"])
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, RecursionError, OverflowError):
        raise InputError(f"{path}: damaged; restore it, or start a new run") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: format version {version} needs a newer birdcore than this one")
    return about


def _plain(value: Any) -> Any:
    """Settings as JSON holds them, less the bulky fields that their repr leaves out too."""
    if dataclasses.is_dataclass(value):
        return {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.repr}
    return os.path.abspath(value) if isinstance(value, Path) else str(value)


class RunFolder:
    """A folder that this process alone writes to, from construction until `release`.

    Each start within it, the first or a resumed one, has a number and its own copy of the settings.
    """

    def __init__(self, path: PathLike, kind: str, *, resume: bool = False) -> None:
        self.path = Path(path)
        self._is_new = not self.path.exists()
        self._has_run = any((self.path / name).exists() for name in _OUR_NAMES)
        if not self._is_new and not self.path.is_dir():
            raise UsageError(f"{path} is a file; a run needs a folder")
        if self._has_run:
            self._check_resume(kind, resume)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = (self.path / ".lock").open("ab")
        except OSError as error:
            raise UsageError(f"cannot write in {path}: {error.strerror}") from None
        if not _try_lock(self._lock.fileno()):
            self._lock.close()
            raise UsageError(f"another rig is writing to {path}; stop it, or choose another folder")
        numbers = (
            file.stem.removeprefix("settings-") for file in self.path.glob("settings-*.json")
        )
        self.start = 1 + max((int(n) for n in numbers if n.isdecimal()), default=0)
        self._made: list[Path] = []
        self._kind = kind

    def _check_resume(self, kind: str, resume: bool) -> None:
        if not (self.path / "run.json").exists():
            name = next(name for name in _OUR_NAMES if (self.path / name).exists())
            raise UsageError(f"{self.path} already has {name}; choose a new folder for the run")
        if not resume:
            raise UsageError(
                f"{self.path} already holds a run, which is never overwritten; "
                "add --resume to continue it, or choose a new folder"
            )
        if (earlier := check_run_format(self.path).get("kind")) != kind:
            raise UsageError(
                f"{self.path} holds a {earlier} run, and this is a {kind} run; choose a new "
                f"folder, with --history {self.path} to carry its percentiles over"
            )

    def keep(self, name: str, content: str | Path) -> None:
        """Store text or a copy of a file, unless the folder has that name already."""
        path = self.path / name
        if path.exists():
            return
        if not path.parent.exists():
            path.parent.mkdir()
            self._made.append(path.parent)
        self._made.append(path)
        if isinstance(content, Path):
            shutil.copyfile(content, path)
        else:
            write_text(path, content)

    def keep_settings(self, settings: dict[str, Any]) -> None:
        """Record this start."""
        self.keep(
            "run.json", json.dumps({"format_version": FORMAT_VERSION, "kind": self._kind}) + "\n"
        )
        text = json.dumps(settings, default=_plain, indent=1, ensure_ascii=False)
        self.keep(f"settings-{self.start:03}.json", text + "\n")

    def open_log(self, name: str, report: Callable[[str], None]) -> AppendedFile:
        """A file to append to. A last line that a power cut left unfinished is moved aside."""
        path = self.path / name
        if not path.exists():
            self._made.append(path)
        elif fragment := _cut_unfinished_line(path):
            report(f"{path} ended in an unfinished line, which was removed: {fragment!r}")
        return AppendedFile(path, report)

    def release(self, *, undo: bool = False) -> None:
        """With `undo`, a run that never began leaves no trace, so that the call can be repeated."""
        self._lock.close()
        if undo and not self._has_run:
            _remove([self.path / ".lock", *reversed(self._made), *[self.path] * self._is_new])


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            path.rmdir() if path.is_dir() else path.unlink()


def _cut_unfinished_line(path: Path) -> bytes:
    with path.open("rb+") as file:
        size = file.seek(0, os.SEEK_END)
        start = file.seek(max(0, size - 65536))
        _, newline, fragment = file.read().rpartition(b"\n")
        if not fragment or (start > 0 and not newline):
            return b""
        file.truncate(size - len(fragment))
    return fragment.rstrip(b"\0") or b"\0"


def _try_lock(descriptor: int) -> bool:
    """The system frees the lock when the process dies, however it dies."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:  # a network drive without locks
        return True
    return True
