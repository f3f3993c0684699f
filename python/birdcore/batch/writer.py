"""A batch written to a file or standard output, in flat memory, resuming where it was stopped."""

import contextlib
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from birdcore._core import version
from birdcore.batch.checkpoint import Checkpoint
from birdcore.batch.label_output import (
    Finished,
    audacity_blocks,
    label_paths,
    raven_blocks,
    wants_folder,
)
from birdcore.batch.runner import as_item, count_of, results_of
from birdcore.batch.task import Batch, Result
from birdcore.batch.workers import ExecutorLike
from birdcore.errors import UsageError, warn
from birdcore.io.file_kinds import AUDIO_SUFFIXES, Kind
from birdcore.io.labels.model import LabelFormat
from birdcore.io.output import check_output, encode, is_stream
from birdcore.io.paths import local_path
from birdcore.io.recordings import Recording
from birdcore.io.tables.table import csv_line, write_blocks


@dataclass
class Summary:
    """What a batch got through."""

    n_recordings: int = 0
    n_rows: int = 0
    duration_s: float = 0.0
    failures: list[str] = field(default_factory=list)


def _say(message: str) -> None:
    print(message, file=sys.stderr)


def _fingerprint(batch: Batch) -> str:
    return f"birdcore {version()} {hashlib.sha256(pickle.dumps(batch)).hexdigest()}"


def _key(index: int, recording: Recording) -> str:
    """Identify a recording's content, so that a file that has changed is done again."""
    if recording.path is not None:
        with contextlib.suppress(OSError):
            stat = recording.path.stat()
            facts = (
                recording.name,
                recording.path,
                recording.channel,
                stat.st_size,
                stat.st_mtime_ns,
            )
            return hashlib.blake2b(encode(repr(facts)), digest_size=12).hexdigest()
    return f"{index} {os.urandom(8).hex()}"


class _Run:
    """Saves results in the order they finish, and passes them on in the order of the recordings."""

    def __init__(self, recordings: list[Recording], saved: Checkpoint, resumable: bool) -> None:
        self._recordings, self._saved, self._resumable = recordings, saved, resumable
        self._keys = [_key(index, recording) for index, recording in enumerate(recordings)]
        self._failed: set[int] = set()
        self.summary = Summary()
        self.to_do = [
            as_item(index, recording)
            for index, recording in enumerate(recordings)
            if self._keys[index] not in saved.entries
        ]

    def save(self, result: Result) -> None:
        if result.failure is None:
            self._saved.add(self._keys[result.index], result)
            return
        self._failed.add(result.index)
        self.summary.failures.append(result.failure)
        _say(f"error: {result.failure}")

    def in_order(self, results: Iterator[Result]) -> Iterator[Finished]:
        for index, (recording, key) in enumerate(zip(self._recordings, self._keys, strict=True)):
            while key not in self._saved.entries and index not in self._failed:
                self.save(next(results))
            if index in self._failed:
                continue
            entry = self._saved.entries[key]
            if entry.note:
                warn(entry.note)
            self.summary.n_recordings += 1
            self.summary.n_rows += entry.n_rows
            self.summary.duration_s += entry.duration_s
            yield Finished(recording, entry.duration_s, entry.rate_hz, self._saved.read(entry))
            if not self._resumable:
                self._saved.release(key)


def _blocks(batch: Batch, finished: Iterable[Finished], format: LabelFormat) -> Iterator[bytes]:
    if format == "audacity":
        yield from audacity_blocks(batch, finished)
    elif format == "raven":
        yield from raven_blocks(batch, finished)
    else:
        for number, each in enumerate(finished):
            if number == 0:
                yield encode(csv_line(["file", "channel", *batch.columns]))
            yield from each.csv


@contextlib.contextmanager
def _checkpoint(batch: Batch, folder: Path | None) -> Iterator[Checkpoint]:
    """Open the saved work in ``folder``, or a scratch folder when there can be no resuming."""
    if folder is None:
        saved = Checkpoint(Path(tempfile.mkdtemp(prefix="birdcore-")), "")
    else:
        saved = Checkpoint(folder, _fingerprint(batch))
    if saved.had_other_settings:
        _say(f"{folder} was made with other settings, so the work starts afresh")
    try:
        yield saved
    except BaseException:
        keep = folder is not None and bool(saved.entries)
        saved.close(keep=keep)
        if keep:
            _say(f"stopped; finished work is in {folder}, and the same command resumes from there")
        raise
    saved.close(keep=False)


def check_destination(
    batch_name: str, recordings: list[Recording], output: Path, format: LabelFormat
) -> list[Path] | None:
    """Refuse an output that would replace data. For a folder, return each recording's file."""
    if wants_folder(output, format, len(recordings)):
        paths = label_paths(batch_name, recordings, output, format)
        for path in filter(Path.exists, paths):
            check_output(path, Kind.RESULTS)
        return paths
    if output.suffix.lower() in AUDIO_SUFFIXES:
        raise UsageError(f"{output} is the name of a recording; write the table to a .csv or .txt")
    check_output(output, Kind.RESULTS, [each.path for each in recordings])
    return None


def write_batch(
    batch: Batch,
    recordings: list[Recording],
    output: Path | None,
    *,
    format: LabelFormat = "csv",
    jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> Summary:
    """Run a batch as a command does, with progress and failures on standard error.

    Until ``output`` is complete, finished recordings are kept in the folder ``output.partial``.
    If every recording fails, nothing is written, so an earlier table survives.
    """
    folder = paths = None
    if output is None:
        wants_folder(output, format, len(recordings))  # One track cannot hold several.
    else:
        output = local_path(output)
        if paths := check_destination(batch.name, recordings, output, format):
            output.mkdir(parents=True, exist_ok=True)
            folder = output / f"{batch.name}.partial"
        elif not is_stream(output):
            folder = output.with_name(output.name + ".partial")
    progress = output is not None or not sys.stdout.isatty()  # Rows would tear the bar.
    with finished_batch(batch, recordings, folder, jobs, executor, progress=progress) as (
        finished,
        summary,
    ):
        if paths:
            _write_each(batch, finished, dict(zip(recordings, paths, strict=True)), format)
        elif len(summary.failures) < len(recordings):
            write_blocks(output, _blocks(batch, finished, format), Kind.RESULTS)
    return summary


@contextlib.contextmanager
def finished_batch(
    batch: Batch,
    recordings: list[Recording],
    folder: Path | None,
    jobs: int | None,
    executor: ExecutorLike | None,
    *,
    progress: bool,
) -> Iterator[tuple[Iterator[Finished], Summary]]:
    """Yield the recordings' rows in order, and a summary that is complete once they are taken.

    With a `folder`, all work is first saved there, and kept for resuming if the block fails.
    """
    with _checkpoint(batch, folder) as saved:
        run = _Run(recordings, saved, resumable=folder is not None)
        if n_done := len(recordings) - len(run.to_do):
            _say(f"resuming: {n_done:,} of {count_of(len(recordings), 'recording')} already done")
        results: Generator[Result, None, None] = results_of(
            batch,
            run.to_do,
            jobs=jobs,
            executor=executor,
            progress=progress,
            spill_marker=saved.marker,
            processes=True,
        )
        with contextlib.closing(results):
            if folder is not None:
                for result in results:  # First, so that a kill leaves no half-made output about.
                    run.save(result)
            yield run.in_order(results), run.summary


def _write_each(
    batch: Batch, finished: Iterable[Finished], paths: dict[Recording, Path], format: LabelFormat
) -> None:
    for each in finished:
        paths[each.recording].parent.mkdir(parents=True, exist_ok=True)
        write_blocks(paths[each.recording], _blocks(batch, [each], format), Kind.RESULTS)
