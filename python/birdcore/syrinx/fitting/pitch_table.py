"""The voice read backwards: which beta gives a pitch at each alpha, and how that sounds."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from birdcore.errors import UsageError
from birdcore.syrinx.bank import Floats, fold_beta
from birdcore.syrinx.settings import VoiceSettings
from birdcore.syrinx.timbre import voice_map

USUAL_ALPHA = 0.15
_USUAL_ROW = 16
ALPHAS = USUAL_ALPHA * 1.07 ** (np.arange(35.0) - _USUAL_ROW)  # 0.05 to 0.51

# Near the fold, pitch goes as the square root of beta's distance from it, and far away as the
# square root of beta. Against that root, on logarithmic axes, the table is nearly a straight line.
_ROOTS = np.geomspace(0.025, 3.3, 96)
_N_PITCHES = 256
_MARGIN = 1.2
_MIN_HZ, _MAX_HZ = 230.0, 12_000.0  # the high-pass lies just below, the end of hearing above


@dataclass(frozen=True, eq=False)
class PitchTable:
    """Arrays over (ALPHAS, f0_hz): each column is one curve of equal pitch."""

    f0_hz: Floats
    has_pitch: NDArray[np.bool_]
    """Low notes exist only where the fold lies on the cycle: for alpha above 0.085."""
    log_root: Floats
    log_sci: Floats
    log_rms: Floats

    def beta(self, alpha: ArrayLike, f0_hz: ArrayLike) -> Floats:
        """The tension that gives this pitch at this pressure."""
        return fold_beta(alpha) + np.exp(2 * self._read(self.log_root, alpha, f0_hz))

    def rms(self, alpha: ArrayLike, f0_hz: ArrayLike) -> Floats:
        """The level at a gain of 1."""
        return np.exp(self._read(self.log_rms, alpha, f0_hz))

    def sci(self, alpha: ArrayLike, f0_hz: ArrayLike) -> Floats:
        """The spectral content index."""
        return np.exp(self._read(self.log_sci, alpha, f0_hz))

    def alpha_range(self, f0_hz: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest pressure at which each pitch can be sung."""
        possible = self.has_pitch[:, _locate(f0_hz, self.f0_hz)[0]]
        return ALPHAS[possible.argmax(axis=0)], ALPHAS[::-1][possible[::-1].argmax(axis=0)]

    def match(self, f0_hz: Floats, sci: Floats) -> tuple[Floats, Floats]:
        """Find the point of each curve of equal pitch whose index is nearest to `sci`.

        Returns its alpha, and the logarithm of the factor by which its index misses.
        """
        low, high = self.alpha_range(f0_hz)
        alphas = np.clip(ALPHAS[:, None], low, high)
        error = self._read(self.log_sci, alphas, f0_hz) - np.log(sci)
        before, rise = error[:-1], np.diff(error, axis=0)
        share = np.clip(-before / np.where(rise == 0, 1, rise), 0, 1)
        miss = before + share * rise
        found = alphas[:-1] * (alphas[1:] / alphas[:-1]) ** share
        # With some tracts a curve meets the index twice: take the point nearer the usual pressure.
        cost = np.abs(miss) + 1e-6 * np.abs(np.log(found / USUAL_ALPHA))
        best = cost.argmin(axis=0), np.arange(len(f0_hz))
        return found[best], miss[best]

    def _read(self, values: Floats, alpha: ArrayLike, f0_hz: ArrayLike) -> Floats:
        row, down = _locate(alpha, ALPHAS)
        column, right = _locate(f0_hz, self.f0_hz)
        upper = (1 - right) * values[row, column] + right * values[row, column + 1]
        lower = (1 - right) * values[row + 1, column] + right * values[row + 1, column + 1]
        return np.asarray((1 - down) * upper + down * lower)


def _locate(values: ArrayLike, grid: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The cell of a geometric grid that holds each value, and how far into it the value lies."""
    position = np.log(np.clip(values, grid[0], grid[-1]) / grid[0]) / np.log(grid[1] / grid[0])
    cell = np.minimum(position.astype(int), len(grid) - 2)
    return cell, position - cell


@functools.lru_cache(maxsize=32)
def pitch_table(settings: VoiceSettings) -> PitchTable:
    """Run the bank with the integrator and tract that will play the result."""
    if settings.source != "normal_form":
        raise UsageError("gestures can be fitted only for the normal form; use source=normal_form")
    beta = fold_beta(ALPHAS)[:, None] + _ROOTS**2
    voices = voice_map(ALPHAS[:, None], beta, settings=settings)
    f0_hz = voices.f0_hz

    usable = [_rising(row) for row in f0_hz]
    if min(map(len, usable)) < 2:
        raise UsageError(f"the voice hardly sings with gamma {settings.gamma:g}; use about 24000")
    reachable = np.array([row[kept[[0, -1]]] for row, kept in zip(f0_hz, usable, strict=True)])
    low_hz, high_hz = reachable[_USUAL_ROW]
    grid_hz = np.geomspace(max(low_hz, _MIN_HZ), min(high_hz, _MAX_HZ), _N_PITCHES)

    def by_pitch(values: Floats) -> Floats:
        rows = zip(f0_hz, np.broadcast_to(values, beta.shape), usable, strict=True)
        return np.array(
            [np.interp(np.log(grid_hz), np.log(f[k]), np.log(v[k])) for f, v, k in rows]
        )

    # Where a row has only just begun to sing, it is too steep to interpolate.
    has_pitch = (grid_hz >= _MARGIN * reachable[:, :1]) & (grid_hz <= reachable[:, 1:])
    has_pitch[_USUAL_ROW] = True
    logs = (by_pitch(values) for values in (_ROOTS, voices.sci, voices.rms))
    return PitchTable(grid_hz, has_pitch, *logs)


def _rising(f0_hz: Floats) -> NDArray[np.intp]:
    """The voices of one row that sing, each higher than all before it."""
    f0_hz = np.where(f0_hz < 20_000, f0_hz, 0)  # higher ones alias in the bank; NaN diverged
    return np.flatnonzero(f0_hz > np.maximum.accumulate(np.r_[0, f0_hz[:-1]]))
