"""aubio and librosa as onset detectors, tuned for each species on its training folder.

To repeat the search: BIRDCORE_DATA=... PYTHONPATH=tests python bench/onsets/onset_peers.py
"""

import itertools
import os
from pathlib import Path

import aubio
import librosa
import numpy as np
from onset_material import TRAINING_FOLDERS
from scipy import signal

from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings
from birdcore.onset.scoring import Found, score_times

AUBIO_SETTINGS = {
    "zebra": {"threshold": 0.6, "silence_db": -50, "correction_s": 0.008},
    "bengalese": {"threshold": 0.8, "silence_db": -60, "correction_s": 0.001},
}
LIBROSA_SETTINGS = {
    "zebra": {"delta": 0.15, "correction_s": 0.008},
    "bengalese": {"delta": 0.15, "correction_s": 0.004},
}


def _high_passed(audio, rate_hz):
    return signal.sosfilt(signal.butter(4, 500, "high", fs=rate_hz, output="sos"), audio)


def aubio_onsets(audio, rate_hz, threshold, silence_db, correction_s):
    detector = aubio.onset("specflux", 512, 128, int(rate_hz))
    detector.set_threshold(threshold)
    detector.set_silence(silence_db)
    detector.set_minioi_ms(50)
    hops = _high_passed(audio, rate_hz)[: len(audio) // 128 * 128].astype(np.float32)
    found = [
        (detector.get_last_s() - correction_s, 128 * count / rate_hz)
        for count, hop in enumerate(hops.reshape(-1, 128), 1)
        if detector(hop)[0]
    ]
    return np.reshape(found, (-1, 2)).T


def librosa_onsets(audio, rate_hz, delta, correction_s):
    """It needs the whole recording, so it has no time of report."""
    framing = {"sr": rate_hz, "hop_length": 64}
    strength = librosa.onset.onset_strength(
        y=_high_passed(audio, rate_hz), n_fft=256, n_mels=40, lag=3, max_size=5, **framing
    )
    time_s = librosa.onset.onset_detect(
        onset_envelope=strength, delta=delta, wait=int(0.05 * rate_hz / 64), units="time", **framing
    )
    return time_s - correction_s, np.full(len(time_s), np.nan)


def read_folder(folder):
    finder = LabelFinder()
    return [(*recording.read(), finder.find(recording)) for recording in find_recordings(folder)]


def run(detect, recordings, gain_db=0, **settings):
    gain = np.float32(10 ** (gain_db / 20))
    return [
        Found(*detect(x * gain, rate_hz, **settings), labels) for x, rate_hz, labels in recordings
    ]


def tune(detect, recordings, **grid):
    results = []
    for values in itertools.product(*grid.values()):
        settings = dict(zip(grid, values, strict=True))
        found = run(detect, recordings, correction_s=0, **settings)
        for correction_ms in range(-4, 16):
            score = score_times(f._replace(time_s=f.time_s - correction_ms / 1000) for f in found)
            score = score.f1 - abs(score.bias_s)  # among near equals, the least biased
            results.append((score, settings | {"correction_s": correction_ms / 1000}))
    return max(results, key=lambda result: result[0])[1]


if __name__ == "__main__":
    for species, folder in TRAINING_FOLDERS.items():
        song = read_folder(Path(os.environ["BIRDCORE_DATA"], folder))[:20]
        print(species)
        print(tune(aubio_onsets, song, threshold=(0.4, 0.6, 0.8, 1), silence_db=(-50, -55, -60)))
        print(tune(librosa_onsets, song, delta=(0.1, 0.15, 0.2, 0.3)))
