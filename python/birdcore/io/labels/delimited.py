"""Labels in rows and columns: CSV, Raven selection tables and Audacity label tracks."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import InputError
from birdcore.io.labels.segment import Segment, checked
from birdcore.io.numbers import is_number
from birdcore.io.tables.headings import find_header, split_heading
from birdcore.io.tables.reader import Sheet, find_sheet, no_header
from birdcore.io.tables.rows import SEPARATORS, first_lines, is_comment, shorten, split_rows
from birdcore.io.text import PathLike

_COLUMNS = {
    "onset_s": (
        "onsets", "onset time", "begin time", "start time", "start", "starts", "begin", "t start",
        "tmin", "xmin", "t0", "on", "from", "time",
    ),
    "offset_s": (
        "offsets", "offset time", "end time", "stop time", "stop", "end", "ends", "t end",
        "t stop", "tmax", "xmax", "t1", "off", "to", "finish",
    ),
    "duration_s": ("durations", "dur", "delta time", "length"),
    "label": (
        "labels", "syllable", "syllables", "syll", "syllable type", "syllable label",
        "annotation", "target", "name", "type", "class", "text", "species",
    ),
    "file": (
        "begin path", "notated path", "audio path", "path", "file path", "audio file", "file name",
        "begin file", "files", "sound files", "sound file", "recording", "wav", "wav file", "audio",
    ),
    "file_offset_s": (),
    "channel": (),
    "selection": ("selec",),
    "view": (),
}  # fmt: skip
_NOT_LABELS = (
    "index", "id", "row", "n", "no", "number", "unnamed0", "score", "reported", "sample",
    "onsetsample", "offsetsample", "sequence", "annotpath", "beginfile", "endfile", "endpath",
    "begindate",
)  # fmt: skip
_REMARKS = ("remark", "comment", "notes")
_UNPAIRED_QUOTE = re.compile(r'\t"(?!(?:[^"\n]|"")*+"\s*?$)', re.MULTILINE)
_MEASUREMENTS = ("freq", "power", "time", "entropy", "energy", "amplitude")


def parse_delimited(text: str, path: PathLike, tier: str | None) -> list[Segment]:
    """Read a table with a header, or Audacity's three columns without one."""
    sheet = _without_header(text, path)
    if sheet is None:
        sheet = find_sheet(text, path, _COLUMNS, ["onset_s"])
    if sheet is None:
        raise no_header(text, path, "label file", ["onset_s", "offset_s", "label"])
    return _segments(sheet, tier)


def _without_header(text: str, path: PathLike) -> Sheet | None:
    """Take rows of onset, offset and label. Title lines may come first, but no unknown header."""
    lines = first_lines(text)
    for separator in SEPARATORS:
        for index, line in enumerate(lines):
            cells = line.split() if separator == " " else line.strip().split(separator)
            cells = [cell.strip(' "') for cell in cells]
            if len(cells) >= 2 and is_number(cells[0]) and is_number(cells[1]):
                if find_header(lines[:index], path, _COLUMNS, ["onset_s", "offset_s"]):
                    return None
                return _three_columns(text, path, separator, index + 1)
            if sum(map(bool, cells)) > 1 and not is_comment(line):
                break
    # Audacity writes an empty file for a track without labels.
    is_empty_track = not text.strip() and Path(path).suffix.lower() == ".txt"
    return _three_columns("", path, "\t", 1) if is_empty_track else None


def _three_columns(text: str, path: PathLike, separator: str, first_line: int) -> Sheet:
    names = ["onset_s", "offset_s", "label"]
    sheet = Sheet(path, separator, names, {name: names.index(name) for name in names})
    # Audacity knows no quoting, so a label may begin with a quote that it never closes.
    quoted = separator != "\t" or not _UNPAIRED_QUOTE.search(text)
    rows = split_rows(text, separator, path, first_line=first_line, quoted=quoted)
    sheet.fill(
        (line, [*cells[:2], " ".join(cells[2:])] if separator == " " else cells)
        for line, cells in rows
        if cells[0] != "\\"  # A backslash begins a row of frequencies.
    )
    return sheet


def _find_label_column(sheet: Sheet, tier: str | None) -> None:
    """Settle which column holds the labels, whatever it is called."""
    names = [split_heading(heading)[0] for heading in sheet.headings]
    if tier is not None:
        if split_heading(tier)[0] not in names:
            raise InputError(
                f"{sheet.path}: there is no column {tier!r}; it has {', '.join(sheet.headings)}"
            )
        sheet.positions["label"] = names.index(split_heading(tier)[0])
        return
    if sheet.has("label") and any(sheet.texts("label")):
        return
    spare = [
        position
        for position, name in enumerate(names)
        if position not in sheet.positions.values()
        and name
        and name not in _NOT_LABELS
        and not any(word in name for word in _MEASUREMENTS)
        and split_heading(sheet.headings[position])[1] not in ("s", "ms", "hz", "khz", "db")
        and any(sheet.cells[position])
    ]
    spare = [p for p in spare if not all(map(is_number, filter(None, sheet.cells[p])))] or spare
    spare = [p for p in spare if not names[p].startswith(_REMARKS)] or spare
    if len(spare) > 1:
        choices = " or ".join(shorten(sheet.headings[position]) for position in spare[:8])
        raise InputError(
            f"{sheet.path}: the labels could be in {choices}; name that column 'label', or "
            "choose it with --tier"
        )
    if spare:
        sheet.positions["label"] = spare[0]


def _times(sheet: Sheet) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    onsets_s = sheet.seconds("onset_s")
    if sheet.has("offset_s"):
        offsets_s = sheet.seconds("offset_s")
    elif sheet.has("duration_s"):
        offsets_s = onsets_s + sheet.seconds("duration_s")
    else:
        offsets_s = onsets_s
    if sheet.has("file_offset_s"):  # Raven's times run on through a sequence of files.
        in_file_s = sheet.seconds("file_offset_s")
        return in_file_s, in_file_s + (offsets_s - onsets_s)
    return onsets_s, offsets_s


def _segments(sheet: Sheet, tier: str | None) -> list[Segment]:
    _find_label_column(sheet, tier)
    onsets_s, offsets_s = _times(sheet)
    labels, files, selections = (
        sheet.texts(column) if sheet.has(column) else [""] * len(sheet)
        for column in ("label", "file", "selection")
    )
    channels: list[int | None] = [None] * len(sheet)
    if sheet.has("channel") and all(map(is_number, filter(None, sheet.texts("channel")))):
        first = 1 if sheet.has("selection") else 0  # Raven counts channels from 1.
        numbers = sheet.numbers("channel", blank=math.nan).tolist()
        channels = [None if math.isnan(number) else int(number) - first for number in numbers]
    rows = zip(onsets_s.tolist(), offsets_s.tolist(), labels, files, channels, strict=True)
    segments = [
        checked(segment, f"{sheet.path}, line {line}")
        for segment, line in zip(itertools.starmap(Segment, rows), sheet.lines, strict=True)
    ]
    if not sheet.has("selection"):
        return segments
    # Raven lists a selection once for each view of the sound.
    unique: dict[tuple[str, str, float, int | None], Segment] = {}
    for selection, segment in zip(selections, segments, strict=True):
        key = (selection, segment.file, segment.onset_s, segment.channel)
        if key not in unique or not unique[key].label:
            unique[key] = segment
    return list(unique.values())
