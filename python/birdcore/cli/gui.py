"""birdcore gui"""

from pathlib import Path
from typing import Annotated

import typer


def main(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FOLDER]", help="Your recordings. With none, it offers a demo bird."
        ),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(
            "--port", min=0, max=65535, metavar="N", help="Default: the first free from 8765."
        ),
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
) -> None:
    """Label, train, and run and watch experiments in the browser, until Ctrl-C.

    It serves this computer alone, and touches only FOLDER. Rigs go on when it ends.
    """
    from birdcore.gui.server import serve

    serve(folder, port=port, open_browser=not no_browser)
