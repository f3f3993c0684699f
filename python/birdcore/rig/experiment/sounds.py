"""The sounds that rules play. They are made before audio starts; the engine only copies them."""

from __future__ import annotations

import math
import os
from pathlib import Path

import numpy as np

from birdcore.errors import InputError
from birdcore.io.audio.source import Audio, open_audio, resample
from birdcore.io.recordings import find_recordings
from birdcore.rig.experiment.model import Noise, Sound, SoundFolder

MAX_SOUND_S = 60.0
MAX_FOLDER_S, MAX_FOLDER_FILES = 1200.0, 1000
MAX_NOISE_S = 5.0
MAX_NOISE_DB = -5.0
"""Uniform noise peaks 4.8 dB above its RMS level, so louder noise would clip."""

_N_TOKENS = 16  # different bursts, so that the bird does not hear one frozen waveform
_LEVEL_WINDOW_S = 0.05


def loudest_level_db(audio: Audio, rate_hz: float) -> float:
    """RMS level of the loudest 50 ms, so that silence in a file does not hide a loud sound."""
    n_window = max(1, min(len(audio), round(_LEVEL_WINDOW_S * rate_hz)))
    energy = np.concatenate([[0.0], np.cumsum(np.square(audio, dtype=np.float64))])
    return 10 * math.log10(np.max(energy[n_window:] - energy[:-n_window]) / n_window)


def load_sound(path: Path, level_db: float | None) -> Sound:
    """The file's first channel, at `level_db` or at its own level."""
    with open_audio(path) as source:
        if source.duration_s > MAX_SOUND_S:
            raise InputError(f"{path} lasts {source.duration_s:.0f} s; the limit is 60 s")
        audio, rate_hz = source.read(), source.rate_hz
    if not audio.any() or not np.isfinite(audio).all():
        raise InputError(f"{path} is silent or holds invalid samples; choose another file")
    own_db = loudest_level_db(audio, rate_hz)
    level_db = own_db if level_db is None else level_db
    highest_db = own_db - 20 * math.log10(np.abs(audio).max())
    if level_db > highest_db + 1e-6:
        raise InputError(f"{path} would clip; set level_db to {math.floor(highest_db)} or less")
    return Sound(path, audio * np.float32(10 ** ((level_db - own_db) / 20)), rate_hz, level_db)


def load_folder(path: Path, level_db: float | None) -> SoundFolder:
    """Every recording in the folder and those below it, by name."""
    files = [path / os.path.relpath(one.name, path) for one in find_recordings(path)]
    if len(files) > MAX_FOLDER_FILES:
        raise InputError(f"{path} holds {len(files)} sounds; the limit is {MAX_FOLDER_FILES}")
    sounds, total_s = [], 0.0
    for file in files:
        sounds.append(load_sound(file, level_db))
        total_s += len(sounds[-1].audio) / sounds[-1].rate_hz
        if total_s > MAX_FOLDER_S:
            raise InputError(f"{path} holds over {MAX_FOLDER_S:.0f} s of sound, which is the limit")
    return SoundFolder(path, tuple(sounds))


def render(sound: Noise | Sound | SoundFolder | None, rate_hz: float, seed: int) -> list[Audio]:
    """The waveforms from which the engine draws one at each delivery."""
    if sound is None:
        return []
    if isinstance(sound, SoundFolder):
        return [audio for one in sound.sounds for audio in render(one, rate_hz, seed)]
    if isinstance(sound, Sound):
        return [np.clip(resample(sound.audio, sound.rate_hz, rate_hz), -1, 1)]
    n_samples = max(2, round(sound.duration_s * rate_hz))
    tokens = np.random.default_rng(seed).uniform(-1, 1, (_N_TOKENS, n_samples))
    tokens *= 10 ** (sound.level_db / 20) / np.sqrt(np.mean(tokens**2, axis=1, keepdims=True))
    rise = np.minimum(np.arange(1, n_samples + 1) / (sound.ramp_s * rate_hz + 1), 1)
    return list(np.clip(tokens * np.minimum(rise, rise[::-1]), -1, 1).astype(np.float32))
