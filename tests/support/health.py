"""Song for the rig's watch over itself, what the rig made of it, and stand-ins for its helper."""

import os
from collections import Counter

import numpy as np

from birdcore import read_audio
from birdcore.rig.health import retraining
from support.saved_logs import rows_of


def write_bird(folder, detector, more="", *, top=""):
    """An experiment for one bird. `more` may go on with its rules."""
    path = folder / "experiment.toml"
    own = f"detector = '{detector}'" if detector else ""
    path.write_text(f"{top}\n[[bird]]\nname = 'b1'\n{own}\n{more}\n")
    return path


def sums(run, column):
    """One column of health.csv, summed for each target."""
    totals = Counter()
    for row in rows_of(run / "health.csv"):
        totals[row["target"]] += float(row[column])
    return totals


def warnings_of(run):
    lines = (run / "rig.log").read_text(encoding="utf-8").splitlines()
    return [line.partition(" warning: ")[2] for line in lines if " warning: " in line]


def from_afar(audio, rate_hz, gain_db):
    """The song that much quieter, over the quietest 0.3 s of its own room."""
    n = round(0.3 * rate_hz)
    start = min(range(0, len(audio) - n, n // 2), key=lambda at: np.diff(audio[at : at + n]).std())
    room = audio[start : start + n]
    return audio * 10 ** (gain_db / 20) + np.resize(
        np.append(room, room[::-1]), len(audio)
    ), rate_hz


def saved_samples(run, audio):
    """Which samples of the replayed audio are in the run's recordings, found by their values."""
    is_saved, data = np.zeros(len(audio), bool), np.float32(audio).tobytes()
    for path in run.glob("recordings/*/*.wav"):
        saved = read_audio(path)[0]
        is_saved[data.index(saved.tobytes()) // 4 :][: len(saved)] = True
    return is_saved


def retrain_briefly(*arguments):
    """The real thing, with a sixth of its steps."""
    from birdcore.detect.training.robust import recipe

    recipe.N_STEPS = 750
    return retraining.retrain(*arguments)


def crash(*_):
    os.abort()
