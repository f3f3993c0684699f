"""How long after one another a detector's targets are usually sung, kept in its provenance."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Sequence

import numpy as np

from birdcore.detect.marks.model import Marks, Times
from birdcore.detect.model import DetectorModel

_LONGEST_S = 1.0


def interval_notes(all_marks: Sequence[Marks], names: Sequence[str]) -> dict[str, str]:
    """For each target, the median time since each other target that usually comes just before."""
    notes = {}
    for k, name in enumerate(names):
        since_s = {}
        for j, other in enumerate(names):
            if j == k:
                continue
            lags_s = np.concatenate([_since_s(marks, name, other) for marks in all_marks])
            if len(lags_s) and (usual_s := np.median(lags_s)) <= _LONGEST_S:
                since_s[j] = round(float(usual_s), 3)
        if since_s:
            notes[f"follows{k}"] = json.dumps(since_s)
    return notes


def usual_interval_s(model: DetectorModel, earlier: str, later: str) -> float | None:
    """The time from one target to another, if the detector's training noted it."""
    with contextlib.suppress(ValueError, LookupError, TypeError):  # Provenance may be edited.
        j, k = map(model.target_names.index, (earlier, later))
        return float(json.loads(model.provenance[f"follows{k}"])[str(j)])
    return None


def _since_s(marks: Marks, name: str, other: str) -> Times:
    """For each rendition of one target, the time since the other; infinite if there was none."""
    if name not in marks.times_s or other not in marks.times_s:
        return np.empty(0)
    times_s, others_s = marks.times_s[name], np.append(-np.inf, marks.times_s[other])
    return np.asarray(times_s - others_s[np.searchsorted(others_s, times_s) - 1])
