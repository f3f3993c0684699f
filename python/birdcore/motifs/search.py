"""Searching recordings of any length for a motif."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from birdcore.batch.runner import Batch, ExecutorLike, run_batch
from birdcore.errors import UsageError, warn
from birdcore.io.audio.source import AudioSource
from birdcore.io.recordings import Channel, OneRecording, Recordings, find_recordings
from birdcore.io.tables.table import Table
from birdcore.motifs.discovery import choose_example
from birdcore.motifs.example import Example
from birdcore.motifs.features import features
from birdcore.motifs.motif import Match, Motif
from birdcore.motifs.template import (
    Stretch,
    learn_motif,
    sampled_s,
    too_few_message,
)

_CHUNK_S = 60.0
_SUSPICIOUSLY_FEW = 5


def scan(
    source: AudioSource, motif: Motif, *, partial: bool = False, chunk_s: float = _CHUNK_S
) -> Iterator[Match]:
    """The renditions in a recording, in order, holding one chunk of it at a time."""
    grid = motif.grid
    n_frames, chunk = grid.frames(source.duration_s), grid.frames(chunk_s)
    edge = len(motif.frames)  # beyond the file's ends there is only silence
    for start in range(0, n_frames, chunk):
        first = max(start - motif.margin, -edge)
        stop = min(start + chunk + motif.margin, n_frames + edge)
        frames = features(source, grid, first, stop)
        for rendition in motif.find(frames, first, partial=partial):
            if start <= max(grid.frames(motif.extent_s(rendition)[0]), 0) < start + chunk:
                yield rendition


@dataclass(frozen=True, eq=False)
class _SearchJob:
    motif: Motif

    def __call__(self, source: AudioSource) -> Iterator[tuple[float, float, float]]:
        for rendition in scan(source, self.motif):
            onset_s = max(float(rendition.shifts_s[0]), 0.0)
            offset_s = min(self.motif.duration_s + float(rendition.shifts_s[-1]), source.duration_s)
            yield onset_s, offset_s, rendition.score


def motif_batch(
    example: Example, sample: Sequence[Stretch], *, threshold: float | None = None
) -> Batch:
    """Learn the motif from a sample of the recordings, and return the search as a batch."""
    if threshold is not None and not 0.2 <= threshold <= 1:
        raise UsageError(f"threshold is {threshold:g}; give a score from 0.2 to 1, such as 0.6")
    motif = learn_motif(example, sample)
    if threshold is not None:
        motif = replace(motif, threshold=threshold)
    elif sample and motif.n_seen < _SUSPICIOUSLY_FEW:
        warn(too_few_message(example, motif.n_seen, sampled_s(sample)))
    columns = {"onset_s": ".4f", "offset_s": ".4f", "score": ".3f"}
    return Batch(name="motifs", job=_SearchJob(motif), columns=columns)


def find_motifs(
    recordings: Recordings,
    example: OneRecording | None = None,
    *,
    from_s: float | None = None,
    to_s: float | None = None,
    threshold: float | None = None,
    channel: Channel = 0,
    jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> Table:
    """Find every complete rendition of a motif.

    Args:
        recordings: Files, folders or `(audio, rate_hz)` pairs.
        example: A recording that holds the motif from `from_s` to `to_s`. By default, a typical
            motif is picked from the recordings.
        threshold: The lowest score to accept. By default it is chosen from the recordings.
        channel: Of the recordings and of the example; with "all", the example's loudest.

    Returns:
        The columns `file`, `channel`, `onset_s`, `offset_s` and `score`. The onset and offset
        correspond to `from_s` and `to_s`; the score is a correlation, at most 1.
    """
    found = find_recordings(recordings, channel)
    chosen, sample = choose_example(found, example, from_s, to_s, channel=channel)
    batch = motif_batch(chosen, sample, threshold=threshold)
    return run_batch(batch, found, channel=channel, jobs=jobs, executor=executor)
