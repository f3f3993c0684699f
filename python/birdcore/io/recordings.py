"""Turning files, folders and arrays into one list of recordings."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from birdcore.errors import InputError, UsageError, warn
from birdcore.io.audio.source import (
    ArrayDecoder,
    Audio,
    AudioSource,
    check_channel,
    check_rate,
    open_audio,
)
from birdcore.io.file_kinds import AUDIO_SUFFIXES
from birdcore.io.labels.model import Labels
from birdcore.io.paths import PathLike, expand_pattern, identity, local_path

_COMPANION_SUFFIXES = (".rec", ".tmp", ".mat", ".csv", ".tsv", ".txt", ".textgrid", ".json")
_SYSTEM_FILES = ("thumbs.db", "desktop.ini", ".ds_store")
_MAX_ARRAY_CHANNELS = 1024
_SYSTEM_FOLDERS = ("__MACOSX", "$RECYCLE.BIN", "System Volume Information", "@eaDir", "lost+found")


@dataclass(frozen=True, eq=False)
class Recording:
    """One channel of a file or of an array. Making one reads nothing."""

    name: str
    """What tables and messages call it: the path as the user gave it."""
    channel: int = 0
    path: Path | None = None
    """Absolute, so that a worker in another folder finds it. None for an array."""
    labels: Labels | None = None
    _array: ArrayDecoder | None = field(default=None, repr=False)

    @classmethod
    def from_file(cls, path: PathLike, channel: int = 0) -> Recording:
        """Refer to one channel of an audio file."""
        return cls(os.fspath(path), check_channel(channel), local_path(path).absolute())

    @classmethod
    def from_array(
        cls,
        audio: ArrayLike,
        rate_hz: float,
        labels: Labels | None = None,
        *,
        name: str = "array",
        channel: int = 0,
    ) -> Recording:
        """Wrap (n_samples,) or (n_samples, n_channels) audio; int16 and int32 are scaled to 1."""
        if labels is not None and not isinstance(labels, Labels):
            raise UsageError(f"{name}: give labels as birdcore.Labels(onset_s, offset_s, label)")
        frames = _as_frames(audio, name)
        array = ArrayDecoder(name, check_rate(rate_hz), frames.shape[1], len(frames), frames)
        return cls(name, check_channel(channel), None, labels, array)

    def open(self, *, quiet: bool = False) -> AudioSource:
        """Open for reading in pieces. With ``quiet``, a warning is left in ``source.note``."""
        if self._array is not None:
            return AudioSource(self._array, self.channel, quiet=quiet)
        return open_audio(self.path or self.name, self.channel, name=self.name, quiet=quiet)

    def read(self, from_s: float | None = None, to_s: float | None = None) -> tuple[Audio, float]:
        """Return the audio and its rate. A span that is not inside the recording is an error."""
        with self.open() as source:
            if from_s is None and to_s is None:
                return source.read(), source.rate_hz
            from_s, to_s = from_s or 0.0, source.duration_s if to_s is None else to_s
            # Half a millisecond lets the user type the length as messages round it.
            if not 0 <= from_s < to_s <= source.duration_s + 5e-4:
                raise UsageError(
                    f"{self.name}: the span from {from_s:g} s to {to_s:g} s is empty or outside "
                    f"the recording; choose one within 0 to {source.duration_s:.3f} s"
                )
            audio = source.read(round(from_s * source.rate_hz), round(to_s * source.rate_hz))
            return audio, source.rate_hz


Channel: TypeAlias = int | Literal["all"]
OneRecording: TypeAlias = (
    PathLike | Recording | tuple[ArrayLike, float] | tuple[ArrayLike, float, Labels | None]
)
Recordings: TypeAlias = OneRecording | Iterable[OneRecording]


def _as_frames(audio: ArrayLike, name: str) -> Audio:
    samples = np.asarray(audio)
    if samples.dtype in (np.int16, np.int32):
        samples = samples.astype(np.float32) / -float(np.iinfo(samples.dtype).min)
    elif samples.dtype.kind != "f":
        raise UsageError(f"{name}: audio is {samples.dtype}; give floats with full scale at 1")
    if samples.ndim == 1:
        samples = samples[:, None]
    if samples.ndim != 2 or not 1 <= samples.shape[1] <= _MAX_ARRAY_CHANNELS:
        raise UsageError(
            f"{name}: audio has shape {samples.shape}; give (n_samples,) or "
            "(n_samples, n_channels), transposing it if the channels come first"
        )
    return samples.astype(np.float32, copy=False)


def _walk(folder: str, visited: set[str]) -> Iterator[str]:
    """Yield audio files by name, skipping hidden files such as the ``._name.wav`` of macOS."""
    if (real := os.path.realpath(folder)) in visited:
        return  # A symbolic link leads back to a folder that was already searched.
    visited.add(real)
    try:
        with os.scandir(folder) as listing:
            entries = sorted(listing, key=lambda entry: entry.name)
    except OSError:
        yield folder  # Opening it will fail and name it, while the other files go on.
        return
    for entry in entries:
        if entry.name.startswith(".") or entry.name in _SYSTEM_FOLDERS:
            continue
        if os.path.isdir(entry) if entry.is_symlink() else entry.is_dir():
            yield from _walk(entry.path, visited)
        elif os.path.splitext(entry.name)[1].lower() in AUDIO_SUFFIXES:
            yield entry.path


def _files(path: PathLike) -> list[str]:
    visited: set[str] = set()
    return [
        file
        for match in expand_pattern(path)
        for file in (_walk(match, visited) if os.path.isdir(match) else [match])
    ]


def _is_array_pair(item: object) -> bool:
    return (
        isinstance(item, tuple | list)
        and len(item) in (2, 3)
        and isinstance(item[1], int | float | np.number)
        and not np.isscalar(item[0])
    )


def _flatten(inputs: object) -> Iterator[object]:
    if isinstance(inputs, str | os.PathLike | Recording) or _is_array_pair(inputs):
        yield inputs
    elif isinstance(inputs, Iterable) and not isinstance(inputs, np.ndarray | bytes):
        for item in inputs:
            yield from _flatten(item)
    else:
        raise UsageError(
            f"cannot take {type(inputs).__name__} as a recording; give a file, a folder or a pair "
            "(audio, rate_hz)"
        )


def _each_channel(recording: Recording) -> list[Recording]:
    try:
        with recording.open(quiet=True) as source:
            n_channels = source.n_channels
    except InputError:
        n_channels = 1  # Whoever reads the recording meets the same error, and reports it.
    return [dataclasses.replace(recording, channel=channel) for channel in range(n_channels)]


def find_recordings(inputs: Recordings, channel: Channel = 0) -> list[Recording]:
    """List recordings in the order given, with each folder's files sorted by name.

    A file that is named twice is listed once. A broken or missing file is listed too, and fails
    when it is opened, so that a batch can name it and go on. A `Recording` keeps its own channel.
    """
    first = 0 if channel == "all" else check_channel(channel)
    found: list[Recording] = []
    seen: set[str] = set()
    empty_folders = []
    for index, item in enumerate(_flatten(inputs)):
        if isinstance(item, Recording):
            found.append(item)
            continue
        if isinstance(item, tuple | list):
            new = [Recording.from_array(*item, name=f"array {index}", channel=first)]
        else:
            files = _files(item)  # type: ignore[arg-type]
            if not files:
                empty_folders.append(str(item))
            new = [Recording.from_file(file, first) for file in _unseen(files, seen)]
        for recording in new:
            found += _each_channel(recording) if channel == "all" else [recording]
    if not found and not empty_folders:
        raise UsageError("no recordings were given; give files, folders or (audio, rate_hz) pairs")
    if empty_folders:
        message = (
            f"{', '.join(empty_folders)}: no recordings here or in the folders below; "
            "looked for WAV, FLAC, Ogg, MP3, AIFF, SPHERE and .cbin"
        )
        if not found:
            raise InputError(message)
        warn(message)
    return _without_companions(_without_links(found, seen))


def _without_companions(found: list[Recording]) -> list[Recording]:
    """Drop the labels and system files that a shell's ``day1/*`` brings along with the audio."""
    stems = {
        os.path.splitext(each.name)[0]
        for each in found
        if each.name.lower().endswith(AUDIO_SUFFIXES)
    }

    def is_companion(path: str) -> bool:
        name = os.path.basename(path).lower()
        if name.startswith("._") or name in _SYSTEM_FILES:
            return True
        return name.endswith(_COMPANION_SUFFIXES) and any(
            path[:end] in stems for end, character in enumerate(path) if character in "._"
        )

    return [each for each in found if not (each.path and is_companion(each.name))] or found


def _unseen(files: list[str], seen: set[str]) -> Iterator[str]:
    for file in files:
        if (key := identity(file)) not in seen:
            seen.add(key)
            yield file


def _without_links(found: list[Recording], seen: set[str]) -> list[Recording]:
    """Drop a symbolic link whose file is listed under its own name too."""
    links = {
        each.name: os.path.realpath(each.path)
        for each in found
        if each.path and os.path.islink(each.path) and identity(os.path.realpath(each.path)) in seen
    }
    links = {name: real for name, real in links.items() if not os.path.islink(real)}
    for name, real in list(links.items())[:1]:
        others = f" (and likewise {len(links) - 1} more)" if len(links) > 1 else ""
        warn(f"{name} is a link to {real}, which is listed too; it counts once{others}")
    return [each for each in found if each.name not in links]


def one_recording(recording: OneRecording, channel: int = 0) -> Recording:
    """Return the single recording that a path or an ``(audio, rate_hz)`` pair stands for."""
    found = find_recordings(recording, check_channel(channel))
    if len(found) > 1:
        raise UsageError(f"{len(found)} recordings were given; give one, such as {found[0].name}")
    return found[0]
