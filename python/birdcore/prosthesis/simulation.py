"""Simulated air-sac pressure of a zebra finch, intact and muted. None of it is measured.

Each sound is a pulse of pressure, with a short breath in between pulses. The shapes follow the
figures of Arneodo et al. (2012) only loosely.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import UsageError
from birdcore.io.audio.source import Audio, write_wav
from birdcore.io.labels.model import Labels, write_labels
from birdcore.io.paths import PathLike, local_path
from birdcore.io.recordings import Recording
from birdcore.syrinx.gestures import Gestures
from birdcore.syrinx.voice import synth

RATE_HZ = 2000
SONG_RATE_HZ = 44100

_Signal = NDArray[np.float64]
_COLLAPSE_S = 0.004  # the time constant with which pressure falls when a motif is broken off


@dataclass(frozen=True)
class _Pulse:
    duration_s: float
    height: float
    rise_s: float
    ripples: tuple[float, ...]  # amplitudes of 1, 2, 3... half waves over the pulse
    gap_s: float  # after it
    breath: float  # depth of the inspiration in that gap

    def shape(self) -> _Signal:
        time_s = np.arange(round(self.duration_s * RATE_HZ)) / RATE_HZ
        phase = np.pi * time_s / self.duration_s
        top = 1 + sum(a * np.cos(n * phase) for n, a in enumerate(self.ripples, start=1))
        edges = np.minimum(time_s / self.rise_s, (self.duration_s - time_s) / 0.012).clip(0, 1)
        gap = np.zeros(round(self.gap_s * RATE_HZ))
        n_breath = min(len(gap), round(0.09 * RATE_HZ))
        gap[:n_breath] = -self.breath * np.sin(np.linspace(0, np.pi, n_breath)) ** 0.7
        return np.concatenate([self.height * top * np.sin(np.pi / 2 * edges) ** 2, gap])


class SimulatedPressure:
    """One bird, whose motif, notes and way of being muted all follow from `seed`."""

    def __init__(self, *, seed: int = 0) -> None:
        self._rng = rng = np.random.default_rng([seed, 2012])
        self._motif = [
            self._random_pulse((0.06, 0.17), (0.7, 1.3), (0.025, 0.05))
            for _ in range(rng.integers(4, 6))
        ]
        self._motif[-1] = replace(self._motif[-1], gap_s=rng.uniform(0.04, 0.07))
        self._note = self._random_pulse((0.04, 0.06), (0.45, 0.8), (0.035, 0.055))
        self._calls = [
            self._random_pulse(durations_s, (0.5, 1.2), (0.3, 0.3))
            for durations_s in [(0.04, 0.08), (0.08, 0.13), (0.15, 0.25)]
        ]
        self._strength, self._power = rng.uniform(0.25, 0.5), rng.uniform(0.7, 1.3)
        self._lag_s, self._leak = rng.uniform(0.002, 0.005), rng.uniform(0.1, 0.3)

    def intact(self) -> tuple[Recording, Recording]:
        """Song and pressure of two introductory notes and one motif, each with its labels."""
        pressure, labels = self._phrases([self._bout(n_notes=2, n_motifs=1, interrupted=False)])
        time_s = np.arange(len(pressure)) / RATE_HZ
        push = np.clip(pressure - 0.1, 0, None)
        tension = 0.012 + 0.03 * np.sin(9 * time_s) ** 2 + 0.02 * push
        gestures = Gestures(time_s, 0.15, tension, 3 * np.minimum(push, 0.5 + 0.3 * push))
        song = synth(gestures, rate_hz=SONG_RATE_HZ)
        song += self._rng.normal(0, 1e-4, len(song)).astype(np.float32)
        measured = 0.5 * (pressure + self._rng.normal(0, 0.01, len(pressure)))
        return (
            Recording.from_array(song, SONG_RATE_HZ, labels, name="song"),
            Recording.from_array(measured, RATE_HZ, labels, name="pressure"),
        )

    def muted(
        self, *, n_bouts: int = 12, n_calls: int = 60, day: int = 0, interrupted: float = 0.25
    ) -> Recording:
        """Bouts and calls in random order, labelled `motif`, `intro` and `call`.

        Each `day` weakens the pressure by a fifth and distorts it further. A share `interrupted` of
        the bouts break off at a random moment of their last motif, where its label then ends.
        """
        rng = self._rng
        phrases = [
            self._bout(int(rng.integers(1, 5)), int(rng.integers(1, 4)), rng.random() < interrupted)
            for _ in range(n_bouts)
        ] + [self._call() for _ in range(n_calls)]
        pressure, labels = self._phrases([phrases[i] for i in rng.permutation(len(phrases))])
        return Recording.from_array(self._mute(pressure, day), RATE_HZ, labels, name=f"day {day}")

    def write(self, folder: PathLike) -> tuple[float, float]:
        """Write song.wav, pressure.wav, muted/day-0.wav and later/day-1.wav, with their labels.

        Returns the onset and offset of the motif in song.wav.
        """
        song, pressure = self.intact()
        files = {"song": song, "pressure": pressure}
        files |= {"muted/day-0": self.muted(), "later/day-1": self.muted(day=1)}
        paths = [local_path(folder) / f"{name}.wav" for name in files]
        if taken := [p for path in paths for p in (path, path.with_suffix(".csv")) if p.exists()]:
            raise UsageError(f"{taken[0]} exists already; choose a new folder")
        for path, recording in zip(paths, files.values(), strict=True):
            path.parent.mkdir(parents=True, exist_ok=True)
            write_wav(path, *recording.read())
            write_labels(path.with_suffix(".csv"), recording.labels or Labels([], [], []))
        return next((on, off) for on, off, label in song.labels or () if label == "motif")

    def _random_pulse(self, *ranges: tuple[float, float]) -> _Pulse:
        duration_s, height, gap_s = (self._rng.uniform(*limits) for limits in ranges)
        ripples = tuple(self._rng.uniform(-0.13, 0.13, 4))
        rise_s, breath = self._rng.uniform(0.008, 0.025), self._rng.uniform(0.2, 0.4)
        return _Pulse(duration_s, height, rise_s, ripples, gap_s, breath)

    def _vary(self, pulse: _Pulse, amount: float = 1.0, tempo: float = 1.0) -> _Pulse:
        def factor(deviation: float) -> float:
            return float(np.exp(self._rng.normal(0, amount * deviation)))

        return _Pulse(
            pulse.duration_s * tempo * factor(0.02),
            pulse.height * factor(0.05),
            pulse.rise_s * factor(0.06),
            tuple(pulse.ripples + self._rng.normal(0, 0.015 * amount, len(pulse.ripples))),
            pulse.gap_s * tempo * factor(0.05),
            pulse.breath * factor(0.1),
        )

    def _call(self) -> list[tuple[str, _Signal, float]]:
        call = self._vary(self._calls[self._rng.integers(len(self._calls))], amount=3)
        return [("call", call.shape(), call.duration_s)]

    def _bout(
        self, n_notes: int, n_motifs: int, interrupted: bool
    ) -> list[tuple[str, _Signal, float]]:
        """Each part's label, pressure and length of sound. Notes speed up towards the song."""
        parts = []
        for n_left in reversed(range(n_notes)):
            note = self._vary(self._note, amount=1.5)
            note = replace(note, gap_s=note.gap_s * 1.6**n_left)
            parts.append(("intro", note.shape(), note.duration_s))
        tempo = float(np.exp(self._rng.normal(0, 0.02)))
        for _ in range(n_motifs):
            pulses = [self._vary(pulse, tempo=tempo) for pulse in self._motif]
            motif = np.concatenate([pulse.shape() for pulse in pulses])
            parts.append(("motif", motif, len(motif) / RATE_HZ - pulses[-1].gap_s))
        if interrupted:
            _, motif, sung_s = parts.pop()
            cut = round(self._rng.uniform(0.05, sung_s - 0.05) * RATE_HZ)
            collapse = motif[cut] * np.exp(-np.arange(100) / (_COLLAPSE_S * RATE_HZ))
            parts.append(("motif", np.concatenate([motif[:cut], collapse]), cut / RATE_HZ))
        return parts

    def _phrases(self, phrases: list[list[tuple[str, _Signal, float]]]) -> tuple[_Signal, Labels]:
        """Joins phrases with pauses of quiet breathing."""
        pieces, onsets_s, offsets_s, names = [self._breathing(1)], [], [], []
        n_samples = len(pieces[0])
        for phrase in phrases:
            for name, pressure, sung_s in phrase:
                onsets_s.append(n_samples / RATE_HZ)
                offsets_s.append(onsets_s[-1] + sung_s)
                names.append(name)
                pieces.append(pressure)
                n_samples += len(pressure)
            pieces.append(self._breathing(int(self._rng.integers(1, 3))))
            n_samples += len(pieces[-1])
        return np.concatenate(pieces), Labels(onsets_s, offsets_s, names)

    def _breathing(self, n_breaths: int) -> _Signal:
        n_samples = round(n_breaths * self._rng.uniform(0.35, 0.6) * RATE_HZ)
        return 0.06 * np.sin(np.linspace(0, 2 * np.pi * n_breaths, n_samples))

    def _mute(self, pressure: _Signal, day: int) -> Audio:
        """Air escapes through the cannula: pulses are weaker, slower, bent, and sag."""
        from scipy.signal import lfilter

        def lagged(signal: _Signal, lag_s: float) -> _Signal:
            kept = np.exp(-1 / (lag_s * RATE_HZ))
            return np.asarray(lfilter([1 - kept], [1, -kept], signal))

        def wander(period_s: float) -> _Signal:
            knots = self._rng.normal(size=int(time_s[-1] / period_s) + 2)
            return np.interp(time_s / period_s, np.arange(len(knots)), knots)

        time_s = np.arange(len(pressure)) / RATE_HZ
        bent = np.sign(pressure) * np.abs(pressure) ** (self._power * 1.05**day)
        slow = lagged(bent, self._lag_s * 1.1**day)
        sagging = slow - self._leak * lagged(slow, 0.08)
        muted = self._strength * 0.8**day * np.exp(0.1 * wander(5)) * sagging
        hum = 0.002 * np.sin(2 * np.pi * 50 * time_s)
        noise = self._rng.normal(0, 0.008, len(time_s)) + 0.003 * wander(0.02)
        return (muted + 0.04 * wander(8) + hum + noise).astype(np.float32)
