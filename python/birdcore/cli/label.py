"""birdcore label"""

import contextlib
import enum
import sys
from pathlib import Path
from typing import Annotated

import typer

from birdcore.batch.cluster import connect
from birdcore.batch.runner import count_of
from birdcore.cli.common import (
    ChannelOption,
    JobsOption,
    LabelsOption,
    RecordingsArgument,
    SchedulerOption,
    SeedOption,
    TierOption,
)


class Format(enum.StrEnum):
    """The values of ``--format``."""

    csv = "csv"
    notmat = "notmat"
    audacity = "audacity"
    raven = "raven"
    textgrid = "textgrid"


def main(
    recordings: RecordingsArgument,
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="A folder for the labels.")
    ],
    like: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="LABELLED",
            readable=False,
            help="A labelled recording or folder, whose types and cutting to follow. Repeatable.",
        ),
    ] = None,
    format: Annotated[Format, typer.Option(case_sensitive=False)] = Format.csv,
    labels: LabelsOption = None,
    tier: TierOption = None,
    channel: ChannelOption = 0,
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Label every syllable of one bird: onset_s, offset_s, label, confidence.

    DIR gets a file for each recording, and repertoire.html. A person's labels are never replaced.
    """
    from birdcore.labelling import write_syllable_labels

    with connect(scheduler) if scheduler else contextlib.nullcontext() as executor:
        done = write_syllable_labels(
            recordings,
            output,
            like=like or None,
            labels=labels,
            tier=tier,
            format=format.value,
            channel=channel,
            seed=seed,
            jobs=jobs,
            executor=executor,
            progress=True,
        )
    counts = ", ".join(f"{name} {n}" for name, n in done.counts.items())
    print(
        f"Wrote {count_of(done.n_written, 'file')} of a model's labels: {counts}.", file=sys.stderr
    )
    print(f"Check them in {done.page}.", file=sys.stderr)
    if done.failures:
        raise typer.Exit(1)
