"""The parts of a detector, as plain data. docs/detector-file.md describes each."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from birdcore._core import detect as _detect

Floats = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class SpectrogramSettings:
    """The defaults are the published geometry at 44.1 kHz."""

    rate_hz: float = 44100.0
    fft_size: int = 256
    window_samples: int = 256
    hop_samples: int = 66
    window: Literal["symmetric", "periodic"] = "symmetric"  # Hamming, with divisor n - 1 or n
    low_hz: float = 1000.0
    high_hz: float = 8000.0
    scaling: Literal["linear", "log", "db"] = "linear"
    magnitude_floor: float = 0.0  # added before a logarithm

    @property
    def bins(self) -> range:
        """The FFT bins within the band."""
        first, count = _detect.bin_range(self)
        return range(first, first + count)

    @property
    def first_frame_end(self) -> int:
        """Frame j ends after first_frame_end + j * hop_samples samples."""
        return max(self.window_samples, self.hop_samples)


def spectrogram(audio: Floats, settings: SpectrogramSettings) -> NDArray[np.float32]:
    """The frames [frame, bin] that a detector sees; a frame that is not finite is all zeros."""
    return _detect.spectrogram(audio, settings)


@dataclass(frozen=True, eq=False)
class Step:
    """A normalisation. The two maps compute (x - offsets) * gains + y_offset."""

    function: Literal["l2normalize", "normalize", "normalizestd", "mapminmax", "mapstd"]
    offsets: Floats = field(default_factory=lambda: np.empty(0))
    gains: Floats = field(default_factory=lambda: np.empty(0))
    y_offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Convolution:
    """A causal convolution over frames, followed by a ReLU."""

    weights: Floats  # [unit, tap, input], oldest tap first
    biases: Floats
    dilation: int = 1  # frames from one tap to the next
    is_residual: bool = False  # the sums of the convolution before are added to its own

    @property
    def n_taps(self) -> int:
        return len(self.weights[0])


@dataclass(frozen=True, eq=False)
class Layer:
    weights: Floats  # [unit, input]; the first layer's input is frame * n_bins + bin, oldest first
    biases: Floats
    activation: Literal["linear", "tanh", "logistic", "saturating", "relu"]


@dataclass(frozen=True)
class Target:
    name: str
    threshold: float = 0.5
    debounce_s: float = 0.1
