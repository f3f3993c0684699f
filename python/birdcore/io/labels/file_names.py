"""How label files are named after their recordings, and how they name them."""

import os
import unicodedata
from pathlib import PureWindowsPath

from birdcore.io.file_kinds import AUDIO_SUFFIXES
from birdcore.io.paths import PathLike

# What follows NAME or NAME.wav in the name of a label file, in order of preference.
ENDINGS = (
    ".csv", ".not.mat", ".textgrid", ".table.1.selections.txt", ".selections.txt", ".audacity.txt",
    ".labels.csv", "_labels.csv", "_annotations.csv", ".labels.txt", "_labels.txt", "_label.txt",
    ".tsv", ".txt", ".json",
)  # fmt: skip


def fold(name: str) -> str:
    """A name as file systems compare it."""
    return unicodedata.normalize("NFC", name).casefold()


def name_parts(path: PathLike) -> list[str]:
    """Split a path from any system, for comparison from the recording's bare name backwards."""
    *folders, name = [fold(part) for part in PureWindowsPath(path).parts] or [""]
    stem, suffix = os.path.splitext(name := name.removesuffix(".not.mat"))  # as AVN names them
    return [
        stem if suffix in AUDIO_SUFFIXES else name,
        *(f for f in reversed(folders) if f != ".."),
    ]
