"""A synthetic zebra finch, sung by the syrinx voice, whose labels and pitches are exact."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from birdcore._core import syrinx as core
from birdcore.errors import UsageError
from birdcore.io.audio.source import Audio, check_rate, write_wav
from birdcore.io.file_kinds import Kind
from birdcore.io.labels.model import Labels, write_labels
from birdcore.io.output import check_outputs
from birdcore.io.paths import PathLike, local_path
from birdcore.io.recordings import Recording
from birdcore.syrinx.bank import Floats
from birdcore.syrinx.cage import amplitude, cage_noise, reverberate
from birdcore.syrinx.fitting.pitch_table import pitch_table
from birdcore.syrinx.gestures import Gestures
from birdcore.syrinx.settings import VoiceSettings
from birdcore.syrinx.voice import render_into

MOTIF = "abcde"
STACK = "c"
STACK_PITCH_HZ = 640.0

# Driven by velocity through a livelier trachea, the power lies at 2 to 5 kHz as in real song.
_VOICE = VoiceSettings(integrator="rk4", drive="velocity", reflection=0.4)
_ROW_S = 0.001
_ATTACK_S, _RELEASE_S = 0.004, 0.008
_MAX_MOTIFS = 500


@dataclass(frozen=True)
class _Syllable:
    """Pitch and level are given at evenly spaced moments from onset to offset."""

    duration_s: float
    gap_s: float  # the silence that follows
    f0_hz: tuple[float, ...]
    level_db: tuple[float, ...]
    alpha: float
    roughness: float = 0.0  # standard deviation of the pitch from one millisecond to the next


_SYLLABLES = {
    "i": _Syllable(0.045, 0.090, (820, 700, 520), (-5, -4, -9), 0.2, 0.02),  # introductory note
    "a": _Syllable(0.085, 0.035, (2600, 1900, 1250, 950, 800), (-4, 0, 0, -2), 0.15),  # downsweep
    "b": _Syllable(0.065, 0.030, (3700, 4900, 5300, 4500), (-4, -1, -3), 0.15),  # whistle
    "c": _Syllable(0.130, 0.040, (STACK_PITCH_HZ,), (0, 0, -1), 0.3),  # flat stack
    "d": _Syllable(0.105, 0.035, (1000, 1450) * 4 + (900,), (-3, 1, -1, -4), 0.25, 0.05),  # buzz
    "e": _Syllable(0.150, 0.110, (520, 1150, 1650, 1600, 900, 480), (-6, 1, 0, -2, -7), 0.3),
    "call": _Syllable(0.160, 0.300, (600, 880, 900, 860, 780, 560), (-4, -1, -2, -8), 0.25, 0.005),
}


@dataclass(frozen=True, eq=False)
class Bout:
    """One recording of the synthetic finch."""

    audio: Audio
    rate_hz: float
    labels: Labels
    pitch_hz: Floats
    """Of the harmonic stack `c`, for each motif."""
    gestures: Gestures
    """What the bird did; `synth` turns them into the song without the cage."""

    def recording(self, name: str = "bout") -> Recording:
        """Return the audio with its labels, for any function that takes recordings."""
        return Recording.from_array(self.audio, self.rate_hz, self.labels, name=name)

    def save(self, path: PathLike) -> None:
        """Write a 16-bit WAV file, and the labels beside it as CSV."""
        check_outputs(
            (path, Kind.SYNTHETIC_RECORDING), (Path(path).with_suffix(".csv"), Kind.LABELS)
        )
        write_wav(path, self.audio, self.rate_hz, "PCM_16")
        write_labels(Path(path).with_suffix(".csv"), self.labels)


class SyntheticFinch:
    """Sings introductory notes `i`, the motif `abcde`, and now and then a `call`.

    Tempo varies by 2%, pitch by 1.5% and level by 2 dB (standard deviations). The same seed gives
    the same bouts in the same order; another seed gives other renditions of the same song.

    Args:
        noise_db: The cage's noise floor re full scale, or None. Song is at about -24 dB.
        echo_db: The reverberation relative to the direct sound, or None.
    """

    def __init__(
        self,
        *,
        seed: int = 0,
        rate_hz: float = 44_100,
        noise_db: float | None = -60.0,
        echo_db: float | None = -18.0,
    ) -> None:
        if seed < 0:
            raise UsageError(f"seed is {seed}; use a whole number from 0 up")
        self.rate_hz = check_rate(rate_hz)
        self._noise_db, self._echo_db = noise_db, echo_db
        # With a stream each, the song is the same in any cage.
        self._rng, self._cage_rng = np.random.default_rng(seed).spawn(2)
        self._voice = core.Voice(_VOICE.to_core(rate_hz))
        self._table = pitch_table(_VOICE)

    def bout(
        self,
        n_motifs: int | None = None,
        *,
        pitch_hz: ArrayLike | None = None,
        tempo: float = 1.0,
        pitch_factor: float = 1.0,
    ) -> Bout:
        """Sing the next bout.

        Args:
            n_motifs: By default two to four, or one for each value of `pitch_hz`. With 0 there
                are only calls and introductory notes.
            pitch_hz: The exact pitch of the stack `c`: one value, or one for each motif.
            tempo: Above 1 is faster.
            pitch_factor: Shifts every syllable, except a stack whose pitch is given.
        """
        if n_motifs is None:
            given = np.asarray(pitch_hz)
            n_motifs = len(given) if given.ndim else int(self._rng.integers(2, 5))
        if not (0 <= n_motifs <= _MAX_MOTIFS and 0.5 <= tempo <= 2 and 0.6 <= pitch_factor <= 2):
            raise UsageError(
                f"n_motifs, tempo and pitch_factor are {n_motifs}, {tempo} and {pitch_factor}; "
                f"use 0 to {_MAX_MOTIFS}, 0.5 to 2 and 0.6 to 2"
            )
        stacks_hz = self._stack_pitches(n_motifs, pitch_hz, pitch_factor)
        names = self._sequence(n_motifs)
        gestures, labels, end_s = self._perform(names, stacks_hz, tempo, pitch_factor)
        audio = np.zeros(round(end_s * self.rate_hz), np.float32)
        render_into(audio, self._voice, gestures, _VOICE, rate_hz=self.rate_hz, from_s=0)
        return Bout(self._in_cage(audio), self.rate_hz, labels, stacks_hz, gestures)

    def write(self, folder: PathLike, n_bouts: int) -> list[Path]:
        """Sing into `bout001.wav`, `bout001.csv` and so on, and return the WAV files."""
        local_path(folder).mkdir(parents=True, exist_ok=True)
        paths = [local_path(folder) / f"bout{number:03d}.wav" for number in range(1, n_bouts + 1)]
        for path in paths:
            self.bout().save(path)
        return paths

    def _stack_pitches(self, n_motifs: int, pitch_hz: ArrayLike | None, factor: float) -> Floats:
        natural_hz = STACK_PITCH_HZ * factor * self._rng.normal(1, 0.015, n_motifs)
        if pitch_hz is None:
            return natural_hz
        given_hz = np.asarray(pitch_hz, dtype=np.float64)
        in_range = (given_hz >= 300) & (given_hz <= 4000)
        if given_hz.shape not in ((), (n_motifs,)) or not in_range.all():
            raise UsageError(f"give pitch_hz as one value or {n_motifs}, each from 300 to 4000")
        return np.broadcast_to(given_hz, n_motifs).copy()

    def _sequence(self, n_motifs: int) -> list[str]:
        rng = self._rng
        names = ["call"] * int(rng.integers(0, 2) if n_motifs else rng.integers(2, 5))
        names += ["i"] * int(rng.integers(2, 5))
        for motif in range(n_motifs):
            names += ["i"] * (motif > 0 and rng.random() < 0.4) + list(MOTIF)
        return names + ["call"] * (rng.random() < 0.4)

    def _perform(
        self, names: list[str], stacks_hz: Floats, tempo: float, pitch_factor: float
    ) -> tuple[Gestures, Labels, float]:
        rng, stacks = self._rng, iter(stacks_hz)
        onset_s, bout_db = rng.uniform(0.25, 0.45), rng.normal(-24, 1.7)
        stretch = rng.normal(1, 0.02) / tempo
        rows, spans = [], []
        for name in names:
            syllable = _SYLLABLES[name]
            if name == MOTIF[0]:
                stretch = rng.normal(1, 0.02) / tempo
            duration_s = syllable.duration_s * stretch * rng.normal(1, 0.008)
            shift = pitch_factor * rng.normal(1, 0.015)
            if name == STACK:
                shift = next(stacks) / STACK_PITCH_HZ
            rows.append(self._sing(syllable, onset_s, duration_s, shift, rng.normal(bout_db, 1)))
            spans.append((onset_s, onset_s + duration_s))
            # As in real song, the gaps are more elastic than the syllables.
            onset_s += duration_s + syllable.gap_s * stretch * rng.normal(1, 0.04)
        time_s, alpha, f0_hz, rms = np.hstack(rows)
        gain = rms / self._table.rms(alpha, f0_hz)
        gestures = Gestures(time_s, alpha, self._table.beta(alpha, f0_hz), gain, _VOICE)
        onsets_s, offsets_s = np.transpose(spans)
        return gestures, Labels(onsets_s, offsets_s, names), offsets_s[-1] + rng.uniform(0.25, 0.45)

    def _sing(
        self, syllable: _Syllable, onset_s: float, duration_s: float, shift: float, level_db: float
    ) -> Floats:
        """Rows of time, alpha, pitch and level. The level is exactly 0 at both ends."""
        progress = np.linspace(0, 1, round(duration_s / _ROW_S) + 1)
        elapsed_s = progress * duration_s
        f0_hz = shift * np.exp(_contour(np.log(syllable.f0_hz), progress))
        f0_hz *= self._rng.normal(1, syllable.roughness, len(progress))
        edge = np.minimum(elapsed_s / _ATTACK_S, (duration_s - elapsed_s) / _RELEASE_S)
        rms = amplitude(level_db) * 10 ** (_contour(syllable.level_db, progress) / 20)
        rms *= np.sin(np.pi / 2 * np.clip(edge, 0, 1))
        return np.array([onset_s + elapsed_s, np.full_like(rms, syllable.alpha), f0_hz, rms])

    def _in_cage(self, song: Audio) -> Audio:
        audio = song.astype(np.float64)
        if self._echo_db is not None:
            audio = reverberate(audio, self.rate_hz, self._echo_db, self._cage_rng)
        if self._noise_db is not None:
            audio += cage_noise(len(audio), self.rate_hz, self._noise_db, self._cage_rng)
        return np.clip(audio, -1, 1).astype(np.float32)


def _contour(knots: ArrayLike, progress: Floats) -> Floats:
    return np.asarray(np.interp(progress, np.linspace(0, 1, np.size(knots)), np.asarray(knots)))
