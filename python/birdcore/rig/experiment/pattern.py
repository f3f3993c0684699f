"""Patterns of syllables, compiled to the table that the engine follows.

A pattern holds when it matches the end of the song so far, as `re.search(pattern + "$", song)`
would. It becomes a Thompson automaton, and that a deterministic one by the subset construction, so
that the audio thread takes one step for each syllable.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NoReturn

from birdcore.detect.marks.model import split_target
from birdcore.errors import InputError

MAX_CHARACTERS = 1000
MAX_COUNT = 200
_MAX_STATES, _MAX_DEPTH = 4096, 30
_OPERATORS = "()[]{}|*+?.^$"
_COUNTS = {"*": (0, None), "+": (1, None), "?": (0, 1)}
_BRACES = re.compile(r"\{\s*([0-9]{0,9})\s*(?:(,)\s*([0-9]{0,9})\s*)?\}")


@dataclass(frozen=True)
class Pattern:
    """A finite automaton. Song begins in state 0."""

    steps: dict[str, tuple[int, ...]]
    """For each target, the state that follows each state."""
    is_match: tuple[bool, ...]
    counted: frozenset[str]
    """The targets that move it on."""
    named: frozenset[str]


@dataclass(frozen=True)
class _One:
    """One of these targets or, if `is_inverted`, any other."""

    targets: frozenset[str]
    is_inverted: bool = False

    def holds(self, target: str) -> bool:
        return (target in self.targets) != self.is_inverted


@dataclass(frozen=True)
class _Choice:
    """Alternatives, each a row of parts."""

    rows: tuple[tuple[_Part, ...], ...]


@dataclass(frozen=True)
class _Repeat:
    part: _Part
    least: int
    most: int | None


class _Start:
    """The beginning of the song."""


_Part = _One | _Choice | _Repeat | _Start


def compile_after(after: Sequence[str], target: str, counted: Iterable[str]) -> Pattern:
    """These targets and then `target`, with none of those that are `counted` in between."""
    row = tuple(_One(frozenset([name])) for name in (*after, target))
    return _compile(_Choice((row,)), target, frozenset([*after, *counted]), frozenset(after))


def compile_sequence(
    text: str, target: str, counted: Sequence[str], others: Sequence[str]
) -> Pattern:
    """A pattern that ends with `target`. Raises InputError, which does not name the file.

    A syllable with several targets among the `counted` is heard once: at `target`, or at its first.
    The `others` count only if the pattern names them.
    """
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"has {len(text)} characters; the limit is {MAX_CHARACTERS}")
    by_syllable = {split_target(name)[0]: name for name in [*reversed(counted), target]}
    names = {name: name for name in (*counted, *others)} | by_syllable
    parser = _Parser(text, {unicodedata.normalize("NFC", k): v for k, v in names.items()})
    whole, named = parser.parse(), frozenset(parser.named)
    if not _can_end_with(whole, target):
        syllable = split_target(target)[0]
        raise InputError(f'must end with the target\'s syllable, as in "{text.strip()} {syllable}"')
    return _compile(whole, target, named | set(by_syllable.values()), named)


class _Parser:
    """Names are taken by the longest that fits, so spaces are needed only to part such names."""

    def __init__(self, text: str, names: dict[str, str]) -> None:
        self._text, self._at = unicodedata.normalize("NFC", text), 0
        self._names = dict(sorted(names.items(), key=lambda item: -len(item[0])))
        self.named: set[str] = set()

    def parse(self) -> _Choice:
        whole = self._choice(0)
        self._take("$")
        if self._next():
            self._fail(f"{self._next()!r} is out of place")
        return whole

    def _fail(self, cause: str) -> NoReturn:
        raise InputError(f"{cause}, at character {self._at + 1} of {self._text!r}")

    def _next(self) -> str:
        while self._text[self._at : self._at + 1].isspace():
            self._at += 1
        return self._text[self._at : self._at + 1]

    def _take(self, sign: str) -> bool:
        is_there = self._next() == sign
        self._at += is_there
        return is_there

    def _choice(self, depth: int) -> _Choice:
        if depth > _MAX_DEPTH:
            self._fail("brackets are nested too deeply")
        rows: list[tuple[_Part, ...]] = []
        while not rows or self._take("|"):
            row = []
            while self._next() not in ("", "|", ")", "$"):
                row.append(self._repeated(self._part(depth)))
            rows.append(tuple(row))
        return _Choice(tuple(rows))

    def _part(self, depth: int) -> _Part:
        if self._take("("):
            inner = self._choice(depth + 1)
            if not self._take(")"):
                self._fail("a ( is never closed")
            return inner
        if self._take("["):
            is_inverted, names = self._take("^"), {self._name()}
            while not self._take("]"):
                names.add(self._name())
            return _One(frozenset(names), is_inverted)
        if self._take("^"):
            return _Start()
        return _One(frozenset(), True) if self._take(".") else _One(frozenset([self._name()]))

    def _name(self) -> str:
        if not self._take("\\") and self._next() in _OPERATORS:  # The end is among them.
            self._fail("a syllable is missing")
        name = next((name for name in self._names if self._text.startswith(name, self._at)), None)
        if name is None:
            known = ", ".join(sorted({split_target(name)[0] for name in self._names}))
            self._fail(f"the detector has no such syllable (it has {known})")
        self._at += len(name)
        self.named.add(self._names[name])
        return self._names[name]

    def _repeated(self, part: _Part) -> _Part:
        if counts := _COUNTS.get(self._next()):
            self._at += 1
            return _Repeat(part, *counts)
        if self._next() != "{":
            return part
        found = _BRACES.match(self._text, self._at)
        if not found or not (found[1] or found[3]):
            self._fail("write a count as {4}, {4,} or {2,4}")
        least = int(found[1] or 0)
        most = int(found[3]) if found[3] else None if found[2] else least
        if max(least, most or 0) > MAX_COUNT or (most is not None and most < least):
            self._fail(f"a count must be from 0 to {MAX_COUNT}, and its range not reversed")
        self._at = found.end()
        return _Repeat(part, least, most)


def _can_end_with(part: _Part, target: str) -> bool:
    if isinstance(part, _One):
        return part.holds(target)
    if isinstance(part, _Repeat):
        return part.most != 0 and _can_end_with(part.part, target)
    for row in part.rows if isinstance(part, _Choice) else ():
        for last in reversed(row):
            if _can_end_with(last, target):
                return True
            if not _can_be_empty(last):
                break
    return False


def _can_be_empty(part: _Part) -> bool:
    if isinstance(part, _Choice):
        return any(all(map(_can_be_empty, row)) for row in part.rows)
    if isinstance(part, _Repeat):
        return part.least == 0 or _can_be_empty(part.part)
    return isinstance(part, _Start)


class _Automaton:
    """Thompson's. Each node has a condition (None for none) and the nodes after it. Node 0 ends."""

    def __init__(self, whole: _Part) -> None:
        self.nodes: list[tuple[_One | _Start | None, list[int]]] = [(None, [])]
        self.first = self._add(whole, 0)

    def _node(self, condition: _One | _Start | None, *after: int) -> int:
        _check_size(len(self.nodes))
        self.nodes.append((condition, list(after)))
        return len(self.nodes) - 1

    def _add(self, part: _Part, then: int) -> int:
        if isinstance(part, _Choice):
            firsts = []
            for row in part.rows:
                firsts.append(then)
                for one in reversed(row):
                    firsts[-1] = self._add(one, firsts[-1])
            return self._node(None, *firsts)
        if not isinstance(part, _Repeat):
            return self._node(part, then)
        first = self._node(None, then)
        if part.most is None:
            self.nodes[first][1].append(self._add(part.part, first))
        for _ in range((part.most or part.least) - part.least):
            first = self._node(None, then, self._add(part.part, first))
        for _ in range(part.least):
            first = self._add(part.part, first)
        return first

    def reach(self, nodes: Iterable[int], *, at_start: bool = False) -> frozenset[int]:
        """All that follow from these without a syllable. A match may also begin afresh."""
        found, waiting = set(), [*nodes, self.first]
        while waiting:
            if (node := waiting.pop()) not in found:
                found.add(node)
                condition, after = self.nodes[node]
                if condition is None or (at_start and isinstance(condition, _Start)):
                    waiting += after
        return frozenset(n for n in found if n == 0 or isinstance(self.nodes[n][0], _One))

    def step(self, nodes: frozenset[int], target: str) -> frozenset[int]:
        waiting = (self.nodes[node] for node in nodes)
        return self.reach(a[0] for c, a in waiting if isinstance(c, _One) and c.holds(target))


def _check_size(n_states: int) -> None:
    if n_states > _MAX_STATES:
        raise InputError(f"needs over {_MAX_STATES} states; use smaller counts, or several rules")


def _compile(whole: _Part, target: str, counted: frozenset[str], named: frozenset[str]) -> Pattern:
    automaton = _Automaton(whole)
    states = [automaton.reach([], at_start=True)]
    numbers = {states[0]: 0}
    steps: dict[str, list[int]] = {name: [] for name in sorted({*counted, target})}
    n_nodes_seen = 0
    for state in states:  # which grows
        n_nodes_seen += len(state) * len(steps)
        _check_size(max(len(states), n_nodes_seen // 500))
        for name, row in steps.items():
            following = automaton.step(state, name)
            if following not in numbers:
                numbers[following] = len(states)
                states.append(following)
            row.append(numbers[following])
    is_match = tuple(0 in state for state in states)
    return Pattern({name: tuple(row) for name, row in steps.items()}, is_match, counted, named)
