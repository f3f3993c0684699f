"""Finding the labels of a recording: beside it, or in one table for many recordings."""

import contextlib
import itertools
import math
import operator
import os
import re
from collections import defaultdict
from pathlib import Path, PureWindowsPath

from birdcore.errors import InputError, warn
from birdcore.io.labels.any_format import read_segments
from birdcore.io.labels.file_names import ENDINGS, fold, name_parts
from birdcore.io.labels.model import Labels, labels_of
from birdcore.io.labels.segment import Segment
from birdcore.io.labels.whisperseg import holds_labels
from birdcore.io.paths import PathLike, local_path
from birdcore.io.recordings import Recording
from birdcore.io.tables.rows import shorten

_RAVEN_TABLE = re.compile(r"\.table\.\d+\.selections\.txt$")
_OVERRUN_S = 0.05  # Decoders of MP3 disagree on a file's length by a frame or two.


class LabelFinder:
    """Finds the labels of recordings, listing each folder and reading the table only once.

    Args:
        table: One label file for all recordings, with a column that names each row's file; or a
            folder of label files, which may repeat the recordings' own folders. Without it,
            labels are looked for beside each recording.
        tier: The TextGrid tier, or the column of a table, that holds the labels.
    """

    def __init__(self, table: PathLike | None = None, tier: str | None = None) -> None:
        self._folder = (
            local_path(table) if table is not None and local_path(table).is_dir() else None
        )
        table = None if self._folder else table
        self._table, self._tier = table, tier
        self._listings: dict[Path, dict[str, list[str]]] = {}
        self._rows: dict[str, dict[str, list[Segment]]] = defaultdict(dict)  # By stem, then file.
        self._claimed: dict[str, Recording] = {}  # By the table's cell, or by the label file.
        self._folders: set[Path] = set()
        for segment in read_segments(table, tier) if table is not None else ():
            self._rows[name_parts(segment.file)[0]].setdefault(segment.file, []).append(segment)
        if "" in self._rows and len(self._rows) > 1:
            onset_s = self._rows[""][""][0].onset_s
            raise InputError(f"{table}: the label at {onset_s:g} s names no file; fill that in")

    def find(self, recording: Recording) -> Labels | None:
        """Return the recording's labels, or None if it has none."""
        labels, origin, segments = recording.labels, recording.name, None
        if labels is None and self._table is not None:
            segments, origin = self._from_table(recording), str(self._table)
        elif labels is None and (files := self.files_beside(recording)):
            segments, origin = self._from_files(recording, files), str(files[0])
        if segments is not None:
            labels = labels_of(self._of_channel(segments, recording, origin), origin)
        if labels:
            _check_within_audio(labels, recording, origin)
        return labels

    def check_table_was_used(self) -> None:
        """Call after the last `find`. Rows for recordings that exist elsewhere are no surprise."""
        unused = [
            file for rows in self._rows.values() for file in rows if file not in self._claimed
        ]
        if unused and self._folders and not self._claimed:
            raise InputError(
                f"{self._table}: no row names any of the recordings; its file column holds "
                f"{shorten(unused[0])}, where a recording's name or path should be"
            )
        places = [local_path(self._table or "").parent, Path(), *self._folders]
        lost = [f for f in unused if not any(os.path.isfile(p / _native(f)) for p in places)]
        if lost and self._claimed:
            warn(
                f"{self._table}: left out the rows of {len(lost)} file(s) that are not among the "
                f"recordings, such as {shorten(lost[0])}"
            )

    def files_beside(self, recording: Recording) -> list[Path]:
        """Return the label files named after a recording, the preferred one first."""
        if recording.path is None:
            return []
        if self._folder is None:
            return self._files_in(
                local_path(recording.name).parent, recording.path.parent, recording.path
            )
        parts = recording.path.parent.parts[1:]
        folders = (self._folder.joinpath(*parts[n:]) for n in range(len(parts) + 1))
        return next(filter(None, (self._files_in(one, one, recording.path) for one in folders)), [])

    def _files_in(self, folder: Path, place: Path, recording: Path) -> list[Path]:
        """`place` is where the folder is, whatever the working directory."""
        listing = self._listing(place)
        name, stem = fold(recording.name), fold(recording.stem)
        names = [base + ending for ending in ENDINGS for base in (name, stem)]
        # Labels keep their old name when the audio is converted, as from .cbin to FLAC.
        names += [f"{stem}{s}.not.mat" for s in (".wav", ".cbin") if stem + s not in listing]
        files = [folder / file for each in dict.fromkeys(names) for file in listing.get(each, ())]
        return [file for file in files if file.suffix.lower() != ".json" or holds_labels(file)]

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            listing = self._listings.setdefault(folder, {})
            with contextlib.suppress(OSError):  # Opening the recording will name the cause.
                for name in sorted(os.listdir(folder)):
                    usual = _RAVEN_TABLE.sub(".table.1.selections.txt", fold(name))
                    listing.setdefault(usual, []).append(name)
        return self._listings[folder]

    def _of_channel(
        self, segments: list[Segment], recording: Recording, origin: str
    ) -> list[Segment]:
        named = sorted({segment.channel for segment in segments if segment.channel is not None})
        if named in ([], [recording.channel]):
            return segments
        with recording.open(quiet=True) as source:
            n_channels = source.n_channels
        if len(named) == 1:  # Two microphones on one bird, or song beside pressure, share labels.
            if n_channels > 1:
                warn(
                    f"{origin}: these labels are for --channel {named[0]}, but are used for "
                    f"channel {recording.channel} of {recording.name}"
                )
            return segments
        if recording.channel not in named or named[-1] >= n_channels:
            warn(
                f"{origin}: has labels for the channels {', '.join(map(str, named))}, counted from "
                f"0, and {recording.name} has {n_channels}; only those for --channel "
                f"{recording.channel} are used"
            )
        return [segment for segment in segments if segment.channel in (recording.channel, None)]

    def _from_files(self, recording: Recording, files: list[Path]) -> list[Segment] | None:
        other = self._claimed.setdefault(f"{files[0].absolute()} {recording.channel}", recording)
        if other.path != recording.path and _equally_long(other, recording):
            warn(
                f"{recording.name} has the length and the labels of {other.name}, so it is taken "
                "for a copy, and left out"
            )
            return None
        segments = read_segments(files[0], self._tier)
        if len(stems := {name_parts(segment.file)[0] for segment in segments} - {""}) > 1:
            if (stem := name_parts(recording.name)[0]) not in stems:
                raise InputError(
                    f"{files[0]}: holds the labels of {len(stems)} recordings, and no row names "
                    f"{recording.name}; give it as the table of labels (--labels)"
                )
            if not all(segment.file for segment in segments):
                raise InputError(f"{files[0]}: some labels name no file; fill that in")
            segments = [segment for segment in segments if name_parts(segment.file)[0] == stem]
        if len(files) > 1:
            others = " and ".join(file.name for file in files[1:])
            warn(f"{recording.name}: using the labels in {files[0].name}, not {others}")
        return segments

    def _from_table(self, recording: Recording) -> list[Segment] | None:
        self._folders.add(recording.path.parent if recording.path else Path())
        rows = self._rows.get("") or self._rows.get(name_parts(recording.name)[0], {})
        files = self._names_for(recording, list(rows))
        for file in files:
            other = self._claimed.setdefault(file, recording)
            if (other.path or other.name) != (recording.path or recording.name):
                cause = f"{file} could be" if file else "with no file column, it could label"
                raise InputError(
                    f"{self._table}: {cause} {other.name} or {recording.name}; give each row's "
                    "path, with its folder, in a column named 'file'"
                )
            if fold(file).endswith(".not.mat") and len(self._claimed) == 1:
                warn(f"{self._table}: {file} is taken to mean {recording.name}, and so on")
        return [segment for file in files for segment in rows[file]] if files else None

    def _names_for(self, recording: Recording, files: list[str]) -> list[str]:
        """The cells that mean this recording: the surest, and its other spellings."""
        scores = {file: self._similarity(file, recording) for file in files}
        top = max(scores.values(), default=0)
        best = [file for file in files if scores[file] == top > 0]
        if not best:
            return []
        if math.isfinite(top) and len({tuple(name_parts(file)) for file in best}) > 1:
            raise InputError(
                f"{self._table}: both {best[0]} and {best[1]} could be {recording.name}; write "
                "the paths relative to the table's folder"
            )

        def is_another_spelling(file: str) -> bool:
            folders = zip(name_parts(file), name_parts(best[0]), strict=False)
            agrees = scores[file] % 1 > 0 or all(theirs == ours for theirs, ours in folders)
            return scores[file] > 0 and agrees and not self._existing(file)

        return [file for file in files if file in best or is_another_spelling(file)]

    def _existing(self, file: str) -> list[Path]:
        places = [local_path(self._table or "").parent / _native(file), _native(file)]
        return [place.resolve() for place in places if os.path.isfile(place)]

    def _similarity(self, file: str, recording: Recording) -> float:
        """Score how surely a cell of the file column means this recording; 0 if it does not."""
        if not file or recording.path is None:
            return 1
        existing = self._existing(file)
        if recording.path.resolve() in existing:
            return float("inf")
        theirs, ours = name_parts(file), name_parts(recording.path)
        n_shared = sum(itertools.takewhile(bool, map(operator.eq, theirs, ours)))
        if n_shared == len(theirs):
            return n_shared + 0.5
        # An absolute path from another computer still counts, by as much of it as agrees.
        return n_shared if PureWindowsPath(file).anchor and not existing else 0


def _native(file: str) -> Path:
    return local_path(file.replace("\\", "/"))


def _equally_long(one: Recording, other: Recording) -> bool:
    with one.open(quiet=True) as first, other.open(quiet=True) as second:
        return abs(first.duration_s - second.duration_s) <= _OVERRUN_S


def _check_within_audio(labels: Labels, recording: Recording, origin: str) -> None:
    with recording.open(quiet=True) as source:
        duration_s, rate_hz = source.duration_s, source.rate_hz
    end_s = float(labels.offset_s.max())
    if end_s <= duration_s + _OVERRUN_S:
        return
    advice = "check that they belong to this recording"
    if duration_s / 100 < end_s / 1000 <= duration_s + _OVERRUN_S:
        advice = "if they are in milliseconds, name the columns onset_ms and offset_ms"
    elif end_s / 1000 > duration_s >= end_s / rate_hz:
        advice = "if they count samples, convert them to seconds"
    raise InputError(
        f"{origin}: the labels run to {end_s:g} s, past the end of {recording.name} "
        f"({duration_s:.3f} s); {advice}"
    )
