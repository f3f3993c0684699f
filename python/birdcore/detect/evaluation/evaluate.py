"""How well a detector does on recordings whose true moments are known."""

from __future__ import annotations

from birdcore.detect.detector import DetectorLike, as_model
from birdcore.detect.evaluation.results import Evaluation
from birdcore.detect.evaluation.scoring import score
from birdcore.detect.limits import check_setting
from birdcore.detect.marks.model import TOLERANCE_S
from birdcore.detect.marks.sources import MarkedRecordings, Marker, MarkOptions
from birdcore.errors import InputError
from birdcore.io.paths import PathLike
from birdcore.io.recordings import OneRecording, Recordings
from birdcore.progress import progress_bar


def evaluate(
    detector: DetectorLike,
    recordings: MarkedRecordings = (),
    *,
    negatives: Recordings | None = None,
    channel: int = 0,
    labels: PathLike | None = None,
    tier: str | None = None,
    example: OneRecording | None = None,
    from_s: float | None = None,
    to_s: float | None = None,
    tolerance_s: float = TOLERANCE_S,
    progress: bool = False,
    stress: bool = False,
) -> Evaluation:
    """Count a detector's hits, misses and false triggers, and measure its latency and jitter.

    Args:
        detector: A detector or the path of its file.
        recordings: Labelled files, folders or `(audio, rate_hz, labels)`, or a `song.mat`.
        negatives: Recordings without the targets, in which every trigger is false.
        labels: One table of labels for all recordings; `tier` picks a tier or column.
        example: Instead of labels, the recording that holds the motif (from `from_s` to `to_s`)
            that the detector was trained with. The detector file remembers it.
        tolerance_s: A trigger this close to a true moment is a hit.
        stress: Also score the song under simulated calls, noise, echo and bursts.
    """
    check_setting("tolerance_s", tolerance_s)
    model = as_model(detector)
    options = MarkOptions(recordings, negatives, channel, labels, tier, example, from_s, to_s)
    marker = Marker(options, model, for_training=False, progress=progress)
    marks = marker.marks(model.target_names)
    with progress_bar("evaluating", len(marks), show=progress) as advance:
        evaluation = score(
            model, marks, tolerance_s=tolerance_s, failures=marker.failures, advance=advance
        )
    if not evaluation.marks:
        raise InputError(f"no recording could be evaluated: {evaluation.failures[-1]}")
    false = {one.recording for each in evaluation.targets.values() for one in each.false_triggers}
    marker.warn_of_unlabelled_song([one for one in evaluation.marks if one.recording in false])
    if stress:
        from birdcore.detect.evaluation.stress import with_stress

        return with_stress(evaluation, progress=progress)
    return evaluation
