from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from birdcore.cli.common import (
    ChannelsOption,
    FormatOption,
    JobsOption,
    OutputOption,
    RecordingsArgument,
    SchedulerOption,
    TableFormat,
    parse_channels,
    run_batch_command,
    time_option,
)
from birdcore.detect.model import DetectorModel
from birdcore.detect.scan import event_batch
from birdcore.detect.swift_output import swift_lines
from birdcore.errors import BirdcoreError, UsageError
from birdcore.io.file_kinds import Kind
from birdcore.io.output import check_output, encode
from birdcore.io.paths import local_path
from birdcore.io.recordings import Recording, find_recordings
from birdcore.io.tables.table import write_blocks


def main(
    detector: Annotated[Path, typer.Argument(metavar="DETECTOR", help="A detector file.")],
    recordings: RecordingsArgument,
    channel: ChannelsOption = "0",
    debounce: Annotated[
        float | None, time_option("--debounce", "Replace the detector's own debounce time.")
    ] = None,
    output: OutputOption = None,
    format: FormatOption = TableFormat.csv,
    swift: Annotated[
        bool, typer.Option("--swift", help="Print the lines of the Gardner lab's Swift program.")
    ] = False,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """List a detector's triggers: file, channel, target, sample, time_s, score.

    Each is the sample at which the live rig would send its pulse.
    """
    model = DetectorModel.load(detector)
    if output is not None and local_path(output).is_file():
        check_output(output, Kind.RESULTS, [detector])
    if not swift:
        batch = event_batch(model, debounce_s=debounce)
        run_batch_command(
            batch,
            recordings,
            channel=channel,
            output=output,
            format=format,
            jobs=jobs,
            scheduler=scheduler,
        )
    elif format != TableFormat.csv or scheduler:
        raise UsageError("--swift goes with neither --format nor --scheduler; leave one out")
    else:
        found = find_recordings(recordings, parse_channels(channel))
        if output is not None:
            check_output(output, Kind.RESULTS, [recording.path for recording in found])
        _write_swift_lines(model, found, debounce or 0, output)


def _write_swift_lines(
    model: DetectorModel, recordings: list[Recording], debounce_s: float, output: Path | None
) -> None:
    failed = []

    def lines() -> Iterator[str]:
        for recording in recordings:
            if len(recordings) > 1:
                yield recording.name
            try:
                with recording.open() as source:
                    yield from swift_lines(model, source, debounce_s)
            except BirdcoreError as error:
                failed.append(recording)
                cause = str(error).removeprefix(f"{recording.name}: ")
                typer.echo(f"error: {recording.name}: {cause}", err=True)

    write_blocks(output, (encode(line + "\n") for line in lines()), Kind.RESULTS)
    if failed:
        raise typer.Exit(1)
