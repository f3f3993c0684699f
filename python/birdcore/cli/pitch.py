"""``birdcore pitch``."""

import enum
from pathlib import Path
from typing import Annotated

import typer

from birdcore.cli.common import (
    ChannelsOption,
    JobsOption,
    OutputOption,
    RecordingsArgument,
    SchedulerOption,
    TableFormat,
    check_batch_output,
    parse_channels,
    run_batch_command,
    time_option,
)
from birdcore.io.recordings import find_recordings
from birdcore.pitch.track import HOP_S, PitchJob


class Method(enum.StrEnum):
    """The values of ``--method``."""

    auto = "auto"
    yin = "yin"
    yin_bird = "yin-bird"
    hps = "hps"


def main(
    recordings: RecordingsArgument,
    method: Annotated[
        Method, typer.Option("--method", case_sensitive=False, help="auto needs no setting.")
    ] = Method.auto,
    min_hz: Annotated[
        float | None,
        typer.Option("--min-hz", metavar="HZ", help="Lowest pitch. Default: 250; for yin, 500."),
    ] = None,
    max_hz: Annotated[
        float | None,
        typer.Option(
            "--max-hz", metavar="HZ", help="Highest pitch. Default: 11000, if the rate holds it."
        ),
    ] = None,
    hop_s: Annotated[
        float | None, time_option("--hop", "Time between frames. Default: 1.7ms.")
    ] = None,
    window_s: Annotated[
        float | None, time_option("--window", "Analysis window. The default suits the method.")
    ] = None,
    keep_echoes: Annotated[
        bool,
        typer.Option("--keep-echoes", help="Let auto voice quiet sound just after a loud note."),
    ] = False,
    sci: Annotated[bool, typer.Option("--sci", help="Add the spectral content index.")] = False,
    plot: Annotated[
        Path | None,
        typer.Option(
            "--plot",
            metavar="FILE|FOLDER",
            help="Draw the track over the spectrogram: a .png, .svg or .pdf, or a folder of PNGs.",
        ),
    ] = None,
    channel: ChannelsOption = "0",
    output: OutputOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Track the fundamental frequency. f0_hz is empty where the sound is unvoiced."""
    hop_s = HOP_S if hop_s is None else hop_s
    job = PitchJob(method.value, min_hz, max_hz, hop_s, window_s, keep_echoes, sci)
    found = find_recordings(recordings, parse_channels(channel))
    job.check_rates(found)
    if plot is not None:
        from birdcore.report.pitch import write_plots

        check_batch_output("pitch", found, output, TableFormat.csv)
        write_plots(job, found, plot)
    run_batch_command(
        job.batch(), recordings, channel=channel, output=output, jobs=jobs, scheduler=scheduler
    )
