"""An experiment file as the values of a form, and back, with its comments and order kept."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import AoT

from birdcore.errors import UsageError
from birdcore.gui.folder import Folder
from birdcore.rig.experiment.toml_section import parse_toml

ORIGIN = "_origin"
"""In each bird, rule and block of the form: its index in the file. A new one has none."""
_LOCKED = "warnings"  # It can name a program to run.
_ARRAYS = ("bird", "rule", "block")


def form_values(text: str, path: Path) -> dict[str, Any]:
    """Everything but the warnings, with keys in lower case."""
    values = _plain(parse_toml(text, path)[0])
    return {key: value for key, value in values.items() if key != _LOCKED}


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(one) for one in value]
    if not isinstance(value, dict):
        is_json = isinstance(value, str | int) or (
            isinstance(value, float) and math.isfinite(value)
        )
        return value if is_json else str(value)
    table = {key.lower(): _plain(one) for key, one in value.items()}
    for key in (key for key in _ARRAYS if isinstance(table.get(key), list)):
        table[key] = [
            one | {ORIGIN: n} if isinstance(one, dict) else one for n, one in enumerate(table[key])
        ]
    return table


def with_values(text: str, path: Path, values: dict[str, Any]) -> str:
    """The text, changed only where the values differ from its own."""
    if any(key.lower() == _LOCKED for key in values):
        raise UsageError(
            "the warnings can run a program, so they are changed only in the file itself"
        )
    try:
        document = tomlkit.parse(parse_toml(text, path)[1])
        _update(document, form_values(text, path), values, depth=0)
        return tomlkit.dumps(document).lstrip("\n")
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise UsageError(
            f"the form cannot make that change to {path.name} ({error}); edit the file"
        ) from None


def _update(table: Any, old: dict[str, Any], new: dict[str, Any], depth: int) -> None:
    spelling = {key.lower(): key for key in table}
    for key in old.keys() - new.keys() - {ORIGIN}:
        del table[spelling[key]]
    for key, value in new.items():
        if key == ORIGIN or (key in old and old[key] == value):
            continue
        own = spelling.get(key, key)
        if isinstance(value, dict) and isinstance(old.get(key), dict):
            _update(table[own], old[key], value, depth + 1)
        elif key in _ARRAYS and isinstance(value, list) and isinstance(table.get(own), AoT):
            _update_tables(table[own], old[key], value, depth + 1)
        elif value != [] or key not in _ARRAYS:
            table[own] = _item(key, value, depth)


def _update_tables(tables: AoT, old: list[Any], new: list[Any], depth: int) -> None:
    kept = {one[ORIGIN]: one for one in new if ORIGIN in one}
    for index in reversed(range(len(old))):
        if index in kept:
            _update(tables[index], old[index], kept[index], depth)
        else:
            del tables[index]
    for one in (one for one in new if ORIGIN not in one):
        tables.append(_table(one, depth))


def _table(values: dict[str, Any], depth: int) -> Any:
    table = tomlkit.table()
    _update(table, {}, values, depth)
    table.trivia.indent = "\n"
    return table


def _item(key: str, value: Any, depth: int) -> Any:
    if key in _ARRAYS and isinstance(value, list):
        return AoT([_table(one, depth + 1) for one in value])
    if not isinstance(value, dict):
        return value
    table: Any = tomlkit.inline_table() if depth else tomlkit.table()
    table.update(value)
    return table


def check_files(folder: Folder, path: Path, values: dict[str, Any]) -> None:
    """Refuse an experiment whose detectors or sounds lie outside the folder."""
    for name in _named_files(values):
        if "\0" not in name:  # which the reader refuses
            for spelling in {name, name.replace("\\", "/")}:
                if (file := folder.check(path.parent / os.path.expanduser(spelling))).exists():
                    folder.check_tree(file)


def _named_files(value: Any) -> Iterator[str]:
    for key, one in (
        value.items()
        if isinstance(value, dict)
        else enumerate(value if isinstance(value, list) else ())
    ):
        if key in ("detector", "sound", "file") and isinstance(one, str | int):
            yield str(one)
        yield from _named_files(one)
