from typing import Any

import numpy as np
from numpy.typing import NDArray

from birdcore.detect.detector import Event
from birdcore.detect.model import DetectorModel
from birdcore.detect.parts import SpectrogramSettings

class Detector:
    def __init__(self, model: DetectorModel, rate_hz: float, event_type: type[Event]) -> None: ...
    def process(self, block: NDArray[np.floating[Any]]) -> list[Event]: ...
    def scores(
        self, block: NDArray[np.floating[Any]]
    ) -> tuple[NDArray[np.int64], NDArray[np.float32]]: ...
    def reset(self) -> None: ...
    @property
    def rate_hz(self) -> float: ...
    @property
    def latency_s(self) -> float: ...

MIN_FFT_SIZE: int

def trace(
    detector: Detector, block: NDArray[np.floating[Any]]
) -> tuple[list[Event], NDArray[np.int64], NDArray[np.float32]]: ...
def spectrogram(
    audio: NDArray[np.floating[Any]], settings: SpectrogramSettings
) -> NDArray[np.float32]: ...
def bin_range(settings: SpectrogramSettings) -> tuple[int, int]: ...
