"""birdcore export"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from birdcore.neural.nwb import export_nwb


def main(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A folder that birdcore live wrote.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE.nwb", help="A new file.")],
    audio: Annotated[bool, typer.Option("--audio", help="Add the saved recordings.")] = False,
    bird: Annotated[
        str | None, typer.Option("--bird", metavar="NAME", help="Only this bird.")
    ] = None,
    species: Annotated[
        str | None, typer.Option("--species", metavar="NAME", help='Such as "Taeniopygia guttata".')
    ] = None,
    sex: Annotated[str, typer.Option("--sex", metavar="M|F|U", help="U is unknown.")] = "U",
    age: Annotated[
        str | None, typer.Option("--age", metavar="AGE", help="Such as P120D for 120 days.")
    ] = None,
) -> None:
    """Write a run's events, blocks and settings as Neurodata Without Borders."""
    export_nwb(run, output, audio=audio, bird=bird, species=species, sex=sex, age=age)
    print(f"Wrote {output}.", file=sys.stderr)
