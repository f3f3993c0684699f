"""Marks from the Gardner lab's `song.mat`, whose renditions are already aligned."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from birdcore.detect.marks.model import Marks
from birdcore.errors import UsageError
from birdcore.io.paths import local_path
from birdcore.io.recordings import Recording
from birdcore.io.units import parse_time

if TYPE_CHECKING:
    from birdcore.io.gardner.song import SongFile


def song_path(recordings: object) -> Path | None:
    """The training file, if that is what was given as the recordings."""
    items = recordings if isinstance(recordings, list | tuple) else [recordings]
    paths = [local_path(item) for item in items if isinstance(item, str | os.PathLike)]
    found = [
        path
        for path in paths
        if path.suffix.lower() == ".mat" and not path.name.lower().endswith(".not.mat")
    ]
    if found and len(items) > 1:
        raise UsageError(f"{found[0]} must be given alone; other sounds go after --negatives")
    return found[0] if found else None


def song_clips(song: SongFile, name: str, variable: str = "song") -> list[Recording]:
    """The columns of `song` or `nonsong` as recordings, numbered as MATLAB does."""
    return [
        Recording.from_array(clip, song.rate_hz, name=f"{name}, {variable} {number}")
        for number, clip in enumerate(getattr(song, variable), 1)
    ]


def song_marks(song: SongFile, name: str, targets: Sequence[str]) -> list[Marks]:
    """Each target at the same time in every rendition, and in no clip of non-song."""
    length_s = song.song.shape[1] / song.rate_hz
    times_s = {target: np.array([_time_s(target, length_s, name)]) for target in targets}
    sung = [Marks(clip, times_s) for clip in song_clips(song, name)]
    return sung + [Marks.negative(clip, targets) for clip in song_clips(song, name, "nonsong")]


def _time_s(target: str, length_s: float, name: str) -> float:
    try:
        time_s = parse_time(target)
    except UsageError as error:
        raise UsageError(f"for {name}, a target is a time within the clip, but {error}") from None
    if not 0 < time_s < length_s:
        raise UsageError(
            f"target {target} lies outside the clips of {name}; give one between 0ms and "
            f"{1e3 * length_s:.0f}ms"
        )
    return time_s
