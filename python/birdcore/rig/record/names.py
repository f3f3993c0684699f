"""Names that a spreadsheet has taken for numbers: rule 1 comes back as 1.0, and bird 007 as 7."""

import contextlib
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from birdcore.io.numbers import parse_number
from birdcore.io.tables.long_table import Piece, Texts


def with_true_names(pieces: Iterable[Piece], folder: Path) -> Iterator[Piece]:
    """The rows, with birds, targets and rules spelt as in the run's settings."""
    known = _names(folder)
    for piece in pieces:
        columns = {
            column: _respelt(piece[column], names)
            for column, names in known.items()
            if column in piece.columns
        }
        yield replace(piece, columns=piece.columns | columns)


def _names(folder: Path) -> dict[str, set[str]]:
    names: dict[str, set[str]] = defaultdict(set)
    for path in folder.glob("settings-*.json"):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            for bird in json.loads(path.read_bytes())["experiment"]["birds"]:
                names["bird"].add(bird["name"])
                names["rule"].update(rule["name"] for rule in bird["rules"])
                names["block"].update(block["name"] for block in bird.get("blocks", ()))
                names["target"].update(rule["target"] for rule in bird["rules"])
    return names


def _respelt(texts: Texts, names: set[str]) -> Texts:
    def true_name(text: str) -> str:
        if text in names or (number := parse_number(text.replace(",", "."), ".")) is None:
            return text
        equal = [name for name in names if parse_number(name, ".") == number]
        return equal[0] if len(equal) == 1 else text

    return Texts.merged(texts.codes, list(map(true_name, texts.values)))
