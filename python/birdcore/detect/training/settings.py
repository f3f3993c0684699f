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
#: Hearing the previous syllable tells a target from another bird's.
_CONTEXT_S = {"robust": 0.144, "paper": 0.050}
_STRIDE_S = 0.006
_UNITS, _MORE_UNITS, _MOST_TARGETS_FOR_FEWER = 32, 48, 12  # In each layer of the robust network.
_MAX_INPUTS, _MAX_UNITS = 262_144, 4096  # The core's limits.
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
    context_s: float | None = None  #: How much recent sound the network sees; 144 ms, paper 50.
    n_hidden: int | None = None  #: First-layer units for each target; 32 in all, paper 4.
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
    #: First-layer units for each target; 0 for the robust recipe's usual number in all.
    n_hidden: int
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
    def stride(self) -> int:
        """Robust training scores one frame in this many."""
        return min(_stride(self.hop_s), self.n_frames)

    @property
    def n_first_taps(self) -> int:
        """Frames that the first convolution reads: a stride, and what the context has over."""
        return self.stride + self.n_frames % self.stride

    @property
    def lags(self) -> tuple[int, ...]:
        """Strides between the two taps of each later convolution. They double, if they can."""
        lags: list[int] = []
        while (n_left := self.n_frames // self.stride - 1 - sum(lags)) > 0:
            lags.append(min(n_left, 1 + sum(lags)))
        return tuple(lags)

    @property
    def n_later_units(self) -> int:
        """Units in each later convolution."""
        return _UNITS if len(self.targets) <= _MOST_TARGETS_FOR_FEWER else _MORE_UNITS

    @property
    def n_first_units(self) -> int:
        """Units in the first layer, of all targets."""
        return self.n_hidden * len(self.targets) or self.n_later_units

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
    targets = tuple(Target(name, 0.5, _debounce_s(marks, name, settings)) for name in names)
    plan = Plan(
        recipe=recipe,
        spectrogram=spectrogram,
        n_frames=n_frames,
        n_hidden=settings.n_hidden or (4 if recipe == "paper" else 0),
        targets=targets,
        lead_s=lead_s,
        miss_cost=settings.miss_cost or 1.0,
        tolerance_s=settings.tolerance_s or TOLERANCE_S,
        target_width_s=settings.target_width_s or 0.002,
    )
    _check_size(plan)
    return plan


def _check_size(plan: Plan) -> None:
    n_bins = len(plan.spectrogram.bins)
    n_frames_read = plan.n_frames if plan.recipe == "paper" else plan.n_first_taps
    sizes = {
        "weights": (n_frames_read * n_bins * plan.n_first_units, _MAX_WEIGHTS),
        "inputs": (plan.n_frames * n_bins, _MAX_INPUTS),
        "first-layer units": (plan.n_first_units, _MAX_UNITS),
    }
    for name, (size, limit) in sizes.items():
        if size > limit:
            raise UsageError(
                f"the network would have {size:,} {name}, and the limit is {limit:,}; "
                "lower --hidden, --context or --fft-size, or train fewer targets at once"
            )


def _stride(hop_s: float) -> int:
    return max(1, round(_STRIDE_S / hop_s))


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
    """The usual context, or less if clips begin just before a target."""
    earliest_s = min(
        np.quantile(np.concatenate([one.times_s.get(name, ()) for one in marks]), 0.25)
        for name in {name for one in marks for name, times in one.times_s.items() if len(times)}
    )
    needed_s = (spectrogram.window_samples + 2 * spectrogram.hop_samples) / spectrogram.rate_hz
    room_s = float(earliest_s) - lead_s - needed_s - 0.005
    usual_s = _CONTEXT_S[recipe]
    if recipe == "robust":  # Whole strides keep the first layer small.
        hop_s = spectrogram.hop_samples / spectrogram.rate_hz
        stride_s = hop_s * _stride(hop_s)
        usual_s = stride_s * round(usual_s / stride_s)
    return min(usual_s, max(0.01, room_s))


def _debounce_s(marks: Sequence[Marks], name: str, settings: TrainingSettings) -> float:
    """The published 100 ms, unless that would swallow the repeats of a syllable."""
    if settings.debounce_s is not None:
        return settings.debounce_s
    intervals_s = np.concatenate([np.diff(one.times_s.get(name, ())) for one in marks])
    if len(intervals_s) == 0:
        return _DEBOUNCE_S
    return round(float(np.clip(0.7 * np.quantile(intervals_s, 0.02), 0.015, _DEBOUNCE_S)), 3)
