"""A batch's events as Audacity label tracks and Raven selection tables."""

import csv
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from birdcore.batch.task import Batch
from birdcore.errors import UsageError
from birdcore.io.labels.model import (
    RAVEN_HEADINGS,
    LabelFormat,
    audacity_line,
    raven_line,
    tab_cell,
)
from birdcore.io.output import encode
from birdcore.io.recordings import Recording
from birdcore.io.tables.table import unguard


@dataclass(frozen=True)
class Finished:
    """A recording with its rows as CSV."""

    recording: Recording
    duration_s: float
    rate_hz: float
    csv: Iterable[bytes]


class _Event(NamedTuple):
    onset_s: float
    offset_s: float
    label: str
    band_hz: tuple[float, float]


def _events(batch: Batch, finished: Finished) -> Iterator[_Event]:
    text = io.StringIO(b"".join(finished.csv).decode(), newline="")
    for row in csv.DictReader(text, ["file", "channel", *batch.columns]):
        onset_s = float(row.get("onset_s") or row["time_s"])
        label = row.get("target") or row.get("label") or batch.name.removesuffix("s")
        band_hz = float(row.get("low_hz") or 0), float(row.get("high_hz") or finished.rate_hz / 2)
        yield _Event(onset_s, float(row.get("offset_s") or onset_s), unguard(label), band_hz)


def audacity_blocks(batch: Batch, finished: Iterable[Finished]) -> Iterator[bytes]:
    """Yield a label track."""
    for each in finished:
        yield encode("".join(f"{audacity_line(*event[:3])}\n" for event in _events(batch, each)))


def raven_blocks(batch: Batch, finished: Iterable[Finished]) -> Iterator[bytes]:
    """Yield a selection table. As in Raven's own, times run on from one file into the next."""
    header = f"{RAVEN_HEADINGS}\tBegin Path\tFile Offset (s)\n"
    number, start_s, previous = 0, 0.0, None
    for each in finished:
        recording = each.recording
        if previous is not None and previous.recording.name != recording.name:
            start_s += previous.duration_s
        lines = [header] if previous is None else []
        path = tab_cell(str(recording.path or recording.name))
        for onset_s, offset_s, label, band_hz in _events(batch, each):
            number += 1
            span_s = start_s + onset_s, start_s + offset_s
            line = raven_line(number, recording.channel, span_s, band_hz, label)
            lines.append(f"{line}\t{path}\t{onset_s:.6f}\n")
        yield encode("".join(lines))
        previous = each


def label_paths(
    command: str, recordings: Sequence[Recording], folder: Path, format: LabelFormat
) -> list[Path]:
    """Name a file for each recording, repeating the folders that the recordings lie in.

    The command's name is part of it, so results never replace, or pass for, a recording's labels.
    """
    paths = [Path(os.path.abspath(each.path or each.name)) for each in recordings]
    root = os.path.commonpath([path.parent for path in paths])
    ending = f".{command}.selections.txt" if format == "raven" else f".{command}.txt"
    several_channels = len({each.channel for each in recordings}) > 1
    bare = {path: path.with_suffix("") for path in paths}
    stems = bare if len(set(bare.values())) == len(bare) else {path: path for path in paths}
    return [
        folder / f"{stems[path].relative_to(root)}{f'.ch{each.channel}' * several_channels}{ending}"
        for path, each in zip(paths, recordings, strict=True)
    ]


def wants_folder(output: Path | None, format: LabelFormat, n_recordings: int) -> bool:
    """Whether the output is a folder of label files, one for each recording."""
    if format == "csv":
        return False
    if output is not None and (output.is_dir() or not (output.suffix or output.exists())):
        return True
    if format == "audacity" and n_recordings > 1:
        raise UsageError(
            f"an Audacity label track covers one recording, and there are {n_recordings}; give a "
            "folder to fill, as in -o labels"
        )
    return False
