import contextlib
import dataclasses
import enum
import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from birdcore.batch.cluster import connect
from birdcore.cli.common import (
    ChannelsOption,
    FormatOption,
    FromOption,
    JobsOption,
    LabelsOption,
    OutputOption,
    RecordingsArgument,
    SchedulerOption,
    TableFormat,
    TierOption,
    ToOption,
    check_batch_output,
    parse_channels,
    run_batch_command,
    time_option,
)
from birdcore.errors import UsageError
from birdcore.io.file_kinds import Kind
from birdcore.io.output import check_output, encode
from birdcore.io.recordings import one_recording
from birdcore.io.tables.table import write_blocks
from birdcore.onset.phones import score_phones
from birdcore.onset.scan import onset_batch
from birdcore.onset.scoring import score_onsets
from birdcore.onset.settings import config_and_note
from birdcore.onset.spikes import onset_spikes
from birdcore.report.onsets import plot_onsets


class Preset(enum.StrEnum):
    birdsong = "birdsong"
    speech = "speech"
    paper = "paper"


def main(
    recordings: RecordingsArgument,
    preset: Annotated[
        Preset | None,
        typer.Option(case_sensitive=False, help="Default: birdsong, or speech with --phones."),
    ] = None,
    min_interval: Annotated[
        float | None, time_option("--min-interval", "Dead time after an onset; shorten for trills.")
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Change a constant of the model."),
    ] = None,
    channel: ChannelsOption = "0",
    output: OutputOption = None,
    format: FormatOption = TableFormat.csv,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Also draw one recording's spikes (--from, --to)."),
    ] = None,
    from_s: FromOption = None,
    to_s: ToOption = None,
    score: Annotated[
        bool, typer.Option("--score", help="Score against labels instead of listing onsets.")
    ] = False,
    phones: Annotated[
        bool, typer.Option("--phones", help="Score against phone boundaries, by phone class.")
    ] = False,
    tolerance: Annotated[
        float | None, time_option("--tolerance", "For scoring. Default: 10ms; 28ms for phones.")
    ] = None,
    labels: LabelsOption = None,
    tier: TierOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Give the score as JSON.")] = False,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """List onsets: file, channel, time_s, reported_s, low_hz, high_hz, level_db.

    time_s is when a sound began, and reported_s when that was known.
    """
    name = (preset or (Preset.speech if phones else Preset.birdsong)).value
    settings = _parse_settings(changes or [], min_interval)
    config_and_note(name, math.inf, settings)
    is_scored = score or phones
    if not is_scored and (as_json or labels or tier or tolerance is not None):
        raise UsageError("--json, --labels, --tier and --tolerance need --score or --phones")
    if is_scored and format != TableFormat.csv:
        raise UsageError("--format is for the list of onsets; a score is text, or --json")
    if plot is None and (from_s is not None or to_s is not None):
        raise UsageError("--from and --to choose the span of a plot; add --plot FILE.png")
    chosen_channel = parse_channels(channel)
    if chosen_channel == "all" and (is_scored or plot):
        raise UsageError("a score or a plot is of one channel; give --channel a number")
    options: dict[str, Any] = {"preset": name, "channel": chosen_channel, **settings}

    if plot is not None:
        recording = one_recording(recordings, options["channel"])  # type: ignore[arg-type]
        check_batch_output("onsets", [recording], output, format)
        check_output(plot, Kind.PICTURE, [labels])
        plot_onsets(onset_spikes(recording, from_s=from_s, to_s=to_s, **options), plot)
    if is_scored:
        options |= {"labels": labels, "tier": tier, "jobs": jobs}
        options |= {} if tolerance is None else {"tolerance_s": tolerance}
        _write_score(recordings, options, phones, as_json, output, scheduler)
    else:
        run_batch_command(
            onset_batch(name, settings),
            recordings,
            channel=channel,
            output=output,
            format=format,
            jobs=jobs,
            scheduler=scheduler,
        )


def _parse_settings(changes: list[str], min_interval_s: float | None) -> dict[str, float]:
    settings = {}
    for change in changes:
        name, _, value = change.partition("=")
        try:
            settings[name.strip()] = float(value)
        except ValueError:
            raise UsageError(
                f"--set is {change!r}; give a name and a plain number, as in floor_margin_db=9"
            ) from None
    return settings if min_interval_s is None else settings | {"min_interval_s": min_interval_s}


def _write_score(
    recordings: list[Path],
    options: dict[str, Any],
    phones: bool,
    as_json: bool,
    output: Path | None,
    scheduler: str | None,
) -> None:
    output = None if output == Path("-") else output
    if output is not None:
        check_output(output, Kind.RESULTS, [options["labels"]])
    with connect(scheduler) if scheduler else contextlib.nullcontext() as executor:
        score = (score_phones if phones else score_onsets)(recordings, executor=executor, **options)
    fields = {
        name: None if isinstance(value, float) and math.isnan(value) else value
        for name, value in dataclasses.asdict(score).items()
    }
    write_blocks(
        output, [encode(f"{json.dumps(fields, indent=2) if as_json else score}\n")], Kind.RESULTS
    )
    if score.failures:
        raise typer.Exit(1)
