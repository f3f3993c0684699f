"""Untrained detectors for tests, and the detector's arithmetic written plainly in numpy."""

import dataclasses

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from birdcore import Detector
from birdcore.detect.model import DetectorModel
from birdcore.detect.parts import Convolution, Layer, SpectrogramSettings, Step, Target

PUBLISHED = SpectrogramSettings()


def random_model(
    seed=0,
    *,
    spectrogram=PUBLISHED,
    n_frames=33,
    steps=("normalizestd", "mapstd"),
    layers=((4, "tanh"), (1, "linear")),
    convolutions=(),
    **fields,
):
    """The defaults are the published geometry.

    `layers` holds (units, activation), and `convolutions` (units, taps, dilation, is residual).
    """
    rng = np.random.default_rng(seed)
    n = len(spectrogram.bins) * n_frames
    input_steps = tuple(
        Step(name, rng.normal(0, 0.3, n), rng.uniform(0.5, 1.5, n), 0.25)
        if name.startswith("map")
        else Step(name)
        for name in steps
    )
    if convolutions:
        n_frames = 1 + sum((n_taps - 1) * dilation for _, n_taps, dilation, _ in convolutions)
        input_steps, n, fields["convolutions"] = (), len(spectrogram.bins), ()
        for n_units, n_taps, dilation, is_residual in convolutions:
            weights = rng.normal(0, (n * n_taps) ** -0.5, (n_units, n_taps, n))
            layer = Convolution(weights, rng.normal(0, 0.2, n_units), dilation, is_residual)
            fields["convolutions"], n = (*fields["convolutions"], layer), n_units
    built = []
    for n_units, activation in layers:
        built.append(
            Layer(rng.normal(0, n**-0.5, (n_units, n)), rng.normal(0, 0.2, n_units), activation)
        )
        n = n_units
    fields.setdefault("targets", tuple(Target(f"t{k}") for k in range(n)))
    return DetectorModel(
        spectrogram=spectrogram,
        n_frames=n_frames,
        input_steps=input_steps,
        layers=tuple(built),
        **fields,
    )


def firing_on(audio, model, share=0.05, debounce_s=0.01):
    """The model with thresholds that `share` of this audio's frames reach."""
    _, scores = Detector(model).scores(audio)
    levels = np.nanquantile(scores, 1 - share, axis=0)
    targets = (
        Target(t.name, float(y), debounce_s) for t, y in zip(model.targets, levels, strict=True)
    )
    return dataclasses.replace(model, targets=tuple(targets))


def chirps(seconds=1.0, seed=0, rate_hz=44100):
    """A wandering tone with overtones and a changing level, over noise."""
    rng = np.random.default_rng(seed)
    t = np.arange(round(seconds * rate_hz)) / rate_hz
    knots = np.arange(0, seconds + 0.05, 0.04)
    phase = 2 * np.pi * np.cumsum(np.interp(t, knots, rng.uniform(600, 2500, knots.size))) / rate_hz
    level = np.interp(t, knots, rng.uniform(0, 0.2, knots.size))
    tone = sum(np.sin(k * phase) / k for k in (1, 2, 3))
    return (level * tone + rng.normal(0, 0.003, t.size)).astype(np.float32)


def plain_spectrogram(audio, s):
    period = s.window_samples - (s.window == "symmetric")
    window = 0.54 - 0.46 * np.cos(2 * np.pi * np.arange(s.window_samples) / period)
    gap = max(0, s.hop_samples - s.window_samples)
    frames = sliding_window_view(audio[gap:].astype(float), s.window_samples)[:: s.hop_samples]
    hz = np.fft.rfftfreq(s.fft_size, 1 / s.rate_hz)
    in_band = (hz >= s.low_hz) & (hz <= s.high_hz) & (hz < hz[-1])
    magnitude = np.abs(np.fft.rfft(frames * window, s.fft_size))[:, in_band]
    if s.scaling == "linear":
        return magnitude
    return np.log(magnitude + s.magnitude_floor) * (20 / np.log(10) if s.scaling == "db" else 1)


STEPS = {
    "l2normalize": lambda v: v / np.linalg.norm(v, axis=1, keepdims=True),
    "normalize": lambda v: 2 * (v - v.min(1, keepdims=True)) / np.ptp(v, 1, keepdims=True) - 1,
    "normalizestd": lambda v: (v - v.mean(1, keepdims=True)) / v.std(1, keepdims=True),
}
ACTIVATIONS = {
    "linear": lambda x: x,
    "tanh": np.tanh,
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "saturating": lambda x: np.clip(x, 0, 1),
    "relu": lambda x: np.maximum(x, 0),
}


def plain_scores(model, audio):
    """Each frame's end sample and scores, in doubles, with nothing folded."""
    s = model.spectrogram
    rows = plain_spectrogram(audio, s)
    v = sliding_window_view(rows.ravel(), model.n_frames * rows.shape[1])[:: rows.shape[1]]
    sums = None
    for layer in model.convolutions:
        span = (layer.n_taps - 1) * layer.dilation + 1
        taps = sliding_window_view(rows, span, axis=0)[:, :, :: layer.dilation]
        own = np.einsum("fit,uti->fu", taps, layer.weights) + layer.biases
        sums = own + sums[span - 1 :] if layer.is_residual else own
        v = rows = np.maximum(sums, 0)
    for step in model.input_steps:
        is_map = step.function.startswith("map")
        v = (v - step.offsets) * step.gains + step.y_offset if is_map else STEPS[step.function](v)
    for layer in model.layers:
        v = ACTIVATIONS[layer.activation](v @ layer.weights.T + layer.biases)
    for step in model.output_steps:
        v = (v - step.y_offset) / step.gains + step.offsets
    frames = np.arange(len(v)) + model.n_frames - 1
    return max(s.window_samples, s.hop_samples) + frames * s.hop_samples, v
