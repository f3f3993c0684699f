"""birdcore devices"""

from typing import Annotated

import typer

from birdcore.devices.listing import list_devices
from birdcore.errors import InputError


def main(
    board: Annotated[
        str | None,
        typer.Option(
            metavar="PORT|auto", help="Also ask this board which sketch it runs. That resets it."
        ),
    ] = None,
) -> None:
    """List sound cards (for --device) and trigger boards (for --board)."""
    try:
        print(list_devices(board=board))
    except InputError:  # the list helps to find the right port
        print(list_devices())
        raise
