"""Strict reading of TOML: every complaint names the line, the key and what would work."""

from __future__ import annotations

import difflib
import math
import os
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NoReturn

from birdcore.errors import InputError

_Keys = tuple[str | int, ...]

_MAX_STATEMENT_LINES = 50
_DECIMAL_COMMA = re.compile(r"(=\s*[+-]?\d+),(\d+\s*(?:[,}#]|$))", re.MULTILINE)
_THOUSANDS_OR_DECIMAL = re.compile(r"=\s*[+-]?[1-9]\d{0,2},\d{3}\b")
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u2212\u00a0", '"""\'\'- ')
_HINTS = (
    (_THOUSANDS_OR_DECIMAL, "the comma can be read in two ways; use a decimal point, or none"),
    (re.compile(r'"[^"]*\\'), "write a Windows path with / or in single quotes"),
    (re.compile(r"=\s*\[?\s*[\d.]+\s*(ms|s|k?hz|db|%)", re.I), "the key's name gives the unit"),
    (re.compile(r"^\s*\[\s*bird(\.rule)?\s*\]"), "each bird and rule needs double brackets"),
    (re.compile(r"=\s*\[?\s*(?!true|false)[^\W\d]"), "text needs quotes"),
)


def suggest(word: str, choices: Collection[str]) -> str:
    """What to say after refusing `word`."""
    close = difflib.get_close_matches(word, list(choices), n=1)
    guess = f"did you mean {close[0]!r}? The" if close else "the"
    return f"{guess} choices are: {', '.join(choices)}"


def numeric_keys(kind: Any) -> list[str]:
    """The fields of a dataclass that `Section.numbers` reads."""
    return [field.name for field in fields(kind) if "range" in field.metadata]


def parse_toml(text: str, path: Path) -> tuple[dict[str, Any], str]:
    """The document and its text. What a word processor or a decimal comma broke is mended."""
    lines = text.split("\n")
    mended: set[int] = set()
    while True:
        try:
            return tomllib.loads("\n".join(lines)), "\n".join(lines)
        except RecursionError:
            raise InputError(f"{path}: brackets are nested too deeply") from None
        except ValueError as error:  # TOMLDecodeError, or an integer of thousands of digits
            found = re.search(r" \(at line (\d+), column \d+\)", str(error))
            index = int(found[1]) - 1 if found else len(lines) - 1
            line = lines[index].translate(_TYPOGRAPHY)
            if not _THOUSANDS_OR_DECIMAL.search(line):
                line = _DECIMAL_COMMA.sub(r"\1.\2", line)
            if line == lines[index] or len(mended) > 500:
                cause = str(error).removesuffix(found[0]) if found else str(error)
                hint = next((f"; {hint}" for sign, hint in _HINTS if sign.search(line[:500])), "")
                raise InputError(f"{path}, line {index + 1}: not TOML ({cause}){hint}") from None
            lines[index] = line
            mended.add(index)


def _leaves(table: dict[str, Any], keys: _Keys = ()) -> list[_Keys]:
    found: list[_Keys] = []
    for key, value in table.items():
        found.append((*keys, key.lower()))
        if isinstance(value, dict):
            found += _leaves(value, found[-1])
    return found


def _find_lines(text: str) -> dict[_Keys, int]:
    """The line of each key and table, which tomllib does not keep. A statement parses by itself."""
    lines = text.split("\n")
    found: dict[_Keys, int] = {}
    n_entries: Counter[_Keys] = Counter()
    table: _Keys = ()
    first = 0
    for last in range(len(lines)):
        try:
            paths = _leaves(tomllib.loads("\n".join(lines[first : last + 1])))
        except tomllib.TOMLDecodeError:
            if last - first > _MAX_STATEMENT_LINES:
                break
            continue
        if lines[first].lstrip().startswith("["):
            table = ()
            for depth, key in enumerate(paths[-1], start=1):
                table += (key,)
                found.setdefault(table, first + 1)
                if depth == len(paths[-1]) and lines[first].lstrip().startswith("[["):
                    n_entries[table] += 1
                if n_entries[table]:
                    table += (n_entries[table] - 1,)
            paths = [()]
        for path in paths:
            found.setdefault(table + path, first + 1)
        first = last + 1
    return found


@dataclass(frozen=True)
class Section:
    """One table. Keys may be in any letter case; a key that is not expected is refused."""

    values: dict[str, Any]
    path: Path
    lines: dict[_Keys, int]
    keys: _Keys = ()

    @classmethod
    def parse(cls, text: str, path: Path) -> Section:
        """The top of a document. Call `allow` on it."""
        values, text = parse_toml(text, path)
        return cls({}, path, _find_lines(text))._child((), values)

    def _child(self, keys: _Keys, values: dict[str, Any]) -> Section:
        lowered = {key.lower(): value for key, value in values.items()}
        child = Section(lowered, self.path, self.lines, self.keys + keys)
        for key, count in Counter(map(str.lower, values)).items():
            if count > 1:
                child.fail(key, "is given twice, in different letter case; keep one")
        return child

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def place(self, key: str | None = None) -> str:
        """Such as "run.toml, line 9 (bird 1, rule 2, pitch, above_hz)"."""
        keys = self.keys if key is None else (*self.keys, key)
        known = (keys[:n] for n in range(len(keys), 0, -1) if keys[:n] in self.lines)
        line = self.lines.get(next(known, ()))
        words = "".join(f" {k + 1}" if isinstance(k, int) else f", {k}" for k in keys)[2:]
        return f"{self.path}{f', line {line}' if line else ''}{f' ({words})' if words else ''}"

    def fail(self, key: str | None, cause: str) -> NoReturn:
        """Refuse the file because of this key, or of the whole table."""
        raise InputError(f"{self.place(key)}: {cause}")

    def allow(self, *known: str) -> Section:
        """Refuse any other key."""
        for key in self.values:
            if key not in known:
                self.fail(key, f"unknown key {key!r}; {suggest(key, known)}")
        return self

    def table(self, key: str, *known: str) -> Section:
        """A table within this one; empty if it is absent."""
        value = self.values.get(key, {})
        if not isinstance(value, dict):
            self.fail(key, f"must be a table, as in {key} = {{ {known[0]} = ... }}")
        return self._child((key,), value).allow(*known)

    def tables(self, key: str) -> list[Section]:
        """The entries of an array of tables. A single table counts as one entry."""
        value = self.values.get(key, [])
        if isinstance(value, dict):
            return [self._child((key,), value)]
        if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
            self.fail(key, f"must be tables, each under its own [[{key}]] heading")
        return [self._child((key, index), item) for index, item in enumerate(value)]

    def check_number(self, key: str, value: object, low: float, high: float) -> float:
        """`value`, which belongs to `key`, as a number from `low` to `high`."""
        if isinstance(value, bool) or not isinstance(value, int | float):
            self.fail(key, f"{value!r} is not a number; write one with no quotes and no unit")
        if not low <= value <= high:
            advice = "; times are in seconds" if key.endswith("_s") and value > high else ""
            self.fail(key, f"{value} is outside {low:.10g} to {high:.10g}{advice}")
        return float(value)

    def optional_number(self, key: str, low: float, high: float) -> float | None:
        """A number from `low` to `high`, if the key is there."""
        return self.check_number(key, self.values[key], low, high) if key in self else None

    def number(self, key: str, default: float, low: float, high: float) -> float:
        """A number from `low` to `high`."""
        return self.check_number(key, self.values[key], low, high) if key in self else default

    def integer(self, key: str, default: int, low: int, high: int) -> int:
        """A whole number from `low` to `high`."""
        if math.modf(self.number(key, default, low, high))[0]:
            self.fail(key, f"{self.values[key]} is not a whole number")
        return int(self.values.get(key, default))

    def optional_integer(self, key: str, low: int, high: int) -> int | None:
        """A whole number from `low` to `high`, if the key is there."""
        return self.integer(key, low, low, high) if key in self else None

    def span(self, key: str, low: float, high: float) -> tuple[float, float]:
        """`[least, most]`, or one number for both; zeros if the key is absent."""
        if key not in self:
            return 0.0, 0.0
        ends = value if isinstance(value := self.values[key], list) else [value, value]
        numbers = [self.check_number(key, end, low, high) for end in ends]
        if len(numbers) != 2 or numbers[0] > numbers[1]:
            self.fail(
                key,
                "must be one number, or [shortest, longest]"
                if key.endswith("_s")
                else "must be one number, or [first, last]",
            )
        return numbers[0], numbers[1]

    def name(self, key: str, default: str | None = None) -> str:
        """Text that will stand in a cell of the log."""
        name = unicodedata.normalize("NFC", self.text(key, default))
        for odd in (character for character in name if not character.isprintable()):
            called = unicodedata.name(odd, "a line break or control character").lower()
            self.fail(
                key, f"holds U+{ord(odd):04X} ({called}); retype it as plain text on one line"
            )
        return name

    def numbers(self, kind: Any) -> dict[str, Any]:
        """The numbers that are given for a dataclass, each within the range that it declares."""
        given = [f for f in fields(kind) if "range" in f.metadata and f.name in self]
        return {
            f.name: (self.integer if f.type == "int" else self.number)(
                f.name, 0, *f.metadata["range"]
            )
            for f in given
        }

    def flag(self, key: str, default: bool) -> bool:
        """True or false."""
        value = self.values.get(key, default)
        if not isinstance(value, bool):
            self.fail(key, f"{value!r} must be true or false, with no quotes")
        return value

    def _check_text(self, key: str, value: object) -> str:
        if isinstance(value, bool) or not isinstance(value, str | int) or value == "":
            self.fail(key, f"{value!r} must be some text in quotes")
        if "\0" in str(value):
            self.fail(key, "holds a null character; remove it")
        return str(value)

    def text(self, key: str, default: str | None = None) -> str:
        """Text; without a default the key is required."""
        if key not in self and default is None:
            self.fail(None, f'the key {key!r} is missing; add {key} = "..."')
        return self._check_text(key, self.values.get(key, default))

    def optional_text(self, key: str) -> str | None:
        """Text, if the key is there."""
        return self.text(key) if key in self else None

    def texts(self, key: str) -> list[str]:
        """A list of texts; one alone counts as a list."""
        value = self.values.get(key, [])
        return [self._check_text(key, v) for v in (value if isinstance(value, list) else [value])]

    def check_choice(self, key: str, value: str, choices: Sequence[str]) -> str:
        """`value`, which belongs to `key`, as one of the lower-case `choices`."""
        if value.lower() not in choices:
            self.fail(key, f"{value!r} is not known; {suggest(value, choices)}")
        return value.lower()

    def choice(self, key: str, *choices: str) -> str:
        """One of the lower-case `choices`; the first if the key is absent."""
        return self.check_choice(key, self.text(key, choices[0]), choices)

    def file(self, key: str, *, or_folder: bool = False) -> Path:
        """An existing file, named relative to the document."""
        is_there = os.path.exists if or_folder else os.path.isfile
        name = os.path.expanduser(self.text(key))
        path = self.path.parent / name
        if not is_there(path):  # perhaps it was written on Windows
            path = self.path.parent / name.replace("\\", "/")
        if not is_there(path):
            self.fail(key, f"there is no file {path}; names are relative to this file's folder")
        return path
