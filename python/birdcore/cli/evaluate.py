"""birdcore evaluate"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from birdcore.cli.common import (
    ChannelOption,
    FromOption,
    LabelsOption,
    TierOption,
    ToOption,
    time_option,
)
from birdcore.detect.evaluation.evaluate import evaluate
from birdcore.detect.evaluation.results import Evaluation, aligned
from birdcore.detect.evaluation.tables import confusion_rows, stress_rows
from birdcore.detect.marks.model import TOLERANCE_S
from birdcore.io.file_kinds import Kind
from birdcore.io.output import check_outputs

NegativesOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--negatives", metavar="PATH", help="Recordings in which no target is sung. Repeatable."
    ),
]
ExampleOption = Annotated[
    Path | None,
    typer.Option(
        "--example", metavar="FILE", help="Instead of labels: a motif, from --from to --to."
    ),
]
ToleranceOption = Annotated[
    float | None, time_option("--tolerance", "A trigger this close is a hit. Default: 10ms.")
]
TestWavOption = Annotated[
    Path | None,
    typer.Option(
        "--test-wav",
        metavar="FILE.wav",
        help="Also write the song (left) with a click at each moment of the first target (right).",
    ),
]


def _tables(evaluation: Evaluation) -> str:
    further = confusion_rows(evaluation), stress_rows(evaluation)
    return "\n\n".join([str(evaluation), *(aligned(rows) for rows in further if len(rows) > 1)])


def _moments(evaluation: Evaluation) -> Iterator[dict[str, object]]:
    for target, result in evaluation.targets.items():
        sung = [
            (one.recording, one.time_s, "hit" if one.hit else "miss") for one in result.renditions
        ]
        false = [(one.recording, one.time_s, "false") for one in result.false_triggers]
        for recording, time_s, kind in sung + false:
            yield {"file": recording.name, "target": target, "time_s": float(time_s), "kind": kind}


def main(
    detector: Annotated[Path, typer.Argument(metavar="DETECTOR", help="A detector file.")],
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="RECORDINGS...",
            readable=False,
            help="Labelled audio files, or folders of them.",
        ),
    ] = None,
    negatives: NegativesOption = None,
    example: ExampleOption = None,
    from_s: FromOption = None,
    to_s: ToOption = None,
    tolerance: ToleranceOption = None,
    channel: ChannelOption = 0,
    labels: LabelsOption = None,
    tier: TierOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    moments: Annotated[
        bool, typer.Option("--moments", help="As --json, with every hit, miss and false trigger.")
    ] = False,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Also write a page with plots and sound."),
    ] = None,
    test_wav: TestWavOption = None,
    stress: Annotated[
        bool,
        typer.Option("--stress", help="Also test under simulated calls, noise, echo and bursts."),
    ] = False,
) -> None:
    """Count a detector's hits, misses and false triggers, and measure its latency and jitter."""
    inputs = [detector, labels, example, *(recordings or ()), *(negatives or ())]
    check_outputs((report, Kind.PAGE), (test_wav, Kind.TEST_SIGNAL), inputs=inputs)
    evaluation = evaluate(
        detector,
        recordings or (),
        negatives=negatives or None,
        channel=channel,
        labels=labels,
        tier=tier,
        example=example,
        from_s=from_s,
        to_s=to_s,
        tolerance_s=TOLERANCE_S if tolerance is None else tolerance,
        progress=True,
        stress=stress,
    )
    figures = evaluation.to_dict() | ({"moments": list(_moments(evaluation))} if moments else {})
    print(json.dumps(figures, indent=2) if as_json or moments else _tables(evaluation))
    if n_unscored := sum(result.n_unscored for result in evaluation.targets.values()):
        print(f"Triggers not scored, as the truth there is unknown: {n_unscored}", file=sys.stderr)
    if report is not None:
        from birdcore.report.evaluation import write_report

        write_report(evaluation, report)
    if test_wav is not None:
        from birdcore.detect.evaluation.stereo_wav import write_test_wav

        write_test_wav(evaluation.marks, test_wav)
    if evaluation.failures:
        raise typer.Exit(1)
