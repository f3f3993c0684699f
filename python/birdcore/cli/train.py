"""birdcore train"""

import enum
import sys
from pathlib import Path
from typing import Annotated

import typer

from birdcore.cli.common import (
    ChannelOption,
    FromOption,
    LabelsOption,
    RecordingsArgument,
    SeedOption,
    TierOption,
    ToOption,
    time_option,
)
from birdcore.cli.evaluate import ExampleOption, NegativesOption, TestWavOption, ToleranceOption
from birdcore.errors import UsageError
from birdcore.io.file_kinds import Kind
from birdcore.io.output import check_outputs


class Recipe(enum.StrEnum):
    """The values of ``--recipe``."""

    robust = "robust"
    paper = "paper"


def _params_give_targets(recordings: list[Path]) -> bool:
    from birdcore.detect.marks.from_song_mat import song_path
    from birdcore.io.gardner.params import read_params

    params = (song := song_path(recordings)) and song.with_name("params.m")
    return bool(params and params.exists() and read_params(params).targets_s)


def main(
    recordings: RecordingsArgument,
    target: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MOMENT",
            help="c+30ms is 30 ms after each onset labelled c; with --example, 150ms counts from "
            "--from. Repeat it for more targets, or leave it out to get suggestions.",
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="The detector to write.")
    ] = None,
    negatives: NegativesOption = None,
    example: ExampleOption = None,
    from_s: FromOption = None,
    to_s: ToOption = None,
    start_from: Annotated[
        Path | None, typer.Option(metavar="DETECTOR", help="Retrain this detector.")
    ] = None,
    recipe: Annotated[Recipe, typer.Option(help="paper is Pearre et al. (2017).")] = Recipe.robust,
    seed: SeedOption = 0,
    lead: Annotated[
        float | None, time_option("--lead", "Fire this much early, to cancel the rig's delay.")
    ] = None,
    channel: ChannelOption = 0,
    labels: LabelsOption = None,
    tier: TierOption = None,
    test_wav: TestWavOption = None,
    miss_cost: Annotated[
        float | None,
        typer.Option(metavar="X", help="The cost of a miss, where a false positive costs 1."),
    ] = None,
    tolerance: ToleranceOption = None,
    debounce: Annotated[
        float | None, time_option("--debounce", "Silence after a trigger. Default: up to 100ms.")
    ] = None,
    context: Annotated[
        float | None, time_option("--context", "Sound the network sees. Default: 144ms.")
    ] = None,
    frame_interval: Annotated[
        float | None, time_option("--frame-interval", "Time between frames. Default: 1.5ms.")
    ] = None,
    band: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="Frequencies to use, in Hz. Default: 1000 8000."),
    ] = None,
    fft_size: Annotated[
        int | None, typer.Option(metavar="N", help="Samples in a window. Default: about 6 ms.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="The detector's rate. Default: the song's.")
    ] = None,
    hidden: Annotated[
        int | None, typer.Option(metavar="N", help="First-layer units for each target.")
    ] = None,
    target_width: Annotated[
        float | None, time_option("--target-width", "The paper recipe's Gaussian. Default: 2ms.")
    ] = None,
    every_syllable: Annotated[
        float | None,
        time_option("--every-syllable", "A target this long after the onset of each common type."),
    ] = None,
    from_triggers: Annotated[
        bool, typer.Option("--from-triggers", help="Target the moments at which EvTAF fired.")
    ] = False,
) -> None:
    """Train a detector for chosen moments of a song, and print its held-out accuracy."""
    from birdcore.detect.training.settings import TrainingSettings
    from birdcore.detect.training.train import train

    has_targets = (
        bool(target) or from_triggers or start_from is not None or every_syllable is not None
    )
    if not has_targets and not _params_give_targets(recordings):
        from birdcore.cli.motifs import show_targets

        page = output.with_suffix(".html") if output else Path("targets.html")
        show_targets(recordings, example, from_s, to_s, channel, page, output)
        return
    if output is None:
        raise UsageError("give -o FILE, to say where the detector goes")
    inputs = [labels, example, *recordings, *(negatives or ())]  # --start-from may be replaced
    check_outputs((output, Kind.DETECTOR), (test_wav, Kind.TEST_SIGNAL), inputs=inputs)
    low_hz, high_hz = band or (None, None)
    settings = TrainingSettings(
        rate_hz=rate,
        fft_size=fft_size,
        frame_interval_s=frame_interval,
        low_hz=low_hz,
        high_hz=high_hz,
        context_s=context,
        n_hidden=hidden,
        miss_cost=miss_cost,
        tolerance_s=tolerance,
        debounce_s=debounce,
        target_width_s=target_width,
    )
    detector = train(
        recordings,
        target or (),
        negatives=negatives or None,
        recipe=recipe.value,
        seed=seed,
        lead_s=lead,
        start_from=start_from,
        settings=settings,
        channel=channel,
        labels=labels,
        tier=tier,
        example=example,
        from_s=from_s,
        to_s=to_s,
        progress=True,
        every_syllable_s=every_syllable,
        from_triggers=from_triggers,
    )
    detector.save(output)
    print(f"Wrote {output}. On recordings held out of training:", file=sys.stderr)
    print(detector.held_out)
    if test_wav is not None:
        from birdcore.detect.evaluation.stereo_wav import write_test_wav

        write_test_wav(detector.marks, test_wav)
    if detector.failures:
        raise typer.Exit(1)
