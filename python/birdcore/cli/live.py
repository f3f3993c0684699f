from pathlib import Path
from typing import Annotated

import typer

from birdcore.cli.common import DeviceOption, OutputDeviceOption, time_option
from birdcore.cli.live_display import Messages, show_until_stopped
from birdcore.errors import UsageError
from birdcore.io.file_kinds import AUDIO_SUFFIXES
from birdcore.progress import progress_bar
from birdcore.rig.experiment.options import RigOptions
from birdcore.rig.live.monitor import describe_counts
from birdcore.rig.live.rig import Rig
from birdcore.rig.replay import Replay
from birdcore.rig.shutdown import stop_on_signals


def _option(flag: str, metavar: str, help: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(flag, metavar=metavar, help=help)
    return option


def main(
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="A new folder for the run.")
    ],
    setup: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DETECTOR|EXPERIMENT.toml]",
            help="What to run. With neither, song is only saved.",
        ),
    ] = None,
    more_recordings: Annotated[
        list[Path] | None, typer.Argument(metavar="RECORDINGS", hidden=True, readable=False)
    ] = None,
    replay: Annotated[
        list[Path] | None,
        typer.Option(
            "--replay",
            metavar="RECORDINGS...",
            readable=False,
            help="Take audio from files or folders. No device or board is opened.",
        ),
    ] = None,
    paced: Annotated[
        bool, typer.Option("--paced", help="Replay at natural speed, to watch in birdcore gui.")
    ] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the run in DIR, with its percentiles.")
    ] = False,
    history: Annotated[
        Path | None, _option("--history", "DIR", "Start running percentiles from an earlier run.")
    ] = None,
    duration: Annotated[float | None, time_option("--duration", "Stop after this long.")] = None,
    record: Annotated[
        str | None, _option("--record", "bouts|continuous|off", "Audio to save. Default: bouts.")
    ] = None,
    seed: Annotated[
        int | None, _option("--seed", "N", "For catch trials, random delays and noise.")
    ] = None,
    device: DeviceOption = None,
    output_device: OutputDeviceOption = None,
    rate: Annotated[
        float | None, _option("--rate", "HZ", "Default: the detector's, or else the card's.")
    ] = None,
    block: Annotated[
        int | None, _option("--block", "N", "Samples per block. Default: the card chooses.")
    ] = None,
    latency: Annotated[
        float | None, time_option("--latency", "Buffering to ask the driver for.")
    ] = None,
    board: Annotated[
        str | None, _option("--board", "PORT|auto", "Serial port of the trigger box.")
    ] = None,
    channel: Annotated[
        int | None, _option("--channel", "N", "For a detector: its input channel. Default: 0.")
    ] = None,
    birds: Annotated[
        int | None, _option("--birds", "N", "With no detector: this many, from --channel on.")
    ] = None,
    no_faint: Annotated[
        bool, typer.Option("--no-faint", help="For a detector: trigger on faint song too.")
    ] = False,
    pin: Annotated[
        list[int] | None,
        _option("--pin", "N", "For a detector: once, or once per target. Default: 7 + channel."),
    ] = None,
    pulse_channel: Annotated[
        list[int] | None,
        _option(
            "--pulse-channel",
            "N",
            "For a detector: audio output for pulses; once, or once per target. "
            "Default without --board: the input channel's number.",
        ),
    ] = None,
    pulse_width: Annotated[
        float | None, time_option("--pulse-width", "For a detector. Default: 1ms.")
    ] = None,
) -> None:
    """Run a detector or an experiment on a sound card, until Ctrl-C.

    DIR gets events.csv, health.csv, the song, the settings and a log.
    """
    options = RigOptions(
        device=device,
        output_device=output_device,
        rate_hz=rate,
        block_samples=block,
        latency_s=latency,
        board=board,
        record=record,
        seed=seed,
        channel=channel,
        n_birds=birds,
        faint=False if no_faint else None,
        pins=pin or None,
        pulse_channels=pulse_channel or None,
        pulse_width_s=pulse_width,
    )
    if replay and setup and (setup.is_dir() or setup.suffix.lower() in AUDIO_SUFFIXES):
        more_recordings = [setup, *(more_recordings or [])]
        setup = None
    if more_recordings and not replay:
        raise UsageError(
            f"{more_recordings[0]} is one argument too many; recordings follow --replay, and "
            "several detectors need an experiment file"
        )
    if replay and duration is not None:
        raise UsageError("--duration is for a sound card; --replay ends with the recordings")
    if paced and not replay:
        raise UsageError("--paced is for --replay; a sound card keeps its own pace")
    messages = Messages()
    with messages.collecting():
        if replay:
            recordings = [*replay, *(more_recordings or [])]
            job = Replay(
                setup,
                recordings,
                output=output,
                resume=resume,
                history=history,
                paced=paced,
                **options,
            )
            _replay(job, messages)
            return
        rig = Rig(
            setup, output=output, resume=resume, history=history, duration_s=duration, **options
        )
        with stop_on_signals(rig.stop), rig:
            show_until_stopped(rig, messages)


def _replay(job: Replay, messages: Messages) -> None:
    with (
        stop_on_signals(job.stop),
        job,
        progress_bar("Replaying", len(job.recordings)) as advance,
    ):
        for recording in job.recordings:
            n_failures = len(job.failures)
            for _ in job.play(recording):
                messages.show()
            for failure in job.failures[n_failures:]:
                typer.echo(f"error: {failure}", err=True)
            advance(1)
    messages.show()
    for one in job.health.birds:
        counts = describe_counts(job.run.counts(one.bird), one.song_s, one.found)
        typer.echo(f"{one.bird.name}: {counts}", err=True)
    if job.stopped:
        typer.echo("stopped before the end of the recordings", err=True)
        raise typer.Exit(130)
    if job.failures:
        raise typer.Exit(1)
