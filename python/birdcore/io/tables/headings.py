"""Finding a table's header, and the wanted columns in it, however they are spelt."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from birdcore.errors import InputError
from birdcore.io.numbers import is_number
from birdcore.io.paths import PathLike
from birdcore.io.tables.rows import SEPARATORS, shorten, split_rows
from birdcore.io.units import SECONDS_PER_UNIT

Columns: TypeAlias = Mapping[str, Sequence[str]]
"""The name of each wanted column, with its other spellings, best first."""

MAX_COLUMNS = 1000
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WORD = re.compile(r"[^\W_]+")
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_CELL_BREAK = re.compile(r'[\s,;|"]+')


def split_heading(heading: str) -> tuple[str, str]:
    """Reduce a heading to its name and unit: ``Onset (ms)`` and ``onset_ms`` are the same."""
    heading = unicodedata.normalize("NFKC", heading[:200])
    bracket = _BRACKETS.search(heading)
    words = _WORD.findall(_CAMEL_HUMP.sub(" ", _BRACKETS.sub(" ", heading)).casefold())
    unit = bracket[1].strip(" .").casefold().removeprefix("in ") if bracket else ""
    if len(words) > 1 and (words[-1] in SECONDS_PER_UNIT or words[-1] in ("sample", "samples")):
        unit = words.pop()
        if len(words) > 1 and words[-1] == "in":
            words.pop()
    return "".join(words), unit


def other_spellings(headings: list[str], columns: Columns, column: str) -> list[int]:
    """Return the position of every heading that could stand for a wanted column."""
    spellings = {split_heading(spelling)[0] for spelling in (column, *columns[column])}
    return [at for at, heading in enumerate(headings) if split_heading(heading)[0] in spellings]


def _match_columns(headings: list[str], columns: Columns) -> dict[str, list[int]]:
    """Return the positions of the best spelling of each wanted column."""
    names = [split_heading(heading)[0] for heading in headings]
    found: dict[str, list[int]] = {}
    for column, others in columns.items():
        taken = {position for positions in found.values() for position in positions}
        for spelling in (column, *others):
            wanted = split_heading(spelling)[0]
            if matches := [i for i, name in enumerate(names) if name == wanted and i not in taken]:
                found[column] = matches
                break
    return found


def _choose(path: PathLike, headings: list[str], column: str, positions: list[int]) -> int:
    """Among ``onset_s`` and ``onset_ms`` take seconds; refuse true twins."""
    units = [split_heading(headings[position])[1] for position in positions]
    if len(set(units)) < len(units):
        names = " and ".join(shorten(headings[position]) for position in positions[:3])
        raise InputError(f"{path}: the columns {names} could each be {column}; rename all but one")
    return min(zip(units, positions, strict=True), key=lambda u: SECONDS_PER_UNIT.get(u[0]) != 1)[1]


@dataclass(frozen=True)
class Header:
    """A line that names the required columns, and where each wanted column could be."""

    index: int
    separator: str
    headings: list[str]
    matches: dict[str, list[int]]

    def positions(self, path: PathLike, cells: list[list[str]]) -> dict[str, int]:
        """Return the position of each wanted column. An exact copy of a column does not count."""

        def originals(at: list[int]) -> list[int]:
            columns = [(self.headings[position], cells[position]) for position in at]
            return [position for i, position in enumerate(at) if columns[i] not in columns[:i]]

        return {
            name: _choose(path, self.headings, name, originals(at))
            for name, at in self.matches.items()
        }


def find_header(
    lines: Sequence[str], path: PathLike, columns: Columns, required: Sequence[str]
) -> Header | None:
    """Return the line above the data that names most columns; a title may name some by chance."""
    headers: list[Header] = []
    for index, line in enumerate(lines):
        found: list[Header] = []
        for separator in SEPARATORS if any(map(str.isalpha, line)) else "":
            headings = next(split_rows(line, separator, path), (0, []))[1]
            if len(headings) > MAX_COLUMNS or sum(map(is_number, headings)) >= 2:
                continue  # A row of data may have a label such as "start".
            if separator == " " and (found or not _above_numbers(lines, index)):
                continue  # The words of a title or a comment are not headings.
            matches = _match_columns(headings, columns)
            if matches and all(column in matches for column in required):
                found.append(Header(index, separator, headings, matches))
        if headers and not found and sum(map(is_number, _CELL_BREAK.split(line))) >= 2:
            break
        headers += found
    return max(headers, key=lambda each: (len(each.matches), len(each.headings)), default=None)


def _above_numbers(lines: Sequence[str], index: int) -> bool:
    below = next((line.split() for line in lines[index + 1 : index + 10] if line.strip()), [])
    aligned = len(below) >= len(lines[index].split()) - 1
    return aligned and not lines[index].startswith("#") and any(map(is_number, below))
