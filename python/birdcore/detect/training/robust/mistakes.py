"""The search of all the recordings for where a half-trained detector errs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from birdcore.detect.detector import Detector
from birdcore.detect.model import DetectorModel
from birdcore.detect.training.robust.loss import is_open, is_shut
from birdcore.detect.training.robust.supply import Place
from birdcore.detect.training.robust.take import Take

_MOST_KEPT = 150
_LEAST_ERROR = 0.05  # In the probability that a gate gives.
_APART_S = 0.1


def find_mistakes(gates: DetectorModel, recorded: Sequence[Take]) -> list[Place]:
    """The places where gates are most wrongly open or shut. `gates` has those for its scores."""
    detector, hop_s = Detector(gates), gates.spectrogram.hop_samples / gates.rate_hz
    found: list[tuple[float, Place]] = []
    for take in recorded:
        detector.reset()
        samples, scores = detector.scores(take.audio)
        times_s = samples / gates.rate_hz + hop_s + gates.lead_s
        offsets_s = take.offsets_at(times_s)[:, : scores.shape[1]]
        wrong = is_shut(offsets_s) * scores + is_open(offsets_s, 0) * (1 - scores)
        errors = np.nan_to_num(wrong).max(axis=1)
        n_apart = max(1, round(_APART_S / hop_s))
        blocks = np.pad(errors, (0, -len(errors) % n_apart)).reshape(-1, n_apart)
        peaks = blocks.argmax(axis=1) + n_apart * np.arange(len(blocks))
        found += [(errors[k], (take, times_s[k])) for k in peaks[errors[peaks] > _LEAST_ERROR]]
    return [place for _, place in sorted(found, key=lambda one: -one[0])[:_MOST_KEPT]]
