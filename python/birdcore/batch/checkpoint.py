"""Finished recordings, kept on disk until the whole table can be written.

``rows`` holds their CSV in the order they finished, and ``journal`` one JSON line for each, written
afterwards. An entry counts only if its rows still match its checksum, so a run may die at any time.
"""

import contextlib
import dataclasses
import errno
import json
import os
import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from birdcore.batch.task import Result
from birdcore.errors import UsageError

_COPY_BYTES = 1 << 18


@dataclass(frozen=True, slots=True)
class Entry:
    """Where one recording's rows lie, and what else the output needs to know of it."""

    key: str
    part: str
    offset: int
    n_bytes: int
    crc: int
    n_rows: int
    duration_s: float
    rate_hz: float
    note: str | None


class Checkpoint:
    """A folder of finished recordings.

    Args:
        folder: Made if it does not exist.
        fingerprint: Identifies the job and its settings. Work saved under another is dropped.
    """

    def __init__(self, folder: Path, fingerprint: str) -> None:
        folder.mkdir(exist_ok=True)
        self.folder = folder.absolute()
        if not all(map(_is_ours, os.listdir(folder))):
            raise UsageError(
                f"{folder} is needed for unfinished work but holds other files; move it"
            )
        self._lock = (folder / "lock").open("ab")
        if not _try_lock(self._lock.fileno()):
            self._lock.close()
            raise UsageError(
                f"another run is using {folder}; wait for it, or choose another output"
            )
        header, *lines = _read_lines(folder / "journal") or [b""]
        self.had_other_settings = bool(lines) and header != fingerprint.encode()
        self.entries = {} if self.had_other_settings else self._intact(lines)
        self._remove_unused()
        self._rows = (folder / "rows").open("ab")
        self._journal = (folder / "journal").open("ab")
        # The line break also ends a line that the last run left half written.
        self._journal.write(b"\n" if self.entries else fingerprint.encode() + b"\n")
        self.marker = self.folder / f"{os.urandom(8).hex()}.marker"
        """Exists only here, so a worker that sees it shares this folder."""
        self.marker.touch()

    def _intact(self, lines: list[bytes]) -> dict[str, Entry]:
        entries = {}
        for line in lines:
            with contextlib.suppress(ValueError, TypeError, OSError):
                entry, crc = Entry(*json.loads(line)), 0
                if not _is_ours(entry.part):
                    continue
                for block in self.read(entry):
                    crc = zlib.crc32(block, crc)
                if crc == entry.crc:
                    entries[entry.key] = entry
        return entries

    def _remove_unused(self) -> None:
        keep = {"lock", *(entry.part for entry in self.entries.values())}
        if self.entries:
            keep.add("journal")
        for name in set(os.listdir(self.folder)) - keep:
            (self.folder / name).unlink(missing_ok=True)

    def add(self, key: str, result: Result) -> None:
        """Save a recording's rows."""
        if result.spill is None:
            part, offset, n_bytes = "rows", self._rows.tell(), len(result.csv)
            self._rows.write(result.csv)
            self._rows.flush()
        else:
            part, offset, n_bytes = result.spill, 0, (self.folder / result.spill).stat().st_size
        facts = result.crc, result.n_rows, result.duration_s, result.rate_hz, result.note
        entry = self.entries[key] = Entry(key, part, offset, n_bytes, *facts)
        fields = [getattr(entry, field.name) for field in dataclasses.fields(entry)]
        self._journal.write(json.dumps(fields).encode() + b"\n")
        self._journal.flush()

    def read(self, entry: Entry) -> Iterator[bytes]:
        """Yield a recording's CSV in pieces."""
        if not entry.n_bytes:
            return
        with (self.folder / entry.part).open("rb") as file:
            file.seek(entry.offset)
            for start in range(0, entry.n_bytes, _COPY_BYTES):
                wanted = min(_COPY_BYTES, entry.n_bytes - start)
                if len(block := file.read(wanted)) < wanted:
                    raise OSError(errno.EIO, "saved rows are missing", file.name)
                yield block

    def release(self, key: str) -> None:
        """Free the disk space of rows that have been passed on for good."""
        entry = self.entries.pop(key)
        if entry.part != "rows":
            (self.folder / entry.part).unlink()
        if not self.entries:
            self._rows.truncate(0)
            self._rows.seek(0)

    def close(self, *, keep: bool) -> None:
        """Close the files, and delete the folder unless a later run can use it."""
        for file in (self._rows, self._journal):
            with contextlib.suppress(OSError):  # A full disk has been reported already.
                file.close()
        self._lock.close()
        if not keep:
            with contextlib.suppress(OSError):
                for name in filter(_is_ours, os.listdir(self.folder)):
                    (self.folder / name).unlink()
                self.folder.rmdir()


def _is_ours(name: str) -> bool:
    stem, _, kind = name.partition(".")
    return name in ("lock", "journal", "rows") or (stem.isalnum() and kind in ("rows", "marker"))


def _read_lines(path: Path) -> list[bytes]:
    return path.read_bytes().splitlines() if path.exists() else []


def _try_lock(descriptor: int) -> bool:
    """Take a lock that ends with this process. A file system without locks counts as free."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True
