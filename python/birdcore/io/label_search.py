"""Finding the labels of a recording: beside it, or in one table for many recordings."""

import itertools
import operator
import os
import re
import unicodedata
from collections import defaultdict
from pathlib import Path, PureWindowsPath

from birdcore.errors import InputError, warn
from birdcore.io.labels.any_format import read_segments
from birdcore.io.labels.model import Labels
from birdcore.io.labels.segment import Segment
from birdcore.io.recordings import AUDIO_SUFFIXES, Recording
from birdcore.io.text import PathLike

# What follows NAME or NAME.wav in the name of a label file, in order of preference.
_ENDINGS = (
    ".csv", ".not.mat", ".textgrid", ".table.1.selections.txt", ".selections.txt", ".audacity.txt",
    ".labels.csv", "_labels.csv", "_annotations.csv", ".labels.txt", "_labels.txt", "_label.txt",
    ".tsv", ".txt",
)  # fmt: skip
_RAVEN_TABLE = re.compile(r"\.table\.\d+\.selections\.txt$")
_OVERRUN_S = 0.05  # Decoders of MP3 disagree on a file's length by a frame or two.


def _fold(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _without_audio_suffix(name: str) -> str:
    stem, suffix = os.path.splitext(name)
    return stem if suffix in AUDIO_SUFFIXES else name


def _parts(path: PathLike) -> list[str]:
    """Split a path from any system, for comparison from the file's name backwards."""
    *folders, name = [_fold(part) for part in PureWindowsPath(path).parts] or [""]
    return [_without_audio_suffix(name), *(f for f in reversed(folders) if f != "..")]


def _as_labels(segments: list[Segment], channel: int) -> Labels:
    if len({segment.channel for segment in segments} - {None}) > 1:
        segments = [segment for segment in segments if segment.channel in (channel, None)]
    return Labels(
        [s.onset_s for s in segments], [s.offset_s for s in segments], [s.label for s in segments]
    )


class LabelFinder:
    """Finds the labels of recordings, listing each folder and reading the table only once.

    Args:
        table: One label file for all recordings, with a column that names each row's file.
            Without it, labels are looked for beside each recording.
        tier: The TextGrid tier, or the column of a table, that holds the labels.
    """

    def __init__(self, table: PathLike | None = None, tier: str | None = None) -> None:
        self._table, self._tier = table, tier
        self._listings: dict[Path, dict[str, str]] = {}
        self._rows: dict[str, dict[str, list[Segment]]] = defaultdict(dict)  # By stem, then file.
        self._claimed: dict[str, Recording] = {}
        for segment in read_segments(table, tier) if table is not None else ():
            self._rows[_parts(segment.file)[0]].setdefault(segment.file, []).append(segment)
        if "" in self._rows and len(self._rows) > 1:
            onset_s = self._rows[""][""][0].onset_s
            raise InputError(f"{table}: the label at {onset_s:g} s names no file; fill that in")

    def find(self, recording: Recording) -> Labels | None:
        """Return the recording's labels, or None if it has none."""
        labels, origin = recording.labels, recording.name
        if labels is None and self._table is not None:
            labels, origin = self._from_table(recording), str(self._table)
        elif labels is None and (files := self.files_beside(recording)):
            labels, origin = self._from_files(recording, files), str(files[0])
        if labels:
            _check_within_audio(labels, recording, origin)
        return labels

    def files_beside(self, recording: Recording) -> list[Path]:
        """Return the label files named after a recording, the preferred one first."""
        if recording.path is None:
            return []
        listing = self._listing(recording.path.parent)
        name, stem = _fold(recording.path.name), _fold(recording.path.stem)
        names = [base + ending for ending in _ENDINGS for base in (name, stem)]
        # Labels keep their old name when the audio is converted, as from .cbin to FLAC.
        names += [f"{stem}{s}.not.mat" for s in (".wav", ".cbin") if stem + s not in listing]
        folder = Path(recording.name).parent
        return [folder / listing[each] for each in dict.fromkeys(names) if each in listing]

    def _listing(self, folder: Path) -> dict[str, str]:
        if folder not in self._listings:
            try:
                names = sorted(os.listdir(folder), reverse=True)
            except OSError:
                names = []  # Opening the recording will name the cause.
            self._listings[folder] = {
                _RAVEN_TABLE.sub(".table.1.selections.txt", _fold(name)): name for name in names
            }
        return self._listings[folder]

    def _from_files(self, recording: Recording, files: list[Path]) -> Labels:
        segments = read_segments(files[0], self._tier)
        if len({segment.file for segment in segments}) > 1:
            stem = _parts(recording.name)[0]
            segments = [segment for segment in segments if _parts(segment.file)[0] == stem]
        if len(files) > 1:
            others = " and ".join(file.name for file in files[1:])
            warn(f"{recording.name}: using the labels in {files[0].name}, not {others}")
        return _as_labels(segments, recording.channel)

    def _from_table(self, recording: Recording) -> Labels | None:
        rows = self._rows.get("") or self._rows.get(_parts(recording.name)[0], {})
        scores = {file: self._similarity(file, recording) for file in rows}
        best = [file for file, score in scores.items() if score == max(scores.values()) > 0]
        if not best:
            return None
        if len({tuple(_parts(file)) for file in best}) > 1:
            raise InputError(
                f"{self._table}: both {best[0]} and {best[1]} could be {recording.name}; write "
                "the paths relative to the table's folder"
            )
        other = self._claimed.setdefault(best[0], recording)
        if (other.path or other.name) != (recording.path or recording.name):
            cause = f"{best[0]} could be" if best[0] else "with no file column, it could label"
            raise InputError(
                f"{self._table}: {cause} {other.name} or {recording.name}; give each row's path, "
                "with its folder, in a column named 'file'"
            )
        return _as_labels([segment for file in best for segment in rows[file]], recording.channel)

    def _similarity(self, file: str, recording: Recording) -> float:
        """Score how surely a cell of the file column means this recording; 0 if it does not."""
        if not file or recording.path is None:
            return 1
        written = Path(file.replace("\\", "/"))
        places = [Path(self._table or "").parent / written, written]
        existing = [place.resolve() for place in places if os.path.isfile(place)]
        if recording.path.resolve() in existing:
            return float("inf")
        theirs, ours = _parts(file), _parts(recording.path)
        n_shared = sum(itertools.takewhile(bool, map(operator.eq, theirs, ours)))
        if n_shared == len(theirs):
            return n_shared + 0.5
        # An absolute path from another computer still counts, by as much of it as agrees.
        return n_shared if PureWindowsPath(file).anchor and not existing else 0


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
