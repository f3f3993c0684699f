from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float32]
_Frames: TypeAlias = tuple[NDArray[np.int64], _Floats, _Floats, _Floats]

class Tracker:
    def __init__(
        self,
        rate_hz: float,
        method: str,
        hop_s: float,
        min_hz: float,
        max_hz: float,
        window_s: float,
        keep_echoes: bool,
        sci: bool,
        mean_peak_db: float,
    ) -> None: ...
    def process(self, block: _Floats, /) -> _Frames: ...
    def finish(self) -> _Frames: ...

class MeanPeakLevel:
    def __init__(self, rate_hz: float) -> None: ...
    def process(self, block: _Floats, /) -> None: ...
    @property
    def level_db(self) -> float: ...

class PitchMeter:
    def __init__(
        self, rate_hz: float, window_s: float, min_hz: float, max_hz: float, history_s: float
    ) -> None: ...
    def process(self, block: _Floats, /) -> None: ...
    def estimate(self, samples_ago: int) -> tuple[float, float]: ...
    def reset(self) -> None: ...
    @property
    def latency_samples(self) -> int: ...

def centroids_hz(
    audio: _Floats,
    rate_hz: float,
    centres: NDArray[np.int64],
    window_s: float = ...,
    top_hz: float = ...,
) -> _Floats: ...
