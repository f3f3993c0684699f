"""A second pressure simulator that shares nothing with birdcore's, and the scoring of a run."""

from typing import NamedTuple

import numpy as np

from birdcore import Gestures, Labels, Recording, read_audio, run_prosthesis, synth

BAR_S = 0.025


class OtherBird:
    """Straight lines between knots, in pascals. Some birds take no breath between syllables, a
    motif may come with no introductory note, and calls come in pairs."""

    def __init__(self, seed, rate_hz=1000, scale=900.0, offset=2500.0):
        self.rng = rng = np.random.default_rng([seed, 77])
        self.rate_hz, self.scale, self.offset = rate_hz, scale, offset
        self.dip = rng.choice([0.0, -0.15, -0.35])
        self.syllables = []
        for _ in range(rng.integers(3, 7)):
            length_s = rng.uniform(0.05, 0.2)
            times_s = [0.008, *np.linspace(0.025, length_s - 0.01, 3), length_s]
            self.syllables.append(
                (times_s, [*rng.uniform(0.5, 1.1, 4), 0], rng.uniform(0.02, 0.06))
            )
        times_s, heights, gap_s = self.syllables[0]  # it opens with a kick, which notes lack
        self.syllables[0] = ([0.005, 0.015, *times_s[1:]], [0.8, 0.55, *heights[1:]], gap_s)

    def intact(self):
        """Gestures, pressure, and the span of the motif."""
        pressure, labels = self._render([self._bout(2, 1, False)])
        time_s = np.arange(len(pressure)) / self.rate_hz
        gestures = Gestures(time_s, 0.15, 0.03, 3 * np.clip(pressure - 0.05, 0, 1))
        recording = Recording.from_array(self.offset + 2 * self.scale * pressure, self.rate_hz)
        return gestures, recording, labels.onset_s[-1], labels.offset_s[-1]

    def muted(self, n_bouts=12, n_calls=60, day=0, interrupted=0.25):
        rng = self.rng
        phrases = [
            self._bout(rng.integers(0, 4), rng.integers(1, 4), rng.random() < interrupted)
            for _ in range(n_bouts)
        ] + [[self._note("call"), self._note("call")] for _ in range(n_calls // 2)]
        pressure, labels = self._render([phrases[i] for i in rng.permutation(len(phrases))])
        time_s = np.arange(len(pressure)) / self.rate_hz
        pressure = np.tanh((1 + 0.1 * day) * pressure) * (1 + 0.25 * np.sin(time_s / 3)) * 0.8**day
        pressure += 0.04 * np.sin(13 * time_s) + 0.2 * np.sin(0.4 * time_s + day)
        pressure += rng.normal(0, 0.02 * np.sqrt(self.rate_hz / 1000), len(time_s))
        return Recording.from_array(self.offset + self.scale * pressure, self.rate_hz, labels)

    def _note(self, label):
        rng = self.rng
        length_s = rng.uniform(0.06, 0.2) if label == "call" else rng.uniform(0.045, 0.06)
        height, gap_s = rng.uniform(0.4, 1.0), rng.uniform(0.05, 0.25 if label == "call" else 0.1)
        times_s = [0, rng.uniform(0.012, 0.03), length_s - 0.012, length_s]
        knots = np.array(
            [
                [*times_s, length_s + 0.02, length_s + gap_s],
                [0, height, 0.8 * height, 0, self.dip, 0],
            ]
        )
        return label, knots, length_s

    def _bout(self, n_notes, n_motifs, interrupted):
        rng, parts = self.rng, [self._note("intro") for _ in range(n_notes)]
        for index in range(n_motifs):
            tempo, times_s, heights = rng.uniform(0.95, 1.05), [0.0], [0.0]
            for knots_s, tops, gap_s in self.syllables:
                times_s += list(times_s[-1] + tempo * np.array(knots_s))
                sung_s, gap_s = times_s[-1], tempo * gap_s + rng.normal(0, 0.002)
                times_s += [sung_s + gap_s / 2, sung_s + gap_s]
                heights += [*(np.array(tops) * rng.normal(1, 0.05, len(tops))), self.dip, 0]
            knots = np.array([times_s, heights])
            if interrupted and index == n_motifs - 1:
                sung_s = rng.uniform(0.05, sung_s - 0.05)
                end = [[sung_s, sung_s + 0.01], [np.interp(sung_s, *knots), 0]]
                knots = np.hstack([knots[:, knots[0] < sung_s], end])
            parts.append(("motif", knots, sung_s))
        return parts

    def _render(self, phrases):
        now_s, knots, segments = 0.5, [], []
        for phrase in phrases:
            for label, shape, sung_s in phrase:
                knots.append(shape + np.array([[now_s], [0]]))
                segments.append((now_s, now_s + sung_s, label))
                now_s += shape[0, -1]
            now_s += self.rng.uniform(0.3, 1.0)
        time_s = np.arange(int(now_s * self.rate_hz)) / self.rate_hz
        return np.interp(time_s, *np.hstack(knots)), Labels(*zip(*segments, strict=True))


class Score(NamedTuple):
    start_delays_s: np.ndarray  # one for each motif; infinite for a miss
    false_on_calls: np.ndarray
    false_on_intros: np.ndarray
    cut_short: np.ndarray  # for each started motif, whether the voice stopped before the bird did
    sung_s: np.ndarray  # for each whole motif that started, how long the voice sounded
    silence_delays_s: np.ndarray  # from each interruption to the last sound
    stop_delays_s: np.ndarray  # and to the stop event

    @classmethod
    def pooled(cls, scores):
        return cls(*map(np.concatenate, zip(*scores, strict=True)))


def score_run(labels, times_s, events, sound, rate_hz):
    """Judges a run by the labels alone. Sound is what lies within 40 dB of the peak."""
    times_s, events = np.asarray(times_s), np.asarray(events)
    starts_s = np.append(times_s[events == "start"], np.inf)
    stops_s = np.append(times_s[events == "stop"], np.inf)
    sounding_s = np.flatnonzero(np.abs(sound) > 0.01 * np.abs(sound).max()) / rate_hz
    whole_s = np.quantile([b - a for a, b, label in labels if label == "motif"], 0.8)
    rows = [[] for _ in Score._fields]
    for (onset_s, offset_s, label), next_s in zip(
        labels, [*labels.onset_s[1:], np.inf], strict=True
    ):
        start_s = starts_s[starts_s > onset_s - 0.005][0]
        if label != "motif":
            rows[1 if label == "call" else 2].append(start_s < next_s - 0.005)
            continue
        rows[0].append(start_s - onset_s if start_s < offset_s else np.inf)
        if start_s >= offset_s:
            continue
        stop_s = stops_s[stops_s > start_s][0]
        rows[3].append(stop_s < offset_s - BAR_S)
        if offset_s - onset_s < 0.85 * whole_s:
            rows[5].append(sounding_s[sounding_s < next_s - 0.005].max(initial=0) - offset_s)
            rows[6].append(stop_s - offset_s)
        else:
            during_s = sounding_s[(sounding_s > onset_s) & (sounding_s < offset_s + BAR_S)]
            rows[4].append(0.002 * len(np.unique(during_s // 0.002)))
    return Score(*map(np.array, rows))


def replay_and_score(prosthesis, recording, folder):
    """Runs the prosthesis as `--replay` does, and judges the files that it writes."""
    events = run_prosthesis(prosthesis, folder, replay=recording)
    (sound_file,) = folder.glob("*.wav")
    sound, rate_hz = read_audio(sound_file)
    sound_file.unlink()  # it is large
    return score_run(recording.labels, events["time_s"], events["event"], sound, rate_hz)


def voiced_s(prosthesis):
    """How long the motif sounds when it is played whole."""
    sound = np.abs(synth(prosthesis.gestures))
    return 0.002 * len(np.unique(np.flatnonzero(sound > 0.01 * sound.max()) // 96))
