"""The one folder that the server may touch. Every name from a page passes through here."""

import os
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

from birdcore.errors import InputError, UsageError
from birdcore.io.file_kinds import AUDIO_SUFFIXES
from birdcore.io.recordings import Recording

_OWN = ".birdcore"


class OutsideError(UsageError):
    """A name or a link leads out of the folder."""


def _outside_runs(folder: Path) -> Iterator[Path]:
    if (folder / "run.json").exists() or not any(folder.rglob("run.json")):
        yield folder
        return
    entries = sorted(one for one in folder.iterdir() if not one.name.startswith("."))
    suffixes = {one.suffix for one in entries if one.suffix.lower() in AUDIO_SUFFIXES}
    yield from (folder / f"*{suffix}" for suffix in sorted(suffixes))
    for inner in (one for one in entries if one.is_dir() and not (one / "run.json").exists()):
        if any(file.suffix.lower() in AUDIO_SUFFIXES for file in inner.rglob("*")):
            yield from _outside_runs(inner)


class Folder:
    """Names are relative to it, with forward slashes."""

    def __init__(self, path: Path) -> None:
        self.path = Path(os.path.realpath(path))

    def find(self, name: str) -> Path:
        """The path of a name, which need not exist."""
        parts = PureWindowsPath(name) if os.name == "nt" else Path(name)
        if "\0" in name or parts.anchor or ".." in parts.parts:
            raise OutsideError(f"{name!r} is outside the folder that birdcore gui was given")
        return self.check(self.path / name)

    def holds(self, path: str | Path) -> bool:
        """Whether it is inside, once every link has been followed."""
        return Path(os.path.realpath(path)).is_relative_to(self.path)

    def check(self, path: Path) -> Path:
        """The path, if it is inside."""
        if not self.holds(path):
            raise OutsideError(
                f"{self.shorten(str(path))} leads out of {self.path.name}, where birdcore gui does "
                "not go; copy it in, or open a folder that holds both"
            )
        return path

    def check_tree(self, path: Path) -> Path:
        """For a command, which follows links: all that is in a folder, or beside a file."""
        if not self.check(path).is_dir():
            return self._check_companions(path)
        waiting, seen = [str(path)], set()
        while waiting:
            if (real := os.path.realpath(waiting.pop())) in seen:
                continue
            seen.add(real)
            with os.scandir(real) as entries:
                for entry in entries:
                    if entry.is_symlink():
                        self.check(Path(entry.path))
                    if entry.is_dir() and not entry.name.startswith("."):
                        waiting.append(entry.path)
        return path

    def _check_companions(self, path: Path) -> Path:
        self._check_links(path.parent, path.stem.casefold())
        return path

    def _check_links(self, folder: Path, beginning: str) -> None:
        with os.scandir(folder) as entries:
            for entry in entries:
                if entry.is_symlink() and entry.name.casefold().startswith(beginning):
                    self.check(Path(entry.path))

    def check_run(self, path: Path) -> Path:
        """A run's logs, settings and state, which is quicker than its whole tree."""
        for part in (path, path / "state"):
            if self.check(part).is_dir():
                self._check_links(part, "")
        return path

    def song(self, scope: str) -> list[str]:
        """A folder as a command takes it, less the runs within it, which copy or mix its song."""
        path = self.check_tree(self.find(scope))
        found = list(_outside_runs(path)) if path.is_dir() else [path]
        if not found:
            raise InputError(f"{scope} has recordings only in its runs; choose one of those")
        return [self.word(one) for one in found]

    def paths_of_song(self, scope: str) -> list[Path]:
        """The same, for a function."""
        return [self.path / word for word in self.song(scope)]

    def recording(self, name: str, channel: int = 0) -> Recording:
        """One whose labels and .rec file are inside too."""
        if not (path := self.find(name)).is_file():
            raise InputError(f"{name} is not there; it may have been moved")
        return Recording.from_file(self._check_companions(path), channel)

    def new(self, name: str, suffix: str) -> Path:
        """The path for a file or folder that the user has named."""
        path = self.find(name if name.lower().endswith(suffix) else name + suffix)
        if (
            not name.strip()
            or not name.isprintable()
            or any(p[0] == "." for p in Path(self.name(path)).parts)
        ):
            raise UsageError(
                f"{name!r} cannot be a name; use plain text that does not begin with a dot"
            )
        return path

    def own(self, name: str) -> Path:
        """A file of the server's own, none of which holds anything that cannot be made again."""
        self.check(self.path / _OWN).mkdir(parents=True, exist_ok=True)
        return self.check(self.path / _OWN / name)

    def name(self, path: str | Path) -> str:
        """What a page calls a path."""
        return Path(os.path.relpath(path, self.path)).as_posix()

    def word(self, path: Path) -> str:
        """The name, as a command that runs in the folder will not mistake it."""
        return f"./{name}" if (name := self.name(path))[0] in "-~" else name

    def shorten(self, text: str) -> str:
        """A message, with names in place of paths."""
        return text.replace(f"{self.path}{os.sep}", "")
