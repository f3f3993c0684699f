"""Judges of a fit that share no code with it: Praat, a plain envelope, and known gestures."""

import numpy as np

from birdcore import Gestures, read_labels
from birdcore.syrinx.bank import fold_beta


def praat_errors(original, copy, rate_hz, floor_hz=300, ceiling_hz=8000):
    """The copy's relative pitch error wherever Praat voices the original; inf if it is unvoiced."""
    import parselmouth

    def pitch(audio):
        sound = parselmouth.Sound(audio.astype(np.float64), rate_hz)
        return sound.to_pitch_ac(0.002, floor_hz, pitch_ceiling=ceiling_hz).selected_array

    wanted, found = pitch(original)["frequency"], pitch(copy)["frequency"]
    wanted, found = wanted[wanted > 0], found[wanted > 0]
    return np.where(found > 0, np.abs(found / wanted - 1), np.inf)


def envelope_correlation(original, copy, rate_hz):
    """Of the rms in frames of 5 ms."""
    n = round(0.005 * rate_hz)
    levels = [x[: len(original) // n * n].reshape(-1, n).std(axis=1) for x in (original, copy)]
    return np.corrcoef(*levels)[0, 1]


def motif_spans(path, motif="abcd", margin_s=0.02):
    """The labelled motifs of a recording."""
    labels = read_labels(f"{path}.not.mat")
    n = len(motif)
    return [
        (max(labels.onset_s[i] - margin_s, 0), labels.offset_s[i + n - 1] + margin_s)
        for i in range(len(labels))
        if labels.label[i : i + n] == tuple(motif)
    ]


def known_gestures(seed, settings=None, n_syllables=6):
    """Syllables of about 450 to 1400 Hz in which pressure and tension wander independently."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(0, 0.22 * n_syllables + 0.06, 0.001)

    def wander(low, high):
        waves = np.sin(2 * np.pi * (rng.uniform(2, 9, (3, 1)) * time_s + rng.random((3, 1)))).sum(0)
        return low + (high - low) * (waves - waves.min()) / np.ptp(waves)

    alpha = wander(0.11, 0.4)
    beta = fold_beta(alpha) + wander(0.08, 0.23) ** 2
    within_s = (time_s - 0.06) % 0.22
    gain = 3 * np.clip(np.minimum(within_s, 0.16 - within_s) / 0.008, 0, 1) * wander(0.5, 1)
    return Gestures(time_s, alpha, beta, gain, settings)


def gesture_correlations(truth, fitted):
    """For alpha and for beta, over every row in which the truth sounds."""
    sung = truth.gain > 0
    return [
        np.corrcoef(true[sung], np.interp(truth.time_s[sung], fitted.time_s, found))[0, 1]
        for true, found in ((truth.alpha, fitted.alpha), (truth.beta, fitted.beta))
    ]
