"""What each syllable sounds like, as a vector, read from a recording a piece at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from birdcore._core.rig import find_song
from birdcore.io.audio.source import AudioSource
from birdcore.io.recordings import Recording
from birdcore.motifs.features import Floats, Times, band_power, read_padded
from birdcore.repertoire.cutting import HOP_S, REACH_FRAMES, Cutting, Levels, syllable_grid

PIECE_FRAMES = 16 * REACH_FRAMES
_N_PARTS = 8  # Spectra of equal parts of the syllable,
_N_FIRST, _FIRST_FRAMES = 6, 6  # and of its first stretches of 12 ms.
_RANGE_DB = 30.0
#: The weights of the logarithm of the duration, and of the level in dB, beside the spectra.
_DURATION_WEIGHT, _LEVEL_WEIGHT = 4.0, 0.12
_MOST_ABOVE_ROOM_DB = 50.0
_LONGEST_GAP_S = 0.6  # within a bout. Introductory notes may come slowly.
_PERIODIC_S, _LOWEST_HZ, _F0_HZ, _VOCAL_PERIODICITY = 0.02, 800.0, (250.0, 1500.0), 0.25


class Sounds(NamedTuple):
    """Sounds in order of time, as arrays [sound, ...]."""

    spans_s: Times
    vectors: Floats
    is_vocal: NDArray[np.bool_]  #: Periodic, unlike a knock or a rustle.
    is_in_bout: NDArray[np.bool_]

    def at(self, chosen: NDArray[np.bool_] | NDArray[np.intp]) -> Sounds:
        """Some of them."""
        return Sounds(*(column[chosen] for column in self))  # type: ignore[arg-type]

    @classmethod
    def joined(cls, parts: Sequence[Sounds]) -> Sounds:
        """One or more, end to end."""
        return cls(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


class Piece(NamedTuple):
    """Part of a recording with what surrounds it, from `start_s` on."""

    audio: Floats
    rate_hz: float
    start_s: float
    levels: Levels

    @classmethod
    def read(cls, source: AudioSource, high_hz: float, first: int) -> Piece:
        """The piece that begins at a frame."""
        start = max(0, first - REACH_FRAMES)
        stop = max(start + 1, min(first + PIECE_FRAMES + REACH_FRAMES, n_frames(source)))
        rate_hz, start_s = source.rate_hz, start * HOP_S
        audio = read_padded(source, round(start_s * rate_hz), round((stop + 2) * HOP_S * rate_hz))
        with Recording.from_array(audio, rate_hz, name=source.name).open() as held:
            power = band_power(held, syllable_grid(high_hz), 0, stop - start)
        return cls(audio, rate_hz, start_s, Levels(power))


def n_frames(source: AudioSource) -> int:
    """Those whose centres lie within the recording."""
    return int(source.duration_s / HOP_S)


def piece_starts(source: AudioSource) -> range:
    """The first frame of each piece. The shortest recording has one too."""
    return range(0, max(1, n_frames(source)), PIECE_FRAMES)


def find_sounds(source: AudioSource, high_hz: float, cutting: Cutting) -> Iterator[Sounds]:
    """Those of each piece in turn."""
    for first in piece_starts(source):
        yield sounds_of_piece(source, high_hz, cutting, first)


def sounds_of_piece(source: AudioSource, high_hz: float, cutting: Cutting, first: int) -> Sounds:
    """Those that begin in the piece."""
    piece = Piece.read(source, high_hz, first)
    spans_s = cutting.cut(piece.levels)
    sounds = Sounds(
        np.minimum(spans_s + piece.start_s, source.duration_s),
        describe(piece.levels, spans_s),
        _periodicity(piece, spans_s) >= _VOCAL_PERIODICITY,
        _is_in_bout(piece, spans_s),
    )
    frames = sounds.spans_s[:, 0] / HOP_S
    return sounds.at((frames >= first) & (frames < first + PIECE_FRAMES))


def describe(levels: Levels, spans_s: Times) -> Floats:
    """The vector of the sound in each span, less the room's noise."""
    room_db, frames = levels.room_and_peak_db[0], spans_s / HOP_S + 0.5
    totals = np.cumsum(np.pad(levels.power, ((1, 1), (0, 0))), axis=0, dtype=np.float64)

    def sums(edges: Times) -> Times:
        """[sound, stretch, band], between edges that may fall inside frames."""
        edges = np.clip(edges, 0, len(levels.power))
        whole = edges.astype(np.intp)
        part = (edges - whole)[..., None] * (totals[whole + 1] - totals[whole])
        return np.asarray(np.diff(totals[whole] + part, axis=1))

    lengths = np.maximum(np.diff(frames), 0.5)
    parts = sums(frames[:, :1] + lengths * np.linspace(0, 1, _N_PARTS + 1)) / (
        lengths[..., None] / _N_PARTS
    )
    first = sums(np.minimum(frames[:, :1] + _FIRST_FRAMES * np.arange(_N_FIRST + 1), frames[:, 1:]))
    quiet = levels.power[levels.level_db < room_db + 3]
    noise = quiet.mean(axis=0) if len(quiet) else 0.0
    spectra = np.maximum(np.concatenate([parts, first / _FIRST_FRAMES], axis=1) - noise, 0)
    spectra = spectra / (spectra.max(axis=(1, 2), keepdims=True) + 1e-30) + 10 ** (-_RANGE_DB / 10)

    parts_db = 10 * np.log10(parts[:, :, 1:].sum(axis=2) + 1e-30)
    at = np.minimum(frames[:, 0].astype(np.intp), len(room_db) - 1)
    above_db = np.minimum(parts_db.max(axis=1) - room_db[at], _MOST_ABOVE_ROOM_DB)
    size = spectra.shape[1] * spectra.shape[2]
    vectors = np.column_stack(
        [
            10 * np.log10(spectra).reshape(-1, size) / np.sqrt(size),
            _DURATION_WEIGHT * np.log(lengths),
            _LEVEL_WEIGHT * above_db,
        ]
    )
    return vectors.astype(np.float32)


def _periodicity(piece: Piece, spans_s: Times) -> Floats:
    """The highest autocorrelation at the period of a voice, in the middle of each sound."""
    from scipy import fft

    n = fft.next_fast_len(round(_PERIODIC_S * piece.rate_hz), real=True)
    starts = np.round(spans_s.mean(axis=1) * piece.rate_hz).astype(np.intp) - n // 2
    clips = piece.audio.take(starts[:, None] + np.arange(n), mode="clip")
    magnitudes = np.abs(fft.rfft(clips * np.hanning(n).astype(np.float32)))
    magnitudes[:, : round(_LOWEST_HZ * n / piece.rate_hz)] = 0
    # Magnitudes in place of powers, so that one ringing resonance does not pass for a voice.
    correlations = fft.irfft(magnitudes, n)
    shortest, longest = (round(piece.rate_hz / f0_hz) for f0_hz in _F0_HZ[::-1])
    return np.asarray(correlations[:, shortest:longest].max(axis=1) / (correlations[:, 0] + 1e-30))


def runs_of(spans_s: Times) -> NDArray[np.intp]:
    """For each sound, the number of its run: sounds with short gaps between them."""
    gaps_s = spans_s[:, 0] - np.append(-np.inf, spans_s[:-1, 1])[: len(spans_s)]
    return np.asarray(np.cumsum(gaps_s > _LONGEST_GAP_S) - 1)


def _is_in_bout(piece: Piece, spans_s: Times) -> NDArray[np.bool_]:
    """Whether each is in a run with song, as the rig's bout finder hears it."""
    songs_s = np.reshape(find_song(piece.audio, piece.rate_hz), (-1, 2)) / piece.rate_hz
    middles_s, runs = spans_s.mean(axis=1), runs_of(spans_s)
    n_begun, n_ended = (np.searchsorted(edges_s, middles_s) for edges_s in songs_s.T)
    return np.isin(runs, runs[n_begun > n_ended])
