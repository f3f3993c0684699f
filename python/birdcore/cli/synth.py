"""birdcore synth"""

from pathlib import Path
from typing import Annotated

import typer

from birdcore.cli.common import FromOption, ToOption
from birdcore.cli.voice_options import IntegratorOption, PresetOption, SetOption, change_voice
from birdcore.errors import warn
from birdcore.io.audio.source import write_wav
from birdcore.io.file_kinds import Kind
from birdcore.io.output import check_outputs
from birdcore.syrinx.gestures import Gestures
from birdcore.syrinx.voice import DEFAULT_RATE_HZ, synth


def main(
    gestures_file: Annotated[
        Path,
        typer.Argument(metavar="GESTURES.csv", help="A table of time_s,alpha,beta[,gain]."),
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE.wav", help="The song to write.")
    ],
    rate_hz: Annotated[
        int, typer.Option("--rate", metavar="HZ", min=8000, max=384_000, help="Sample rate.")
    ] = DEFAULT_RATE_HZ,
    integrator: IntegratorOption = None,
    preset: PresetOption = None,
    assignments: SetOption = None,
    seed: Annotated[
        int | None, typer.Option("--seed", min=0, metavar="N", help="For the noise on beta.")
    ] = None,
    from_s: FromOption = None,
    to_s: ToOption = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw the bifurcation diagram, gestures and tract."),
    ] = None,
) -> None:
    """Turn motor gestures into song, with the voice that the file carries or the default one."""
    check_outputs((output, Kind.SYNTHETIC_SONG), (plot, Kind.PICTURE), inputs=[gestures_file])
    gestures = Gestures.load(gestures_file)
    assignments = [*(assignments or ()), *([] if seed is None else [f"seed={seed}"])]
    settings = change_voice(gestures.settings, integrator, preset, assignments)
    if gestures.names_voice and settings.integrator != gestures.settings.integrator:
        warn(
            f"{gestures_file} was made for {gestures.settings.integrator}; with "
            f"{settings.integrator} its pitch differs by up to a semitone"
        )
    audio = synth(gestures, rate_hz=rate_hz, settings=settings, from_s=from_s or 0.0, to_s=to_s)
    write_wav(output, audio, rate_hz, kind=Kind.SYNTHETIC_SONG)
    if plot is not None:
        from birdcore.report.syrinx import plot_voice

        plot_voice(plot, settings=settings, gestures=gestures)
