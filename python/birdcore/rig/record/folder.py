"""The folder of a run. No record in it is overwritten, and a full disk does not stop the rig."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
import shutil
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from birdcore.errors import InputError, UsageError
from birdcore.io.file_kinds import RUN_NAMES, Kind
from birdcore.io.output import encode, replace_whole, write_text
from birdcore.io.paths import PathLike, local_path
from birdcore.io.text import read_text
from birdcore.rig.record.appended_file import AppendedFile, cut_unfinished_line

FORMAT_VERSION = 1


def check_run_format(folder: PathLike) -> dict[str, Any]:
    """What run.json says. Refuses a run that a newer birdcore wrote."""
    path = local_path(folder) / "run.json"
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
        self.path = local_path(path)
        self._is_new = not self.path.exists()
        self.has_run = any((self.path / name).exists() for name in RUN_NAMES)
        if not self._is_new and not self.path.is_dir():
            raise UsageError(f"{path} is a file; a run needs a folder")
        if self.has_run:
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
            name = next(name for name in RUN_NAMES if (self.path / name).exists())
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

    def claim(self, path: Path) -> None:
        """Make the folder for a new file, which is removed again if the run never begins."""
        if not path.parent.exists():
            path.parent.mkdir()
            self._made.append(path.parent)
        self._made.append(path)

    def keep(self, name: str, content: str | Path) -> None:
        """Store text or a copy of a file, unless the folder has that name already."""
        path = self.path / name
        if path.exists():
            return
        self.claim(path)
        if isinstance(content, Path):
            shutil.copyfile(content, path)
        else:
            write_text(path, content, Kind.RUN_RECORD)

    def keep_state(self, name: str, text: str) -> None:
        """Store a note of the rig's own in state/, in place of the last. Raises OSError."""
        replace_whole(self.path / "state" / name, encode(text))

    def keep_settings(self, settings: dict[str, Any], edit: str = "") -> None:
        """Record this start or, with an `edit` such as "-2", a change within it."""
        self.keep(
            "run.json", json.dumps({"format_version": FORMAT_VERSION, "kind": self._kind}) + "\n"
        )
        text = json.dumps(settings, default=_plain, indent=1, ensure_ascii=False)
        self.keep(f"settings-{self.start:03}{edit}.json", text + "\n")

    def open_log(self, name: str, report: Callable[[str], None]) -> AppendedFile:
        """A file of the rig's alone, to append to. A last line left unfinished is moved aside."""
        path = self.path / name
        if not path.exists():
            self.claim(path)
        elif fragment := cut_unfinished_line(path):
            report(f"{path} ended in an unfinished line, which was removed: {fragment!r}")
        return AppendedFile(path, report)

    def release(self, *, undo: bool = False) -> None:
        """With `undo`, a run that never began leaves no trace, so that the call can be repeated."""
        self._lock.close()
        if undo and not self.has_run:
            _remove([self.path / ".lock", *reversed(self._made), *[self.path] * self._is_new])


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            path.rmdir() if path.is_dir() else path.unlink()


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
