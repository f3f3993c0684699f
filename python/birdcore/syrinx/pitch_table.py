"""The voice read backwards: which beta gives a pitch at each alpha, and how that sounds."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from birdcore.errors import UsageError
from birdcore.syrinx.bank import Floats, fold_beta, steady_voices, windowed_rms
from birdcore.syrinx.settings import VoiceSettings

USUAL_ALPHA = 0.15
ALPHAS = USUAL_ALPHA * 1.15 ** np.arange(-8.0, 12.0)  # 0.049 to 0.70

# Near the fold, pitch goes as the square root of beta's distance from it, and far away as the
# square root of beta. Against that root, on logarithmic axes, the table is nearly a straight line.
_ROOTS = np.geomspace(0.025, 3.3, 96)
_N_PITCHES = 256
_MIN_HZ, _MAX_HZ = 230.0, 12_000.0  # the high-pass lies just below, the end of hearing above


@dataclass(frozen=True, eq=False)
class PitchTable:
    """Arrays over (ALPHAS, f0_hz): each column is one curve of equal pitch."""

    settings: VoiceSettings
    f0_hz: Floats
    reachable: Floats
    """Per alpha, the lowest and highest pitch. Below about 0.085 low notes do not exist."""
    log_root: Floats
    log_rms: Floats

    def beta(self, alpha: ArrayLike, f0_hz: ArrayLike) -> Floats:
        """The tension that gives this pitch at this pressure."""
        return fold_beta(alpha) + np.exp(2 * self._read(self.log_root, alpha, f0_hz))

    def rms(self, alpha: ArrayLike, f0_hz: ArrayLike) -> Floats:
        """The level at a gain of 1."""
        return np.exp(self._read(self.log_rms, alpha, f0_hz))

    def _read(self, values: Floats, alpha: ArrayLike, f0_hz: ArrayLike) -> Floats:
        row, down = _locate(alpha, ALPHAS)
        column, right = _locate(f0_hz, self.f0_hz)
        upper = (1 - right) * values[row, column] + right * values[row, column + 1]
        lower = (1 - right) * values[row + 1, column] + right * values[row + 1, column + 1]
        return np.asarray((1 - down) * upper + down * lower)


def _locate(values: ArrayLike, grid: Floats) -> tuple[np.ndarray, Floats]:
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
    batches = steady_voices(ALPHAS[:, None], beta, settings)
    measured = np.hstack([(f0_hz, windowed_rms(sound)) for f0_hz, sound in batches])
    f0_hz, rms = measured.reshape(2, *beta.shape)

    usable = [_rising(row) for row in f0_hz]
    if min(map(len, usable)) < 2:
        raise UsageError(f"the voice hardly sings with gamma {settings.gamma:g}; use about 24000")
    reachable = np.array([row[kept[[0, -1]]] for row, kept in zip(f0_hz, usable, strict=True)])
    low_hz, high_hz = reachable[np.searchsorted(ALPHAS, USUAL_ALPHA)]
    grid_hz = np.geomspace(max(low_hz, _MIN_HZ), min(high_hz, _MAX_HZ), _N_PITCHES)

    def by_pitch(values: Floats) -> Floats:
        rows = zip(f0_hz, np.broadcast_to(values, beta.shape), usable, strict=True)
        return np.array(
            [np.interp(np.log(grid_hz), np.log(f[k]), np.log(v[k])) for f, v, k in rows]
        )

    return PitchTable(settings, grid_hz, reachable, by_pitch(_ROOTS), by_pitch(rms))


def _rising(f0_hz: Floats) -> np.ndarray:
    """The voices of one row that sing, each higher than all before it."""
    f0_hz = np.where(f0_hz < 20_000, f0_hz, 0)  # higher ones alias in the bank; NaN diverged
    return np.flatnonzero(f0_hz > np.maximum.accumulate(np.r_[0, f0_hz[:-1]]))
