"""An experiment fed block by block from Python, for simulations and for other audio systems."""

from __future__ import annotations

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from birdcore.detect.detector import DetectorLike
from birdcore.errors import UsageError
from birdcore.io.audio.source import Audio, check_rate
from birdcore.rig.engine import Engine
from birdcore.rig.events import RigEvent
from birdcore.rig.experiment.model import DetectorCopy
from birdcore.rig.experiment.options import RigOptions, Setup, load_experiment
from birdcore.rig.history import History

PIECE_SAMPLES = 1 << 16
"""Audio that is fed at once: too short for its events to fill the engine's queue."""


class OfflineRig:
    """The live engine with no device, board, clock or files. Hours of operation do not apply.

    Args:
        setup: An experiment file or a detector.
        **options: As for `Rig`. `rate_hz` is that of the blocks; by default the first detector's.
    """

    def __init__(self, setup: Setup, **options: Unpack[RigOptions]) -> None:
        experiment = load_experiment(setup, options)
        own_hz = (bird.detector.rate_hz for bird in experiment.birds if bird.detector)
        self.rate_hz = check_rate(experiment.hardware.rate_hz or next(own_hz, None))
        self._experiment = experiment
        self._swapped: dict[int, DetectorCopy] = {}
        self.reset()

    def reset(self) -> None:
        """Forget all audio, percentiles, draws and deliveries. A swapped detector stays."""
        history = History()
        self._engine = Engine(self._experiment, self.rate_hz, history, has_clock=False)
        for index, detector in self._swapped.items():
            self._engine.offer(index, self._engine.prepare_swap(index, detector))
        self._engine.interrupt()  # at which a detector that was offered takes over

    def process(self, block: ArrayLike) -> tuple[list[RigEvent], Audio]:
        """Take (n_samples,) or (n_samples, n_channels) floats; state carries over.

        Returns the events, and what the outputs would play as (n_samples, n_outputs).
        """
        frames, n_inputs = np.asarray(block), self._engine.experiment.n_inputs
        frames = frames[:, np.newaxis] if frames.ndim == 1 else frames
        if frames.dtype.kind != "f" or frames.ndim != 2 or frames.shape[1] < n_inputs:
            raise UsageError(
                f"block is {frames.dtype} of shape {np.shape(block)}; give floats with full scale "
                f"1, as (n_samples, {n_inputs})"
            )
        frames = np.ascontiguousarray(frames[:, :n_inputs], dtype=np.float32)
        events, outputs = [], []
        for start in range(0, max(len(frames), 1), PIECE_SAMPLES):
            outputs.append(self._engine.feed(frames[start : start + PIECE_SAMPLES]))
            events += self._engine.take_events()
        return events, np.concatenate(outputs)

    def swap_detector(self, detector: DetectorLike, *, bird: str | None = None) -> None:
        """Replace a bird's detector without a gap, as `Rig.swap_detector` does."""
        index, copy = self._engine.choose_bird(bird), DetectorCopy.of(detector)
        if not self._engine.offer(index, self._engine.prepare_swap(index, copy)):
            raise UsageError("the last swap is not over yet; process more audio first")
        self._swapped[index] = copy
