"""The output of the Gardner lab's command-line program, for scripts that read it."""

import math
from collections.abc import Iterator

import numpy as np

from birdcore.detect.detector import Detector
from birdcore.detect.model import DetectorModel
from birdcore.io.audio.source import AudioSource


def swift_lines(model: DetectorModel, source: AudioSource, debounce_s: float = 0) -> Iterator[str]:
    """Yield ``track,sample,seconds,output0,...`` for each frame in which any output fires.

    As in that program, samples count at the detector's rate and one debounce timer serves all
    outputs.
    """
    detector = Detector(model, source.rate_hz)
    thresholds = np.array([target.threshold for target in model.targets], np.float32)
    hop = model.spectrogram.hop_samples
    next_sample = model.spectrogram.first_frame_end + (model.n_frames - 1) * hop
    quiet_until = -1
    for block in source.blocks():
        _, scores = detector.scores(block)
        for frame in np.flatnonzero((scores >= thresholds).any(axis=1)):
            sample = next_sample + int(frame) * hop
            if sample > quiet_until:
                quiet_until = sample + math.floor(debounce_s * model.rate_hz)
                outputs = ",".join(f"{score:.6g}" for score in scores[frame])
                yield f"0,{sample},{sample / model.rate_hz:.15g},{outputs}"
        next_sample += len(scores) * hop
