"""A log such as events.csv, which people open, sort, annotate and save, also while it grows.

Each row goes first into a copy that is the rig's alone. The log is only ever appended to, in
whatever form it has been saved, and gets back the rows that a save has cost it.
"""

import itertools
import math
import os
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from birdcore.errors import InputError
from birdcore.io.tables.layout import Layout, read_layout
from birdcore.io.tables.table import csv_line
from birdcore.rig.record.appended_file import SYNC_S
from birdcore.rig.record.folder import RunFolder
from birdcore.rig.record.own_copy import is_beginning_of, lost_rows, note_complete, own_copy_of

SETTLE_S = 0.5
"""A file that someone else has changed is left alone until it has been still for this long."""

_LONGEST_CLOSE_S = 5.0
_LONGEST_START_S = 1.0  # Triggers do not wait for a long log to be compared.
_BYTES_AT_ONCE = 1 << 22

_Stamp = tuple[int, int, int] | None


class _ChangedError(Exception):
    """Someone else has saved the file meanwhile."""


def _stamp(file: Path | int) -> _Stamp:
    try:
        status = os.stat(file)
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


class EventLog:
    """One thread writes. `report` hears of anything that happens to the file."""

    def __init__(
        self,
        folder: RunFolder,
        columns: Sequence[str],
        report: Callable[[str], None],
        name: str = "events.csv",
    ) -> None:
        self.path, self._columns, self._report = folder.path / name, tuple(columns), report
        self._copy_name = own_copy_of(name)
        is_new = not (folder.path / self._copy_name).exists() and not self.path.exists()
        self._copy = folder.open_log(self._copy_name, report)
        if self._copy.is_empty:
            self._copy.write(csv_line(columns))
        if is_new:
            folder.claim(self.path)
            self.path.touch()
        self._layout: Layout | None = None  # None while the file is as the rig writes it
        self._n_passed_on = 0  # bytes of the copy
        self._unsent = b""
        self._is_in_step = self._is_failing = self._was_compared = False
        self._seen = _stamp(self.path)  # as the rig left it or, out of step, as last seen
        self._seen_at = self._synced_at = self._looked_at = -math.inf
        self._checker = self._start_checker()
        self._checker.join(_LONGEST_START_S)

    def write(self, lines: str) -> None:
        """Add rows. Call it often, even with none."""
        self._copy.write(lines)
        if lines or not self._is_complete or time.monotonic() - self._looked_at > SETTLE_S:
            self._catch_up()

    def close(self) -> bool:
        """False if rows are lost from the folder, because the disk is full."""
        self._copy.flush()
        self._checker.join()
        give_up_at = time.monotonic() + _LONGEST_CLOSE_S
        self._synced_at = -math.inf
        self._catch_up()
        while not (self._is_complete or self._is_failing) and time.monotonic() < give_up_at:
            time.sleep(0.05)
            self._checker.join()
            self._catch_up()
        self._checker.join()
        if not self._is_complete:
            self._report(
                f"{self.path} lacks its last rows. They are in {self._copy_name}, where "
                "--resume and birdcore report find them"
            )
        elif self._was_compared and _stamp(self.path) == self._seen:
            note_complete(self.path, self._n_passed_on)
        return self._copy.close()

    @property
    def _is_complete(self) -> bool:
        return self._is_in_step and not self._unsent and self._n_passed_on == self._copy.n_bytes

    def _catch_up(self) -> None:
        if self._checker.is_alive():
            return
        self._looked_at = now = time.monotonic()
        try:
            if (stamp := _stamp(self.path)) != self._seen:
                if self._is_in_step:
                    self._report(f"another program has changed {self.path}; every row is kept")
                self._is_in_step, self._seen, self._seen_at = False, stamp, now
            elif self._is_in_step:
                self._pass_on()
            elif now - self._seen_at > SETTLE_S:
                self._seen_at, self._checker = now, self._start_checker()
        except (OSError, _ChangedError) as error:
            self._note_failure(error)

    def _note_failure(self, error: Exception) -> None:
        if not isinstance(error, _ChangedError) and not self._is_failing:
            self._is_failing = True
            self._report(
                f"cannot write {self.path} ({getattr(error, 'strerror', None) or error}). Triggers "
                "go on, and its rows wait; close the program that has it open, or free disk space"
            )

    def _pass_on(self) -> None:
        """Append what the copy has gained."""
        self._append(b"")
        while self._n_passed_on < self._copy.n_bytes:
            with self._copy.path.open("rb") as copy:
                copy.seek(self._n_passed_on)
                data = _whole_rows(copy.read(_BYTES_AT_ONCE), as_is=self._layout is None)
            if not data:
                return
            self._n_passed_on += len(data)
            self._append(self._converted(data))
        if self._is_failing:
            self._is_failing = False
            self._report(f"{self.path} is being written again, and has every row")

    def _converted(self, lines: bytes) -> bytes:
        return self._layout.convert(lines.decode(), self._columns) if self._layout else lines

    def _append(self, data: bytes) -> None:
        """The file is opened for each write, as Windows lets nobody save one that is open."""
        self._unsent += data
        if not self._unsent:
            return
        with self.path.open("ab", buffering=0) as file:
            if _stamp(file.fileno()) != self._seen:
                raise _ChangedError
            try:
                while self._unsent:
                    self._unsent = self._unsent[file.write(self._unsent) :]
                if time.monotonic() - self._synced_at > SYNC_S:
                    self._synced_at = time.monotonic()
                    os.fsync(file.fileno())
            finally:
                self._seen = _stamp(file.fileno())

    def _start_checker(self) -> threading.Thread:
        """Comparing millions of rows takes seconds, in which audio must go on being saved."""

        def check() -> None:
            try:
                self._get_in_step()
                self._is_in_step = True
                self._pass_on()
            except (OSError, InputError, _ChangedError) as error:
                self._note_failure(error)

        thread = threading.Thread(target=check, name="rig log check", daemon=True)
        thread.start()
        return thread

    def _get_in_step(self) -> None:
        self._unsent, self._layout = b"", None
        if self._seen is None:
            self._report(f"{self.path} has gone, and is being written anew from {self._copy_name}")
            self._begin_anew()
        elif not is_beginning_of(self.path, self._copy.path):
            if (layout := self._read_layout()) is None:
                self._begin_anew()
            else:
                self._end_last_line(layout)
                if not is_beginning_of(self.path, self._copy.path):
                    self._put_back_lost_rows(layout)
                    return
        if self._seen is None or _stamp(self.path) != self._seen:
            raise _ChangedError
        self._n_passed_on = self._seen[1]

    def _begin_anew(self) -> None:
        with self.path.open("xb") as file:
            self._seen = _stamp(file.fileno())

    def _read_layout(self) -> Layout | None:
        """None if the file is no log any more; it is then kept under another name."""
        try:
            return read_layout(self.path, self._columns, (), "the rig's log")
        except InputError as error:
            if isinstance(error.__cause__, OSError):
                raise error.__cause__ from None
            names = (
                self.path.with_name(f"{self.path.stem}-saved-{n}.csv") for n in itertools.count(1)
            )
            aside = self.path.rename(next(name for name in names if not name.exists()))
            self._report(f"{error}. It is kept as {aside.name}, and the log is written anew")
            return None

    def _end_last_line(self, layout: Layout) -> None:
        """Only what a power cut left of one of the rig's own rows is ever removed."""
        with self.path.open("rb+") as file:
            if _stamp(file.fileno()) != self._seen:
                raise _ChangedError
            size = file.seek(0, os.SEEK_END)
            file.seek(max(0, size - (1 << 16)) // 4 * 4)
            tail = file.read()
            last = tail.decode(layout.encoding, "replace").replace("\r", "\n").rpartition("\n")[2]
            is_open_quote = last.count('"') % 2 == 1
            row = last.rstrip("\0")
            is_whole = not is_open_quote and row.count(",") >= len(self._columns) - 1
            if last and layout.is_plain(self._columns) and b"\n" in tail:
                fragment = tail.rpartition(b"\n")[2]
                n_kept = len(fragment.rstrip(b"\0")) if is_whole else 0
                file.truncate(size - len(fragment) + n_kept)
                self._seen = _stamp(file.fileno())
                if not is_whole:
                    self._report(
                        f"{self.path} ended in an unfinished line, which was removed: {row!r}"
                    )
                    return
        if last:
            self._append(('"' * is_open_quote + layout.line_end).encode(layout.encoding))

    def _put_back_lost_rows(self, layout: Layout) -> None:
        n_bytes, n_rows = self._copy.n_whole_bytes, 0
        self._layout = None if layout.is_plain(self._columns) else layout
        for piece in lost_rows(self.path, layout, self._copy.path, self._columns, n_bytes, {}):
            assert piece.spans is not None
            lines = b"".join(piece.data[start:stop] for start, stop in piece.spans.tolist())
            self._append(self._converted(lines))
            n_rows += len(piece)
        self._n_passed_on, self._was_compared = n_bytes, True
        if n_rows:
            self._report(
                f"{self.path} was saved without {n_rows} rows, which were added at its end"
            )
        if missing := [name for name in self._columns if name not in layout.positions]:
            self._report(
                f"{self.path} has no column {missing[0]}; {self._copy_name} has every column"
            )


def _whole_rows(data: bytes, *, as_is: bool) -> bytes:
    """Up to the last line end that is outside quotes. Plain bytes may be cut anywhere."""
    end = len(data) if as_is else data.rfind(b"\n") + 1
    while not as_is and data.count(b'"', 0, end) % 2:
        end = data.rfind(b"\n", 0, end - 1) + 1
    return data[:end]
