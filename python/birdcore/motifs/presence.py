"""Whether a match of the motif, whole or partial, holds a given moment of it."""

import numpy as np

from birdcore.motifs.motif import Match, Motif

DOUBT_S = 0.04  # either side of a doubtful match
_ENOUGH_CONTEXT_S = 0.15  # two syllables or so: one alone may be a look-alike
# Correlations as shares of what is usual.
_CLEAR, RECOGNISABLE, _TRACE = 0.8, 0.6, 0.35


def is_sung(motif: Motif, rendition: Match, moment_s: float) -> bool | None:
    """Whether a rendition holds a moment of the motif; None if that is doubtful."""
    spans_s = motif.spans_s
    piece = max(int(np.searchsorted(spans_s[:, 0], moment_s - 0.015)) - 1, 0)  # the one just heard
    similarity = rendition.correlations / motif.usual
    if rendition.complete:
        return True if similarity[piece] >= RECOGNISABLE else None
    sung, correlations = rendition.sung, rendition.correlations
    context_s = np.diff(spans_s[sung]).sum()
    # A run of look-alikes matches well, but worse than even the poor true renditions do.
    poor = np.minimum(motif.low - (motif.usual - motif.low) / 2, 0.92 * motif.usual)
    genuine = context_s >= _ENOUGH_CONTEXT_S and correlations[sung].mean() >= poor[sung].mean()
    if piece not in sung:  # just beyond the run, the syllable may be masked or broken off
        adjacent = piece in (sung.start - 1, sung.stop)
        return None if genuine and adjacent and similarity[piece] >= _TRACE else False
    if genuine:
        return True if similarity[piece] >= _CLEAR else None
    plausible = context_s >= 2 * _ENOUGH_CONTEXT_S or correlations[piece] >= motif.low[piece]
    return None if plausible else False
