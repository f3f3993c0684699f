"""Scoring onsets against labels."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from birdcore.batch.runner import ExecutorLike, as_item, count_of, results_of
from birdcore.errors import InputError, UsageError, warn
from birdcore.io.label_search import LabelFinder
from birdcore.io.labels.model import Labels
from birdcore.io.paths import PathLike
from birdcore.io.recordings import Recording, Recordings, find_recordings
from birdcore.onset.matching import match_onsets
from birdcore.onset.scan import onset_batch

TOLERANCE_S = 0.010
_SCORED_MARGIN_S = 0.05  # people label the song, not the calls and cage noise around it


class Found(NamedTuple):
    """One recording's onsets, with its labels."""

    time_s: NDArray[np.float64]
    reported_s: NDArray[np.float64]
    labels: Labels


@dataclass(frozen=True)
class OnsetScore:
    """How well onsets agree with labels. A ratio or median of nothing is NaN."""

    n_recordings: int
    n_labelled: int
    n_found: int
    """Onsets from 50 ms before a recording's first label to 50 ms after its last."""
    n_unscored: int
    """The onsets outside that span."""
    n_matched: int
    precision: float
    recall: float
    f1: float
    error_s: float
    """The median distance of a matched onset from its label."""
    bias_s: float
    """The median of found minus labelled time."""
    delay_s: float
    """The median time from the label to the report."""
    tolerance_s: float
    failures: tuple[str, ...] = ()
    """Why recordings could not be scored."""

    def __str__(self) -> str:
        return (
            f"{count_of(self.n_recordings, 'recording')}, {self.n_labelled} labelled onsets, "
            f"{self.n_found} found, {self.n_matched} within {self.tolerance_s * 1e3:g} ms "
            f"({self.n_unscored} more outside the labelled spans)\n"
            f"precision {self.precision:.3f}, recall {self.recall:.3f}, F1 {self.f1:.3f}\n"
            f"median timing error {self.error_s * 1e3:.1f} ms (bias {self.bias_s * 1e3:+.1f} ms), "
            f"median delay {self.delay_s * 1e3:.1f} ms"
        )


def ratio(part: int, whole: int) -> float:
    return part / whole if whole else math.nan


def _median(values: list[float]) -> float:
    return float(np.median(values)) if values else math.nan


def check_tolerance(tolerance_s: float) -> None:
    if not 0 < tolerance_s <= 1:
        raise UsageError(f"the tolerance is {tolerance_s:g} s; give one above 0 and up to 1 s")


def score_times(
    recordings: Iterable[Found], tolerance_s: float = TOLERANCE_S, failures: Iterable[str] = ()
) -> OnsetScore:
    """Score onsets from any source. In a recording labelled as empty, every onset is false."""
    n_recordings = n_labelled = n_found = n_unscored = 0
    errors_s: list[float] = []
    delays_s: list[float] = []
    margin_s = max(_SCORED_MARGIN_S, tolerance_s)
    for time_s, reported_s, labels in recordings:
        first_s = labels.onset_s[0] - margin_s if labels else -math.inf
        last_s = labels.offset_s.max() + margin_s if labels else math.inf
        scored = (first_s <= time_s) & (time_s <= last_s)
        found, labelled = match_onsets(time_s[scored], labels.onset_s, tolerance_s)
        errors_s += (time_s[scored][found] - labels.onset_s[labelled]).tolist()
        delays_s += (reported_s[scored][found] - labels.onset_s[labelled]).tolist()
        n_recordings += 1
        n_labelled += len(labels)
        n_found += int(scored.sum())
        n_unscored += int((~scored).sum())
    return OnsetScore(
        n_recordings=n_recordings,
        n_labelled=n_labelled,
        n_found=n_found,
        n_unscored=n_unscored,
        n_matched=len(errors_s),
        precision=ratio(len(errors_s), n_found),
        recall=ratio(len(errors_s), n_labelled),
        f1=ratio(2 * len(errors_s), n_found + n_labelled),
        error_s=_median([abs(error_s) for error_s in errors_s]),
        bias_s=_median(errors_s),
        delay_s=_median(delays_s),
        tolerance_s=tolerance_s,
        failures=tuple(failures),
    )


def find_in_labelled(
    recordings: list[Recording],
    finder: LabelFinder,
    labels_of: Callable[[Recording], Labels | None],
    preset: str,
    settings: Mapping[str, float],
    *,
    jobs: int | None,
    executor: ExecutorLike | None,
) -> tuple[list[Found], list[str]]:
    """Return the onsets of the recordings that have labels, and why others failed."""
    batch = onset_batch(preset, settings)
    labelled, unlabelled, failures = [], [], []
    for recording in recordings:
        try:
            if (labels := labels_of(recording)) is not None:
                labelled.append((recording, labels))
            else:
                recording.open(quiet=True).close()  # a missing file is not merely unlabelled
                unlabelled.append(recording.name)
        except InputError as error:
            failures.append(str(error))
    if not failures:
        finder.check_table_was_used()
    items = [as_item(index, recording) for index, (recording, _) in enumerate(labelled)]
    results = results_of(batch, items, jobs=jobs, executor=executor, progress=False)
    found, notes = [], []
    for result in sorted(results if items else (), key=lambda result: result.index):
        if result.failure:
            failures.append(result.failure)
            continue
        notes += [result.note] if result.note else []
        columns = result.columns
        found.append(Found(columns["time_s"], columns["reported_s"], labelled[result.index][1]))
    if unlabelled:
        count = count_of(len(unlabelled), "recording")
        notes.append(f"no labels for {count}, such as {unlabelled[0]}; put label files beside them")
    if not found:
        raise InputError((failures + notes)[0])
    for message in failures + notes:
        warn(message)
    return found, failures


def score_onsets(
    recordings: Recordings,
    *,
    preset: str = "birdsong",
    tolerance_s: float = TOLERANCE_S,
    labels: PathLike | None = None,
    tier: str | None = None,
    channel: int = 0,
    jobs: int | None = None,
    executor: ExecutorLike | None = None,
    **settings: float,
) -> OnsetScore:
    """Find onsets and score them against the starts of the recordings' labels.

    Args:
        recordings: Files, folders or ``(audio, rate_hz, labels)``.
        preset: ``"birdsong"``, ``"speech"`` or ``"paper"``.
        tolerance_s: How far from its label an onset may lie.
        labels: One table of labels with a file column, instead of files beside the audio.
        tier: The TextGrid tier, or the column of a table, that holds the labels.
        channel: Counted from 0.
        jobs: How many recordings to work on at once; by default, one for each core.
        executor: A Dask client or a ``concurrent.futures.Executor`` to do the work instead.
        **settings: Constants to change.
    """
    check_tolerance(tolerance_s)
    listed, finder = find_recordings(recordings, channel), LabelFinder(labels, tier)
    found, failures = find_in_labelled(
        listed, finder, finder.find, preset, settings, jobs=jobs, executor=executor
    )
    return score_times(found, tolerance_s, failures)
