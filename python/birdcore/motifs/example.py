"""The one rendition of the motif that a user points at."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from birdcore.errors import InputError, UsageError
from birdcore.io.recordings import Channel, OneRecording, Recording, find_recordings, one_recording
from birdcore.motifs.features import (
    HIGH_HZ,
    Floats,
    Grid,
    features,
    read_padded,
    search_grid,
)
from birdcore.motifs.matching import cut_into_pieces

SHORTEST_S, LONGEST_S = 0.03, 5.0
_LOWEST_RATE_HZ = 4000


@dataclass(frozen=True, eq=False)
class Example:
    """A stretch of a recording that holds one motif. Targets count from `from_s`."""

    recording: Recording
    from_s: float
    to_s: float
    high_hz: float  # the top of the band that is compared

    @property
    def duration_s(self) -> float:
        return self.to_s - self.from_s

    def features(self, grid: Grid, first: int, stop: int, *, at_s: float = 0.0) -> Floats:
        """Frames counted from `at_s` into the example; they may reach outside it."""
        with self.recording.open(quiet=True) as source:
            return features(source, grid, first, stop, origin_s=self.from_s + at_s)

    def __str__(self) -> str:
        channel = f" (channel {self.recording.channel})" if self.recording.channel else ""
        return f"{self.recording.name}{channel} from {self.from_s:.3f} s to {self.to_s:.3f} s"


def band_top_hz(rate_hz: float) -> float:
    """The highest frequency worth comparing, clear of a recorder's anti-aliasing filter."""
    return min(HIGH_HZ, 0.45 * rate_hz)


def common_grid(recordings: Sequence[Recording]) -> Grid:
    """A search grid that suits most of the recordings, for when there is no example yet."""
    rates_hz, errors = [], []
    for recording in recordings[:: max(len(recordings) // 20, 1)]:
        try:
            with recording.open(quiet=True) as source:
                rates_hz.append(source.rate_hz)
        except InputError as error:
            errors.append(error)
    if not rates_hz:
        raise errors[0]
    return search_grid(band_top_hz(max(statistics.median_low(rates_hz), _LOWEST_RATE_HZ)))


def load_example(
    example: OneRecording, from_s: float | None, to_s: float | None, *, channel: Channel = 0
) -> Example:
    """Check an example. Without `from_s` and `to_s`, the whole of a short clip is the motif.

    Of "all" channels, it is taken from the one on which it is loudest.
    """
    if channel == "all":
        channels = find_recordings(example, "all")
        recording = max(channels, key=lambda one: _loudness(one, from_s or 0.0, to_s))
    else:
        recording = one_recording(example, channel=channel)
    with recording.open() as source:
        length_s, rate_hz = source.duration_s, source.rate_hz
    from_s = 0.0 if from_s is None else from_s
    to_s = length_s if to_s is None else to_s
    loaded = Example(recording, from_s, to_s, band_top_hz(rate_hz))
    _check_span(loaded, length_s)
    if rate_hz < _LOWEST_RATE_HZ:
        raise InputError(
            f"{recording.name}: {rate_hz:g} Hz is too low a rate for song; "
            f"the example needs at least {_LOWEST_RATE_HZ} Hz"
        )
    grid = search_grid(loaded.high_hz)
    if not cut_into_pieces(loaded.features(grid, 0, grid.frames(loaded.duration_s)), grid):
        raise InputError(
            f"the example, {loaded}, is silent: nothing rises "
            "above the background. Set --from and --to around one motif, or try another --channel"
        )
    return loaded


def _loudness(recording: Recording, from_s: float, to_s: float | None) -> float:
    with recording.open(quiet=True) as source:
        if not 0 <= from_s < (to_s or source.duration_s):
            return 0.0  # `_check_span` explains
        stop_s = min(to_s or source.duration_s, from_s + LONGEST_S)
        audio = read_padded(
            source, round(from_s * source.rate_hz), round(stop_s * source.rate_hz) + 2
        )
    return float(np.diff(audio).std())


def _check_span(example: Example, length_s: float) -> None:
    rounding_s = 0.001
    if not (0 <= example.from_s < length_s and example.to_s <= length_s + rounding_s):
        raise UsageError(
            f"the example, {example}, lies outside its file; "
            f"--from and --to must be between 0s and {length_s:.3f}s"
        )
    if example.duration_s <= 0:
        raise UsageError(f"the example, {example}, ends before it begins; --to must follow --from")
    if not SHORTEST_S <= example.duration_s <= LONGEST_S:
        raise UsageError(
            f"the example, {example}, lasts {example.duration_s:g} s; set --from and --to around "
            f"one motif, {SHORTEST_S * 1e3:g}ms to {LONGEST_S:g}s long"
        )
