"""From pitch and index at each frame to a smooth path in (alpha, beta)."""

from dataclasses import dataclass

import numpy as np

from birdcore.syrinx.bank import Floats
from birdcore.syrinx.fitting.features import Features
from birdcore.syrinx.fitting.pitch_table import USUAL_ALPHA, PitchTable
from birdcore.syrinx.signals import Mask, convolve, fill, first_order, neighbours, runs, smooth
from birdcore.syrinx.voice import REST_ALPHA, REST_BETA

MAX_ALPHA_HZ = 1500.0
"""Above this the tract leaves little but the fundamental, and the index says nothing of alpha."""

_ALPHA_SMOOTHING_S = 0.004
_JOIN_S = 0.001
_LEAD_IN_S = 0.012  # muted, so that the labia have settled when the gain opens
_LEAP_S = 0.008
_MAX_MISS = 0.02  # of the index
_FRAMES_PER_MATCH = 2000  # bounds the memory


@dataclass(frozen=True, eq=False)
class GesturePath:
    """Gestures at each frame, without their gain."""

    alpha: Floats
    beta: Floats
    f0_hz: Floats
    """What the gestures aim at, also in unvoiced frames."""
    matched: Mask
    """Where the curve of equal pitch had a point with the recording's index."""


def continuous_pitch(features: Features, table: PitchTable) -> Floats:
    """A pitch for every frame. Unvoiced frames take it from the nearest note of their syllable."""
    log_f0, n_leap = np.log(features.f0_hz), _LEAP_S / features.hop_s
    filled = fill(log_f0, features.sounding, n_leap)
    if (low := features.f0_hz <= MAX_ALPHA_HZ).any():
        # Long noise beside a whistle is better sung as the bird's usual stack.
        frames = np.arange(len(log_f0))
        distance = np.abs(np.array(neighbours(features.voiced)) - frames).min(axis=0)
        noise = (filled > np.log(2 * MAX_ALPHA_HZ)) & (distance > n_leap)
        filled[noise] = np.where(distance[noise] > 2 * n_leap, np.median(log_f0[low]), np.nan)
        filled = fill(filled, features.sounding)
    return np.asarray(np.clip(np.exp(filled), table.f0_hz[0], table.f0_hz[-1]))


def follow_frames(features: Features, table: PitchTable, f0_hz: Floats, sci: Floats) -> GesturePath:
    """Match every frame, smooth alpha, and then choose beta so that the pitch stays exact."""
    found, matched = _match(table, f0_hz, sci, (features.f0_hz <= MAX_ALPHA_HZ) & np.isfinite(sci))
    # Loud frames count most: at a syllable's edges the window is half empty and the index off.
    log_alpha = smooth(np.log(found), features.level**2, _ALPHA_SMOOTHING_S / features.hop_s)
    # A note that only grazes the limit keeps the alpha of its neighbours.
    log_alpha[f0_hz > 1.1 * MAX_ALPHA_HZ] = np.log(USUAL_ALPHA)
    if np.isnan(log_alpha[features.sounding]).all():
        log_alpha[:] = np.log(USUAL_ALPHA)
    log_alpha = fill(log_alpha, features.sounding)
    log_alpha = smooth(log_alpha, np.ones(len(f0_hz)), _JOIN_S / features.hop_s)
    alpha = np.clip(np.exp(log_alpha), *table.alpha_range(f0_hz))
    return GesturePath(alpha, table.beta(alpha, f0_hz), f0_hz, matched)


def follow_segments(
    features: Features, table: PitchTable, segment_s: float, hold: bool
) -> GesturePath:
    """As Sanz Perl et al.: one point for each segment, then joined by lines, or held through it."""
    f0_hz = continuous_pitch(features, table)
    n_frames = segment_s / features.hop_s
    pieces = [
        piece
        for run in runs(features.sounding)
        for piece in np.array_split(
            np.arange(run.start, run.stop), max(round((run.stop - run.start) / n_frames), 1)
        )
    ]
    pitches_hz = np.array([np.median(f0_hz[piece]) for piece in pieces])
    indices = np.array([_median_if_mostly_known(features.sci[piece]) for piece in pieces])
    informative = (pitches_hz <= MAX_ALPHA_HZ) & np.isfinite(indices)
    alphas, hits = _match(table, pitches_hz, indices, informative)
    alphas[~informative] = USUAL_ALPHA

    points = np.full((3, len(f0_hz)), np.nan)
    matched = np.zeros(len(f0_hz), bool)
    columns = np.transpose([alphas, table.beta(alphas, pitches_hz), pitches_hz])
    for piece, column, hit in zip(pieces, columns, hits, strict=True):
        points[:, piece if hold else piece[[len(piece) // 2]]] = column[:, None]
        matched[piece] = hit
    alpha, beta, f0_hz = (fill(row, features.sounding) for row in points)
    return GesturePath(alpha, beta, f0_hz, matched)


def lag(path: GesturePath, features: Features, smoothing_s: float) -> GesturePath:
    """Sanz Perl's equation 9 with unit gain, started afresh at each syllable."""
    lagged = np.full((3, len(path.alpha)), np.nan)
    for run in runs(features.sounding):
        for row, values in zip(lagged, (path.alpha, path.beta, path.f0_hz), strict=True):
            row[run] = first_order(values[run], smoothing_s, features.hop_s)
    alpha, beta, f0_hz = (fill(row, features.sounding) for row in lagged)
    return GesturePath(alpha, beta, f0_hz, path.matched)


def with_rests(path: GesturePath, features: Features) -> tuple[Floats, Floats]:
    """Alpha and beta, at rest wherever there is time for it between syllables."""
    n_lead = round(_LEAD_IN_S / features.hop_s)
    reach = np.r_[np.ones(n_lead + 3), np.zeros(n_lead - 2)]  # far ahead, and two frames behind
    busy = convolve(features.sounding, reach) > 0
    return np.where(busy, path.alpha, REST_ALPHA), np.where(busy, path.beta, REST_BETA)


def _match(table: PitchTable, f0_hz: Floats, sci: Floats, informative: Mask) -> tuple[Floats, Mask]:
    alpha, miss = np.full((2, len(f0_hz)), np.nan)
    for part in np.array_split(np.flatnonzero(informative), len(f0_hz) // _FRAMES_PER_MATCH + 1):
        alpha[part], miss[part] = table.match(f0_hz[part], sci[part])
    return alpha, np.abs(miss) <= _MAX_MISS


def _median_if_mostly_known(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if 2 * len(known) >= len(values) else np.nan
