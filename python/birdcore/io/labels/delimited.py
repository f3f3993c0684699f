"""Labels in rows and columns: CSV, Raven selection tables and Audacity label tracks."""

import itertools
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import InputError, warn
from birdcore.io.labels.segment import Segment, checked
from birdcore.io.numbers import is_number
from birdcore.io.paths import PathLike
from birdcore.io.tables.headings import find_header, other_spellings, split_heading
from birdcore.io.tables.reader import MISSING, Sheet, find_sheet, no_header
from birdcore.io.tables.row_numbers import counts_rows
from birdcore.io.tables.rows import SEPARATORS, Row, first_lines, is_comment, shorten, split_rows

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
    "begindate", "confidence", "labelledby",
)  # fmt: skip
_REMARKS = ("remark", "comment", "notes")
_UNPAIRED_QUOTE = re.compile(r'\t"(?!(?:[^"\n]|"")*+"\s*?$)', re.MULTILINE)
_ZERO = re.compile(r"0([.,]0*)?")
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
    # A backslash begins a row of frequencies.
    plain = _without_numbering([row for row in rows if row[1][0] != "\\"])
    sheet.fill(
        (line, [*cells[:2], " ".join(cells[2:])] if separator == " " else cells)
        for line, cells in plain
    )
    return sheet


def _without_numbering(rows: list[Row]) -> list[Row]:
    """Leave out the numbers that pandas and R give to rows and columns that have no names."""
    if len(rows) > 1 and rows[0][1] == ["0", "1", "2"] and not rows[1][1][0].isdecimal():
        return rows[1:]
    thirds = [cells[2] if len(cells) > 2 else "" for _, cells in rows]
    has_three_times = all(map(is_number, thirds)) and not all(map(str.isdecimal, thirds))
    if has_three_times and counts_rows([cells[0] for _, cells in rows]):
        return [(line, cells[1:]) for line, cells in rows]
    return rows


def _find_label_column(sheet: Sheet, tier: str | None) -> None:
    """Settle which column holds the labels, whatever it is called."""
    names = [split_heading(heading)[0] for heading in sheet.headings]
    if tier is not None:
        if split_heading(tier)[0] not in names:
            raise InputError(
                f"{sheet.path}: there is no column {tier!r}; it has {', '.join(sheet.headings)}"
            )
        named = [at for at, heading in enumerate(sheet.headings) if heading == tier]
        named = named or [at for at, name in enumerate(names) if name == split_heading(tier)[0]]
        if any(sheet.cells[at] != sheet.cells[named[0]] for at in named):
            raise InputError(f"{sheet.path}: {len(named)} columns are called {tier!r}; rename one")
        sheet.positions["label"] = named[0]
        return
    if sheet.has("label") and any(sheet.texts("label")):
        _warn_of_other_label_columns(sheet)
        return
    spare = [
        position
        for position in sheet.spare_positions()
        if names[position] not in _NOT_LABELS
        and not any(word in names[position] for word in _MEASUREMENTS)
        and split_heading(sheet.headings[position])[1] not in ("s", "ms", "hz", "khz", "db")
        and any(sheet.cells[position])
    ]
    spare = [p for p in spare if not all(map(is_number, filter(None, sheet.cells[p])))] or spare
    spare = [p for p in spare if not names[p].startswith(_REMARKS)] or spare
    spare = [p for p in spare if names[p]] or spare
    if len(spare) > 1:
        choices = " or ".join(shorten(sheet.headings[position]) for position in spare[:8])
        raise InputError(
            f"{sheet.path}: the labels could be in {choices}; name that column 'label', or "
            "choose it with --tier"
        )
    if spare:
        sheet.positions["label"] = spare[0]


def _warn_of_other_label_columns(sheet: Sheet) -> None:
    chosen = sheet.positions["label"]
    others = [
        shorten(sheet.headings[at])
        for at in other_spellings(sheet.headings, _COLUMNS, "label")
        if any(sheet.cells[at]) and sheet.cells[at] != sheet.cells[chosen]
    ]
    if others and split_heading(sheet.headings[chosen])[0] not in ("label", "labels"):
        warn(
            f"{sheet.path}: using the labels in the column {shorten(sheet.headings[chosen])}, not "
            f"{' or '.join(others)}; choose another with --tier"
        )


def _drop_placeholders(sheet: Sheet) -> None:
    """DAS lists each type that a recording lacks in a row with no start, and 0 or no stop."""
    onsets = sheet.texts("onset_s")
    ends = sheet.texts("offset_s") if sheet.has("offset_s") else [""] * len(sheet)
    is_timed = [
        onset.casefold() not in MISSING or not (end.casefold() in MISSING or _ZERO.fullmatch(end))
        for onset, end in zip(onsets, ends, strict=True)
    ]
    if all(is_timed):
        return
    if sheet.headings[sheet.positions["onset_s"]].casefold() != "start_seconds":
        lines = [line for line, timed in zip(sheet.lines, is_timed, strict=True) if not timed]
        more = f" and {len(lines) - 1} more like it" if len(lines) > 1 else ""
        warn(f"{sheet.path}, line {lines[0]}: left out this row{more}, as it has no time")
    sheet.keep([row for row, timed in enumerate(is_timed) if timed])


def _channels(sheet: Sheet) -> list[int | None]:
    """None stands for every channel, which DAS writes as -1."""
    cells = sheet.texts("channel") if sheet.has("channel") else []
    if not cells or not all(is_number(cell) or cell.casefold() in MISSING for cell in cells):
        if len(names := sorted(set(filter(None, cells)))) > 1:
            warn(
                f"{sheet.path}: the channels {', '.join(map(shorten, names[:4]))} are not all "
                "numbers, so every row counts for every channel; number them from 0"
            )
        return [None] * len(sheet)
    numbers = sheet.numbers("channel", blank=-1) - sheet.has("selection")  # Raven counts from 1.
    if len(broken := np.flatnonzero(numbers % 1)):
        raise sheet.error(broken[0], f"the channel is {cells[broken[0]]}; give a whole number")
    return [None if number < 0 else int(number) for number in numbers.tolist()]


def _warn_if_times_may_run_on(sheet: Sheet, segments: list[Segment]) -> None:
    """Raven's clock runs on through a sequence of files; other programs' tables start each at 0."""
    if sheet.has("file_offset_s") or not sheet.has("file"):
        return
    spans: dict[str, list[float]] = {}
    for segment in sorted(segments):
        spans.setdefault(segment.file, [segment.onset_s, 0])[1] = segment.onset_s
    in_turn = all(one[1] < other[0] for one, other in itertools.pairwise(spans.values()))
    is_ravens = split_heading(sheet.headings[sheet.positions["file"]])[0].startswith("begin")
    if len(spans) > 1 and in_turn and is_ravens:
        warn(
            f"{sheet.path}: it has no column File Offset (s), so times are taken to count from the "
            "start of each file. If they run on through a sequence of files, as Raven's do, all "
            "but the first file's labels are late: add that measurement in Raven, and save again"
        )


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
    _drop_placeholders(sheet)
    _find_label_column(sheet, tier)
    onsets_s, offsets_s = _times(sheet)
    labels, files, selections = (
        sheet.texts(column) if sheet.has(column) else [""] * len(sheet)
        for column in ("label", "file", "selection")
    )
    rows = zip(onsets_s.tolist(), offsets_s.tolist(), labels, files, _channels(sheet), strict=True)
    segments = [
        checked(segment, f"{sheet.path}, line {line}")
        for segment, line in zip(itertools.starmap(Segment, rows), sheet.lines, strict=True)
    ]
    _warn_if_times_may_run_on(sheet, segments)
    if not sheet.has("selection"):
        return segments
    # Raven lists a selection once for each view of the sound, perhaps with its label in only one.
    views: dict[tuple[str, Segment], dict[str, Segment]] = {}
    for selection, segment in zip(selections, segments, strict=True):
        views.setdefault((selection, segment._replace(label="")), {})[segment.label] = segment
    return [
        one for listed in views.values() for one in listed.values() if one.label or len(listed) == 1
    ]
