import enum
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

BANK_RATE_HZ: float

class Integrator(enum.Enum):
    __pybind11_native_enum__: ClassVar[object]
    euler = 0
    rk4 = 1

class Source(enum.Enum):
    __pybind11_native_enum__: ClassVar[object]
    normal_form = 0
    flapping = 1

class Drive(enum.Enum):
    __pybind11_native_enum__: ClassVar[object]
    position = 0
    velocity = 1

class VoiceConfig:
    integrator: Integrator
    source: Source
    drive: Drive
    tract: bool
    seed: int
    rate_hz: float
    step_rate_hz: float
    gamma: float
    beta_noise: float
    trachea_length_m: float
    sound_speed_m_s: float
    reflection: float
    glottis_inertance: float
    cavity_compliance: float
    cavity_resistance: float
    beak_inertance: float
    beak_resistance: float
    highpass_hz: float
    max_peak: float
    glide_s: float
    labia_mass: float
    labia_cubic_stiffness: float
    labia_damping: float
    labia_velocity_damping: float
    labia_position_damping: float
    labia_area: float
    labia_lower_gap: float
    labia_upper_gap: float
    labia_wave_time_s: float
    labia_force: float
    def __init__(self) -> None: ...
    def check(self) -> None: ...

class Voice:
    def __init__(self, config: VoiceConfig) -> None: ...
    def set_gesture(self, alpha: float, beta: float, gain: float) -> None: ...
    def reset(self, alpha: float, beta: float, gain: float) -> None: ...
    def play(self, rows: NDArray[np.float64], from_s: float) -> None: ...
    def stop(self) -> None: ...
    def process(self, n_samples: int) -> NDArray[np.float32]: ...
    def latency_samples(self) -> int: ...
    def faults(self) -> tuple[int, float, float, float]: ...

def run_bank(
    config: VoiceConfig,
    alpha: NDArray[np.float32],
    beta: NDArray[np.float32],
    settle_s: float,
    duration_s: float,
) -> tuple[NDArray[np.float32], NDArray[np.float32]]: ...
