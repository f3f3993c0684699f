"""Pairing the rig's sync pulses with edges on another recorder, by their irregular intervals."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from birdcore.neural.clock_map import Matches, Seconds
from birdcore.rig.experiment.model import SYNC_INTERVALS_S

# A TTL leaves when its block has been processed, so its intervals are less exact than a card's.
_TOLERANCES_S = (0.002, 0.015, 0.05)
_CHANCE = 1e-5  # of any false match between the two whole recordings


def match_pulses(run_s: Seconds, lost_s: Seconds, edges_s: Seconds, *, by_board: bool) -> Matches:
    """Every pulse in a row of intervals that chance would not give. The edges' clock may jump."""
    pairs: dict[int, int] = {}
    for tolerance_s in _TOLERANCES_S if by_board else _TOLERANCES_S[:1]:
        wider = _pairs(run_s, edges_s, tolerance_s)
        pairs = wider if len(wider) > 1.05 * len(pairs) else pairs
    own, others = np.array(sorted(pairs.items()), int).reshape(-1, 2).T
    return Matches(run_s[own], edges_s[others], lost_s[own], 1e-4, SYNC_INTERVALS_S[1])


def _pairs(run_s: Seconds, edges_s: Seconds, tolerance_s: float) -> dict[int, int]:
    from scipy.spatial import KDTree

    chance_of_one = 2 * tolerance_s / (SYNC_INTERVALS_S[1] - SYNC_INTERVALS_S[0])
    n_tries = max(1, len(run_s) * len(edges_s))
    n_intervals = math.ceil(math.log(_CHANCE / n_tries) / math.log(chance_of_one))
    if min(len(run_s), len(edges_s)) <= n_intervals:
        return {}
    own, others = (sliding_window_view(np.diff(s), n_intervals) for s in (run_s, edges_s))
    is_possible = np.all(np.abs(others - np.mean(SYNC_INTERVALS_S)) < 0.5 + 2 * tolerance_s, axis=1)
    if not len(possible := np.flatnonzero(is_possible)):
        return {}
    distances, nearest = KDTree(others[possible]).query(
        own, p=np.inf, distance_upper_bound=tolerance_s
    )
    return {
        int(first) + n: int(possible[nearest[first]]) + n
        for first in np.flatnonzero(np.isfinite(distances))
        for n in range(n_intervals + 1)
    }
