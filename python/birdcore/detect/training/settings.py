"""What the user may set for training, and the plan that follows from it and from the marks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from birdcore._core.detect import MIN_FFT_SIZE
from birdcore.detect.limits import check_setting
from birdcore.detect.marks.model import TOLERANCE_S, Marks
from birdcore.detect.parts import SpectrogramSettings, Target
from birdcore.errors import UsageError

Recipe: TypeAlias = Literal["robust", "paper"]

_WINDOW_S = 0.0065  # The nearest power of two is the published 256 samples from 28 to 55 kHz.
#: Least and most by default. Hearing the previous syllable tells a target from another bird's.
_CONTEXT_S = {"robust": (0.100, 0.140), "paper": (0.050, 0.050)}
_HIDDEN_UNITS = (8, 16)
_WEIGHTS_PER_TARGET = 35_000  # In the first layer, where a frame's time goes.
_MAX_WEIGHTS = 4_000_000
_DEBOUNCE_S = 0.1


@dataclass(frozen=True, kw_only=True)
class TrainingSettings:
    """The options of training. Each comment ends with what None, the default, stands for."""

    rate_hz: float | None = None  #: The detector's rate; that of most renditions.
    fft_size: int | None = None  #: Samples in a window; about 6 ms.
    frame_interval_s: float | None = None  #: 1.5 ms.
    low_hz: float | None = None  #: 1 kHz.
    high_hz: float | None = None  #: 8 kHz, or what the rate allows.
    context_s: float | None = None  #: How much recent sound the network sees; to 140 ms, paper 50.
    n_hidden: int | None = None  #: First-layer units for each target; up to 16, paper 4.
    miss_cost: float | None = None  #: The cost of a miss, where a false positive costs 1; 1.
    tolerance_s: float | None = None  #: How far from the true moment a hit may be; 10 ms.
    debounce_s: float | None = None  #: 100 ms, or less for a syllable that repeats sooner.
    target_width_s: float | None = None  #: Sigma of the paper's Gaussian target; 2 ms.

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            check_setting(name, value)

    def given(self) -> dict[str, Any]:
        """The settings that are not left to their defaults."""
        return {name: value for name, value in asdict(self).items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The shape of the detector to be trained, and the settings in force."""

    recipe: Recipe
    spectrogram: SpectrogramSettings
    n_frames: int
    n_hidden: int  #: For each target.
    targets: tuple[Target, ...]
    lead_s: float
    miss_cost: float
    tolerance_s: float
    target_width_s: float

    @property
    def names(self) -> tuple[str, ...]:
        """The targets' names, in the order of the outputs."""
        return tuple(target.name for target in self.targets)

    @property
    def hop_s(self) -> float:
        """The true frame interval."""
        return self.spectrogram.hop_samples / self.spectrogram.rate_hz

    @property
    def span_s(self) -> float:
        """How much audio one input covers."""
        first_s = self.spectrogram.first_frame_end / self.spectrogram.rate_hz
        return first_s + (self.n_frames - 1) * self.hop_s


def make_plan(
    marks: Sequence[Marks],
    names: Sequence[str],
    rate_hz: float,
    *,
    recipe: Recipe,
    lead_s: float,
    settings: TrainingSettings,
) -> Plan:
    """Fill in what the settings leave open. `rate_hz` is the rate of most renditions."""
    spectrogram = _spectrogram(settings.rate_hz or rate_hz, recipe, settings)
    hop_s = spectrogram.hop_samples / spectrogram.rate_hz
    context_s = settings.context_s or _context_s(marks, recipe, spectrogram, lead_s)
    n_frames = max(1, math.floor(context_s / hop_s + 1e-9))
    n_inputs = n_frames * len(spectrogram.bins)
    affordable = int(np.clip(_WEIGHTS_PER_TARGET // n_inputs, *_HIDDEN_UNITS))
    n_hidden = settings.n_hidden or (4 if recipe == "paper" else affordable)
    if (n_weights := n_inputs * n_hidden * len(names)) > _MAX_WEIGHTS:
        raise UsageError(
            f"the network would have {n_weights:,} weights, and the limit is {_MAX_WEIGHTS:,}; "
            "lower --hidden, --context or --fft-size, or train fewer targets at once"
        )
    targets = tuple(Target(name, 0.5, _debounce_s(marks, name, settings)) for name in names)
    return Plan(
        recipe=recipe,
        spectrogram=spectrogram,
        n_frames=n_frames,
        n_hidden=n_hidden,
        targets=targets,
        lead_s=lead_s,
        miss_cost=settings.miss_cost or 1.0,
        tolerance_s=settings.tolerance_s or TOLERANCE_S,
        target_width_s=settings.target_width_s or 0.002,
    )


def _spectrogram(rate_hz: float, recipe: Recipe, settings: TrainingSettings) -> SpectrogramSettings:
    window_samples = settings.fft_size or 2 ** round(math.log2(_WINDOW_S * rate_hz))
    low_hz = 1000.0 if settings.low_hz is None else settings.low_hz
    high_hz = settings.high_hz or min(8000.0, 0.45 * rate_hz)
    if not low_hz < high_hz <= rate_hz / 2:
        raise UsageError(
            f"the band from {low_hz:g} to {high_hz:g} Hz is empty or beyond what a rate "
            f"of {rate_hz:g} Hz holds; give --band LOW HIGH within 0 to {rate_hz / 2:g} Hz"
        )
    # A shorter window is padded with zeros, to the published FFT or to the core's smallest.
    smallest = 256 if recipe == "paper" else MIN_FFT_SIZE
    fft_size = max(smallest, 2 ** math.ceil(math.log2(window_samples)))
    if high_hz - low_hz < 3 * rate_hz / fft_size:
        raise UsageError(
            f"the band from {low_hz:g} to {high_hz:g} Hz holds fewer than three frequency bins; "
            "widen --band or raise --fft-size"
        )
    return SpectrogramSettings(
        rate_hz=float(rate_hz),
        fft_size=fft_size,
        window_samples=window_samples,
        hop_samples=max(1, math.floor((settings.frame_interval_s or 0.0015) * rate_hz + 1e-6)),
        # The periodic window leaks none of a DC offset into the band.
        window="symmetric" if recipe == "paper" else "periodic",
        low_hz=low_hz,
        high_hz=high_hz,
    )


def _context_s(
    marks: Sequence[Marks], recipe: Recipe, spectrogram: SpectrogramSettings, lead_s: float
) -> float:
    """The longest context that the weights allow, or less if clips begin just before a target."""
    earliest_s = min(
        np.quantile(np.concatenate([one.times_s.get(name, ()) for one in marks]), 0.25)
        for name in {name for one in marks for name, times in one.times_s.items() if len(times)}
    )
    needed_s = (spectrogram.window_samples + 2 * spectrogram.hop_samples) / spectrogram.rate_hz
    room_s = float(earliest_s) - lead_s - needed_s - 0.005
    n_affordable = _WEIGHTS_PER_TARGET // (_HIDDEN_UNITS[0] * len(spectrogram.bins))
    affordable_s = n_affordable * spectrogram.hop_samples / spectrogram.rate_hz
    return min(float(np.clip(affordable_s, *_CONTEXT_S[recipe])), max(0.01, room_s))


def _debounce_s(marks: Sequence[Marks], name: str, settings: TrainingSettings) -> float:
    """The published 100 ms, unless that would swallow the repeats of a syllable."""
    if settings.debounce_s is not None:
        return settings.debounce_s
    intervals_s = np.concatenate([np.diff(one.times_s.get(name, ())) for one in marks])
    if len(intervals_s) == 0:
        return _DEBOUNCE_S
    return round(float(np.clip(0.7 * np.quantile(intervals_s, 0.02), 0.015, _DEBOUNCE_S)), 3)
