"""The four error measures of O'Reilly, Marples, Kelly and Harte (2016)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from birdcore.errors import UsageError

_GROSS_ERROR = 0.1  # The paper halves the 20% that is usual for speech.


@dataclass(frozen=True)
class PitchErrors:
    """A tracker can lower its GPE by abstaining, so always quote FFE beside it."""

    gpe_percent: float
    """Gross pitch error: of the frames voiced in both tracks, those over 10% off."""
    fpe_hz: float
    """Fine pitch error: the standard deviation of the absolute error of the others."""
    vde_percent: float
    """Voicing decision error: of all frames, those voiced in only one track."""
    ffe_percent: float
    """F0 frame error: of all frames, those with a gross or a voicing error."""


def _percent(count: int, total: int) -> float:
    return float(100 * count / total) if total else math.nan


def pitch_errors(f0_hz: ArrayLike, true_f0_hz: ArrayLike) -> PitchErrors:
    """Compare a track with the truth at the same frames. NaN or 0 means unvoiced.

    A measure that has no frames to count is NaN.
    """
    estimate, truth = np.asarray(f0_hz, dtype=float), np.asarray(true_f0_hz, dtype=float)
    if estimate.shape != truth.shape:
        raise UsageError(
            f"f0_hz has shape {estimate.shape} and true_f0_hz has {truth.shape}; "
            "give the true pitch at each frame's time_s"
        )
    both = (estimate > 0) & (truth > 0)
    error_hz = np.abs(estimate[both] - truth[both])
    fine_hz = error_hz[error_hz <= _GROSS_ERROR * truth[both]]
    n_gross = error_hz.size - fine_hz.size
    n_misvoiced = int(np.count_nonzero((estimate > 0) != (truth > 0)))
    return PitchErrors(
        gpe_percent=_percent(n_gross, error_hz.size),
        fpe_hz=float(fine_hz.std()) if fine_hz.size else math.nan,
        vde_percent=_percent(n_misvoiced, truth.size),
        ffe_percent=_percent(n_misvoiced + n_gross, truth.size),
    )
