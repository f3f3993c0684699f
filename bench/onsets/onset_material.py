"""What the onset presets are fitted on: the training folders, altered copies, tones and noise.

Two birds in two boxes are few, so each recording is also heard as another bird in another box
might have made it. The labels stay those that people gave the original.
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
    offsets_s: np.ndarray | None = None


def labelled_clips(folder):
    clips = []
    for recording in find_recordings(folder):
        labels = LabelFinder().find(recording)
        span_s = (labels.onset_s[0] - 0.05, labels.offset_s.max() + 0.05)
        clips.append(Clip(*recording.read(), labels.onset_s, span_s, labels.offset_s))
    return clips


def _song_band(audio, rate_hz):
    """The audio above 500 Hz, and its envelope."""
    high_pass = signal.butter(4, 500, "high", fs=rate_hz, output="sos")
    audio = signal.sosfiltfilt(high_pass, audio)
    return audio, np.sqrt(ndimage.gaussian_filter1d(audio**2, 0.001 * rate_hz)) + 1e-9


def _in_threshold_units(clip):
    """The song band and its envelope, scaled so that the labels begin where that passes 1."""
    audio, envelope = _song_band(clip.audio, clip.rate_hz)
    threshold = np.median(envelope[(clip.onsets_s * clip.rate_hz).astype(int)])
    return audio / threshold, envelope / threshold


def _cage_noises(clips):
    """The short sounds that the labellers left out, such as beak clicks and steps."""
    noises = []
    for clip in clips:
        audio, envelope = _in_threshold_units(clip)
        n = round(0.012 * clip.rate_hz)
        for peak in signal.find_peaks(envelope[n:-n], height=0.8, distance=2 * n)[0] + n:
            time_s, around = peak / clip.rate_hz, slice(peak - n, peak + n)
            in_song = (clip.onsets_s - 0.015 < time_s) & (time_s < clip.offsets_s + 0.015)
            if not in_song.any() and envelope[around][[0, -1]].max() < 0.5 * envelope[peak]:
                gate = np.minimum(1, envelope[around] / (0.6 * envelope[peak])) ** 2
                noises.append(audio[around] * gate * signal.windows.tukey(2 * n, 0.3))
    return noises


def _made_up_noise(rate_hz, rng):
    """A knock, a rustle or a chirp."""
    time_s = np.arange(round(0.06 * rate_hz)) / rate_hz
    low_hz = 400 * 15 ** rng.random()
    band_hz = low_hz, min(low_hz * 1.3 * 10 ** rng.random(), 0.45 * rate_hz)
    colour = signal.butter(rng.integers(1, 3), band_hz, "band", fs=rate_hz)
    sound = signal.lfilter(*colour, rng.standard_normal(len(time_s)))
    kind = rng.choice(["knock", "rustle", "chirp"], p=[0.55, 0.35, 0.1])
    if kind == "knock":
        return sound * np.exp(-time_s / (0.0004 * 15 ** rng.random()))
    duration_s = 0.004 * (3 if kind == "chirp" else 10) ** rng.random()
    if kind == "chirp":
        sound = signal.chirp(time_s, rng.uniform(1500, 7000), duration_s, rng.uniform(1500, 7000))
    return sound * np.sin(np.pi * np.minimum(time_s / duration_s, 1)) ** 2


def _add_noises(audio, clip, recorded, rng):
    """Adds sounds that a labeller would leave out: under the threshold, or over it only briefly."""
    longest_s = rng.uniform(0.008, 0.02)  # the shortest syllable, as labs set it
    for end_s, next_s in zip(clip.offsets_s, clip.onsets_s[1:], strict=False):
        for _ in range(rng.poisson(min(2, 8 * max(0, next_s - end_s - 0.015)))):
            if rng.random() < 0.4:
                sound = recorded[rng.integers(len(recorded))]
            else:
                sound = _made_up_noise(clip.rate_hz, rng)
            sound, envelope = _song_band(np.pad(sound, 100), clip.rate_hz)
            passed_briefly = np.sort(envelope)[-min(round(longest_s * clip.rate_hz), len(sound))]
            gain = min(10 ** (rng.uniform(-8, 16) / 20) / envelope.max(), 1 / passed_briefly)
            start = round(rng.uniform(end_s + 0.005, next_s - 0.01) * clip.rate_hz)
            start -= int(np.argmax(envelope > 0.3 * envelope.max()))
            place = audio[start : start + len(sound)]
            place += gain * sound[: len(place)]


def _with_longer_gaps(clip, rng):
    """Puts silence into some gaps, at their quietest."""
    envelope, rate_hz = _song_band(clip.audio, clip.rate_hz)[1], clip.rate_hz
    starts, ends = (np.int_(s * rate_hz) for s in (clip.offsets_s[:-1], clip.onsets_s[1:]))
    cuts = [a + envelope[a : max(b, a + 1)].argmin() for a, b in zip(starts, ends, strict=True)]
    added = np.int_(rng.uniform(-0.08, 0.08, len(cuts)).clip(0) * rate_hz)
    shifts_s = np.r_[0, np.cumsum(added)] / rate_hz
    return Clip(
        np.insert(clip.audio, np.repeat(cuts, added), 0),
        rate_hz,
        clip.onsets_s + shifts_s,
        (clip.scored_s[0], clip.scored_s[1] + shifts_s[-1]),
        clip.offsets_s + shifts_s,
    )


def _add_dips(audio, envelope, clip, rng):
    """Gives some syllables two parts, with a dip between them that stays over the threshold."""
    for onset_s, offset_s in zip(clip.onsets_s, clip.offsets_s, strict=True):
        if offset_s - onset_s > 0.045 and rng.random() < 0.2:
            start = round(rng.uniform(onset_s + 0.01, offset_s - 0.03) * clip.rate_hz)
            dip = slice(start, start + round(rng.uniform(0.006, 0.025) * clip.rate_hz))
            lowest = np.clip(2 / envelope[dip], 10 ** (rng.uniform(-20, -5) / 20), 1)
            audio[dip] *= lowest ** signal.windows.hann(len(lowest))


def _at_speed(clip, speed):
    span_s = tuple(time_s / speed for time_s in clip.scored_s)
    return Clip(
        clip.audio, clip.rate_hz * speed, clip.onsets_s / speed, span_s, clip.offsets_s / speed
    )


def _echoing(audio, rate_hz, rng):
    reverberation_s = rng.uniform(0.04, 0.15)
    time_s = np.arange(round(reverberation_s * rate_hz)) / rate_hz
    response = rng.standard_normal(len(time_s)) * 1e-3 ** (time_s / reverberation_s)
    response *= 10 ** (rng.uniform(-20, -5) / 20) / np.linalg.norm(response)
    response[0] = 1
    return signal.oaconvolve(audio, response)[: len(audio)]


def _elsewhere(clip, rng, noises=None):
    """Another tempo, contrast, colour, echo and floor; with `noises`, a restless bird."""
    audio, envelope = _in_threshold_units(clip)
    _add_dips(audio, envelope, clip, rng)
    # The gaps are cleared of their own floor, and the song's range is stretched or shrunk.
    audio *= envelope ** np.where(envelope < 1, rng.uniform(0.5, 1.5), rng.uniform(-0.2, 0.3))
    clip = _at_speed(clip._replace(audio=audio), 1.25 ** rng.uniform(-1, 1))
    if noises and rng.random() < 0.7:
        clip = _with_longer_gaps(clip, rng)
    audio = clip.audio
    if noises:
        _add_noises(audio, clip, noises, rng)
    audio = signal.lfilter([1, rng.uniform(-0.6, 0.6)], 1, audio)
    if rng.random() < 0.6:
        audio = _echoing(audio, clip.rate_hz, rng)
    audio *= np.sqrt(np.sum(clip.audio**2) / np.sum(audio**2))
    floor = steady_noise(len(audio), 0, seed=rng, slope=rng.choice([0, 1, 2]))
    floor *= 10 ** (rng.uniform(-28, -7) / 20) / _song_band(floor, clip.rate_hz)[0].std()
    return clip._replace(audio=np.float32((audio + floor) / 500))


def _pieces(clip, n_syllables=25):
    """The song in stretches that begin in a gap, so that each may be altered in its own way."""
    for first in range(0, max(1, len(clip.onsets_s) - 9), n_syllables):
        chosen = slice(first, first + n_syllables)
        onsets_s, offsets_s = clip.onsets_s[chosen], clip.offsets_s[chosen]
        start_s = max(0, onsets_s[0] - 0.5)
        end_s = offsets_s[-1] + 0.002
        audio = clip.audio[round(start_s * clip.rate_hz) : round(end_s * clip.rate_hz)]
        span_s = (onsets_s[0] - start_s - 0.01, end_s - start_s)
        yield Clip(audio, clip.rate_hz, onsets_s - start_s, span_s, offsets_s - start_s)


def song_sets(data_dir, seed=0, seconds=260):
    """Each species as recorded, and for about `seconds` each, altered and among cage noises."""
    rng = np.random.default_rng(seed)
    recorded = {name: labelled_clips(data_dir / path) for name, path in TRAINING_FOLDERS.items()}
    noises = _cage_noises([clip for clips in recorded.values() for clip in clips])
    sets = {}
    for name, clips in recorded.items():
        sets[name] = [c._replace(audio=c.audio[: round(c.scored_s[1] * c.rate_hz)]) for c in clips]
        pieces = [piece for clip in clips for piece in _pieces(clip)]
        n = round(seconds / np.mean([len(piece.audio) / piece.rate_hz for piece in pieces]))
        for version, added in ((", altered", None), (", cluttered", noises)):
            chosen = np.resize(rng.permutation(len(pieces)), n)
            sets[name + version] = [_elsewhere(pieces[i], rng, added) for i in chosen]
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
        if level_db > -25:  # and then the same, up to 45 dB softer
            drop_db = rng.uniform(35, 45)
            starts_s = np.r_[starts_s, starts_s + len(audio) / rate_hz]
            audio, level_db = np.r_[audio, audio * 10 ** (-drop_db / 20)], level_db - drop_db
        if rng.random() < 0.6:
            audio += steady_noise(len(audio), level_db - rng.uniform(12, 50), seed=rng)
        clips.append(Clip(audio, rate_hz, starts_s, (0, np.inf)))
    return clips


def noises(n_clips, seed=0):
    """Steady white, pink and brown noise. Short clips, since the floor is least sure at first."""
    rng = np.random.default_rng(seed)
    audios = (steady_noise(32000, -40, seed=rng, slope=i % 3) for i in range(n_clips))
    return [Clip(audio, 32000, np.empty(0), (0, np.inf)) for audio in audios]
