"""Spectrogram columns for a screen: a byte for each of 128 frequencies."""

import numpy as np
from numpy import fft  # now, so that a running rig loads no library when it is first watched
from numpy.typing import NDArray

N_BINS = 128
_WINDOW_S, _TOP_HZ, _RANGE_DB = 0.009, 10_000.0, 130.0


def window_samples(rate_hz: float) -> int:
    """Long enough to show the harmonics of a zebra finch."""
    return max(16, round(_WINDOW_S * rate_hz))


def top_hz(rate_hz: float) -> float:
    """The frequencies are evenly spaced below this."""
    return min(_TOP_HZ, rate_hz / 2)


def levels(frames: NDArray[np.float32], rate_hz: float) -> NDArray[np.uint8]:
    """From [..., window] to [..., bin], with 255 for a tone at full scale and 0 for 130 dB less."""
    taper = np.hanning(frames.shape[-1]).astype(np.float32)
    n_fft = 1 << (frames.shape[-1] - 1).bit_length()
    bins = np.round((np.arange(N_BINS) + 0.5) / N_BINS * top_hz(rate_hz) / rate_hz * n_fft)
    with np.errstate(all="ignore"):  # Damaged samples show as blanks.
        sizes = np.abs(fft.rfft(frames * (taper * 2 / taper.sum()), n_fft)[..., bins.astype(int)])
        scaled = 255 * (1 + 20 * np.log10(sizes) / _RANGE_DB)
        return np.asarray(np.clip(np.nan_to_num(scaled), 0, 255), np.uint8)
