"""How a detector fares when a simulated cage disturbs the recordings."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.signal import butter, sosfilt

from birdcore.detect.cage.echo import reverberate
from birdcore.detect.cage.sounds import in_a_row, synthetic_call
from birdcore.detect.evaluation.results import Evaluation, StressResult
from birdcore.detect.evaluation.scoring import Trace
from birdcore.detect.marks.model import Marks, Times, offsets_from_nearest
from birdcore.detect.model import DetectorModel
from birdcore.errors import UsageError
from birdcore.io.audio.source import Audio
from birdcore.io.recordings import Recording
from birdcore.progress import progress_bar
from birdcore.syrinx.cage import amplitude

Span = tuple[float, float]

#: Song is disturbed in pieces of at most this length, and no more of it in all than this.
_PIECE_S, MOST_STRESSED_S = 30.0, 600.0
_BURST_S, _BURST_DB = 0.05, 10.0


class _Cage:
    """Each method returns a piece of song with one disturbance. Levels are relative to the song."""

    def __init__(self, marks: Marks, model: DetectorModel, seed: int) -> None:
        self._audio, self._rate_hz = marks.recording.read()
        self._rng = np.random.default_rng(seed)
        band = butter(
            2, max(model.spectrogram.low_hz / 2, 100), "high", fs=self._rate_hz, output="sos"
        )
        n_block = round(0.005 * self._rate_hz)
        high = np.pad(sosfilt(band, self._audio), (0, -len(self._audio) % n_block))
        powers = np.square(high).reshape(-1, n_block).mean(axis=1)
        moments_s = np.concatenate(list(marks.times_s.values()))
        times_s = np.arange(len(powers)) * n_block / self._rate_hz
        song = powers[abs(offsets_from_nearest(times_s, np.sort(moments_s))) < 0.5]
        self._song_rms = float(np.sqrt(song[song >= 0.01 * song.mean()].mean()))

    def undisturbed(self) -> Audio:
        return self._audio

    def noise(self, level_db: float) -> Audio:
        return self._audio + self._white(len(self._audio), level_db)

    def calls(self, level_db: float) -> Audio:
        calls = (synthetic_call(self._rate_hz, self._rng) for _ in itertools.count())
        duration_s = len(self._audio) / self._rate_hz
        row = in_a_row(calls, duration_s, self._rate_hz, (0.4, 1.2), self._rng)
        return self._audio + row * np.float32(self._song_rms * amplitude(level_db))

    def echo(self, rt60_s: float) -> Audio:
        return reverberate(self._audio, self._rate_hz, rt60_s, 0.0, self._rng)

    def bursts(self, ends_s: Times) -> Audio:
        audio = self._audio.copy()
        for end_s in ends_s[ends_s > 0]:
            start = max(0, round((end_s - _BURST_S) * self._rate_hz))
            stretch = audio[start : round(end_s * self._rate_hz)]
            stretch += self._white(len(stretch), _BURST_DB)
        return audio

    def _white(self, n_samples: int, level_db: float) -> Audio:
        noise = self._rng.standard_normal(n_samples, dtype=np.float32)
        return noise * np.float32(self._song_rms * amplitude(level_db))


_FOR_ALL_TARGETS: dict[str, Callable[[_Cage], Audio]] = {
    "undisturbed": _Cage.undisturbed,
    "calls at -10 dB": lambda cage: cage.calls(-10),
    "calls at 0 dB": lambda cage: cage.calls(0),
    "noise at -20 dB": lambda cage: cage.noise(-20),
    "noise at -10 dB": lambda cage: cage.noise(-10),
    "echo of 100 ms": lambda cage: cage.echo(0.1),
    "echo of 300 ms": lambda cage: cage.echo(0.3),
}
#: From the end of a burst to the target. Each target is tested alone, with bursts before it.
_BURST_GAPS_S = {f"burst ending {ms} ms before": ms / 1000 for ms in (100, 40, 20)}


def with_stress(evaluation: Evaluation, *, progress: bool = False) -> Evaluation:
    """The evaluation with its `stress`. The same recordings always get the same disturbances."""
    model, pieces = evaluation.model, _pieces(evaluation.marks)
    if not pieces:
        raise UsageError("--stress disturbs the targets, but none is sung in these recordings")
    conditions = [*_FOR_ALL_TARGETS, *_BURST_GAPS_S]
    counts = {name: np.zeros((len(model.targets), 3), dtype=int) for name in conditions}
    with progress_bar("stress test", len(pieces), show=progress) as advance:
        for seed, (marks, span_s) in enumerate(pieces):
            piece = _read(marks, model.target_names, span_s)
            rate_hz = piece.recording.read()[1]
            for name, audio, indices in _disturbed(piece, model, seed):
                recording = Recording.from_array(audio, rate_hz)
                trace = Trace.of(model, replace(piece, recording=recording), evaluation.tolerance_s)
                for k in indices:
                    result = trace.result(model.targets[k])
                    counts[name][k] += len(result.renditions), result.n_hits, result.n_false
            advance(1)
    stress = {
        name: {
            target: StressResult(*row)
            for target, row in zip(model.target_names, rows.tolist(), strict=True)
        }
        for name, rows in counts.items()
    }
    return replace(evaluation, stress=stress)


def _disturbed(
    piece: Marks, model: DetectorModel, seed: int
) -> Iterator[tuple[str, Audio, Sequence[int]]]:
    """Each condition, its audio, and the indices of the targets that it tests."""
    cage = _Cage(piece, model, seed)
    for name, disturb in _FOR_ALL_TARGETS.items():
        yield name, disturb(cage), range(len(model.targets))
    for name, gap_s in _BURST_GAPS_S.items():
        for k, target in enumerate(model.target_names):
            if len(moments_s := piece.times_s[target]):
                yield name, cage.bursts(moments_s - gap_s), [k]


def _pieces(all_marks: Sequence[Marks]) -> list[tuple[Marks, Span]]:
    """Stretches that hold renditions, spread over all the recordings."""
    pieces = []
    for marks in all_marks:
        moments_s = np.concatenate([np.empty(0), *marks.times_s.values()])
        with marks.recording.open(quiet=True) as source:
            n_pieces = max(1, math.ceil(source.duration_s / _PIECE_S))
            edges_s = np.linspace(0, source.duration_s, n_pieces + 1)
        sung = np.flatnonzero(np.histogram(moments_s[moments_s < edges_s[-1]], edges_s)[0])
        pieces += [(marks, (edges_s[k], edges_s[k + 1])) for k in sung]
    total_s = sum(to_s - from_s for _, (from_s, to_s) in pieces)
    return pieces[:: max(1, math.ceil(total_s / MOST_STRESSED_S))]


def _read(marks: Marks, targets: Sequence[str], span_s: Span) -> Marks:
    """A stretch in memory. It is scored from its start, with a second of context before that."""
    (from_s, to_s), start_s = span_s, max(0.0, span_s[0] - 1)
    with marks.recording.open(quiet=True) as source:
        rate_hz = source.rate_hz
        stop = min(source.n_samples, round((to_s + 0.1) * rate_hz))
        audio = source.read(round(start_s * rate_hz), stop)
    margins_s = np.array([[-np.inf, from_s + 0.01], [to_s - 0.01, np.inf]])
    times_s, unknown_s = {}, {}
    for name in targets:
        moments_s = np.asarray(marks.times_s.get(name, ()), dtype=np.float64)
        times_s[name] = moments_s[(moments_s >= from_s) & (moments_s < to_s)] - start_s
        unknown_s[name] = np.vstack([marks.unknown_spans(name), margins_s]) - start_s
    audio = np.nan_to_num(audio, nan=0.0, posinf=0.0, neginf=0.0)
    return Marks(Recording.from_array(audio, rate_hz), times_s, unknown_s)
