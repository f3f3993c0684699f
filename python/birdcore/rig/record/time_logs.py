"""blocks.csv and sync.csv. A folder gets each with its first row."""

from collections.abc import Callable

from birdcore.io.tables.table import csv_line
from birdcore.rig.engine import BlockStart, Engine, Place
from birdcore.rig.record.event_log import EventLog
from birdcore.rig.record.folder import RunFolder

_PLACE = (*Place._fields, "start")
BLOCKS_LOG, BLOCK_COLUMNS = "blocks.csv", ("bird", "block", "probe", "day", *_PLACE)
SYNC_LOG, SYNC_COLUMNS = "sync.csv", _PLACE


class TimeLogs:
    """One thread calls `drain`, often, and then `close`."""

    def __init__(
        self, folder: RunFolder | None, note: Callable[[str], None], fault: Callable[[str], None]
    ) -> None:
        self._folder, self._note, self._fault = folder, note, fault
        self._logs: dict[str, EventLog] = {}
        self._engine: Engine | None = None
        self.blocks: dict[str, BlockStart] = {}
        """The one that each bird is in, if any."""

    def drain(self, engine: Engine) -> None:
        """Keep what the engine has produced."""
        self._engine = engine
        pulses = [self._line(engine.place(moment)) for moment in engine.take_sync_pulses()]
        self._write(SYNC_LOG, SYNC_COLUMNS, pulses)
        self._write(
            BLOCKS_LOG, BLOCK_COLUMNS, [self._enter(one) for one in engine.take_block_starts()]
        )

    def close(self) -> None:
        """End each bird's block, and finish the files."""
        if self._engine and self.blocks:
            end = self._engine.place(self._engine.now)
            ends = [
                one._replace(place=end, block="", is_probe=False) for one in self.blocks.values()
            ]
            self._write(BLOCKS_LOG, BLOCK_COLUMNS, [self._enter(one) for one in ends])
        for log in self._logs.values():
            log.close()

    def _enter(self, start: BlockStart) -> str:
        """Its row, or nothing if the bird is in that block already."""
        before = self.blocks.pop(start.bird, None)
        if start.block:
            self.blocks[start.bird] = start
        if (before[1:] == start[1:]) if before else not start.block:
            return ""
        probe = ", as a probe" if start.is_probe else ""
        self._note(f"{start.bird}: day {start.day}, block {start.block or 'none'}{probe}")
        return self._line(start.place, start.bird, start.block, int(start.is_probe), start.day)

    def _line(self, place: Place, *first: object) -> str:
        start = self._folder.start if self._folder else 1
        return csv_line([*first, *place[:-1], f"{place.time_s:.6f}", start])

    def _write(self, name: str, columns: tuple[str, ...], lines: list[str]) -> None:
        if self._folder and any(lines) and name not in self._logs:
            try:
                self._logs[name] = EventLog(self._folder, columns, self._fault, name)
            except OSError as error:
                self._fault(
                    f"cannot begin {name} ({error.strerror}), so it lacks {len(lines)} rows"
                )
        if name in self._logs:
            self._logs[name].write("".join(lines))
