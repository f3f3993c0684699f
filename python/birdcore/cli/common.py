"""Options that several commands share, and the body of every batch command."""

import contextlib
import enum
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from birdcore.batch.cluster import connect
from birdcore.batch.runner import Batch, count_of
from birdcore.batch.writer import Summary, check_destination, write_batch
from birdcore.errors import UsageError
from birdcore.io.paths import PathLike, local_path
from birdcore.io.recordings import Channel, Recording, find_recordings
from birdcore.io.units import parse_time


class TableFormat(enum.StrEnum):
    """The values of ``--format``."""

    csv = "csv"
    audacity = "audacity"
    raven = "raven"


def _parse_time_option(value: str | float) -> float:
    try:
        return parse_time(value) if isinstance(value, str) else value  # Defaults are in seconds.
    except UsageError as error:
        raise typer.BadParameter(str(error)) from error


def time_option(flag: str, help: str) -> Any:
    """Return an option that takes a time with its unit and gives seconds."""
    return typer.Option(flag, parser=_parse_time_option, metavar="TIME", help=help)


def parse_channels(text: str) -> Channel:
    """Read the value of ``--channel N|all``."""
    text = text.strip().lower()
    if text == "all":
        return "all"
    if not text.isdecimal() or len(text) > 9:
        raise UsageError(f"--channel is {text!r}; give a number counted from 0, or all")
    return int(text)


RecordingsArgument = Annotated[
    list[Path],
    typer.Argument(
        metavar="RECORDINGS...",
        readable=False,  # An unreadable file is named and skipped, like any other broken one.
        help="Audio files, or folders to search recursively.",
    ),
]
ChannelOption = Annotated[
    int, typer.Option("--channel", min=0, metavar="N", help="Audio channel, counted from 0.")
]
ChannelsOption = Annotated[
    str, typer.Option("--channel", metavar="N|all", help="Audio channel, counted from 0, or all.")
]
OutputOption = Annotated[
    Path | None,
    typer.Option(
        "-o",
        "--output",
        metavar="FILE",
        help="Write here instead of to standard output. An interrupted run then resumes.",
    ),
]
FormatOption = Annotated[
    TableFormat,
    typer.Option(
        "--format",
        case_sensitive=False,
        help="A table, or labels for Audacity or Raven (-o FOLDER gives one file per recording).",
    ),
]
JobsOption = Annotated[
    int | None,
    typer.Option(
        "-j",
        "--jobs",
        min=1,
        metavar="N",
        help="Recordings to work on at once. Default: all cores.",
    ),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
]
SeedOption = Annotated[
    int, typer.Option("--seed", min=0, metavar="N", help="The same seed gives the same result.")
]
LabelsOption = Annotated[
    Path | None,
    typer.Option(
        "--labels",
        metavar="FILE|DIR",
        help="A table with a file column, or a folder, instead of labels beside the audio.",
    ),
]
TierOption = Annotated[
    str | None,
    typer.Option("--tier", metavar="NAME", help="The TextGrid tier or table column of the labels."),
]
DeviceOption = Annotated[
    str | None,
    typer.Option("--device", metavar="NAME", help="Sound card, from `birdcore devices`."),
]
OutputDeviceOption = Annotated[
    str | None,
    typer.Option("--output-device", metavar="NAME", help="If the outputs are on another device."),
]
FromOption = Annotated[float | None, time_option("--from", "Start of the span, such as 1.2s.")]
ToOption = Annotated[float | None, time_option("--to", "End of the span, such as 1.85s.")]


def _describe(summary: Summary) -> str:
    seconds = summary.duration_s
    length = f"{seconds / 3600:.1f} h" if seconds >= 3600 else f"{seconds / 60:.1f} min"
    failed = f"; {len(summary.failures):,} failed" if summary.failures else ""
    return (
        f"{count_of(summary.n_rows, 'row')} from {count_of(summary.n_recordings, 'recording')} "
        f"({length if seconds >= 60 else f'{seconds:.1f} s'}){failed}"
    )


def check_batch_output(
    command: str, recordings: list[Recording], output: Path | None, format: TableFormat
) -> None:
    """Refuse now, for a command that has long work or other outputs before its batch."""
    if output is not None and output != Path("-"):
        check_destination(command, recordings, local_path(output), format.value)


def run_batch_command(
    batch: Batch,
    recordings: Sequence[PathLike],
    *,
    channel: str = "0",
    output: Path | None = None,
    format: TableFormat = TableFormat.csv,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Run a batch, write its table, and exit with status 1 if any recording failed."""
    found = find_recordings(recordings, parse_channels(channel))
    output = None if output == Path("-") else output
    with connect(scheduler) if scheduler else contextlib.nullcontext() as executor:
        summary = write_batch(
            batch, found, output, format=format.value, jobs=jobs, executor=executor
        )
    if len(found) > 1:
        print(_describe(summary), file=sys.stderr)
    if summary.failures:
        raise typer.Exit(1)
