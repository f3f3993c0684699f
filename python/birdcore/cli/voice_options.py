"""The options with which `synth` and `fit` choose a voice."""

import enum
from typing import Annotated

import typer

from birdcore.syrinx.settings import VoiceSettings, parse_assignments, preset_values


class IntegratorName(enum.StrEnum):
    """The values of ``--integrator``."""

    euler = "euler"
    rk4 = "rk4"


IntegratorOption = Annotated[
    IntegratorName | None,
    typer.Option(
        "--integrator",
        case_sensitive=False,
        help="euler is as published, and the default; rk4 is exact.",
    ),
]
PresetOption = Annotated[
    str | None,
    typer.Option(
        "--preset", metavar="4.0kHz|4.5kHz", help="The cavity of Sanz Perl (default) or Arneodo."
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a constant of the voice, such as gamma=23000. May be repeated.",
    ),
]


def change_voice(
    settings: VoiceSettings,
    integrator: IntegratorName | None,
    preset: str | None,
    assignments: list[str] | None,
) -> VoiceSettings:
    """Apply the options together, since constants that Euler refuses may come with rk4."""
    changes: dict[str, object] = {} if preset is None else dict(preset_values(preset))
    changes |= parse_assignments(" ".join(assignments or ()))
    if integrator is not None:
        changes["integrator"] = integrator.value
    return settings.replace(**changes)
