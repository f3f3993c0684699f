"""Recordings with known marks, for the tests and benchmarks of training."""

import numpy as np
import soxr

from birdcore import Labels, Recording
from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings

RATE_HZ = 44100


def delta_song(n_clicks, seed, *, noise=0.0, gap_s=(0.25, 0.36), rate_hz=RATE_HZ):
    """The paper's δ-syllable: single samples labelled `d`, at any phase of the frames."""
    rng = np.random.default_rng(seed)
    clicks = np.cumsum(np.round(rng.uniform(*gap_s, n_clicks) * rate_hz).astype(int)) + rate_hz // 5
    audio = noise * rng.standard_normal(clicks[-1] + rate_hz // 5, dtype=np.float32)
    audio[clicks] += 0.5
    labels = Labels(clicks / rate_hz, (clicks + 1) / rate_hz, ["d"] * n_clicks)
    return Recording.from_array(audio, rate_hz, labels, name=f"clicks {seed}")


def played(folder, *, speed=1.0, gain_db=0.0):
    """A labelled folder at another speed or level, in 16 bits like a recorder's."""
    finder, copies = LabelFinder(), []
    for recording in find_recordings(folder):
        (audio, rate_hz), labels = recording.read(), finder.find(recording)
        audio = soxr.resample(audio, speed, 1.0) * 10 ** (gain_db / 20)
        labels = Labels(labels.onset_s / speed, labels.offset_s / speed, labels.label)
        copies.append(Recording.from_array(np.round(audio * 32768) / 32768, rate_hz, labels))
    return copies


def noise_bursts_and_silence(seed=0):
    """A minute of white bursts over digital silence, one over hiss, and one of silence alone."""
    rng = np.random.default_rng(seed)
    n = 60 * RATE_HZ
    levels = np.where(np.arange(2000) % 2, 10 ** rng.uniform(-2.5, -0.5, 2000), 0)
    envelope = np.repeat(levels, rng.integers(RATE_HZ // 100, RATE_HZ // 4, 2000))[:n]
    signals = envelope, envelope[::-1] + 1e-3, np.zeros(n)
    return [(level * rng.standard_normal(n), RATE_HZ) for level in signals]


def totals(evaluation):
    """Renditions, misses and false triggers of all targets. An unscored trigger counts as false."""
    results = evaluation.targets.values()
    return (
        sum(len(result.renditions) for result in results),
        sum(result.n_misses for result in results),
        sum(result.n_false + result.n_unscored for result in results),
    )
