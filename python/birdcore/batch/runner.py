"""The one runner behind ``detect``, ``pitch``, ``onsets``, ``motifs`` and ``label``."""

import contextlib
import os
from collections.abc import Generator, Sequence
from pathlib import Path

import numpy as np

from birdcore.batch.task import Batch, Item, Result, Task
from birdcore.batch.workers import ExecutorLike, run_tasks
from birdcore.errors import InputError, warn
from birdcore.io.recordings import Channel, Recording, Recordings, find_recordings
from birdcore.io.tables.table import Table
from birdcore.progress import progress_bar

__all__ = ["Batch", "ExecutorLike", "as_item", "count_of", "results_of", "run_batch"]


def as_item(index: int, recording: Recording) -> Item:
    """Measure a recording's share of the work without opening its file."""
    try:
        if recording.path is not None:
            return Item(index, recording, max(os.stat(recording.path).st_size, 1))
        with recording.open() as source:
            return Item(index, recording, 2 * source.n_samples + 1)
    except (OSError, InputError):
        return Item(index, recording, 1)  # The worker will name the cause.


def count_of(number: int, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def results_of(
    batch: Batch,
    items: Sequence[Item],
    *,
    jobs: int | None,
    executor: ExecutorLike | None,
    progress: bool,
    spill_marker: Path | None = None,
    processes: bool = False,
) -> Generator[Result, None, None]:
    """Yield each recording's result as it finishes, showing progress."""
    by_index = {item.index: item for item in items}
    shown: dict[int, float] = {}
    description = f"{batch.name}, {count_of(len(items), 'recording')}"
    with progress_bar(description, sum(item.n_bytes for item in items), show=progress) as advance:

        def on_progress(item: Item, fraction: float) -> None:
            if (gain := fraction - shown.get(item.index, 0.0)) > 0:
                shown[item.index] = fraction
                advance(gain * item.n_bytes)

        work = Task(batch, tuple(items), spill_marker, on_progress)
        tasks = run_tasks(work, jobs=jobs, executor=executor, processes=processes)
        with contextlib.closing(tasks):
            for results in tasks:
                advance(0)
                for result in results:
                    on_progress(by_index[result.index], 1.0)
                    yield result


def run_batch(
    batch: Batch,
    recordings: Recordings,
    *,
    channel: Channel = 0,
    jobs: int | None = None,
    executor: ExecutorLike | None = None,
    progress: bool = False,
) -> Table:
    """Run a job on every recording and return all rows, in the order of the recordings.

    A recording that fails gives a warning and an entry in ``table.failures``. If all of them fail,
    that is an `InputError`.

    Args:
        batch: The job and its columns.
        recordings: Files, folders or ``(audio, rate_hz)`` pairs.
        channel: Counted from 0, or ``"all"``.
        jobs: How many recordings to work on at once; by default, one for each core.
        executor: A Dask client or a ``concurrent.futures.Executor`` to do the work instead.
        progress: Whether to show progress on standard error.
    """
    found = find_recordings(recordings, channel)
    items = [as_item(index, recording) for index, recording in enumerate(found)]
    results = sorted(
        results_of(batch, items, jobs=jobs, executor=executor, progress=progress),
        key=lambda result: result.index,
    )
    failures = [result.failure for result in results if result.failure]
    if len(failures) == len(results):
        others = f" (the other {len(failures) - 1} failed too)" if len(failures) > 1 else ""
        raise InputError(failures[0] + others)
    for message in dict.fromkeys(result.failure or result.note for result in results):
        if message:
            warn(message)
    n_rows = [result.n_rows for result in results]
    columns = {
        "file": np.repeat(np.array([recording.name for recording in found], object), n_rows),
        "channel": np.repeat([recording.channel for recording in found], n_rows),
    }
    for name in batch.columns:
        columns[name] = np.concatenate([r.columns.pop(name) for r in results if not r.failure])
    return Table(columns, formats={"channel": "d", **batch.columns}, failures=failures)
