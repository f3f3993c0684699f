"""birdcore fit"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from birdcore.cli.common import ChannelOption, FromOption, ToOption, time_option
from birdcore.cli.voice_options import IntegratorOption, PresetOption, SetOption, change_voice
from birdcore.io.file_kinds import Kind
from birdcore.io.output import check_outputs
from birdcore.syrinx.fitting.fit import fit
from birdcore.syrinx.settings import VoiceSettings


def main(
    recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="An audio file.")],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="GESTURES.csv", help="Default: standard output."),
    ] = None,
    from_s: FromOption = None,
    to_s: ToOption = None,
    channel: ChannelOption = 0,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="A page with the recording, its copy and gestures."),
    ] = None,
    integrator: IntegratorOption = None,
    preset: PresetOption = None,
    assignments: SetOption = None,
    fit_gamma: Annotated[
        bool, typer.Option("--fit-gamma", help="Search for the bird's time scale.")
    ] = False,
    fit_resonance: Annotated[
        bool, typer.Option("--fit-resonance", help="Tune the cavity to the bird.")
    ] = False,
    segment_s: Annotated[
        float | None, time_option("--segment", "One point per segment; the paper has 20ms.")
    ] = None,
    smoothing_s: Annotated[
        float | None,
        time_option("--smoothing", "First-order smoothing; the paper's 150ms blurs the pitch."),
    ] = None,
    pressure: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Air-sac pressure (WAV or CSV), to compare with alpha."),
    ] = None,
    pressure_channel: Annotated[int, typer.Option(min=0, metavar="N", help="Its channel.")] = 0,
    emg: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Syringeal EMG (WAV or CSV), to compare with beta."),
    ] = None,
    emg_channel: Annotated[int, typer.Option(min=0, metavar="N", help="Its channel.")] = 0,
) -> None:
    """Recover the motor gestures that `birdcore synth` turns back into a recorded song."""
    check_outputs((output, Kind.GESTURES), (report, Kind.PAGE), inputs=[recording, pressure, emg])
    result = fit(
        recording,
        channel=channel,
        from_s=from_s,
        to_s=to_s,
        settings=change_voice(VoiceSettings(), integrator, preset, assignments),
        segment_s=segment_s,
        smoothing_s=smoothing_s,
        fit_gamma=fit_gamma,
        fit_resonance=fit_resonance,
        pressure=pressure,
        pressure_channel=pressure_channel,
        emg=emg,
        emg_channel=emg_channel,
    )
    result.save(output)
    print(result, file=sys.stderr)
    if report is not None:
        from birdcore.report.fit import write_fit_report

        write_fit_report(result, report)
