"""What a detector file holds, as plain data. The core does the parsing, checking and writing."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from birdcore._core import detector_model as _file
from birdcore.detect.parts import Convolution, Layer, SpectrogramSettings, Step, Target
from birdcore.errors import InputError, UsageError, warn
from birdcore.io.file_kinds import Kind
from birdcore.io.matfile import is_matfile
from birdcore.io.output import write_text
from birdcore.io.paths import PathLike
from birdcore.io.text import read_bytes

_NESTED = {
    "input_steps": Step,
    "convolutions": Convolution,
    "layers": Layer,
    "output_steps": Step,
    "targets": Target,
}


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
    convolutions: tuple[Convolution, ...] = ()  # between the spectrogram and the layers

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
            from birdcore.detect.gardner_mat import read_detector_mat

            try:
                with np.errstate(all="ignore"):  # Whatever overflows is refused.
                    return cls(**read_detector_mat(path))
            except UsageError as error:
                raise InputError(f"{path}: {error}") from None
        text = read_bytes(path, what="detector file", max_bytes=_file.MAX_FILE_BYTES)
        return cls.from_text(text, name=os.fspath(path))

    @classmethod
    def from_text(cls, text: str | bytes, *, name: str = "detector") -> "DetectorModel":
        try:
            fields, warnings = _file.parse(text.encode() if isinstance(text, str) else text)
            fields["spectrogram"] = SpectrogramSettings(*fields["spectrogram"])
            for key, kind in _NESTED.items():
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
        write_text(path, self.to_text(), Kind.DETECTOR)
