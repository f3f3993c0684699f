"""From moments that both recorders saw to the time of any other moment.

Two clocks differ by an offset that drifts slowly, and that steps wherever either lost samples.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Seconds = NDArray[np.float64]

_LEAST_STEP_S = 2e-4  # The shortest blocks of a sound card last longer.
_STEP_IN_SPREADS = 6
_WANDER = 5e-6  # of the drift, as the room's temperature changes
_MOST_DRIFT = 1e-3
_FEWEST_IN_STRETCH = 3
_SMOOTHED_S = 20.0


class Matches(NamedTuple):
    """The same moments on both clocks, in order.

    Attributes:
        lost_s: What the rig reckons that it had lost by then; NaN if that is unknown.
        covered_s: How near to one of them a moment surely has its offset.
        reach_s: How far past the first and the last the offset is trusted.
    """

    run_s: Seconds
    other_s: Seconds
    lost_s: Seconds
    covered_s: float
    reach_s: float


@dataclass(frozen=True, eq=False)
class ClockMap:
    """Stretches of matches with no step inside, each of which has its own offset."""

    matches: Matches
    stretches: list[NDArray[np.intp]]
    drift: float

    @classmethod
    def fit(cls, matches: Matches) -> ClockMap:
        """Matches that agree with no neighbour are left out."""
        run_s, offsets_s = matches.run_s, matches.other_s - matches.run_s
        stretches: list[NDArray[np.intp]] = []
        kept, drift = np.arange(len(run_s)), 0.0
        for _ in range(2):  # Without the strays, the stretches on both sides of one join.
            apart_s, changes_s = np.diff(run_s[kept]), np.diff(offsets_s[kept])
            is_plain = (np.abs(changes_s) < 0.02 + _MOST_DRIFT * apart_s) & (apart_s > 0)
            if not is_plain.any():
                return cls(matches, [], 0.0)
            slopes, weights = changes_s[is_plain] / apart_s[is_plain], apart_s[is_plain]
            drift = float(np.quantile(slopes, 0.5, weights=weights, method="inverted_cdf"))
            sizes_s = np.abs(changes_s - drift * apart_s)
            least_s = max(
                _LEAST_STEP_S, _STEP_IN_SPREADS * 1.48 * float(np.median(sizes_s[is_plain]))
            )
            parts = np.split(kept, 1 + np.flatnonzero(sizes_s > least_s + _WANDER * apart_s))
            if not (stretches := [part for part in parts if len(part) >= _FEWEST_IN_STRETCH]):
                return cls(matches, [], 0.0)
            kept = np.concatenate(stretches)
        return cls(matches, stretches, pooled_drift([cls(matches, stretches, drift)]))

    def _smoothed_offsets_s(self, stretch: NDArray[np.intp]) -> Seconds:
        run_s = self.matches.run_s[stretch]
        level_s = self.matches.other_s[stretch] - (1 + self.drift) * run_s
        totals_s = np.append(0, np.cumsum(level_s - level_s[0]))
        first, end = np.searchsorted(run_s, [run_s - _SMOOTHED_S, run_s + _SMOOTHED_S])
        return np.asarray(level_s[0] + (totals_s[end] - totals_s[first]) / (end - first))

    @property
    def residuals_s(self) -> Seconds:
        """How far each match lies from the map."""
        run_s, other_s, *_ = self.matches
        return np.concatenate([
            other_s[one] - (1 + self.drift) * run_s[one] - self._smoothed_offsets_s(one)
            for one in self.stretches
        ])  # fmt: skip

    @property
    def n_steps(self) -> int:
        """Dropouts of either recorder, and restarts of the other."""
        run_s, other_s, *_ = self.matches
        lasts = [one[-1] for one in self.stretches[:-1]]
        firsts = [one[0] for one in self.stretches[1:]]
        apart_s = run_s[firsts] - run_s[lasts]
        steps_s = other_s[firsts] - other_s[lasts] - (1 + self.drift) * apart_s
        return int(np.sum(np.abs(steps_s) > 10 * _WANDER * apart_s))

    def other_times_s(self, times_s: Seconds, lost_s: Seconds) -> Seconds:
        """NaN beyond the matches, and for a moment that may lie on either side of a step."""
        run_s, _, matched_lost_s, covered_s, reach_s = self.matches
        found_s = np.full(len(times_s), np.nan)
        for index, stretch in enumerate(self.stretches):
            first, last = stretch[0], stretch[-1]
            is_inside = (times_s >= run_s[first] - covered_s) & (times_s <= run_s[last] + covered_s)
            is_near = (times_s >= run_s[first] - reach_s) & (times_s <= run_s[last] + reach_s)
            has_same_loss = [
                ~(np.abs(lost_s - matched_lost_s[end]) > 1e-5) for end in (first, last)
            ]
            # The rig counts a dropout no sooner than it happens, so that settles what follows one.
            before = self.stretches[index - 1][-1]
            if index == 0 or abs(matched_lost_s[first] - matched_lost_s[before]) > 1e-5:
                is_inside |= is_near & has_same_loss[0] & (times_s < run_s[first])
            if index == len(self.stretches) - 1:
                is_inside |= is_near & has_same_loss[1] & (times_s > run_s[last])
            offsets_s = np.interp(
                times_s[is_inside], run_s[stretch], self._smoothed_offsets_s(stretch)
            )
            found_s[is_inside] = (1 + self.drift) * times_s[is_inside] + offsets_s
        return found_s


def pooled_drift(maps: Sequence[ClockMap]) -> float:
    """How much faster the other clock runs: one least-squares slope for every stretch."""
    covariance = variance = 0.0
    for one in maps:
        for stretch in one.stretches:
            run_s, other_s = one.matches.run_s[stretch], one.matches.other_s[stretch]
            run_s, other_s = run_s - run_s.mean(), other_s - other_s.mean()
            covariance += float(run_s @ (other_s - run_s))
            variance += float(run_s @ run_s)
    return covariance / variance
