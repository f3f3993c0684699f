import numpy as np
from numpy.typing import NDArray

from birdcore._core.stream import AudioProcessor
from birdcore._core.syrinx import VoiceConfig
from birdcore.prosthesis.model import Listening

RATE_HZ: int
LEAD_IN: int

def decimate(pressure: NDArray[np.float32], rate_hz: float) -> NDArray[np.float32]: ...
def listen(listening: Listening, pressure: NDArray[np.float32]) -> NDArray[np.float64]: ...

class Processor(AudioProcessor):
    def __init__(
        self,
        listening: Listening,
        voice: VoiceConfig,
        gestures: NDArray[np.float64],
        delay_s: float,
        channel: int,
        output_channel: int,
        n_outputs: int,
    ) -> None: ...
    def take_events(self) -> list[tuple[int, int, float, float, int, int]]: ...
    def take_pressure(self) -> NDArray[np.float32]: ...
