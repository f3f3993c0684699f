"""Paths as people type them. A shell expands ``~`` and ``*``; Python and Windows leave it to us."""

import contextlib
import glob
import os
import sys
from pathlib import Path
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


def local_path(path: PathLike) -> Path:
    """The path with ``~`` as the home folder, unless something really has that name."""
    return Path(_with_home(os.fspath(path)))


def _with_home(text: str) -> str:
    return os.path.expanduser(text) if text[:1] == "~" and not os.path.lexists(text) else text


def expand_pattern(path: PathLike) -> list[str]:
    """The path itself if it exists or matches nothing, and otherwise its matches by name.

    ``**`` is any depth of folders. Brackets are taken as they stand wherever that finds something,
    so ``site [A]/*.wav`` and ``day[12]/*.wav`` both work.
    """
    text = _with_home(os.fspath(path))
    if os.path.lexists(text) or not any(character in text for character in "*?["):
        return [text]
    anchor = Path(text).anchor
    found = [anchor]
    for part in Path(text).parts[bool(anchor) :]:
        below = (match for folder in found for match in _matches(folder, part))
        found = list(dict.fromkeys(below))
    return sorted(filter(None, found)) or [text]


def _matches(folder: str, part: str) -> list[str]:
    if part == "**":
        below = glob.glob(os.path.join("**", ""), root_dir=folder or None, recursive=True)
        is_folder = os.path.isdir(folder or os.curdir)
        return [folder or os.curdir, *(os.path.join(folder, name) for name in below)] * is_folder
    for pattern in dict.fromkeys([part.replace("[", "[[]"), part]):
        if names := glob.glob(pattern, root_dir=folder or None):
            return [
                os.path.normpath(name) if folder == os.curdir else os.path.join(folder, name)
                for name in names
            ]
    return []


def identity(path: PathLike) -> str:
    """The same text for every way of spelling one entry of a folder.

    A link to a file is an entry of its own, as labels may lie beside it.
    """
    folder, name = os.path.split(os.fspath(path))
    spelt = os.path.normcase(os.path.join(os.path.realpath(folder), name))
    if sys.platform == "darwin":  # where letter case usually does not count
        with contextlib.suppress(OSError):
            return spelt.lower() if os.path.samefile(spelt, spelt.lower()) else spelt
    return spelt
