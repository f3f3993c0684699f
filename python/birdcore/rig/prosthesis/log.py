"""What a run of the prosthesis leaves behind: its events, its sound, and the pressure it heard."""

import contextlib
import sys
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from birdcore._core.prosthesis import Processor
from birdcore.errors import UsageError, warn
from birdcore.io.paths import PathLike, local_path
from birdcore.io.tables.table import Table, csv_line
from birdcore.prosthesis.model import Prosthesis
from birdcore.rig.record.event_log import EventLog
from birdcore.rig.record.folder import RunFolder

_COLUMNS = {
    "time_s": ".6f",
    "event": "s",
    "file": "s",
    "reason": "s",
    "motif_s": ".3f",
    "correlation": ".3f",
    "wall_time": "s",
}
# By the core's MotifChange.
_ROWS = {
    1: [("start", "match")],
    2: [("stop", "better match"), ("start", "match")],
    3: [("stop", "finished")],
    4: [("stop", "interrupted")],
}


class ProsthesisLog:
    """Appends to events.csv, if there is a folder, and keeps the rows for the caller."""

    def __init__(self, folder: RunFolder | None) -> None:
        self.folder = folder
        self.failures: list[str] = []
        self.n_starts = 0
        self._rows: list[tuple[Any, ...]] = []
        self._file = EventLog(folder, tuple(_COLUMNS), warn) if folder else None

    def collect(self, processor: Processor, file: str | None = None) -> None:
        """Takes the processor's new events. Without a `file` they are live, and also shown."""
        for change, sample, motif_s, correlation, lost, wall_ns in processor.take_events():
            time_s = round((sample + lost) / processor.rate_hz, 6)
            wall = "" if file else datetime.fromtimestamp(wall_ns / 1e9).astimezone().isoformat()
            for event, reason in _ROWS[change]:
                self.n_starts += event == "start"
                match = round(correlation, 3) if event == "start" else np.nan
                self._rows.append((time_s, event, file or "", reason, motif_s, match, wall))
                if self._file:
                    self._file.write(csv_line(self._rows[-1]))
                if not file:
                    print(f"{time_s:10.3f} s  {event} ({reason})", file=sys.stderr)
        if self._file:
            self._file.write("")

    def table(self) -> Table:
        columns = {
            name: np.array([row[i] for row in self._rows]) for i, name in enumerate(_COLUMNS)
        }
        return Table(columns, formats=_COLUMNS, failures=self.failures)

    def close(self) -> None:
        if self._file and not self._file.close():
            self.failures.append(f"{self._file.path} is not complete")


@contextlib.contextmanager
def open_run(
    path: PathLike | None, prosthesis: Prosthesis, settings: dict[str, Any]
) -> Iterator[ProsthesisLog]:
    """A new run folder with the prosthesis and settings in it. One that got nowhere is removed."""
    if path is None:
        yield ProsthesisLog(None)
        return
    if (local_path(path) / "events.csv").exists():
        raise UsageError(f"{path} already holds a run, which is never overwritten; choose another")
    folder, log, is_done = RunFolder(path, "prosthesis"), None, False
    try:
        folder.keep_settings(settings)
        folder.keep("prosthesis.json", prosthesis.to_text())
        log = ProsthesisLog(folder)
        yield log
        is_done = True
    finally:
        if log:
            log.close()
        folder.release(undo=not is_done and not (log and log.n_starts))
