"""The detector ``.mat`` files of every generation of the Gardner lab's trainer."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from birdcore.detect.parts import Layer, SpectrogramSettings, Step, Target
from birdcore.errors import InputError, warn
from birdcore.io.gardner.params import target_name
from birdcore.io.matfile import read_variables
from birdcore.io.paths import PathLike

MAX_DETECTOR_BYTES = 64 << 20
_MIN_FFT_SIZE = 256  # The trainer pads shorter windows.
_TARGET_TIMES = ("toi", "times_of_interest_s", "times_of_interest")
_NAMES = (
    *("samplerate", "win_size", "fft_size", "FFT_SIZE", "fft_time_shift", "FFT_TIME_SHIFT"),
    *("freq_range", "freq_range_ds", "time_window_steps", "scaling", "trigger_thresholds"),
    *("mapstd_xmean", "mapstd_xstd", "mmminoffset", "mmmingain"),
    *("layer0", "bias0", "layer1", "bias1", *_TARGET_TIMES),
    *("mmmout_xmin", "mmmout_gain", "mmmout_ymin", "mmmoutoffset", "mmmoutgain"),
)


class _Arrays:
    """A file's variables. Where several names are given, the later ones are older spellings."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self.variables = read_variables(
            path, _NAMES, what="detector file", max_bytes=MAX_DETECTOR_BYTES
        )

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def array(self, *names: str, size: int | None = None) -> NDArray[np.float64]:
        name = next((name for name in names if name in self), None)
        if name is None:
            raise InputError(
                f"{self.path}: has no variable {names[0]}, so it is not a detector; give a "
                "detector_*.mat that the lab's trainer wrote (song.mat goes to birdcore train)"
            )
        values = self.variables[name]
        if not isinstance(values, np.ndarray) or not values.size or not np.isfinite(values).all():
            raise InputError(f"{self.path}: {name} must hold finite numbers")
        if size is not None and values.size != size:
            raise InputError(
                f"{self.path}: {name} has {values.size} values where the network needs {size}"
            )
        return np.asarray(values, np.float64)

    def vector(self, *names: str, size: int | None = None) -> NDArray[np.float64]:
        return self.array(*names, size=size).ravel()

    def number(self, *names: str) -> float:
        return float(self.vector(*names, size=1)[0])

    def count(self, *names: str) -> int:
        value = self.number(*names)
        if value % 1 or not 1 <= value <= 1 << 20:
            raise InputError(f"{self.path}: {names[0]} is {value:g}, but must be a count")
        return int(value)


def read_detector_mat(path: PathLike) -> dict[str, Any]:
    """Return the fields of a `DetectorModel` that computes what the trainer computed."""
    file = _Arrays(path)
    n_hidden, n_outputs = file.vector("bias0").size, file.vector("bias1").size
    bins, n_frames = _bins(file), file.count("time_window_steps")
    spectrogram = _spectrogram(file, bins)
    n_inputs = len(bins) * n_frames
    hidden = _layer(file, 0, n_hidden, n_inputs)
    kept = np.tile(np.array(bins) < spectrogram.fft_size // 2, n_frames)
    if not kept.all():
        warn(
            f"{file.path}: its band includes the Nyquist bin, which birdcore and the Swift program "
            "never use, so scores differ slightly from the trainer's; evaluate it before use"
        )
    normalisation, scaling = _input_steps(file, n_inputs)
    scaling = Step(scaling.function, scaling.offsets[kept], scaling.gains[kept], scaling.y_offset)
    output_map = Step(
        "mapminmax",
        file.vector("mmmout_xmin", "mmmoutoffset", size=n_outputs),
        file.vector("mmmout_gain", "mmmoutgain", size=n_outputs),
        file.number("mmmout_ymin") if "mmmout_ymin" in file else -1.0,
    )
    return dict(  # noqa: C408
        spectrogram=spectrogram,
        n_frames=n_frames,
        input_steps=(normalisation, scaling),
        layers=(
            Layer(hidden[:, kept], file.vector("bias0"), "tanh"),
            Layer(_layer(file, 1, n_outputs, n_hidden), file.vector("bias1"), "linear"),
        ),
        output_steps=(output_map,),
        targets=_targets(file, n_outputs),
        provenance={"converted_from": Path(file.path).name.encode(errors="replace").decode()},
    )


def _bins(file: _Arrays) -> range:
    """The trainer lists its bins, counting from 1."""
    listed = file.vector("freq_range_ds")
    if listed[0] % 1 or not 1 <= listed[0] <= 1 << 20 or np.any(np.diff(listed) != 1):
        raise InputError(f"{file.path}: freq_range_ds must list consecutive bins, counted from 1")
    return range(int(listed[0]) - 1, int(listed[-1]))


def _spectrogram(file: _Arrays, bins: range) -> SpectrogramSettings:
    rate_hz, window_samples = (
        file.number("samplerate"),
        file.count("win_size", "fft_size", "FFT_SIZE"),
    )
    fft_size = max(_MIN_FFT_SIZE, 1 << (window_samples - 1).bit_length())
    if "FFT_TIME_SHIFT" in file and "fft_time_shift" not in file:  # Then in seconds.
        hop_samples = int(np.clip(file.number("FFT_TIME_SHIFT") * rate_hz + 1e-4, 0, 1 << 30))
    else:
        hop_samples = file.count("fft_time_shift")
    if bins[-1] > fft_size // 2:
        raise InputError(f"{file.path}: freq_range_ds goes beyond an FFT of {fft_size} samples")
    if str(file.variables.get("scaling", "linear")) != "linear":
        raise InputError(f"{file.path}: scaling must be 'linear', as the lab's trainer writes it")
    # Limits between bin centres select the same bins however a program rounds.
    bin_hz = rate_hz / fft_size
    low_hz, high_hz = max(bins[0] - 0.5, 0) * bin_hz, min((bins[-1] + 0.5) * bin_hz, rate_hz / 2)
    settings = SpectrogramSettings(
        rate_hz, fft_size, window_samples, hop_samples, "symmetric", low_hz, high_hz
    )
    if "freq_range" in file:
        low_hz, high_hz = file.vector("freq_range", size=2).tolist()
        if 0 <= low_hz < high_hz <= rate_hz / 2:
            stated = dataclasses.replace(settings, low_hz=low_hz, high_hz=high_hz)
            selects = range(math.ceil(low_hz / bin_hz), math.floor(high_hz / bin_hz) + 1)
            return stated if selects == bins else settings
    return settings


def _layer(file: _Arrays, index: int, n_units: int, n_inputs: int) -> NDArray[np.float64]:
    weights = file.array(f"layer{index}")
    if weights.shape != (n_units, n_inputs):
        raise InputError(
            f"{file.path}: layer{index} is {' x '.join(map(str, weights.shape))} where the other "
            f"variables call for {n_units} x {n_inputs}"
        )
    return weights


def _input_steps(file: _Arrays, n_inputs: int) -> tuple[Step, Step]:
    """The first step is recorded nowhere; the generation of the second tells which it was."""
    if "mmminoffset" in file and "mapstd_xmean" not in file:
        offsets, gains = (file.vector(name, size=n_inputs) for name in ("mmminoffset", "mmmingain"))
        return Step("l2normalize"), Step("mapminmax", offsets, gains, -1.0)
    mean, deviation = (file.vector(name, size=n_inputs) for name in ("mapstd_xmean", "mapstd_xstd"))
    # The trainer's z-score divides by n - 1 and normalizestd by n; the map makes up the difference.
    ratio = math.sqrt((n_inputs - 1) / n_inputs)
    gains = ratio / np.where(deviation == 0, 1, deviation)
    return Step("normalizestd"), Step("mapstd", mean / ratio, gains)


def _targets(file: _Arrays, n_outputs: int) -> tuple[Target, ...]:
    # The trainer fires above its threshold, and birdcore at or above.
    thresholds = file.vector("trigger_thresholds", size=n_outputs).astype(np.float32)
    raised = np.nextafter(thresholds, np.float32(np.inf)).tolist()
    return tuple(map(Target, _target_names(file, n_outputs), raised))


def _target_names(file: _Arrays, n_outputs: int) -> list[str]:
    """Moments such as ``150ms`` if the file says which are this network's, or else numbers."""
    for variable in _TARGET_TIMES:
        times_s = file.variables.get(variable)
        if isinstance(times_s, np.ndarray) and times_s.size == n_outputs:
            names = [target_name(time_s) for time_s in times_s.ravel().tolist() if 0 <= time_s < 60]
            if len(set(names)) == n_outputs:
                return names
    return [str(output) for output in range(n_outputs)]
