"""What a detector file holds, as plain data. The core does the parsing, checking and writing."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from birdcore._core import detect as _detect
from birdcore._core import detector_model as _file
from birdcore.errors import InputError, UsageError, warn
from birdcore.io.matfile import is_matfile
from birdcore.io.output import write_text
from birdcore.io.text import PathLike, read_bytes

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
class Layer:
    weights: Floats  # [unit, input]; the first layer's input is frame * n_bins + bin, oldest first
    biases: Floats
    activation: Literal["linear", "tanh", "logistic", "saturating", "relu"]


@dataclass(frozen=True)
class Target:
    name: str
    threshold: float = 0.5
    debounce_s: float = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class DetectorModel:
    """One detector file; docs/detector-file.md describes each part. Checked on construction."""

    spectrogram: SpectrogramSettings
    n_frames: int
    input_steps: tuple[Step, ...]
    layers: tuple[Layer, ...]
    output_steps: tuple[Step, ...] = ()
    targets: tuple[Target, ...]
    timing: Literal["frame", "interpolated"] = "frame"
    lead_s: float = 0.0
    provenance: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _file.validate(self)

    @property
    def rate_hz(self) -> float:
        return self.spectrogram.rate_hz

    @property
    def target_names(self) -> tuple[str, ...]:
        return tuple(target.name for target in self.targets)

    @classmethod
    def load(cls, path: PathLike) -> "DetectorModel":
        """Read birdcore's text, or the Gardner lab's text or MATLAB file."""
        if is_matfile(path):
            from birdcore.detect.gardner import load_mat

            return load_mat(path)
        text = read_bytes(path, what="detector file", max_bytes=_file.MAX_FILE_BYTES)
        return cls.from_text(text, name=os.fspath(path))

    @classmethod
    def from_text(cls, text: str | bytes, *, name: str = "detector") -> "DetectorModel":
        try:
            fields, warnings = _file.parse(text.encode() if isinstance(text, str) else text)
            fields["spectrogram"] = SpectrogramSettings(*fields["spectrogram"])
            nested = {"input_steps": Step, "layers": Layer, "output_steps": Step, "targets": Target}
            for key, kind in nested.items():
                fields[key] = tuple(kind(*values) for values in fields[key])
            model = cls(**fields)
        except UsageError as error:
            raise InputError(f"{name}: {error}") from None
        for warning in warnings:
            warn(f"{name}: {warning}")
        return model

    def to_text(self, *, lab_keys_only: bool = False) -> str:
        """With `lab_keys_only`, names, window kind, floor, debounce and timing are left out."""
        return _file.format(self, lab_keys_only)

    def save(self, path: PathLike) -> None:
        write_text(path, self.to_text())
