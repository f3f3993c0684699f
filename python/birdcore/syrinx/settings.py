"""The constants of the voice, and their form in files and on the command line."""

from __future__ import annotations

import dataclasses
import difflib
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from birdcore._core import syrinx as core
from birdcore.errors import UsageError

Integrator: TypeAlias = Literal["euler", "rk4"]

_CORE = core.VoiceConfig()
_CHOICES: dict[str, Any] = {
    "integrator": core.Integrator,
    "source": core.Source,
    "drive": core.Drive,
}

PRESETS: dict[str, dict[str, float]] = {
    "4.0kHz": {"cavity_compliance": 1.9465e-11},  # Sanz Perl et al. 2011
    "4.5kHz": {"cavity_compliance": 1.5380e-11},  # Arneodo et al. 2012
}


@dataclass(frozen=True, kw_only=True, repr=False)
class VoiceSettings:
    """Every constant of the voice; docs/syrinx.md explains each. Bad values are refused at once."""

    integrator: Integrator = "euler"
    step_rate_hz: float = _CORE.step_rate_hz
    source: Literal["normal_form", "flapping"] = "normal_form"
    gamma: float = _CORE.gamma
    beta_noise: float = _CORE.beta_noise
    seed: int = _CORE.seed

    drive: Literal["position", "velocity"] = "position"
    tract: bool = _CORE.tract
    trachea_length_m: float = _CORE.trachea_length_m
    sound_speed_m_s: float = _CORE.sound_speed_m_s
    reflection: float = _CORE.reflection
    glottis_inertance: float = _CORE.glottis_inertance
    cavity_compliance: float = _CORE.cavity_compliance
    cavity_resistance: float = _CORE.cavity_resistance
    beak_inertance: float = _CORE.beak_inertance
    beak_resistance: float = _CORE.beak_resistance

    highpass_hz: float = _CORE.highpass_hz
    max_peak: float = _CORE.max_peak
    glide_s: float = _CORE.glide_s

    labia_mass: float = _CORE.labia_mass
    labia_cubic_stiffness: float = _CORE.labia_cubic_stiffness
    labia_damping: float = _CORE.labia_damping
    labia_velocity_damping: float = _CORE.labia_velocity_damping
    labia_position_damping: float = _CORE.labia_position_damping
    labia_area: float = _CORE.labia_area
    labia_lower_gap: float = _CORE.labia_lower_gap
    labia_upper_gap: float = _CORE.labia_upper_gap
    labia_wave_time_s: float = _CORE.labia_wave_time_s
    labia_force: float = _CORE.labia_force

    def __post_init__(self) -> None:
        for name, value in self.to_dict().items():
            object.__setattr__(self, name, _checked(name, value))
        self.to_core().check()

    def __repr__(self) -> str:
        changed = (f"{k}={v!r}" for k, v in self.to_dict().items() if v != _DEFAULTS[k])
        return f"VoiceSettings({', '.join(changed)})"

    @classmethod
    def preset(cls, name: str, **changes: Any) -> VoiceSettings:
        """Return the voice with the cavity at "4.0kHz" (the default) or "4.5kHz"."""
        return cls.from_dict(preset_values(name) | changes)

    @classmethod
    def from_dict(cls, values: Mapping[str, object]) -> VoiceSettings:
        """Build from names and values, which may be text. A misspelt name is refused."""
        return cls(**{name: _parsed(name, value) for name, value in values.items()})

    def to_dict(self) -> dict[str, Any]:
        """Return every setting by name."""
        return {name: getattr(self, name) for name in _DEFAULTS}

    def replace(self, **changes: Any) -> VoiceSettings:
        """Return a copy with some settings changed."""
        return self.from_dict(self.to_dict() | changes)

    def to_text(self) -> str:
        """Return `name=value` words that `parse_assignments` reads back exactly."""
        return " ".join(
            f"{name}={str(value).lower()}"
            for name, value in self.to_dict().items()
            if self.source == "flapping"
            or not name.startswith("labia_")
            or value != _DEFAULTS[name]
        )

    def to_core(self, rate_hz: float = _CORE.rate_hz) -> core.VoiceConfig:
        """Return the C++ configuration for output at this rate."""
        config = core.VoiceConfig()
        config.rate_hz = rate_hz
        for name, value in self.to_dict().items():
            setattr(config, name, _CHOICES[name][value] if name in _CHOICES else value)
        return config


_DEFAULTS: dict[str, Any] = {f.name: f.default for f in dataclasses.fields(VoiceSettings)}


def preset_values(name: str) -> dict[str, float]:
    """Return the settings that a preset stands for. "4.5", "4.5kHz" and "4500" all name one."""
    for preset, values in PRESETS.items():
        khz = float(preset.removesuffix("kHz"))
        if str(name).lower().removesuffix("hz").rstrip("k ") in (
            f"{khz}",
            f"{khz:g}",
            f"{khz * 1000:g}",
        ):
            return dict(values)
    raise UsageError(f"there is no preset {name!r}; choose {' or '.join(PRESETS)}")


def parse_assignments(text: str) -> dict[str, str]:
    """Split words such as `gamma=23000 reflection=0.4` into names and values."""
    values = {}
    for word in text.split():
        name, _, value = word.partition("=")
        if not name or not value:
            raise UsageError(f"cannot read the setting {word[:60]!r}; write it as gamma=24000")
        values[name] = value
    return values


def _parsed(name: str, value: object) -> Any:
    if name not in _DEFAULTS:
        close = difflib.get_close_matches(name[:60], _DEFAULTS, n=1)
        advice = f"did you mean {close[0]}?" if close else f"it has {', '.join(_DEFAULTS)}"
        raise UsageError(f"the voice has no setting {name[:60]!r}; {advice}")
    kind = type(_DEFAULTS[name])
    if not isinstance(value, str):
        return value
    if kind is bool:
        return {"true": True, "false": False}.get(value.lower(), value)
    try:
        return kind(value)
    except ValueError:
        return value  # `_checked` says what would work


def _checked(name: str, value: object) -> object:
    kind = type(_DEFAULTS[name])
    if name in _CHOICES:
        if isinstance(value, str) and value in _CHOICES[name].__members__:
            return str(value)
        wanted = " or ".join(_CHOICES[name].__members__)
    elif kind is bool:
        if isinstance(value, bool):
            return value
        wanted = "true or false"
    elif kind is int:
        if isinstance(value, numbers.Integral) and 0 <= int(value) < 2**64:
            return int(value)
        wanted = "a whole number from 0 to 2^64 - 1"
    else:
        if isinstance(value, numbers.Real):
            return float(value)
        wanted = f"a number such as {_DEFAULTS[name]:g}"
    raise UsageError(f"{name} is {value!r:.60}; use {wanted}")
