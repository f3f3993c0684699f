"""birdcore demo"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from birdcore.cli.common import SeedOption
from birdcore.demo import FOLDER, TARGET, run_demo


def main(
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="The folder to write.")
    ] = Path(FOLDER),
    seed: SeedOption = 0,
) -> None:
    """Make a synthetic zebra finch, train a detector on it, and test that on unseen bouts."""
    print(f"Making a synthetic zebra finch, and a detector for {TARGET}.", file=sys.stderr)
    evaluation = run_demo(output, seed=seed, progress=True)
    print(f"On {len(evaluation.marks)} unseen bouts:\n{evaluation}")
    print(f"Open {output / 'report.html'} to look and listen.")
