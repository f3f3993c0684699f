"""One time axis for all the starts and files of a run."""

from __future__ import annotations

from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import InputError
from birdcore.neural.saved_run import SavedRun, Stream, streams
from birdcore.rig.record.saved_log import Columns


class SessionClock:
    """Each stream begins when the computer's clock says, and goes on by the sound card's.

    Audio that had no time at all is laid end to end.
    """

    def __init__(self, run: SavedRun) -> None:
        began: dict[Stream, datetime | None] = {}
        lengths_s: dict[Stream, float] = {}
        for log in (run.events, run.blocks, run.sync):
            for stream, rows in streams(log):
                text, time_s = log["wall_time"][rows[0]], log["time_s"][rows[0]]
                began.setdefault(
                    stream, _time(run, text) - timedelta(seconds=time_s) if text else None
                )
                lengths_s[stream] = max(lengths_s.get(stream, 0), log["time_s"][rows[-1]])
        dated = [time for time in began.values() if time]
        self.start = min(dated) if dated else _time(run, run.setting(1, "started"))
        self._offsets_s: dict[Stream, float] = {}
        end_s = 0.0
        for stream, time in began.items():
            self._offsets_s[stream] = (time - self.start).total_seconds() if time else end_s
            end_s = max(end_s, self._offsets_s[stream] + lengths_s[stream])
        self.ends_s = {start: 0.0 for start, _ in began}
        """The last that is known of each start."""
        for stream, offset_s in self._offsets_s.items():
            self.ends_s[stream[0]] = max(self.ends_s[stream[0]], offset_s + lengths_s[stream])

    def times_s(self, log: Columns) -> NDArray[np.float64]:
        """Of each row, since the start."""
        times_s = log["time_s"].copy()
        for stream, rows in streams(log):
            times_s[rows] += self._offsets_s[stream]
        return times_s


def _time(run: SavedRun, text: object) -> datetime:
    try:
        time = datetime.fromisoformat(str(text))
    except ValueError:
        raise InputError(
            f"{run.folder}: {text!r} is not a time as the rig writes it; restore the original log"
        ) from None
    return time if time.tzinfo else time.astimezone()
