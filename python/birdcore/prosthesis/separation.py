"""How well a template tells motifs from calls and introductory notes, and where to cut."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Scores = NDArray[np.float64]

#: A false start counts this many misses. The bars are 1% and 5%.
FALSE_START_COST = 5.0


@dataclass(frozen=True)
class Separation:
    """The threshold, and the error rates that normal distributions predict for it."""

    threshold: float
    miss_fraction: float
    false_fraction: float
    margin: float  #: Between the two distributions, in the sum of their standard deviations.


def separate(motifs: Scores, notes: Scores, *, by_tails: bool) -> Separation:
    """Each score is the highest correlation that one motif's onset, or one note, reached.

    Arneodo et al. fit a normal distribution to each group. But notes are of several kinds, and
    only those most like the motif matter, so `by_tails` fits just the tails that face each other.
    """
    from scipy.special import log_ndtr

    if by_tails:
        motif_mean, motif_sd = _fit_tail(motifs, 0.5, 0.06)
        note_mean, note_sd = _fit_tail(notes, 0.8, 0.98)
    else:
        motif_mean, motif_sd = float(motifs.mean()), float(motifs.std(ddof=1))
        note_mean, note_sd = float(notes.mean()), float(notes.std(ddof=1))
    motif_sd, note_sd = max(motif_sd, 1e-4), max(note_sd, 1e-4)
    margin = (motif_mean - note_mean) / (motif_sd + note_sd)

    # Where the groups lie far apart, a narrow one must not pull the threshold right up to itself:
    # tomorrow's pressure will differ by more than today's scatter.
    room = max(0.0, motif_mean - note_mean - 2.5 * (motif_sd + note_sd)) / 5
    thresholds = np.linspace(min(note_mean, motif_mean), motif_mean, 400)
    log_costs = np.logaddexp(
        log_ndtr((thresholds - motif_mean) / (motif_sd + room)),
        np.log(FALSE_START_COST) + log_ndtr((note_mean - thresholds) / (note_sd + room)),
    )
    threshold = float(thresholds[np.argmin(log_costs)])
    z_scores = [(threshold - motif_mean) / motif_sd, (note_mean - threshold) / note_sd]
    miss_fraction, false_fraction = np.exp(log_ndtr(z_scores)).tolist()
    return Separation(threshold, miss_fraction, false_fraction, margin)


def _fit_tail(scores: Scores, inner: float, outer: float) -> tuple[float, float]:
    """The mean and standard deviation of the normal distribution through two quantiles."""
    from scipy.special import ndtri

    reach = 0.5 / len(scores)  # a few scores say nothing of a far quantile
    shares = [inner, float(np.clip(outer, reach, 1 - reach))]
    (at_inner, at_outer), (z_inner, z_outer) = (
        np.quantile(scores, shares, method="hazen"),
        ndtri(shares),
    )
    sd = float((at_outer - at_inner) / (z_outer - z_inner))
    return float(at_inner - z_inner * sd), sd
