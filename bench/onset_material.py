"""What the onset presets are fitted on: the training folders, altered copies, tones and noise.

Two birds in two boxes are few, so each recording is also heard as another box might have made it.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings
from support.onset_signals import steady_noise, tone_bursts

TRAINING_FOLDERS = {"zebra": "zebra-G402/train", "bengalese": "bengalese-gy6or6/train"}


class Clip(NamedTuple):
    audio: np.ndarray
    rate_hz: float
    onsets_s: np.ndarray
    scored_s: tuple[float, float]  # calls and cage noise outside the song are not labelled


def labelled_clips(folder):
    clips = []
    for recording in find_recordings(folder):
        labels = LabelFinder().find(recording)
        span_s = (labels.onset_s[0] - 0.05, labels.offset_s.max() + 0.05)
        clips.append(Clip(*recording.read(), labels.onset_s, span_s))
    return clips


def _song_band(clip):
    high_pass = signal.butter(4, 500, "high", fs=clip.rate_hz, output="sos")
    audio = signal.sosfiltfilt(high_pass, clip.audio)
    return audio, np.sqrt(ndimage.gaussian_filter1d(audio**2, 0.001 * clip.rate_hz)) + 1e-9


def _other_speed(clip, rng):
    speed = 1.25 ** rng.choice([-1, 1])
    span_s = tuple(time_s / speed for time_s in clip.scored_s)
    return Clip(clip.audio, clip.rate_hz * speed, clip.onsets_s / speed, span_s)


def _noisier(clip, rng):
    floor_db = 20 * np.log10(np.percentile(_song_band(clip)[1], 15))
    slope = rng.choice([0, 1])
    level_db = floor_db + rng.uniform(0, 5) + 2 * slope
    noise = steady_noise(len(clip.audio), level_db, seed=rng, slope=slope)
    return clip._replace(audio=clip.audio + noise)


def _echoing(clip, rng):
    reverberation_s = rng.uniform(0.05, 0.15)
    time_s = np.arange(round(reverberation_s * clip.rate_hz)) / clip.rate_hz
    response = rng.standard_normal(len(time_s)) * 1e-3 ** (time_s / reverberation_s)
    response *= 10 ** (rng.uniform(-14, -6) / 20) / np.linalg.norm(response)
    response[0] = 1
    return clip._replace(audio=signal.oaconvolve(clip.audio, response)[: len(clip.audio)])


def _other_contrast(clip, rng):
    """Stretches or shrinks every difference of level, as a nearer or further bird would."""
    audio, envelope = _song_band(clip)
    return clip._replace(audio=audio * (envelope / envelope.max()) ** rng.choice([-0.2, 0.25, 0.5]))


def _quiet_box(clip, rng):
    """Echoes fill the gaps, far above a very low floor."""
    audio, envelope = _song_band(clip)
    return _echoing(clip._replace(audio=audio * (envelope / envelope.max()) ** 0.7), rng)


def _cluttered(clip, rng):
    """Adds the unlabelled knocks and rustles of a restless bird, up to its softest syllables."""
    if rng.random() < 0.6:
        audio, envelope = _song_band(clip)
        clip = clip._replace(audio=audio * (envelope / envelope.max()) ** rng.uniform(0.2, 0.8))
    audio, envelope = _song_band(clip)
    starts = (clip.onsets_s * clip.rate_hz).astype(int)
    soft_syllable = np.percentile(np.maximum.reduceat(envelope, starts), 10)
    time_s = np.arange(round(0.1 * clip.rate_hz)) / clip.rate_hz
    for start in rng.integers(len(audio) - len(time_s), size=round(4 * len(audio) / clip.rate_hz)):
        low_hz = 300 * 15 ** rng.random()
        band_hz = low_hz, min(low_hz * rng.uniform(2, 10), 12000)
        colour = signal.butter(1, band_hz, "band", fs=clip.rate_hz)
        sound = signal.lfilter(*colour, rng.standard_normal(len(time_s)))
        shape = np.exp(-time_s / (0.0007 * 20 ** rng.random()))
        level = soft_syllable * 10 ** rng.uniform(-1, 0)
        audio[start : start + len(time_s)] += sound / sound.std() * shape * level
    return clip._replace(audio=audio)


def song_sets(data_dir, seed=0):
    """Each species as recorded, altered and cluttered, cut off where the labels end."""
    rng = np.random.default_rng(seed)
    changes = (_quiet_box, _other_speed, _noisier, _echoing, _other_contrast)
    sets = {}
    for name, folder in TRAINING_FOLDERS.items():
        clips = labelled_clips(data_dir / folder)
        clips = [c._replace(audio=c.audio[: round(c.scored_s[1] * c.rate_hz)]) for c in clips]
        stride = 1 if len(clips) <= 15 else 3  # each version of a large folder takes a third
        altered = [changes[i % len(changes)](clip, rng) for i, clip in enumerate(clips[1::stride])]
        cluttered = [_cluttered(clip, rng) for clip in clips[2::stride]]
        for version, some in (
            ("", clips[::stride]),
            (", altered", altered),
            (", cluttered", cluttered),
        ):
            sets[name + version] = [c._replace(audio=c.audio.astype(np.float32)) for c in some]
    return sets


def whistles(n_clips, seed=0):
    """Pure tones, alone or repeated, abrupt or swelling, in digital silence or in noise."""
    rng = np.random.default_rng(seed)
    clips = []
    for _ in range(n_clips):
        rate_hz, level_db = rng.choice([32000, 44100, 48000]), rng.uniform(-55, -3)
        audio, starts_s = tone_bursts(
            rate_hz,
            800 * 11 ** rng.random(),
            level_db,
            ramp_s=rng.choice([0, 0.001, 0.002, 0.005, 0.01]),
            duration_s=rng.choice([0.03, 0.05, 0.1, 0.3]),
            gap_s=rng.choice([0.04, 0.07, 0.1]),
            n=2,
        )
        if rng.random() < 0.6:
            audio += steady_noise(len(audio), level_db - rng.uniform(12, 50), seed=rng)
        elif level_db > -25:  # and then the same 40 dB softer
            starts_s = np.r_[starts_s, starts_s + len(audio) / rate_hz]
            audio = np.r_[audio, audio / 100]
        clips.append(Clip(audio, rate_hz, starts_s, (0, np.inf)))
    return clips


def noises(n_clips, seed=0):
    """Steady white, pink and brown noise. Short clips, since the floor is least sure at first."""
    rng = np.random.default_rng(seed)
    audios = (steady_noise(32000, -40, seed=rng, slope=i % 3) for i in range(n_clips))
    return [Clip(audio, 32000, np.empty(0), (0, np.inf)) for audio in audios]
