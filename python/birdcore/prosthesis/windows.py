"""The stretches of pressure on which a template is tried, gathered for one template length."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from birdcore.prosthesis.attempts import Attempts, Indices
from birdcore.prosthesis.pressure import RATE_HZ, Trace
from birdcore.prosthesis.separation import Scores

#: Windows quieter than this share of a motif's onset never start the voice.
GATE = 0.25
#: A start up to this many samples before a labelled onset still belongs to that motif.
EARLY = 2

_ONSET_REACH = 25  # samples after an onset in which a match is late, but not false
_MAX_MOTIFS = 200
_MAX_NOTES = 800


def unit(windows: Trace) -> Trace:
    """Zero mean and unit length along the last axis, so that a dot product is a correlation."""
    centred = windows - windows.mean(axis=-1, keepdims=True)
    return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-30))


@dataclass(frozen=True, eq=False)
class Windows:
    """All of unit length."""

    starts: Indices  #: [motif], as in Attempts
    onsets: Trace  #: [motif, EARLY + delay, sample], each ending that long after the onset
    spreads: Trace  #: [motif, EARLY + delay], their standard deviations before scaling
    usable: NDArray[np.bool_]  #: [motif, EARLY + delay], loud enough and in time
    rivals: Trace  #: [window, sample], outside motifs and loud enough
    owners: Indices  #: [window], the note to which each rival belongs, counted from 0
    inner: Trace  #: [window, sample], from later in the motifs
    min_spread: float

    def at_onsets(self, templates: Trace, biases: Trace) -> Scores:
        """[motif, EARLY + delay]; -1 where the prosthesis would not start."""
        return np.where(self.usable, correlate(self.onsets, templates, biases), -1.0)

    def note_scores(self, rival_scores: Scores) -> Scores:
        """The highest score of each note."""
        return np.maximum.reduceat(rival_scores, np.flatnonzero(np.diff(self.owners, prepend=-1)))


def correlate(windows: Trace, templates: Trace, biases: Trace) -> Scores:
    return np.asarray((windows @ templates.T + biases).max(axis=-1), np.float64)


def gather(attempts: Attempts, n_samples: int, max_delay_s: float) -> Windows:
    """Long recordings are thinned evenly, to as many motifs and notes as make a difference."""
    motifs = _thinned(len(attempts.onsets), _MAX_MOTIFS)
    starts = attempts.starts[motifs]
    ends = starts[:, None] + np.arange(-EARLY, int(max_delay_s * RATE_HZ) + 1)
    raw = attempts.excerpts(ends - n_samples + 1, n_samples)
    spreads = raw.std(axis=-1)
    min_spread = GATE * float(np.median(spreads[:, -1]))
    in_time = ends - attempts.onsets[motifs, None] < max_delay_s * RATE_HZ

    is_loud = _running_spread(attempts.pressure, n_samples) >= min_spread
    for shift in range(-EARLY, _ONSET_REACH):
        is_loud[attempts.starts + shift] = False
    is_rival = is_loud & ~attempts.in_motif
    is_rival[attempts.notes] = True  # so that even the faintest note has a score
    outside = np.flatnonzero(is_rival)
    owners = np.searchsorted((attempts.notes[1:] + attempts.notes[:-1]) / 2, outside)
    kept = np.isin(owners, _thinned(len(attempts.notes), _MAX_NOTES))
    inside = np.flatnonzero(is_loud & attempts.in_motif)
    inside = inside[
        np.isin(np.searchsorted(attempts.starts, inside) - 1, motifs[:: 1 + len(motifs) // 30])
    ]
    return Windows(
        starts=starts,
        onsets=unit(raw),
        spreads=spreads,
        usable=in_time & (spreads >= min_spread),
        rivals=unit(attempts.excerpts(outside[kept] - n_samples + 1, n_samples)),
        owners=np.unique(owners[kept], return_inverse=True)[1],
        inner=unit(attempts.excerpts(inside - n_samples + 1, n_samples)),
        min_spread=min_spread,
    )


def _thinned(n_items: int, n_wanted: int) -> Indices:
    return np.linspace(0, n_items - 1, min(n_items, n_wanted)).round().astype(np.intp)


def _running_spread(pressure: Trace, n_samples: int) -> NDArray[np.float64]:
    """The standard deviation of the window that ends at each sample."""
    from scipy.ndimage import uniform_filter1d

    values = pressure.astype(np.float64)
    mean, power = (
        uniform_filter1d(x, n_samples, mode="nearest", origin=(n_samples - 1) // 2)
        for x in (values, values**2)
    )
    return np.asarray(np.sqrt(np.maximum(power - mean**2, 0)))
