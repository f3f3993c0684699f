"""birdcore control"""

import enum
from pathlib import Path
from typing import Annotated

import typer

from birdcore.rig.live.control import control_rig


class Action(enum.StrEnum):
    """What to ask of the rig."""

    pause = "pause"
    resume = "resume"
    stop = "stop"


def main(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a running rig.")],
    action: Annotated[Action, typer.Argument(metavar="pause|resume|stop")],
    bird: Annotated[
        str | None, typer.Option("--bird", metavar="NAME", help="Pause or resume only this bird.")
    ] = None,
) -> None:
    """Pause or resume a running rig's feedback, or stop it. A paused rig still measures."""
    control_rig(run, action.value, bird=bird)
