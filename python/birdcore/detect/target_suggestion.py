"""The best moments of a motif, and the command that trains a detector for them."""

import os
import shlex
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from birdcore.detect.marks.from_song_mat import song_clips, song_path
from birdcore.errors import UsageError
from birdcore.io.paths import PathLike
from birdcore.io.recordings import OneRecording, Recordings, find_recordings
from birdcore.motifs.discovery import choose_example
from birdcore.motifs.example import Example
from birdcore.motifs.target_choice import Profile, profile_motif
from birdcore.motifs.template import Stretch


@dataclass(frozen=True)
class Suggestion:
    """An example, and its best moments as `train` takes them, best first."""

    example: str
    from_s: float
    to_s: float
    targets: Sequence[str]
    n_renditions: int
    command: str  #: Trains a detector for these targets.


class TrainCommand(NamedTuple):
    """The words of `birdcore train` on either side of its targets."""

    before_targets: list[str]
    after_targets: list[str]


def suggest(
    recordings: Recordings,
    example: OneRecording | None,
    from_s: float | None,
    to_s: float | None,
    channel: int,
    detector: PathLike,
) -> tuple[Suggestion, Profile, TrainCommand]:
    """The suggestion, how every moment of the motif was judged, and the command in parts."""
    given = [recordings] if isinstance(recordings, str | os.PathLike) else recordings
    given = list(given) if isinstance(given, Iterator) else given
    before = ["birdcore", "train", *_path_words(given)]
    if (song_file := song_path(given)) is not None:
        chosen, sample = _song_file_example(song_file, example, from_s, to_s)
    else:
        found = find_recordings(given, channel)
        chosen, sample = choose_example(found, example, from_s, to_s, channel=channel)
        before += ["--example", _word(chosen.recording.name)]
        before += ["--from", f"{chosen.from_s:.10g}s", "--to", f"{chosen.to_s:.10g}s"]
        before += ["--channel", str(channel)] if channel else []
    profile = profile_motif(chosen, sample)

    after = ["-o", _word(detector)]
    options = [word for target in profile.targets for word in ("--target", target)]
    command = shell_line(before + options + after)
    suggestion = Suggestion(
        chosen.recording.name, chosen.from_s, chosen.to_s, profile.targets, profile.n_found, command
    )
    return suggestion, profile, TrainCommand(before, after)


def _song_file_example(path: Path, *example_options: object) -> tuple[Example, list[Stretch]]:
    """In the Gardner lab's training file every clip is a motif, so the first is the example."""
    from birdcore.io.gardner.song import read_song

    if any(option is not None for option in example_options):
        raise UsageError(f"{path} holds aligned motifs; leave out --example, --from and --to")
    song = read_song(path)
    clips = song_clips(song, str(path)) + song_clips(song, str(path), "nonsong")
    return choose_example(clips, clips[0], None, None, channel=0)


def _word(path: str | os.PathLike[str]) -> str:
    """A path that a command will not take for an option."""
    text = os.path.expanduser(path)  # in quotes, a shell would not
    return os.path.join(os.curdir, text) if text.startswith("-") else text


def _path_words(recordings: Recordings) -> list[str]:
    items = list(recordings) if isinstance(recordings, list | tuple) else [recordings]
    paths = [_word(item) for item in items if isinstance(item, str | os.PathLike)]
    return paths if len(paths) == len(items) else ["RECORDINGS"]


def shell_line(words: list[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
