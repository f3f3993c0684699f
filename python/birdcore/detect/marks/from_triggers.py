"""Marks from the times at which EvTAF fired, tightened, and with the renditions that it missed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from birdcore.detect.marks.from_templates import Passage, timed_exactly
from birdcore.detect.marks.model import FEWEST_RENDITIONS, Marks, Times, offsets_from_nearest
from birdcore.detect.marks.template_learning import learn_templates
from birdcore.detect.marks.templates import Template
from birdcore.errors import InputError, warn
from birdcore.io.audio.evtaf_rec import RecTrigger, rec_text, rec_triggers
from birdcore.io.recordings import Recording
from birdcore.motifs.example import common_grid
from birdcore.motifs.presence import DOUBT_S

_SOUND_S = 0.12  # A .rec does not say how long its feedback lasted.
_SAME_S = 0.03
_PASSAGE_S = 30.0


@dataclass(frozen=True, eq=False)
class Triggered:
    """A recording with the triggers of its .rec file."""

    recording: Recording
    duration_s: float
    triggers: Sequence[RecTrigger]

    def times_s(self, target: str) -> Times:
        """When one template fired."""
        return np.unique(
            [one.time_s for one in self.triggers if target_name(one.template) == target]
        )


def target_name(template: int) -> str:
    """EvTAF counts its templates from 0."""
    return f"template{template}"


def read_triggers(
    recordings: Sequence[Recording], leave_out: Callable[[InputError], None]
) -> list[Triggered]:
    """A recording without a .rec, or whose triggers lie outside it, is left out."""
    found, errors = [], []
    for recording in recordings:
        try:
            if not (rec := recording.path and rec_text(recording.path)):
                raise InputError(
                    f"{recording.name}: no .rec lies beside it, which would hold the triggers"
                )
            triggers = rec_triggers(rec[1], str(rec[0]))
            with recording.open(quiet=True) as source:
                if (
                    last_s := max((one.time_s for one in triggers), default=0)
                ) > source.duration_s + _SAME_S:
                    raise InputError(
                        f"{rec[0]}: a trigger at {last_s:.3f} s lies past the end of its "
                        f"recording, which may have been cut"
                    )
                found.append(Triggered(recording, source.duration_s, triggers))
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    if not any(one.triggers for one in found):
        raise InputError(
            f"the {len(found)} .rec files list no trigger under 'Feedback information'; give "
            "recordings in which EvTAF fired"
        )
    for failure in errors:
        leave_out(failure)
    return found


def all_targets(found: Sequence[Triggered]) -> list[str]:
    """One for each template that fired."""
    return [target_name(n) for n in sorted({t.template for one in found for t in one.triggers})]


def marks_from_triggers(found: Sequence[Triggered], targets: Sequence[str]) -> list[Marks]:
    """EvTAF's triggers teach a search, whose sure matches are the marks, aligned to each other.

    A trigger that the search does not confirm, and a doubtful match, is neither positive nor
    negative. A target too rare for a search keeps EvTAF's own times.
    """
    raw = [
        Marks(one.recording, {name: one.times_s(name) for name in targets}, complete=False)
        for one in found
    ]
    templates = learn_templates(raw, targets, common_grid([one.recording for one in found]).high_hz)
    searched = [_searched(one, marks, templates) for one, marks in zip(found, raw, strict=True)]
    return _centred(timed_exactly(searched, templates), raw)


def common_targets(marks: Sequence[Marks], targets: Sequence[str]) -> list[str]:
    """Those with enough renditions to train on. The others are named."""
    counts = {name: sum(len(one.times_s[name]) for one in marks) for name in targets}
    common = [name for name, n in counts.items() if n >= FEWEST_RENDITIONS]
    if rare := [f"{name} ({n})" for name, n in counts.items() if name not in common and common]:
        warn(f"no target for {', '.join(rare)}: a template needs {FEWEST_RENDITIONS} renditions")
    return common or list(targets)


def _searched(triggered: Triggered, raw: Marks, templates: dict[str, Template]) -> Marks:
    starts_s = np.array([one.time_s for one in triggered.triggers if one.has_sound])
    hidden_s = starts_s[:, None] + np.array([0, _SOUND_S])
    sure_s: dict[str, list[float]] = {name: [] for name in templates}
    doubtful_s = {name: list(raw.times_s[name]) for name in templates}
    with raw.recording.open() as source:
        for from_s in np.arange(0, triggered.duration_s, _PASSAGE_S) if templates else ():
            span_s = from_s, min(from_s + _PASSAGE_S, triggered.duration_s)
            passage = Passage.read(source, next(iter(templates.values())).high_hz, span_s, hidden_s)
            for name, template in templates.items():
                sure, others_s = passage.search(template)
                sure_s[name] += [one.time_s for one in sure if span_s[0] <= one.time_s < span_s[1]]
                doubtful_s[name] += others_s.tolist()
    times_s, unknown_s = dict(raw.times_s), {}
    for name in templates:
        times_s[name], others_s = np.array(sure_s[name]), np.array(doubtful_s[name])
        others_s = others_s[np.abs(offsets_from_nearest(others_s, times_s[name])) > _SAME_S]
        unknown_s[name] = others_s[:, None] + [-DOUBT_S, DOUBT_S]
    return Marks(raw.recording, times_s, unknown_s, complete=False)


def _centred(marks: Sequence[Marks], raw: Sequence[Marks]) -> list[Marks]:
    """The marks, each target's moved as one to the median of EvTAF's times."""
    shifts_s = {}
    for name in raw[0].times_s:
        pairs = zip(marks, raw, strict=True)
        offsets_s = np.concatenate(
            [offsets_from_nearest(b.times_s[name], a.times_s[name]) for a, b in pairs]
        )
        near_s = offsets_s[np.abs(offsets_s) <= _SAME_S]
        shifts_s[name] = np.median(near_s) if len(near_s) else 0.0
    return [
        Marks(
            one.recording,
            {name: t + shifts_s[name] for name, t in one.times_s.items()},
            one.unknown_s,
            complete=False,
        )
        for one in marks
    ]
