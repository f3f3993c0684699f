"""``birdcore convert``."""

import enum
import sys
from pathlib import Path
from typing import Annotated

import typer

from birdcore.detect.conversion import convert


class Format(enum.StrEnum):
    """The values of ``--format``."""

    birdcore = "birdcore"
    swift = "swift"


def main(
    detector: Annotated[
        Path,
        typer.Argument(
            metavar="OLD", readable=False, help="The lab's .mat or text detector, or birdcore's."
        ),
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="NEW", help="The text file to write.")
    ],
    format: Annotated[
        Format | None,
        typer.Option(
            "--format",
            case_sensitive=False,
            help="What to write. Default: birdcore for the lab's files, swift for birdcore's.",
        ),
    ] = None,
    add_z_score: Annotated[
        bool,
        typer.Option("--add-z-score", help="Restore the step that the lab's converter leaves out."),
    ] = False,
) -> None:
    """Convert a detector from or for the Gardner lab's tools."""
    written = convert(
        detector, output, format=format.value if format else None, add_z_score=add_z_score
    )
    reader = "the Swift program" if written == "swift" else "birdcore"
    print(f"wrote {output} for {reader}", file=sys.stderr)
