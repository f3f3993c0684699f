"""birdcore report"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from birdcore.errors import UsageError
from birdcore.report.run.page import write_run_report

RunsArgument = Annotated[
    list[Path],
    typer.Argument(
        metavar="RUNS...",
        readable=False,
        help="Folders that birdcore live wrote, folders of them, or events.csv files.",
    ),
]
PageOption = Annotated[
    Path, typer.Option("-o", "--output", metavar="FILE.html", help="The page to write.")
]


def main(runs: RunsArgument, output: PageOption = Path("report.html")) -> None:
    """Write a page about one or more runs: their health, the song, and pitch over time."""
    if output.suffix.lower() in (".csv", ".json"):  # the logs of an experiment cannot be remade
        raise UsageError(f"-o {output} could overwrite a log; give a name that ends in .html")
    failures = write_run_report(runs, output)
    print(f"Wrote {output}.", file=sys.stderr)
    if failures:
        raise typer.Exit(1)
