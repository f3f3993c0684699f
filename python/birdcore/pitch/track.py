"""Pitch tracks of recordings."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from birdcore._core import pitch as core
from birdcore.batch.runner import Batch, ExecutorLike, run_batch
from birdcore.errors import InputError, UsageError
from birdcore.io.audio.source import AudioSource
from birdcore.io.recordings import (
    Channel,
    OneRecording,
    Recording,
    Recordings,
    find_recordings,
    one_recording,
)
from birdcore.io.tables.table import Table

Method: TypeAlias = Literal["auto", "yin", "yin-bird", "hps"]

HOP_S = 0.0017


@dataclass(frozen=True, eq=False)
class PitchTrack:
    """One value for each frame."""

    time_s: NDArray[np.float64]
    """The centre of the frame."""
    f0_hz: NDArray[np.float64]
    """The fundamental frequency; NaN where unvoiced."""
    aperiodicity: NDArray[np.float64]
    """The share of the power that does not repeat: 0 for a tone, near 1 for noise."""
    sci: NDArray[np.float64]
    """The spectral content index; NaN where unvoiced, and everywhere unless it was asked for."""


def zero_for_default(name: str, value: float | None) -> float:
    """Turn None into the 0 by which the core is asked for its default, and refuse a real 0."""
    if value is not None and not value > 0:
        raise UsageError(f"{name} is {value}; give a value above 0, or leave it out")
    return value or 0.0


@dataclass(frozen=True)
class PitchJob:
    """A tracker's settings. Calling it on a recording yields the track in pieces."""

    method: str = "auto"
    min_hz: float | None = None
    max_hz: float | None = None
    hop_s: float = HOP_S
    window_s: float | None = None
    keep_echoes: bool = False
    sci: bool = False

    def __call__(self, source: AudioSource) -> Iterator[dict[str, NDArray[Any]]]:
        """Yield columns, in constant memory."""
        tracker = self._tracker(source.rate_hz)  # Refuses bad settings before any audio is read.
        if self.method == "yin-bird":
            level = core.MeanPeakLevel(source.rate_hz)
            for block in source.blocks():
                level.process(block)
            tracker = self._tracker(source.rate_hz, level.level_db)
        for block in source.blocks():
            yield _columns(source.rate_hz, *tracker.process(block))
        yield _columns(source.rate_hz, *tracker.finish())

    def track(self, source: AudioSource) -> PitchTrack:
        """Return the whole track."""
        pieces = list(self(source))
        return PitchTrack(
            **{name: np.concatenate([p[name] for p in pieces], dtype=float) for name in pieces[0]}
        )

    def check_rates(self, recordings: Iterable[Recording]) -> None:
        """Refuse the settings if no recording's rate suits them. Usually the first one does."""
        refusal = None
        for recording in recordings:
            try:
                with recording.open(quiet=True) as source:
                    self._tracker(source.rate_hz)
            except UsageError as error:
                refusal = refusal or UsageError(f"{recording.name}: {error}")
            except InputError:
                continue  # The batch will name it.
            else:
                return
        if refusal:
            raise refusal

    def batch(self) -> Batch:
        """Describe the table."""
        columns = {"time_s": ".6f", "f0_hz": ".2f", "aperiodicity": ".3f"}
        return Batch(name="pitch", job=self, columns=columns | ({"sci": ".4f"} if self.sci else {}))

    def _tracker(self, rate_hz: float, mean_peak_db: float = 0.0) -> core.Tracker:
        return core.Tracker(
            rate_hz=rate_hz,
            method=self.method,
            hop_s=self.hop_s,
            min_hz=zero_for_default("min_hz", self.min_hz),
            max_hz=zero_for_default("max_hz", self.max_hz),
            window_s=zero_for_default("the window", self.window_s),
            keep_echoes=self.keep_echoes,
            sci=self.sci,
            mean_peak_db=mean_peak_db,
        )


def _columns(
    rate_hz: float, sample: NDArray[np.int64], *values: NDArray[np.float32]
) -> dict[str, NDArray[Any]]:
    names = ("f0_hz", "aperiodicity", "sci")
    return {"time_s": sample / rate_hz, **dict(zip(names, values, strict=True))}


def track_pitch(
    recording: OneRecording | ArrayLike,
    rate_hz: float | None = None,
    *,
    method: Method = "auto",
    channel: int = 0,
    min_hz: float | None = None,
    max_hz: float | None = None,
    hop_s: float = HOP_S,
    window_s: float | None = None,
    keep_echoes: bool = False,
    sci: bool = False,
) -> PitchTrack:
    """Track the fundamental frequency of one recording. Silence and noise are unvoiced.

    Args:
        recording: A file, an ``(audio, rate_hz)`` pair, or audio whose rate comes next.
        rate_hz: The sample rate of a bare array.
        method: ``auto`` needs no setting; the others are there to reproduce published work.
        channel: Counted from 0.
        min_hz: The lowest pitch searched: by default 250 Hz, or 500 Hz for ``yin``.
        max_hz: The highest: by default 11 kHz, or what the sample rate holds.
        hop_s: Time between frames, rounded to whole samples.
        window_s: The analysis window; ``auto`` lengthens it for low pitches.
        keep_echoes: Let ``auto`` voice sound that is far quieter than what came just before.
        sci: Also measure the spectral content index, the mean frequency divided by f0.
    """
    if rate_hz is None and isinstance(recording, np.ndarray):
        raise UsageError("an array needs its sample rate: call track_pitch(audio, rate_hz)")
    given = cast("OneRecording", recording if rate_hz is None else (recording, rate_hz))
    job = PitchJob(method, min_hz, max_hz, hop_s, window_s, keep_echoes, sci)
    with one_recording(given, channel).open() as source:
        return job.track(source)


def tabulate_pitch(
    recordings: Recordings,
    *,
    method: Method = "auto",
    channel: Channel = 0,
    min_hz: float | None = None,
    max_hz: float | None = None,
    hop_s: float = HOP_S,
    window_s: float | None = None,
    keep_echoes: bool = False,
    sci: bool = False,
    jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> Table:
    """Return the table of ``birdcore pitch`` for files, folders or ``(audio, rate_hz)`` pairs.

    The settings are those of `track_pitch`. ``jobs`` recordings are worked on at once, by default
    one for each core, unless a Dask client or another ``executor`` does the work.
    """
    job = PitchJob(method, min_hz, max_hz, hop_s, window_s, keep_echoes, sci)
    found = find_recordings(recordings, channel)
    job.check_rates(found)
    return run_batch(job.batch(), found, jobs=jobs, executor=executor)
