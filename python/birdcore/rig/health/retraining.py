"""Retraining a detector on the second opinion's marks, and testing whether that helped.

This runs in a helper process.
"""

from __future__ import annotations

import contextlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from birdcore.detect.evaluation.results import TargetResult
from birdcore.detect.evaluation.scoring import score
from birdcore.detect.marks.from_templates import timed_exactly
from birdcore.detect.marks.model import Marks, Times
from birdcore.detect.marks.templates import Template, template_notes
from birdcore.detect.model import DetectorModel
from birdcore.errors import InputError
from birdcore.motifs.presence import DOUBT_S
from birdcore.rig.health.second_opinion import CheckedBout, excerpt

_MOST_SHIFT_S, _SAME_MOMENT_S = 0.001, 0.007
_MOST_REPEATS = 5
_FEWEST_SHARED = 10  # renditions by which two detectors' timing is compared
#: To be better, it must make this share of the old one's errors at most, and this many fewer.
_MOST_ERROR_SHARE, _FEWEST_MENDED = 2 / 3, 2
#: It may fire on that many more doubtful sounds, as a share of the renditions.
_MOST_DOUBTFUL_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Candidate:
    """A retrained detector's file, what the test showed, and why it is refused, if it is."""

    text: str
    summary: str
    objection: str


def retrain(
    own_text: str,
    current_text: str,
    templates: Mapping[str, Template],
    bouts: tuple[Sequence[CheckedBout], Sequence[CheckedBout]],
    seed: int,
) -> Candidate:
    """A rival to the current detector. `bouts` are those to train on and those held out.

    It takes its first weights and its moment from the user's own detector, so that the errors of
    earlier retrainings do not add up.
    """
    from birdcore.detect.training.settings import TrainingSettings
    from birdcore.detect.training.train import train

    own, current = DetectorModel.from_text(own_text), DetectorModel.from_text(current_text)
    training, held_out = (_rough_marks(some) for some in bouts)
    marks = _on_time_of(own, timed_exactly(training + held_out, templates))
    training, held_out = marks[: len(training)], marks[len(training) :]
    settings = TrainingSettings()
    with contextlib.suppress(ValueError, LookupError, TypeError):  # Provenance may be edited.
        settings = TrainingSettings(miss_cost=json.loads(own.provenance["settings"])["miss_cost"])
    new = train(
        _stressing_misses(current, training), start_from=own, seed=seed, settings=settings
    ).model
    new = replace(new, provenance={**new.provenance, **template_notes(templates, new.target_names)})

    before, after = (list(score(one, held_out).targets.values()) for one in (current, new))
    shift_s = max(_shifts_s(own, new, marks), key=abs)
    summary = (
        f"of {sum(len(one.renditions) for one in after)} held-out renditions it misses "
        f"{_errors(after)}, where the last missed {_errors(before)}; its moments lie within "
        f"{1e3 * abs(shift_s):.1f} ms of your detector's"
    )
    return Candidate(new.to_text(), summary, objection(before, after, shift_s))


def objection(before: Sequence[TargetResult], after: Sequence[TargetResult], shift_s: float) -> str:
    """Why a detector with the results `after` should not replace one with those `before`."""
    n_before, n_after = (
        np.array([r.n_misses + r.n_false for r in some]) for some in (before, after)
    )
    n_doubtful = sum(
        new.n_unscored - old.n_unscored for old, new in zip(before, after, strict=True)
    )
    if n_after.sum() > min(_MOST_ERROR_SHARE * n_before.sum(), n_before.sum() - _FEWEST_MENDED):
        return "it is not clearly better"
    if (worse := np.flatnonzero(n_after >= n_before + _FEWEST_MENDED)).size:
        return f"it is worse on {after[worse[0]].target}"
    if n_doubtful > 1 + _MOST_DOUBTFUL_SHARE * sum(len(one.renditions) for one in after):
        return "it fires on too many doubtful sounds"
    return "it has moved the moment" if abs(shift_s) > _MOST_SHIFT_S else ""


def _errors(results: Sequence[TargetResult]) -> str:
    return (
        f"{sum(one.n_misses for one in results)} with {sum(one.n_false for one in results)} false"
    )


def _rough_marks(bouts: Sequence[CheckedBout]) -> list[Marks]:
    """A bout whose file has since been moved is left out."""
    marks = []
    for checked in bouts:
        with contextlib.suppress(InputError):
            (recording, start_s), (from_s, to_s) = excerpt(checked.bout), checked.bout.span_s
            outside_s = [[-np.inf, from_s], [to_s, np.inf]]
            opinions = checked.opinions.items()
            times_s = {name: one.sung_s - start_s for name, one in opinions}
            unknown_s = {
                name: np.vstack([one.doubtful_s[:, None] + [-DOUBT_S, DOUBT_S], outside_s])
                - start_s
                for name, one in opinions
            }
            marks.append(Marks(recording, times_s, unknown_s, complete=False))
    return marks


def _stressing_misses(current: DetectorModel, marks: Sequence[Marks]) -> list[Marks]:
    """Bouts with misses are repeated until they are half of all, as the change may be recent."""
    missed = [
        one for one in marks if any(r.n_misses for r in score(current, [one]).targets.values())
    ]
    n_more = min(_MOST_REPEATS - 1, (len(marks) - 2 * len(missed)) // max(1, len(missed)) + 1)
    return [*marks, *missed * max(0, n_more)]


def _latencies_s(model: DetectorModel, marks: Sequence[Marks]) -> dict[str, Times]:
    """For each target and rendition; NaN for a miss."""
    results = score(model, marks).targets
    return {name: np.array([r.latency_s for r in one.renditions]) for name, one in results.items()}


def _centre_s(offsets_s: Times) -> float | None:
    """The mean of the middle four fifths, if enough are known."""
    known_s = np.sort(offsets_s[np.isfinite(offsets_s)])
    n_cut = len(known_s) // 10
    return float(known_s[n_cut:-n_cut].mean()) if len(known_s) >= _FEWEST_SHARED else None


def _on_time_of(own: DetectorModel, marks: Sequence[Marks]) -> list[Marks]:
    """The marks, moved to the moment as the user's detector has it.

    That detector never changes, so its errors cannot add up. It times the renditions that it
    finds, and the others move by as much as those do on average.
    """
    shifts_s = {name: _centre_s(some) or 0.0 for name, some in _latencies_s(own, marks).items()}
    moved = []
    for one in marks:
        times_s = {}
        for name, result in score(own, [one]).targets.items():
            marked_s, latencies_s = np.reshape(
                [(r.time_s, r.latency_s) for r in result.renditions], (-1, 2)
            ).T
            is_near = np.abs(latencies_s - shifts_s[name]) <= _SAME_MOMENT_S
            if name in one.times_s:
                times_s[name] = marked_s + np.where(is_near, latencies_s, shifts_s[name])
        moved.append(replace(one, times_s=times_s))
    return moved


def _shifts_s(own: DetectorModel, new: DetectorModel, marks: Sequence[Marks]) -> list[float]:
    """How much later each target now fires than it did or, if it is no longer found, is marked."""
    before_s, after_s = _latencies_s(own, marks), _latencies_s(new, marks)
    paired_s = [(_centre_s(after_s[name] - before_s[name]), name) for name in after_s]
    return [_centre_s(after_s[name]) or 0.0 if one is None else one for one, name in paired_s]
