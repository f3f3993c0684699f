"""What a worker does: run a job on a few recordings and hand back each one's rows."""

import contextlib
import io
import itertools
import os
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import BirdcoreError
from birdcore.io.audio.source import AudioSource
from birdcore.io.recordings import Recording
from birdcore.io.tables.table import csv_blocks, csv_line

Chunk: TypeAlias = Mapping[str, Any]
Job: TypeAlias = Callable[[AudioSource], Iterable[Chunk | tuple[Any, ...]]]

_ROWS_PER_CHUNK = 512
_SPILL_BYTES = 1 << 20


@dataclass(frozen=True)
class Batch:
    """A job and the table that it fills.

    Attributes:
        name: The command's name, used in messages and in the names of label files.
        job: Takes one channel of a recording and yields rows, or mappings of whole columns. It
            may add a warning to ``source.note``. It is pickled for other processes and called from
            several threads at once. Its pickle also decides whether an interrupted run may resume,
            so it holds settings, not their paths.
        columns: The columns after ``file`` and ``channel``, each with its format: ``"s"`` for
            text, ``"d"`` for whole numbers, or one such as ``".6f"``.
    """

    name: str
    job: Job
    columns: Mapping[str, str]

    def dtype(self, column: str) -> type[np.generic]:
        """Return the type of a column in a table."""
        return {"s": np.object_, "d": np.int64}.get(self.columns[column], np.float64)


@dataclass(frozen=True)
class Item:
    """A recording, its place in the output, and its size as a measure of the work."""

    index: int
    recording: Recording
    n_bytes: int


@dataclass
class Result:
    """One recording's rows, as arrays or as CSV, or why there are none."""

    index: int
    failure: str | None = None
    note: str | None = None
    duration_s: float = 0.0
    rate_hz: float = 0.0
    n_rows: int = 0
    columns: dict[str, NDArray[Any]] = field(default_factory=dict)
    csv: bytes = b""
    spill: str | None = None
    """The file in the spill folder that holds the CSV instead, when there is much of it."""
    crc: int = 0


class Stopped(BaseException):
    """Ends a job early because its batch was interrupted."""


@dataclass(frozen=True)
class Task:
    """A few recordings for one worker. Calling it never raises for a recording's fault."""

    batch: Batch
    items: tuple[Item, ...]
    spill_marker: Path | None = None
    """With None, rows come back as arrays. Otherwise they come as CSV, and a worker that can see
    this file writes long output beside it, so that its memory stays flat."""
    on_progress: Callable[[Item, float], None] | None = None
    """Told the fraction of a recording that has been read."""

    def __call__(self) -> list[Result]:
        return [self._run(item) for item in self.items]

    def _run(self, item: Item) -> Result:
        name = item.recording.name
        try:
            with item.recording.open(quiet=True) as source:
                result = Result(item.index, duration_s=source.duration_s, rate_hz=source.rate_hz)
                if report := self.on_progress:
                    n_samples = source.n_samples
                    source.on_read = lambda sample: report(item, sample / n_samples)
                chunks = _chunks(self.batch, source)
                if self.spill_marker is None:
                    _collect_arrays(self.batch, chunks, result)
                else:
                    _collect_csv(self.batch, chunks, result, item.recording, self.spill_marker)
            result.note = source.note
            return result
        except BirdcoreError as error:
            cause = str(error)
        except OSError:
            raise  # Reading raises InputError, so this is the output's disk. Stop, to resume.
        except Exception as error:  # One odd file must not cost a night's work on the others.
            cause = f"{type(error).__name__}: {error}"
        return Result(item.index, cause if name in cause else f"{name}: {cause}")


def _chunks(batch: Batch, source: AudioSource) -> Iterator[dict[str, NDArray[Any]]]:
    """Run the job, gathering single rows into columns."""
    for is_row, pieces in itertools.groupby(batch.job(source), lambda p: isinstance(p, tuple)):
        run: Iterator[Any] = pieces
        for chunk in _transposed(batch, run) if is_row else run:
            yield {name: np.array(chunk[name], batch.dtype(name)) for name in batch.columns}


def _transposed(batch: Batch, rows: Iterator[Any]) -> Iterator[Chunk]:
    while some := list(itertools.islice(rows, _ROWS_PER_CHUNK)):
        yield dict(zip(batch.columns, zip(*some, strict=True), strict=True))


def _collect_arrays(batch: Batch, chunks: Iterable[Chunk], result: Result) -> None:
    chunks = list(chunks)
    for name in batch.columns:
        parts = [np.empty(0, batch.dtype(name)), *(chunk[name] for chunk in chunks)]
        result.columns[name] = np.concatenate(parts)
        result.n_rows = len(result.columns[name])


def _collect_csv(
    batch: Batch, chunks: Iterable[Chunk], result: Result, recording: Recording, marker: Path
) -> None:
    prefix = csv_line([recording.name, recording.channel]).removesuffix("\n") + ","
    memory = io.BytesIO()
    sink: BinaryIO = memory
    with contextlib.ExitStack() as stack:
        for chunk in chunks:
            result.n_rows += len(next(iter(chunk.values())))
            for block in csv_blocks(chunk, batch.columns, prefix=prefix):
                result.crc = zlib.crc32(block, result.crc)
                sink.write(block)
            if sink is memory and memory.tell() > _SPILL_BYTES and marker.exists():
                result.spill = f"{os.urandom(8).hex()}.rows"
                sink = stack.enter_context(marker.with_name(result.spill).open("wb"))
                sink.write(memory.getvalue())
    if sink is memory:
        result.csv = memory.getvalue()
