"""Finding the onsets of whole recordings."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from birdcore._core import onset as core
from birdcore.batch.runner import Batch, ExecutorLike, run_batch
from birdcore.io.audio.source import AudioSource
from birdcore.io.recordings import Channel, Recordings
from birdcore.io.tables.table import Table
from birdcore.onset.settings import config_and_note

_COLUMNS = {
    "time_s": ".6f",
    "reported_s": ".6f",
    "low_hz": ".0f",
    "high_hz": ".0f",
    "level_db": ".1f",
}


@dataclass(frozen=True)
class _OnsetJob:
    preset: str
    settings: dict[str, float]

    def __call__(self, source: AudioSource) -> Iterator[tuple[float, ...]]:
        rate_hz = source.rate_hz
        config, note = config_and_note(self.preset, rate_hz, self.settings)
        if note:
            source.note = f"{source.note}; {note}" if source.note else f"{source.name}: {note}"
        detector = core.Detector(config, rate_hz)
        for block in source.blocks():
            for start_sample, sample, *description in detector.process(block):
                yield start_sample / rate_hz, sample / rate_hz, *description


def onset_batch(preset: str, settings: Mapping[str, float]) -> Batch:
    """Return the batch, having checked the settings before any file is read."""
    config_and_note(preset, math.inf, settings)
    job = _OnsetJob(preset, dict(sorted(settings.items())))
    return Batch(name="onsets", job=job, columns=_COLUMNS)


def find_onsets(
    recordings: Recordings,
    *,
    preset: str = "birdsong",
    channel: Channel = 0,
    jobs: int | None = None,
    executor: ExecutorLike | None = None,
    **settings: float,
) -> Table:
    """Return every onset: file, channel, time_s, reported_s, low_hz, high_hz and level_db.

    Args:
        recordings: Files, folders or ``(audio, rate_hz)`` pairs, at any rate.
        preset: ``"birdsong"``, ``"speech"`` or ``"paper"``.
        channel: Counted from 0, or ``"all"``.
        jobs: How many recordings to work on at once; by default, one for each core.
        executor: A Dask client or a ``concurrent.futures.Executor`` to do the work instead.
        **settings: Constants to change, such as ``min_interval_s=0.015`` for a fast trill.
    """
    batch = onset_batch(preset, settings)
    return run_batch(batch, recordings, channel=channel, jobs=jobs, executor=executor)
