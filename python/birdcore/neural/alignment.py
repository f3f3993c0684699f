"""Putting a run's events on the clock of another recorder."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import InputError, UsageError
from birdcore.io.audio.source import open_audio
from birdcore.io.file_kinds import AUDIO_SUFFIXES
from birdcore.io.paths import PathLike, local_path
from birdcore.io.recordings import find_recordings
from birdcore.io.tables.table import Table
from birdcore.neural import edge_files
from birdcore.neural.clock_map import ClockMap, Seconds, pooled_drift
from birdcore.neural.pulse_matching import match_pulses
from birdcore.neural.saved_run import SavedRun, Stream, streams
from birdcore.neural.song_matching import Heard, SongFinder
from birdcore.rig.events import TABLE_FORMATS

_MOST_CHANNELS = 16  # that are tried in turn
_FEWEST_MATCHES = 4


@dataclass(frozen=True, eq=False)
class Alignment:
    """A run on another recorder's clock.

    Attributes:
        events: The columns of events.csv, with `other_file` and `other_time_s`. Those are empty
            for an event that the other recorder missed, or that lies right at a dropout.
        matched_by: What was compared, for each of the other recordings that matched.
        drift_ppm: How much faster the other clock runs.
        residual_s, worst_residual_s: How far the matches lie from the map: RMS, and at most.
        n_matches: Pulses, or windows of song.
        n_steps: Dropouts of either recorder, and restarts within one of the other's files.
        unmatched: The other recordings that hold nothing of the run.
    """

    events: Table
    matched_by: dict[str, str]
    drift_ppm: float
    residual_s: float
    worst_residual_s: float
    n_matches: int
    n_steps: int
    unmatched: tuple[str, ...]

    def __str__(self) -> str:
        n_placed = int(np.isfinite(self.events["other_time_s"]).sum())
        rest = "; the others are outside the other recording, or right at a dropout"
        rms_ms, worst_ms, n_all = (
            1e3 * self.residual_s,
            1e3 * self.worst_residual_s,
            len(self.events),
        )
        return "\n".join([
            *(f"matched   {name}, by {what}" for name, what in self.matched_by.items()),
            *(f"no match  {name}" for name in self.unmatched),
            f"drift     {self.drift_ppm:+.2f} ppm ({3.6 * self.drift_ppm:+.1f} ms an hour)",
            f"residual  {rms_ms:.3f} ms RMS, {worst_ms:.3f} ms at most, of {self.n_matches}",
            f"steps     {self.n_steps} (dropouts and restarts)",
            f"events    {n_placed} of {n_all} placed" + rest * (n_placed < n_all),
        ])  # fmt: skip


class _Found(NamedTuple):
    what: str
    maps: dict[Stream, ClockMap]
    duration_s: float = np.inf


def align(run: PathLike, other: PathLike, *, channel: int | None = None) -> Alignment:
    """Find each event of a run in the time of another recorder.

    Args:
        run: A folder that the rig wrote.
        other: Audio of the run's sync pulses or of its song, a text file of the pulses' times in
            seconds, an Open Ephys TTL folder, or a folder of audio files or of such folders.
        channel: Of the audio, from 0, or the Open Ephys line, from 1. By default each is tried.
    """
    saved = SavedRun.read(run)
    events = saved.events
    found = {str(path): _match(saved, path, channel) for path in _recordings(local_path(other))}
    matched = {name: one for name, one in found.items() if one}
    if not matched:
        raise InputError(f"{other} does not match {run}: {_advice(saved)}")
    times_s, files = (
        np.full(len(events["sample"]), np.nan),
        np.full(len(events["sample"]), "", object),
    )
    for stream, rows in streams(events):
        run_s = saved.received_s(events, stream, rows)
        for name, (_, maps, duration_s) in matched.items():
            if stream in maps:
                other_s = maps[stream].other_times_s(run_s, events["time_s"][rows] - run_s)
                is_in = (
                    (other_s >= 0) & (other_s <= duration_s)
                    if duration_s < np.inf
                    else np.isfinite(other_s)
                )
                is_new = is_in & np.isnan(times_s[rows])
                times_s[rows[is_new]], files[rows[is_new]] = other_s[is_new], name
    every = [one for some in matched.values() for one in some.maps.values()]
    residuals_s = np.concatenate([one.residuals_s for one in every])
    columns = {**events, "other_file": files, "other_time_s": times_s}
    whole = dict.fromkeys(("channel", "sample", "start"), ".0f")
    return Alignment(
        events=Table(columns, formats={**TABLE_FORMATS, **whole, "other_time_s": ".6f"}),
        matched_by={name: one.what for name, one in matched.items()},
        drift_ppm=1e6 * pooled_drift(every),
        residual_s=float(np.sqrt(np.mean(residuals_s**2))),
        worst_residual_s=float(np.abs(residuals_s).max()),
        n_matches=len(residuals_s),
        n_steps=sum(one.n_steps for one in every),
        unmatched=tuple(name for name in found if name not in matched),
    )


def _advice(run: SavedRun) -> str:
    pulses = (
        f"none of its {len(run.sync['sample'])} sync pulses is there in its pattern"
        if len(run.sync["sample"])
        else "the run sent no sync pulses ([sync] in the experiment file turns them on)"
    )
    has_song = any(any(True for _ in _heard(run, *stream)) for stream in streams(run.events))
    song = "its song is not there" if has_song else "it has no saved song to look for"
    return f"{pulses}, and {song}. Check the run, the channel, and that times are in seconds"


def _recordings(other: Path) -> list[Path]:
    if not other.exists():
        raise InputError(f"{other}: no such file or folder")
    if other.suffix == ".npy":
        other = other.parent
    if not other.is_dir():
        return [other]
    folders = {file.parent for name in edge_files.STATE_FILES for file in other.rglob(name)}
    return sorted(folders) or [Path(one.name) for one in find_recordings(other)]


def _match(run: SavedRun, path: Path, channel: int | None) -> _Found | None:
    attempts = (
        _in_open_ephys(run, path, channel)
        if path.is_dir()
        else _in_audio(run, path, channel)
        if path.suffix.lower() in AUDIO_SUFFIXES
        else iter([_Found("sync pulses", _by_pulses(run, edge_files.edges_in_text(path)))])
    )
    return next((found for found in attempts if found.maps), None)


def _in_open_ephys(run: SavedRun, folder: Path, channel: int | None) -> Iterator[_Found]:
    for line, edges_s in edge_files.edges_of_open_ephys(folder).items():
        if channel in (None, line):
            yield _Found(f"sync pulses on line {line}", _by_pulses(run, edges_s))


def _in_audio(run: SavedRun, path: Path, channel: int | None) -> Iterator[_Found]:
    with open_audio(path, channel or 0) as source:
        channels = range(source.n_channels) if channel is None else [channel]
        duration_s = source.duration_s
    if len(channels) > _MOST_CHANNELS:
        raise UsageError(f"{path} has {len(channels)} channels; say which with --channel")
    for number in channels if len(run.sync["sample"]) else ():
        with open_audio(path, number, quiet=True) as source:
            maps = _by_pulses(run, edge_files.edges_in_audio(source))
        yield _Found(f"sync pulses on channel {number}", maps, duration_s)
    song = {stream: list(_heard(run, stream, rows)) for stream, rows in streams(run.events)}
    for number in channels if any(song.values()) else ():
        with open_audio(path, number, quiet=True) as source:
            finder = SongFinder(source)
            maps = {stream: ClockMap.fit(finder.match(heard)) for stream, heard in song.items()}
        yield _Found(f"song on channel {number}", _usable(maps), duration_s)


def _by_pulses(run: SavedRun, edges_s: Seconds) -> dict[Stream, ClockMap]:
    maps = {}
    for stream, rows in streams(run.sync):
        run_s = run.received_s(run.sync, stream, rows)
        by_board = run.setting(stream[0], "experiment", "sync", "pin") is not None
        lost_s = run.sync["time_s"][rows] - run_s
        maps[stream] = ClockMap.fit(match_pulses(run_s, lost_s, edges_s, by_board=by_board))
    return _usable(maps)


def _usable(maps: dict[Stream, ClockMap]) -> dict[Stream, ClockMap]:
    return {
        key: one for key, one in maps.items() if sum(map(len, one.stretches)) >= _FEWEST_MATCHES
    }


def _heard(run: SavedRun, stream: Stream, rows: NDArray[np.intp]) -> Iterator[Heard]:
    """The saved recordings that hold its events or, for a replay without them, the original."""
    events, run_s = run.events, run.received_s(run.events, stream, rows)
    names = events["recording"][rows]
    saved = [name for name in dict.fromkeys(names) if name and (run.folder / name).is_file()]
    for name in saved:
        first = int(np.argmax(is_in := names == name))
        yield Heard(
            run.folder / name, 0, run_s[first] - events["recording_s"][rows[first]], run_s[is_in]
        )
    if not saved and stream[1] and Path(stream[1]).is_file():
        for channel in np.unique(channels := events["channel"][rows]):
            yield Heard(Path(stream[1]), int(channel), 0.0, run_s[channels == channel])
