"""Log spectrograms that compare across sample rates, levels and background noise."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import InputError
from birdcore.io.audio.source import AudioSource

Floats = NDArray[np.float32]
Times = NDArray[np.float64]
Indices = NDArray[np.intp]

LOW_HZ, HIGH_HZ = 500.0, 9000.0
_NOISE_FACTOR = 6  # from the quietest block nearby to above the noise's usual peaks
_BLOCK_S, _REACH_BLOCKS = 0.032, 16  # "nearby" is half a second each way
_LOUDEST = 2.0**32  # beyond any scaling of real audio; its square still fits a float
_FRAMES_IN_CACHE = 128
_QUIETEST_POWER = 1e-18  # below the rounding noise of 24-bit audio


@dataclass(frozen=True)
class Grid:
    """Where frames and bands lie. Frame `k` is centred on `k * hop_s`, at any sample rate."""

    hop_s: float
    window_s: float
    n_bands: int
    high_hz: float
    range_db: float  # sound this far below the loudest nearby counts as silence
    compressed: bool = False  # a second logarithm, under which the foot of an edge counts most

    def frames(self, duration_s: float) -> int:
        """The nearest whole number of frames."""
        return round(duration_s / self.hop_s)


def search_grid(high_hz: float) -> Grid:
    """Resolves harmonics, which tell syllables apart."""
    return Grid(hop_s=0.004, window_s=0.010, n_bands=56, high_hz=high_hz, range_db=40)


def timing_grid(high_hz: float) -> Grid:
    """Resolves edges in time, and ignores small changes of pitch and loudness."""
    return Grid(
        hop_s=0.001, window_s=0.003, n_bands=16, high_hz=high_hz, range_db=60, compressed=True
    )


def read_padded(source: AudioSource, start: int, stop: int) -> Floats:
    """Samples `start` to `stop`, with silence outside the file and for NaN or infinity."""
    audio = np.zeros(stop - start, dtype=np.float32)
    first, last = max(start, 0), min(stop, source.n_samples)
    if first < last:
        inside = source.read(first, last)
        audio[first - start : first - start + inside.size] = inside
    if not -_LOUDEST <= audio.min(initial=0) <= audio.max(initial=0) <= _LOUDEST:
        audio[~(np.abs(audio) <= _LOUDEST)] = 0
    return audio


def band_power(
    source: AudioSource, grid: Grid, first: int, stop: int, *, origin_s: float = 0.0
) -> Floats:
    """Power in frames `first` to `stop`, counted from `origin_s`: (n_frames, n_bands)."""
    from scipy.fft import rfft

    if source.rate_hz < 2 * grid.high_hz:
        raise InputError(
            f"{source.name}: at {source.rate_hz:g} Hz it lacks the example's band, which reaches "
            f"{grid.high_hz:g} Hz; take the example from a recording at this rate"
        )
    window, n_fft, pooling = _analysis(grid, source.rate_hz)
    centres = (origin_s + np.arange(first, stop) * grid.hop_s) * source.rate_hz
    starts = np.round(centres).astype(np.int64) - window.size // 2
    audio = read_padded(source, int(starts[0]) - 1, int(starts[-1]) + n_fft)
    audio = audio[1:] - audio[:-1]  # removes a DC offset, and keeps hum from leaking into the band
    frames = np.lib.stride_tricks.sliding_window_view(audio, n_fft)
    padded_window = np.pad(window, (0, n_fft - window.size))
    power = np.empty((stop - first, grid.n_bands), dtype=np.float32)
    for at in range(0, len(power), _FRAMES_IN_CACHE):
        batch = frames[starts[at : at + _FRAMES_IN_CACHE] - starts[0]]
        batch *= padded_window
        parts = rfft(batch).view(np.float32)[:, : len(pooling)]  # real and imaginary in turn
        np.matmul(parts * parts, pooling, out=power[at : at + _FRAMES_IN_CACHE])
    return power


def features(
    source: AudioSource, grid: Grid, first: int, stop: int, *, origin_s: float = 0.0
) -> Floats:
    """Log power above a local floor, so that silence is near 0 at any gain or noise colour.

    A frame's value does not depend on which stretch was asked for.
    """
    block = grid.frames(_BLOCK_S)
    first_block, stop_block = first // block - _REACH_BLOCKS, -(-stop // block) + _REACH_BLOCKS
    power = band_power(source, grid, first_block * block, stop_block * block, origin_s=origin_s)
    blocks = power.reshape(-1, block, grid.n_bands)
    blocks /= _floor(blocks, grid.range_db)[:, None, :]
    frames = np.log1p(power[first - first_block * block : stop - first_block * block])
    return np.log1p(frames) if grid.compressed else frames


def _floor(blocks: Floats, range_db: float) -> Floats:
    """For each block and band, the background noise plus a fraction of the loudest sound."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    steady = np.einsum("bfk->bk", blocks) / np.float32(blocks.shape[1])
    steady[np.einsum("bfk->bf", blocks).min(axis=1) < _QUIETEST_POWER] = (
        np.inf
    )  # zeros are not noise
    noise = minimum_filter1d(steady, 2 * _REACH_BLOCKS + 1, axis=0)
    noise[np.isinf(noise)] = 0
    loudest = maximum_filter1d(blocks.max(axis=(1, 2)), 2 * _REACH_BLOCKS + 1)
    floor: Floats = (
        _NOISE_FACTOR * noise + 10 ** (-range_db / 10) * loudest[:, None] + _QUIETEST_POWER
    )
    return floor


@lru_cache(maxsize=16)
def _analysis(grid: Grid, rate_hz: float) -> tuple[Floats, int, Floats]:
    """The window, the FFT size, and triangular bands shaped (2 * n_bins, n_bands)."""
    from scipy.fft import next_fast_len

    window = np.hanning(round(grid.window_s * rate_hz) | 1)
    n_fft = next_fast_len(window.size, real=True)
    centres_hz, width_hz = np.linspace(LOW_HZ, grid.high_hz, grid.n_bands, retstep=True)
    bins_hz = np.fft.rfftfreq(n_fft, 1 / rate_hz)
    bins_hz = bins_hz[bins_hz < grid.high_hz + max(width_hz, bins_hz[1])]
    distance = np.abs(bins_hz[:, None] - centres_hz) / max(width_hz, bins_hz[1])
    pooling = np.maximum(1 - distance, 0)
    pooling /= np.maximum(pooling.sum(axis=0), 1e-9)
    # Undo the tilt of the first difference.
    pooling /= (2 * np.sin(np.pi * np.maximum(bins_hz, bins_hz[1]) / rate_hz))[:, None] ** 2
    return (
        (window / window.sum()).astype(np.float32),
        n_fft,
        pooling.repeat(2, axis=0).astype(np.float32),
    )
