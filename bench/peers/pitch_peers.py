"""Praat, aubio and librosa as pitch trackers, each with the settings that suit birdsong best.

Each returns frame times in seconds and f0 in Hz, 0 where unvoiced. aubio and librosa decide no
voicing of their own, so they are given a level gate; `echo_gate` is a further help for all three.
"""

import aubio
import librosa
import numpy as np
import parselmouth
from scipy import ndimage, signal

HOP_S = 0.0017
MIN_HZ, MAX_HZ = 250, 10_000


def hop_samples(rate_hz):
    return round(HOP_S * rate_hz)


def without_rumble(audio, rate_hz):
    sections = signal.butter(4, 220, "high", fs=rate_hz, output="sos")
    return signal.sosfiltfilt(sections, audio).astype(np.float32)


def level_db(audio, rate_hz, time_s):
    power = ndimage.uniform_filter1d(audio.astype(float) ** 2, 2 * hop_samples(rate_hz))
    at = np.clip(np.rint(time_s * rate_hz).astype(int), 0, len(audio) - 1)
    return 10 * np.log10(np.maximum(power[at], 1e-20))


def level_gate(levels_db):
    """Frames at least 6 dB above the recording's quietest tenth."""
    return levels_db > np.percentile(levels_db, 10) + 6


def echo_gate(levels_db):
    """Frames within 12 dB of the loudest of the past 60 ms."""
    n_past = round(0.06 / HOP_S) | 1
    return levels_db > ndimage.maximum_filter1d(levels_db, n_past, origin=n_past // 2) - 12


def praat(audio, rate_hz, **settings):
    pitch = parselmouth.Sound(audio.astype(float), rate_hz).to_pitch_ac(
        time_step=hop_samples(rate_hz) / rate_hz,
        pitch_floor=MIN_HZ,
        pitch_ceiling=MAX_HZ,
        **settings,
    )
    return pitch.xs(), pitch.selected_array["frequency"]


def aubio_yinfast(audio, rate_hz):
    hop, n_buffer = hop_samples(rate_hz), 512 if rate_hz > 32_000 else 256
    tracker = aubio.pitch("yinfast", n_buffer, hop, rate_hz)
    tracker.set_tolerance(0.3)
    tracker.set_silence(-200)
    f0_hz = np.array(
        [tracker(block)[0] for block in audio[: len(audio) // hop * hop].reshape(-1, hop)]
    )
    # It compares the older half of its buffer, so a frame is dated well before the buffer's end.
    return (hop * np.arange(1, len(f0_hz) + 1) - 0.7 * n_buffer) / rate_hz, f0_hz


def librosa_yin(audio, rate_hz):
    hop = hop_samples(rate_hz)
    f0_hz = librosa.yin(
        audio,
        fmin=MIN_HZ,
        fmax=MAX_HZ,
        sr=rate_hz,
        frame_length=round(360 * rate_hz / 44_100),
        hop_length=hop,
        trough_threshold=0.2,
    )
    return np.arange(len(f0_hz)) * hop / rate_hz, f0_hz


def tracks(audio, rate_hz):
    """Yield each peer's name and times, and its track without and with the echo gate."""
    audio = without_rumble(audio, rate_hz)
    for name, (time_s, f0_hz) in {
        "Praat": praat(audio, rate_hz, silence_threshold=0.01),
        "aubio": aubio_yinfast(audio, rate_hz),
        "librosa": librosa_yin(audio, rate_hz),
    }.items():
        levels_db = level_db(audio, rate_hz, time_s)
        if name != "Praat":
            f0_hz = f0_hz * level_gate(levels_db)
        yield name, time_s, (f0_hz, f0_hz * echo_gate(levels_db))
