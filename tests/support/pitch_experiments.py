"""Pitch-contingent feedback from end to end: on shifted real song, and with a simulated learner."""

from typing import NamedTuple

import numpy as np

from birdcore import OfflineRig, SyntheticFinch, replay, track_pitch
from birdcore.io.audio.source import resample
from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings
from birdcore.io.units import parse_time
from birdcore.onset.matching import match_onsets
from birdcore.syrinx.finch import STACK_PITCH_HZ

WINDOW_S = 0.016
TOLERANCE_S = 0.01  # a trigger further than this from its moment is a miss


def write_rule(folder, detector, target, pitch, *, catch_fraction=0):
    detector.save(folder / "bird.txt")
    conditions = ", ".join(f"{key} = {value}" for key, value in pitch.items())
    (folder / "experiment.toml").write_text(
        "seed = 1\n[limits]\nmax_per_minute = 600\n"
        '[[bird]]\nname = "bird"\ndetector = "bird.txt"\n'
        f'[[bird.rule]]\ntarget = "{target}"\npitch = {{ window_s = {WINDOW_S}, {conditions} }}\n'
        f'catch_fraction = {catch_fraction}\nactions = ["noise"]\n'
    )
    return folder / "experiment.toml"


def moments_s(labels, target):
    syllable, offset = target.split("+")
    return labels.onsets_of(syllable) + parse_time(offset)


class Rendition(NamedTuple):
    recording: int
    time_s: float = np.nan
    pitch_hz: float = np.nan
    outcome: str = "missed"


def replay_at_speed(experiment, songs, target, speed):
    """Plays the songs as a tape at that speed. Returns one entry for each labelled rendition."""
    tapes = [(resample(audio, rate_hz * speed, rate_hz), rate_hz) for audio, rate_hz, _ in songs]
    table = replay(experiment, tapes)
    renditions = []
    for index, (_, _, labels) in enumerate(songs):
        rows = np.flatnonzero((table["file"] == f"array {index}") & (table["target"] == target))
        expected_s = moments_s(labels, target) / speed
        rows = rows[match_onsets(table["time_s"][rows], expected_s, TOLERANCE_S)[0]]
        columns = (table[name][rows] for name in ("time_s", "pitch_hz", "outcome"))
        renditions += [Rendition(index, *row) for row in zip(*columns, strict=True)]
        renditions += [Rendition(index)] * (len(expected_s) - len(rows))
    return renditions


def offline_pitch_hz(song, end_s):
    """The offline tracker, with no help as to the range, at the middle of the rig's window."""
    audio, rate_hz, _ = song
    start = max(0, round((end_s - 0.5) * rate_hz))
    track = track_pitch(audio[start : start + round(rate_hz)], rate_hz)
    return np.interp(end_s - WINDOW_S / 2 - start / rate_hz, track.time_s, track.f0_hz)


class ShiftResult(NamedTuple):
    n_renditions: int
    median_hz: float
    high_punished: float  # shares of the labelled renditions, so that a miss counts against both
    low_withheld: float
    pitch_error: float  # the median of |logged / offline - 1|; unvoiced counts as infinite


def shifted_song(folder, detector, target, recordings, *, min_hz, max_hz):
    """Sets the threshold at the median of an unshifted replay, then replays 3% higher and lower."""
    songs = [(*each.read(), LabelFinder().find(each)) for each in find_recordings(recordings)]
    pitch = {"min_hz": min_hz, "max_hz": max_hz, "above_hz": min_hz}
    plain = replay_at_speed(write_rule(folder, detector, target, pitch), songs, target, 1)
    pitch["above_hz"] = float(np.nanmedian([rendition.pitch_hz for rendition in plain]))
    experiment = write_rule(folder, detector, target, pitch, catch_fraction=0.1)
    high, low = (replay_at_speed(experiment, songs, target, speed) for speed in (1.03, 0.97))
    errors = [
        abs(each.pitch_hz / offline_pitch_hz(songs[each.recording], each.time_s) - 1)
        for each in plain
        if each.outcome != "missed"
    ]
    return ShiftResult(
        n_renditions=len(plain),
        median_hz=pitch["above_hz"],
        high_punished=np.mean([each.outcome in ("delivered", "catch") for each in high]),
        low_withheld=np.mean([each.outcome == "withheld" for each in low]),
        pitch_error=np.median(np.nan_to_num(errors, nan=np.inf)),
    )


class Booth:
    """The rig in a box whose microphone also hears the speaker, one block later."""

    BLOCK_SAMPLES = 1024

    def __init__(self, experiment, rate_hz):
        self._rig = OfflineRig(experiment, rate_hz=rate_hz)
        self._playing = np.zeros(self.BLOCK_SAMPLES, np.float32)
        self._n_samples = 0

    def sing(self, audio):
        """Returns the triggers' times and the speaker's sound, from the start of the audio."""
        audio = np.pad(audio, (0, -len(audio) % self.BLOCK_SAMPLES), "reflect")
        samples, played = [], []
        for block in audio.reshape(-1, self.BLOCK_SAMPLES):
            events, output = self._rig.process(block + self._playing)
            self._playing = output[:, 0]
            played.append(self._playing)
            samples += [event.sample - self._n_samples for event in events]
        self._n_samples += len(audio)
        return np.array(samples) / self._rig.rate_hz, np.concatenate(played)


class LoopResult(NamedTuple):
    """One value for each rendition."""

    sung_hz: np.ndarray
    detected: np.ndarray
    punished: np.ndarray
    n_false: int


def closed_loop(folder, detector, target, pitch, *, n_renditions, learning_rate):
    """A bird whose pitch scatters by 2%, and whose mean steps away from each punished rendition.

    It knows nothing of the rule or the log, only whether the speaker sounded during the syllable.
    """
    bird, rng = SyntheticFinch(seed=1000), np.random.default_rng(0)
    booth = Booth(write_rule(folder, detector, target, pitch), detector.rate_hz)
    mean_hz, sung_hz, detected, punished, n_false = STACK_PITCH_HZ, [], [], [], 0
    while len(sung_hz) < n_renditions:
        pitches_hz = mean_hz * rng.normal(1, 0.02, 5)
        bout = bird.bout(pitch_hz=pitches_hz)
        triggers_s, played = booth.sing(bout.audio)
        hits = match_onsets(triggers_s, moments_s(bout.labels, target), TOLERANCE_S)[1]
        heard = [
            played[round(onset_s * bout.rate_hz) : round(offset_s * bout.rate_hz)].any()
            for onset_s, offset_s, label in bout.labels
            if label == target.split("+")[0]
        ]
        mean_hz -= learning_rate * np.sum((pitches_hz - mean_hz)[heard])
        sung_hz += list(pitches_hz)
        detected += [index in hits for index in range(len(pitches_hz))]
        punished += heard
        n_false += len(triggers_s) - len(hits)
    return LoopResult(np.array(sung_hz), np.array(detected), np.array(punished), n_false)
