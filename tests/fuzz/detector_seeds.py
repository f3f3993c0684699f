"""Writes small detector files, in birdcore's form and the lab's, for the fuzzer to start from."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

from birdcore.detect.parts import SpectrogramSettings, Step
from support.detectors import random_model

SHAPES = [
    ("linear", ("normalizestd", "mapstd"), ((2, "tanh"), (1, "linear")), ()),
    ("log", ("mapminmax", "l2normalize"), ((2, "logistic"),), (Step("mapstd", [0, 1], [1, 2], 0),)),
    ("db", ("normalize",), ((2, "relu"), (2, "saturating"), (1, "linear")), ()),
]

for scaling, steps, layers, output_steps in SHAPES:
    spectrogram = SpectrogramSettings(
        fft_size=64, window_samples=64, hop_samples=32, low_hz=1000, high_hz=2500, scaling=scaling
    )
    model = random_model(
        spectrogram=spectrogram,
        n_frames=2,
        steps=steps,
        layers=layers,
        output_steps=output_steps,
        timing="frame" if output_steps else "interpolated",
        provenance={"note": "a = 100%"},
    )
    Path(sys.argv[1], f"{scaling}.txt").write_text(model.to_text())
    if output_steps:
        Path(sys.argv[1], f"{scaling}-lab.txt").write_text(model.to_text(lab_keys_only=True))

model = random_model(spectrogram=spectrogram, convolutions=((2, 2, 1, False), (2, 2, 3, True)))
Path(sys.argv[1], "convolutions.txt").write_text(model.to_text())
