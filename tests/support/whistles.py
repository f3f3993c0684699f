"""A bird of pure whistles, whose pitches, levels and durations are known, and its detector."""

import csv
from pathlib import Path

import numpy as np

from birdcore.detect.model import DetectorModel
from birdcore.detect.parts import Layer, SpectrogramSettings, Step, Target
from birdcore.io.audio.source import write_wav

RATE_HZ = 44100
PITCH_HZ = {"a": 2000.0, "b": 4000.0, "c": 6000.0}
STEP_S = 0.2  # from the start of one whistle to the next


def whistle_model(targets="abc", threshold=1.0, suffix=""):
    """Each target fires about 25 ms into a whistle within 15% of its pitch."""
    settings, n_frames = SpectrogramSettings(), 24
    bin_hz = np.array(settings.bins) * settings.rate_hz / settings.fft_size
    rows = [np.where(abs(bin_hz - PITCH_HZ[name]) < 850, 1, -0.35) for name in targets]
    weights = np.tile(rows, n_frames) / np.sqrt(n_frames) * 0.8
    return DetectorModel(
        spectrogram=settings,
        n_frames=n_frames,
        input_steps=(Step("l2normalize"),),
        layers=(Layer(weights, np.zeros(len(targets)), "linear"),),
        targets=tuple(Target(name + suffix, threshold, 0.15) for name in targets),
        timing="interpolated",
    )


def whistles(song, *, factor=1.0, duration_s=0.08, level_db=-20.0, rate_hz=RATE_HZ):
    """One whistle per letter, and a pause per space. Settings are for all, or for each letter."""
    n_step = round(STEP_S * rate_hz)
    audio = np.random.default_rng(0).normal(0, 1e-4, n_step * (len(song) + 2))
    settings = np.broadcast_arrays(np.arange(len(song)), factor, duration_s, level_db)
    for name, index, ratio, length_s, rms_db in zip(song, *settings, strict=True):
        if name != " ":
            t = np.arange(round(length_s * rate_hz)) / rate_hz
            tone = np.sin(2 * np.pi * PITCH_HZ[name] * ratio * t) * 2**0.5 * 10 ** (rms_db / 20)
            audio[(index + 1) * n_step :][: len(t)] += tone
    return audio.astype(np.float32)


def write_experiment(folder, rule='target = "a"\nactions = ["noise"]', *, top="", bird=""):
    """An experiment for one whistling bird. `rule` may go on with further tables."""
    whistle_model().save(folder / "whistles.txt")
    path = folder / "experiment.toml"
    path.write_text(
        f'{top}\n[[bird]]\nname = "w1"\ndetector = "whistles.txt"\n{bird}\n[[bird.rule]]\n{rule}\n'
    )
    return path


def save_dated(folder, time, audio, bird="w1"):
    """A recording named as the rig names it, at a time such as "20260301T0830"."""
    path = Path(folder) / f"{bird}_{time.ljust(15, '0')}.000+0100.wav"
    path.parent.mkdir(parents=True, exist_ok=True)
    write_wav(path, audio, RATE_HZ)
    return path


def read_events(run, name="events.csv"):
    with (Path(run) / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def starts_of(output):
    """The samples at which a channel stops being silent."""
    return np.flatnonzero(np.diff(output != 0, prepend=False))[::2].tolist()
