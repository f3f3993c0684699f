"""birdcore motifs, and what `train` and `evaluate` share with it."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from birdcore.cli.common import (
    ChannelsOption,
    FormatOption,
    FromOption,
    JobsOption,
    OutputOption,
    RecordingsArgument,
    SchedulerOption,
    TableFormat,
    ToOption,
    check_batch_output,
    parse_channels,
    run_batch_command,
)
from birdcore.io.recordings import find_recordings
from birdcore.motifs.discovery import choose_example
from birdcore.motifs.search import motif_batch

ExampleOption = Annotated[
    Path | None,
    typer.Option(
        "--example", metavar="FILE", help="A recording with one motif between --from and --to."
    ),
]
ThresholdOption = Annotated[
    float | None,
    typer.Option(metavar="SCORE", help="Lowest score to accept. Default: chosen from the audio."),
]


def main(
    recordings: RecordingsArgument,
    example: ExampleOption = None,
    from_s: FromOption = None,
    to_s: ToOption = None,
    threshold: ThresholdOption = None,
    channel: ChannelsOption = "0",
    output: OutputOption = None,
    format: FormatOption = TableFormat.csv,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Find every complete rendition of a motif: file,channel,onset_s,offset_s,score.

    Without --example, a typical motif is picked from the recordings.
    """
    channels = parse_channels(channel)
    found = find_recordings(recordings, channels)
    check_batch_output("motifs", found, output, format)
    chosen, sample = choose_example(found, example, from_s, to_s, channel=channels)
    if example is None:
        print(f"The example is {chosen}.", file=sys.stderr)
    run_batch_command(
        motif_batch(chosen, sample, threshold=threshold),
        recordings,
        channel=channel,
        output=output,
        format=format,
        jobs=jobs,
        scheduler=scheduler,
    )


def show_targets(
    recordings: list[Path],
    example: Path | None,
    from_s: float | None,
    to_s: float | None,
    channel: int,
    page: Path,
    output: Path | None,
) -> None:
    """What `train` does without --target: write the page, and print the command to run next."""
    from birdcore.suggest import suggest_targets

    suggestion = suggest_targets(
        recordings,
        example,
        from_s=from_s,
        to_s=to_s,
        channel=channel,
        page=page,
        detector=output or "detector.txt",
    )
    print(
        f"No --target was given, so nothing was trained. {page} shows the mean of the motif "
        f"(found {suggestion.n_renditions} times). To train for its best moments, run:",
        file=sys.stderr,
    )
    print(suggestion.command)
