"""A person's corrections to labels. They go to NAME.csv, and whatever that held before is kept."""

from __future__ import annotations

import csv
import hashlib
import io
import itertools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from birdcore.errors import InputError, UsageError
from birdcore.io.label_search import LabelFinder
from birdcore.io.labels.any_format import read_segments
from birdcore.io.labels.segment import MAX_LABEL_BYTES
from birdcore.io.output import encode, replace_whole
from birdcore.io.recordings import Recording, Recordings, find_recordings
from birdcore.io.tables.table import csv_line, unguard
from birdcore.io.text import read_bytes
from birdcore.repertoire.label_files import MODEL

_HEADER = "onset_s,offset_s,label,confidence,labelled_by\n"
_LONGEST_LABEL = 100


class Syllable(NamedTuple):
    """One label. A model's has its confidence, which goes once a person has judged it."""

    onset_s: float
    offset_s: float
    label: str
    confidence: float | None = None
    labelled_by: str = ""


class LabelFile:
    """The labels beside one recording, as they were when it was made."""

    def __init__(self, recording: Recording, finder: LabelFinder | None = None) -> None:
        assert recording.path is not None
        self.source = next(iter((finder or LabelFinder()).files_beside(recording)), None)
        names = (recording.path.name + ".csv", recording.path.stem + ".csv")
        is_csv = self.source and self.source.name.casefold() in map(str.casefold, names)
        self.path = self.source if self.source and is_csv else recording.path.with_suffix(".csv")
        """Where corrections go. Readers prefer it to every other format."""
        self._data = (
            read_bytes(self.source, what="label file", max_bytes=MAX_LABEL_BYTES)
            if self.source
            else b""
        )

    @property
    def version(self) -> str:
        """Changes whenever the labels do."""
        return hashlib.sha256(self._data).hexdigest()[:16]

    def read(self) -> list[Syllable]:
        """In order of onset. Refuses a file that also labels other recordings or channels."""
        if self.source is None:
            return []
        if (own := _own_rows(self._data)) is not None:
            return own
        segments = read_segments(self.source)
        if len({(one.file, one.channel) for one in segments}) > 1:
            raise InputError(
                f"{self.source} labels several recordings or channels; edit it elsewhere"
            )
        return sorted((Syllable(*one[:3]) for one in segments), key=lambda one: one.onset_s)

    def holds(self, syllables: Sequence[Syllable]) -> bool:
        """Whether it has exactly these already."""
        return self._data == _as_csv(syllables)

    def write(self, syllables: Sequence[Syllable], *, keep_old: bool = False) -> Path | None:
        """Returns the copy of what was replaced, which a file in another form always gets."""
        data, copy = _as_csv(syllables), None
        if self.path == self.source and (keep_old or _own_rows(self._data) is None):
            copy = self._keep("original", self._data)
        replace_whole(self.path, data)
        self.source, self._data = self.path, data
        return copy

    def write_aside(self, syllables: Sequence[Syllable]) -> Path:
        """For corrections to a version that has been replaced meanwhile."""
        return self._keep("unsaved", _as_csv(syllables))

    def _keep(self, ending: str, data: bytes) -> Path:
        for number in itertools.count(1):
            copy = self.path.with_name(f"{self.path.name}.{ending}" + f"-{number}" * (number > 1))
            if not copy.is_symlink() and (not copy.exists() or copy.read_bytes() == data):
                break
        replace_whole(copy, data)
        return copy


def rename_label(recordings: Recordings, old: str, new: str) -> list[Path]:
    """Rename a syllable type in the labels beside some recordings, or merge it into another.

    The labels go to NAME.csv. A file that birdcore did not write stays, or is kept as
    NAME.csv.original. If any file cannot be read, none is changed.

    Returns:
        The label files that were written.
    """
    _check_label(new)
    finder = LabelFinder()
    files = {
        f.path: f
        for one in find_recordings(recordings)
        if one.path
        for f in [LabelFile(one, finder)]
    }
    read = [(file, file.read()) for file in files.values()]
    chosen = [(file, rows) for file, rows in read if any(row.label == old for row in rows)]
    if not chosen:
        known = sorted({row.label for _, rows in read for row in rows})
        raise UsageError(
            f"no syllable is labelled {old!r}; the types are: {', '.join(known) or 'none'}"
        )
    for file, rows in chosen:
        file.write([row._replace(label=new) if row.label == old else row for row in rows])
    return [file.path for file, _ in chosen]


def _check_label(label: str) -> None:
    if len(label) > _LONGEST_LABEL or not label.isprintable() or label != label.strip():
        raise UsageError(
            f"a label is plain text of up to {_LONGEST_LABEL} characters, not {label[:30]!r}"
        )


def _as_csv(syllables: Iterable[Syllable]) -> bytes:
    rows = sorted(syllables, key=lambda one: one.onset_s)
    for row in rows:
        if not 0 <= row.onset_s <= row.offset_s < math.inf:
            raise UsageError(f"a syllable cannot run from {row.onset_s:g} s to {row.offset_s:g} s")
    lines = (
        csv_line([f"{start:.6f}", f"{end:.6f}", label, None if sure is None else f"{sure:.3f}", by])
        for start, end, label, sure, by in rows
    )
    return encode(_HEADER + "".join(lines))


def _own_rows(data: bytes) -> list[Syllable] | None:
    """None unless writing these rows would give the very same bytes."""
    if not data.startswith(_HEADER.encode()):
        return None
    try:
        cells = list(csv.reader(io.StringIO(data.decode(), newline="")))[1:]
        rows = [
            Syllable(float(start), float(end), unguard(label), float(sure) if sure else None, by)
            for start, end, label, sure, by in cells
        ]
        return rows if _as_csv(rows) == data else None
    except (ValueError, csv.Error, UsageError):
        return None


def is_corrected(syllables: Iterable[Syllable]) -> bool:
    """Whether a person has had a hand in them."""
    return any(one.labelled_by != MODEL for one in syllables)
