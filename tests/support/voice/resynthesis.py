"""Real song resynthesised as sinusoids plus residual, so that its pitch is known.

This follows the truth set of O'Reilly et al. (2016). Praat supplies the contours, so birdcore has
no part in the truth. Whatever Praat says, the sinusoids that are synthesised have that pitch.
"""

import numpy as np
import parselmouth
from scipy import signal

HOP_S = 0.001
TOP_HZ = 12_000


def contours(audio, rate_hz):
    """Yield (first sample, pitch of each sample) for each unbroken voiced run of 20 ms or more."""
    sound = parselmouth.Sound(audio, rate_hz)
    pitch = sound.to_pitch_ac(time_step=HOP_S, pitch_floor=350, pitch_ceiling=10_000)
    f0_hz, centres = pitch.selected_array["frequency"], pitch.xs() * rate_hz
    breaks = np.flatnonzero(np.abs(np.diff(np.log(f0_hz + 1))) > 0.1) + 1
    for run in np.split(np.arange(len(f0_hz)), breaks):
        if len(run) * HOP_S >= 0.02 and f0_hz[run[0]] > 0:
            samples = np.arange(int(centres[run[0]]), int(centres[run[-1]]))
            smooth_hz = signal.savgol_filter(f0_hz[run], 7, 2)
            yield samples[0], np.interp(samples, centres[run], smooth_hz)


def harmonics(piece, f0_hz, rate_hz):
    """Each harmonic's phase and complex amplitude, shaped (n_harmonics, n_samples)."""
    numbers = np.arange(1, max(1, int(min(TOP_HZ, 0.45 * rate_hz) / f0_hz.max())) + 1)
    phases = numbers[:, None] * 2 * np.pi * np.cumsum(f0_hz) / rate_hz
    window = signal.windows.hann(round(max(4 / np.median(f0_hz), 0.004) * rate_hz) | 1)[None]
    weight = signal.fftconvolve(np.ones((1, len(piece))), window, "same")
    return phases, 2 * signal.fftconvolve(piece * np.exp(-1j * phases), window, "same", 1) / weight


def is_unambiguous(amplitudes, piece):
    """The harmonics must outweigh the rest, and not all be multiples of a higher fundamental."""
    power = np.mean(np.abs(amplitudes) ** 2, axis=1) / 2
    combs = [power[k - 1 :: k].sum() for k in range(2, len(power) + 1)]
    return power.sum() > 0.6 * np.mean(piece**2) and max(combs, default=0) < 0.85 * power.sum()


def as_noise(residual, rate_hz, rng):
    """Keep the level and the coarse spectrum, but lose the pitch of whatever was not modelled."""
    n_window = 4 * round(0.0003 * rate_hz)
    envelope = np.abs(signal.stft(residual, nperseg=n_window)[2])
    noise = signal.stft(rng.standard_normal(len(residual)), nperseg=n_window)[2]
    shaped = signal.istft(envelope * noise, nperseg=n_window)[1][: len(residual)]
    return shaped * residual.std() / shaped.std()


def resynthesise(audio, rate_hz, seed=0):
    """Return the new audio and its pitch at each sample, NaN where it is only noise."""
    rng = np.random.default_rng(seed)
    residual = signal.sosfiltfilt(signal.butter(2, 250, "high", fs=rate_hz, output="sos"), audio)
    rumble, voice, truth_hz = audio - residual, np.zeros(len(audio)), np.full(len(audio), np.nan)
    for start, f0_hz in contours(residual.copy(), rate_hz):
        span = slice(start, start + len(f0_hz))
        phases, amplitudes = harmonics(residual[span], f0_hz, rate_hz)
        if is_unambiguous(amplitudes, residual[span]):
            fade = signal.windows.tukey(len(f0_hz), 0.003 * rate_hz / len(f0_hz))
            offsets = np.angle(amplitudes.sum(axis=1, keepdims=True))
            residual[span] -= fade * (amplitudes * np.exp(1j * phases)).real.sum(axis=0)
            voice[span] = fade * (np.abs(amplitudes) * np.cos(phases + offsets)).sum(axis=0)
            truth_hz[span] = f0_hz
    return (voice + as_noise(residual, rate_hz, rng) + rumble).astype(np.float32), truth_hz
