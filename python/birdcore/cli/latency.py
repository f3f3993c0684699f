"""birdcore latency"""

import json
from pathlib import Path
from typing import Annotated

import typer

from birdcore.cli.common import DeviceOption, OutputDeviceOption, time_option
from birdcore.errors import UsageError
from birdcore.io.file_kinds import Kind
from birdcore.io.output import check_output
from birdcore.report.latency import plot_latency
from birdcore.rig.latency.measure import DEFAULT_DURATION_S, measure_latency


def main(
    signal: Annotated[
        Path, typer.Argument(metavar="SIGNAL.wav", help="Song left, true moments right.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="The curve, as .png, .svg or .pdf."),
    ] = None,
    channel: Annotated[
        int, typer.Option(min=0, metavar="N", help="The input that gets the rig's pulses.")
    ] = 0,
    marks_channel: Annotated[
        int, typer.Option(min=0, metavar="N", help="The input wired to the right output.")
    ] = 1,
    no_loopback: Annotated[
        bool, typer.Option("--no-loopback", help="No such wire: count this card's delay too.")
    ] = False,
    recorded: Annotated[
        bool, typer.Option("--recorded", help="Play nothing: the file holds the pulses and marks.")
    ] = False,
    detector: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The rig's detector, if it has a lead already."),
    ] = None,
    duration_s: Annotated[
        float, time_option("--duration", "Use at most this much of the signal.")
    ] = DEFAULT_DURATION_S,
    device: DeviceOption = None,
    output_device: OutputDeviceOption = None,
    rate_hz: Annotated[
        float | None, typer.Option("--rate", min=8000, metavar="HZ", help="Default: the file's.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every pulse.")] = False,
) -> None:
    """Measure a running rig's delay from song to pulse, with a sound card as the oscilloscope.

    Wire the left output to the rig's microphone input, the rig's pulses to input 0, and the right
    output to input 1. `birdcore evaluate --test-wav` writes the signal.
    """
    if output is not None:
        check_output(output, Kind.PICTURE, [signal, detector])
        if output.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise UsageError(f"{output}: the curve is a picture; end it in .png, .svg or .pdf")
    result = measure_latency(
        signal,
        recorded=recorded,
        channel=channel,
        marks_channel=None if no_loopback else marks_channel,
        detector=detector,
        duration_s=duration_s,
        device=device,
        output_device=output_device,
        rate_hz=rate_hz,
    )
    print(json.dumps(result.to_dict()) if as_json else result)
    if output is not None:
        plot_latency(output, result.latencies_s, result.n_missed)
