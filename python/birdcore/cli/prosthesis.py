"""birdcore prosthesis"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from birdcore.cli.common import (
    DeviceOption,
    LabelsOption,
    OutputDeviceOption,
    SeedOption,
    time_option,
)
from birdcore.errors import UsageError
from birdcore.io.file_kinds import Kind
from birdcore.io.output import check_output
from birdcore.prosthesis.calibration import (
    DEFAULT_MAX_DELAY_S,
    calibrate_prosthesis,
    recalibrate_prosthesis,
)
from birdcore.prosthesis.model import Method
from birdcore.prosthesis.simulation import SimulatedPressure
from birdcore.rig.prosthesis.run import run_prosthesis
from birdcore.syrinx.gestures import Gestures

app = typer.Typer(
    help="Give a muted bird a voice that its air-sac pressure drives.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

FileArgument = Annotated[Path, typer.Argument(metavar="FILE", help="From `prosthesis calibrate`.")]
FileOutput = Annotated[
    Path, typer.Option("-o", "--output", metavar="FILE", help="The file to write.")
]
FolderOutput = Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="A new folder.")]
MutedOption = Annotated[
    list[Path],
    typer.Option(
        metavar="RECORDINGS", help="Muted pressure (WAV or CSV), with motifs labelled 'motif'."
    ),
]
MoreRecordings = Annotated[
    list[Path] | None,
    typer.Argument(metavar="MORE", help="Further recordings after --muted or --replay."),
]
PressureChannel = Annotated[
    int, typer.Option("--channel", min=0, metavar="N", help="The pressure's channel, from 0.")
]
TableRate = Annotated[
    float | None, typer.Option("--rate", metavar="HZ", help="Of CSV pressure that has no times.")
]


@app.command()
def calibrate(
    song: Annotated[
        Path, typer.Argument(metavar="SONG", help="The intact bird's song, or gestures from `fit`.")
    ],
    pressure: Annotated[
        Path, typer.Argument(metavar="PRESSURE", help="Its air-sac pressure, recorded with it.")
    ],
    from_s: Annotated[float, time_option("--from", "Start of one motif in both, such as 1.2s.")],
    to_s: Annotated[float, time_option("--to", "End of that motif.")],
    muted: MutedOption,
    output: FileOutput,
    more: MoreRecordings = None,
    method: Annotated[
        Method, typer.Option(help="Learn the template from muted motifs, or cut it from PRESSURE.")
    ] = "learnt",
    max_delay_s: Annotated[
        float, time_option("--max-delay", "The latest that a motif may be recognised.")
    ] = DEFAULT_MAX_DELAY_S,
    channel: PressureChannel = 0,
    song_channel: Annotated[int, typer.Option(min=0, metavar="N", help="Channel of SONG.")] = 0,
    pressure_channel: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Channel of PRESSURE, if not --channel.")
    ] = None,
    rate_hz: TableRate = None,
    labels: LabelsOption = None,
) -> None:
    """Fit the voice to one intact motif, and learn to recognise it in muted pressure."""
    check_output(output, Kind.PROSTHESIS, [song, pressure, labels, *muted, *(more or [])])
    prosthesis = calibrate_prosthesis(
        Gestures.load(song) if song.suffix.lower() == ".csv" else song,
        pressure,
        from_s=from_s,
        to_s=to_s,
        muted=[*muted, *(more or [])],
        method=method,
        max_delay_s=max_delay_s,
        channel=channel,
        song_channel=song_channel,
        pressure_channel=pressure_channel,
        rate_hz=rate_hz,
        labels=labels,
    )
    prosthesis.save(output)
    print(prosthesis)


@app.command()
def recalibrate(
    file: FileArgument,
    muted: MutedOption,
    output: FileOutput,
    more: MoreRecordings = None,
    channel: PressureChannel = 0,
    rate_hz: TableRate = None,
    labels: LabelsOption = None,
) -> None:
    """Set the thresholds from today's pressure, keeping the template and the voice."""
    check_output(output, Kind.PROSTHESIS, [labels, *muted, *(more or [])])
    prosthesis = recalibrate_prosthesis(
        file, muted=[*muted, *(more or [])], channel=channel, rate_hz=rate_hz, labels=labels
    )
    prosthesis.save(output)
    print(prosthesis)


@app.command()
def run(
    file: FileArgument,
    output: FolderOutput,
    more: MoreRecordings = None,
    replay: Annotated[
        list[Path] | None,
        typer.Option(metavar="RECORDINGS", help="Use recorded pressure instead of a sound card."),
    ] = None,
    channel: PressureChannel = 0,
    pitch_shift: Annotated[
        float, typer.Option(metavar="SEMITONES", help="Raise or lower the feedback.")
    ] = 0.0,
    delay_s: Annotated[float, time_option("--delay", "Delay the feedback, as in 50ms.")] = 0.0,
    device: DeviceOption = None,
    output_device: OutputDeviceOption = None,
    output_channel: Annotated[
        int, typer.Option(min=0, metavar="N", help="The loudspeaker's channel.")
    ] = 0,
    rate_hz: Annotated[
        float | None,
        typer.Option("--rate", metavar="HZ", help="Of the card, or of CSV pressure with no times."),
    ] = None,
    block: Annotated[
        int, typer.Option(min=0, metavar="SAMPLES", help="Block size; 0 leaves it to the card.")
    ] = 0,
    duration_s: Annotated[float | None, time_option("--duration", "Stop after this long.")] = None,
) -> None:
    """Sing whenever the pressure shows the motif. Writes DIR/events.csv."""
    if more and not replay:
        raise UsageError(f"{more[0]}: recordings go after --replay")
    events = run_prosthesis(
        file,
        output,
        replay=[*replay, *(more or [])] if replay else None,
        channel=channel,
        pitch_shift_semitones=pitch_shift,
        delay_s=delay_s,
        rate_hz=rate_hz,
        device=device,
        output_device=output_device,
        output_channel=output_channel,
        block_samples=block,
        duration_s=duration_s,
    )
    n_starts, n_finished = (
        list(events["event"]).count("start"),
        list(events["reason"]).count("finished"),
    )
    print(f"{n_starts} motifs started and {n_finished} finished; see {output}", file=sys.stderr)
    for failure in events.failures:
        print(f"error: {failure}", file=sys.stderr)
    if events.failures:
        raise typer.Exit(1)


@app.command()
def simulate(output: FolderOutput, seed: SeedOption = 0) -> None:
    """Write a simulated bird's song and pressure, intact and muted, to try the others on."""
    from_s, to_s = SimulatedPressure(seed=seed).write(output)
    print(f"simulated a bird in {output}; its motif is --from {from_s:.3f}s --to {to_s:.3f}s")
