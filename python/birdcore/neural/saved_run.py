"""A run's logs in memory, and the stretches of audio that their times count from."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import InputError
from birdcore.io.paths import PathLike, local_path
from birdcore.io.text import read_text
from birdcore.rig.events import COLUMNS
from birdcore.rig.record.folder import check_run_format
from birdcore.rig.record.saved_log import Columns, read_as_written
from birdcore.rig.record.time_logs import BLOCK_COLUMNS, BLOCKS_LOG, SYNC_COLUMNS, SYNC_LOG

Stream: TypeAlias = tuple[int, str]
"""A start, and in a replay its file: audio whose samples are counted from 0."""


@dataclass(frozen=True, eq=False)
class SavedRun:
    """Its logs by column, and the text of each settings file by name."""

    folder: Path
    events: Columns
    sync: Columns
    blocks: Columns
    settings: dict[str, str]

    @classmethod
    def read(cls, run: PathLike) -> Self:
        """From its folder, or the events.csv in that."""
        folder = local_path(run)
        folder = folder.parent if folder.name == "events.csv" else folder
        if not (folder / "run.json").is_file():
            raise InputError(f"{run} holds no run; give a folder that birdcore live wrote with -o")
        check_run_format(folder)
        if not (files := sorted(folder.glob("settings-*.json"))):
            raise InputError(f"{folder} has no settings-001.json; restore it")
        if not any(folder.glob("**/*events.csv")):
            raise InputError(f"{folder} has no events.csv; restore it")
        return cls(
            folder,
            events=read_as_written(folder, "events.csv", COLUMNS),
            sync=read_as_written(folder, SYNC_LOG, SYNC_COLUMNS),
            blocks=read_as_written(folder, BLOCKS_LOG, BLOCK_COLUMNS),
            settings={file.name: read_text(file, what="settings file") for file in files},
        )

    def setting(self, start: int, *keys: str) -> Any:
        """One of that start's settings; None if it has no such."""
        name = f"settings-{start:03}.json"
        try:
            found = json.loads(self.settings[name])
            for key in keys:
                found = found and found.get(key)
        except (KeyError, ValueError, AttributeError, RecursionError):
            raise InputError(f"{self.folder / name} is missing or damaged; restore it") from None
        return found

    def received_s(
        self, log: Columns, stream: Stream, rows: NDArray[np.intp]
    ) -> NDArray[np.float64]:
        """The audio received by then. Unlike time_s, it holds no estimate of what was lost."""
        rate_hz = self.setting(stream[0], "route", "rate_hz")
        return np.asarray(log["sample"][rows] / rate_hz if rate_hz else log["time_s"][rows])


def streams(log: Columns) -> Iterator[tuple[Stream, NDArray[np.intp]]]:
    """The rows of each, in order of time."""
    rows: dict[Stream, list[int]] = {}
    for row, stream in enumerate(zip(log["start"].astype(int).tolist(), log["file"], strict=True)):
        rows.setdefault(stream, []).append(row)
    for stream, some in rows.items():
        yield stream, np.array(some)[np.argsort(log["sample"][some], kind="stable")]
