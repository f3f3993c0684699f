"""Finding a run's song in another recorder's microphone channel.

The envelope says roughly where a few seconds of song lie. Any rendition of the motif fits that, so
the waveform decides: only the very same sound agrees in phase across its band. That also gives the
time, by the generalised cross-correlation of Knapp and Carter (1976).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from birdcore.io.audio.source import Audio, AudioSource, open_audio, resample
from birdcore.neural.clock_map import Matches, Seconds

_RATE_HZ, _BAND_HZ = 16_000, (300, 7000)
_N_WINDOW, _N_SEARCHED = 4096, 800  # samples: 256 ms, and 50 ms to either side
_WINDOW_S, _SEARCHED_S = _N_WINDOW / _RATE_HZ, _N_SEARCHED / _RATE_HZ
_WINDOWS_BESIDE, _MOST_WINDOWS = 3, 16
_FRAME_S = 0.02  # of the envelope
_LEAST_LIKENESS, _N_CANDIDATES = 0.5, 3
_LEAST_PEAK = 7.0  # times the correlation's median
_ABOVE_ECHO, _N_PEAK = 1.2, 24  # times any other peak, which lies over 0.75 ms away
_AGREEMENT_S, _MOST_DRIFT = 4e-5, 2e-4
_FEWEST_AGREEING = 3


class Heard(NamedTuple):
    """A recording of the run: where it begins in its stream, and its events."""

    path: Path
    channel: int
    start_s: float
    events_s: Seconds


@dataclass(frozen=True, eq=False)
class _Phrase:
    """Consecutive windows around some events. It begins at `start_s` of the stream."""

    heard: Heard
    start_s: float
    n_windows: int
    envelope: Audio

    def read(self) -> Audio:
        with open_audio(self.heard.path, self.heard.channel, quiet=True) as source:
            return _read(source, self.start_s - self.heard.start_s, self.n_windows * _N_WINDOW)


class SongFinder:
    """Searches one channel of one recording, which must stay open."""

    def __init__(self, other: AudioSource) -> None:
        self._other, self._envelope = other, _envelope(other)

    def match(self, recordings: Sequence[Heard]) -> Matches:
        """The middle of each window that was found, for the recordings of one stream."""
        phrases = sorted((p for one in recordings for p in _phrases(one)), key=lambda p: p.start_s)
        found: dict[float, float] = {}  # offsets, by the time in the stream
        offset_s = self._overall_offset_s(phrases)
        for before, phrase in pairwise([None, *phrases]):
            assert phrase is not None
            audio = phrase.read()
            for guess_s in self._guesses_s(phrase, offset_s):
                if offsets_s := self._offsets_s(phrase, audio, guess_s):
                    found |= offsets_s
                    if before and abs(guess_s - offset_s) > _SEARCHED_S:  # The step lies in either.
                        found |= self._offsets_s(before, before.read(), guess_s)
                        found |= self._offsets_s(phrase, audio, offset_s)
                    offset_s = offsets_s[max(offsets_s)]
                    break
        run_s, offsets = np.array(sorted(found.items())).reshape(-1, 2).T
        return Matches(run_s, run_s + offsets, np.full(len(run_s), np.nan), _WINDOW_S / 2, 1.0)

    def _overall_offset_s(self, phrases: Sequence[_Phrase]) -> float:
        """Where all the song fits best at once."""
        from scipy.signal import fftconvolve

        if not phrases or not len(self._envelope):
            return 0.0
        firsts = [round((phrase.start_s - phrases[0].start_s) / _FRAME_S) for phrase in phrases]
        whole = np.zeros(firsts[-1] + round(_MOST_WINDOWS * _WINDOW_S / _FRAME_S) + 2, np.float32)
        for first, phrase in zip(firsts, phrases, strict=True):
            whole[first : first + len(phrase.envelope)] = phrase.envelope - phrase.envelope.mean()
        fits = fftconvolve(self._envelope - self._envelope.mean(), whole[::-1])
        return (int(np.argmax(fits)) - len(whole) + 1) * _FRAME_S - phrases[0].start_s

    def _guesses_s(self, phrase: _Phrase, offset_s: float) -> Iterator[float]:
        """The last offset, then the best fit near that, then the best anywhere."""
        yield offset_s
        expected = round((phrase.start_s + offset_s) / _FRAME_S)
        n = len(phrase.envelope)
        for first, end, n_guesses in (
            (expected - 100, expected + 100 + n, 1),
            (0, None, _N_CANDIDATES),
        ):
            first, end = max(first, 0), end and max(end, 0)
            likeness = _likeness(phrase.envelope, self._envelope[first:end])
            for _ in range(n_guesses if len(likeness) else 0):
                if likeness[best := int(np.argmax(likeness))] < _LEAST_LIKENESS:
                    break
                likeness[max(best - 5, 0) : best + 6] = 0
                yield (first + best) * _FRAME_S - phrase.start_s

    def _offsets_s(self, phrase: _Phrase, audio: Audio, guess_s: float) -> dict[float, float]:
        """Of the windows whose waveform is there, if enough of them agree."""
        from_s = phrase.start_s + guess_s - _SEARCHED_S
        if not -phrase.n_windows * _WINDOW_S < from_s < self._other.duration_s:
            return {}
        other = _read(self._other, from_s, len(audio) + 2 * _N_SEARCHED)
        lags_s = _lags_s(audio, other, min(self._other.rate_hz, _RATE_HZ))
        clear = np.flatnonzero(np.isfinite(lags_s))
        times_s, offsets_s = phrase.start_s + (clear + 0.5) * _WINDOW_S, guess_s + lags_s[clear]
        apart_s = np.abs(times_s - times_s[:, None])
        agrees = np.abs(offsets_s - offsets_s[:, None]) < _AGREEMENT_S + _MOST_DRIFT * apart_s
        is_kept = agrees.sum(axis=1) >= _FEWEST_AGREEING
        return dict(zip(times_s[is_kept].tolist(), offsets_s[is_kept].tolist(), strict=True))


def _read(source: AudioSource, from_s: float, n_samples: int) -> Audio:
    """At the common rate, from exactly that time on, with silence beyond the recording."""
    from scipy import fft

    first = int(np.floor(from_s * source.rate_hz))
    audio = np.zeros(round(n_samples / _RATE_HZ * source.rate_hz) + 64, np.float32)
    part = np.nan_to_num(source.read(first, first + len(audio)), posinf=0, neginf=0)
    audio[max(-first, 0) :][: len(part)] = part - (part.mean() if len(part) else 0)
    audio = resample(audio, source.rate_hz, _RATE_HZ)
    n_fft, early_s = fft.next_fast_len(len(audio), real=True), from_s - first / source.rate_hz
    turn = np.exp(2j * np.pi * early_s * fft.rfftfreq(n_fft, 1 / _RATE_HZ)).astype(np.complex64)
    return np.asarray(fft.irfft(fft.rfft(audio, n_fft) * turn, n_fft)[:n_samples])


def _envelope(source: AudioSource, from_s: float = 0.0, duration_s: float | None = None) -> Audio:
    """The square root of the amplitude, with the low hum of a room taken out by a difference."""
    n_frames = int((source.duration_s if duration_s is None else duration_s) / _FRAME_S)
    edges = np.round((from_s + _FRAME_S * np.arange(n_frames + 1)) * source.rate_hz).astype(int)
    edges, powers = edges[edges <= source.n_samples], [np.empty(0, np.float32)]
    for at in range(0, len(edges) - 1, 1000):
        some = edges[at : at + 1001]
        audio = source.read(some[0], some[-1])
        change = np.diff(
            audio, prepend=audio[:1], append=np.zeros(some[-1] - some[0] - len(audio), np.float32)
        )
        powers.append(np.add.reduceat(change * change, some[:-1] - some[0]))
    return np.asarray(np.nan_to_num(np.concatenate(powers), posinf=0) ** 0.25)


def _phrases(heard: Heard) -> Iterator[_Phrase]:
    with open_audio(heard.path, heard.channel, quiet=True) as source:
        own = ((heard.events_s - heard.start_s) // _WINDOW_S).astype(int)
        windows = np.unique(own[:, None] + np.arange(-_WINDOWS_BESIDE, _WINDOWS_BESIDE + 1))
        windows = windows[(windows >= 0) & ((windows + 0.5) * _WINDOW_S < source.duration_s)]
        for row in np.split(windows, 1 + np.flatnonzero(np.diff(windows) > 1)):
            for some in np.array_split(row, -(-len(row) // _MOST_WINDOWS)) if len(row) else ():
                from_s = some[0] * _WINDOW_S
                envelope = _envelope(source, from_s, len(some) * _WINDOW_S)
                yield _Phrase(heard, heard.start_s + from_s, len(some), envelope)


def _likeness(short: Audio, long: Audio) -> NDArray[np.float64]:
    """Pearson's correlation at each place."""
    from scipy.signal import oaconvolve

    n, short = len(short), short - short.mean()
    if len(long) < n or not short.any():
        return np.empty(0)
    sums, squares = (np.append(0, np.cumsum(x, dtype=np.float64)) for x in (long, long * long))
    spreads = squares[n:] - squares[:-n] - (sums[n:] - sums[:-n]) ** 2 / n
    spreads = np.maximum(spreads, 1e-4 * spreads.max() + 1e-30)
    return np.asarray(oaconvolve(long, short[::-1], "valid") / np.sqrt(spreads * (short @ short)))


def _lags_s(audio: Audio, other: Audio, rate_hz: float) -> Seconds:
    """For each window of `audio`: how much later it comes in `other`; NaN if that is unclear."""
    from numpy.lib.stride_tricks import sliding_window_view
    from scipy import fft
    from scipy.signal.windows import tukey

    n_wide, n_fft = _N_WINDOW + 2 * _N_SEARCHED, 6144
    own = audio.reshape(-1, _N_WINDOW) * tukey(_N_WINDOW, 0.2).astype(np.float32)
    wide = sliding_window_view(other, n_wide)[::_N_WINDOW] * tukey(n_wide, 0.05).astype(np.float32)
    low, high = (
        round(hz * n_fft / _RATE_HZ) for hz in (_BAND_HZ[0], min(_BAND_HZ[1], 0.45 * rate_hz))
    )
    cross = (fft.rfft(wide, n_fft) * fft.rfft(own, n_fft).conj())[:, low:high]
    # Every frequency that stands above the noise counts alike, so no harmonic rules the peak.
    size = np.abs(cross)
    cross /= size + 3 * np.median(size, axis=1, keepdims=True) + 1e-30
    # The magnitude of the analytic correlation does not mind an inverted or filtered microphone.
    heights = np.abs(fft.ifft(cross, 2 * n_fft))[:, : 4 * _N_SEARCHED + 1]
    rows, best = np.arange(len(own)), 1 + np.argmax(heights[:, 1:-1], axis=1)
    before, peak, after = (heights[rows, best + step].astype(np.float64) for step in (-1, 0, 1))
    between = 0.5 * (before - after) / np.minimum(before - 2 * peak + after, -1e-30)
    floor = np.median(heights, axis=1)
    heights[np.abs(np.arange(heights.shape[1]) - best[:, None]) < _N_PEAK] = 0
    is_clear = (peak > _LEAST_PEAK * floor) & (peak > _ABOVE_ECHO * heights.max(axis=1))
    return np.where(is_clear, (best + between) / (2 * _RATE_HZ) - _SEARCHED_S, np.nan)
