"""Choosing the reader for a label file."""

import re
from pathlib import Path

from birdcore.io.labels.delimited import parse_delimited
from birdcore.io.labels.notmat import read_notmat
from birdcore.io.labels.segment import MAX_LABEL_BYTES, Segment, without_repeats
from birdcore.io.labels.textgrid import parse_textgrid
from birdcore.io.labels.whisperseg import parse_whisperseg
from birdcore.io.paths import PathLike
from birdcore.io.text import read_text


def read_segments(path: PathLike, tier: str | None = None) -> list[Segment]:
    """Read any label file. Text formats are told apart by content, since many end in ``.txt``."""
    return without_repeats(_read(path, tier), path)


def _read(path: PathLike, tier: str | None) -> list[Segment]:
    suffix = Path(path).suffix.lower()
    if suffix == ".mat":
        return read_notmat(path)
    text = read_text(path, what="label file", max_bytes=MAX_LABEL_BYTES)
    if suffix == ".textgrid" or "ootextfile" in text[:200].lower():
        return parse_textgrid(text, path, tier)
    if suffix == ".json" or re.match(r'\s*\{\s*"', text):
        return parse_whisperseg(text, path, tier)
    return parse_delimited(text, path, tier)
