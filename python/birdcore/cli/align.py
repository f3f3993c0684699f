"""birdcore align"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from birdcore.io.file_kinds import Kind
from birdcore.io.output import check_output
from birdcore.neural.alignment import align


def main(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A folder that birdcore live wrote.")],
    other: Annotated[
        Path,
        typer.Argument(
            metavar="OTHER",
            help="Audio of the sync pulses or song, edge times as text, or an Open Ephys folder.",
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="FILE", help="Write here instead of to standard output."
        ),
    ] = None,
    channel: Annotated[
        int | None,
        typer.Option(
            "--channel",
            min=0,
            metavar="N",
            help="Audio channel from 0, or Open Ephys line from 1. Default: each is tried.",
        ),
    ] = None,
) -> None:
    """List a run's events with other_time_s, their time on another recorder's clock."""
    if output:
        check_output(output, Kind.TABLE, [other])
    alignment = align(run, other, channel=channel)
    alignment.events.write(output)
    print(alignment, file=sys.stderr)
