"""Reads a MATLAB script of plain assignments. Nothing in it is executed."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Numbers: TypeAlias = NDArray[np.float64]  # Always two-dimensional: a row, a column or empty.
Value: TypeAlias = Numbers | str

MAX_VALUES = 1000
MAX_DEPTH = 32

_CONSTANTS = {"true": 1.0, "false": 0.0, "pi": math.pi}
_CONSTANTS |= {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_FUNCTIONS: dict[str, Callable[[Numbers], Numbers]] = {
    "floor": np.floor,
    "ceil": np.ceil,
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),  # MATLAB rounds halves away from zero.
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_TOKEN = re.compile(
    r"""(?P<space>[ \t\xa0]+|%.*|\.\.\..*\n?)
      | (?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)
      | (?P<name>[A-Za-z][A-Za-z0-9_]*)
      | (?P<symbol>\.[*/^']|(?<=[\w\])'])')
      | (?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
      | (?P<other>.|\n)""",
    re.VERBOSE,
)


class ScriptError(ValueError):
    """A statement that cannot be understood."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


@dataclass(frozen=True, slots=True)
class _Token:
    kind: str
    text: str
    line: int
    after_space: bool


def _without_block_comments(text: str) -> str:
    lines, depth = text.split("\n"), 0
    for index, line in enumerate(lines):
        depth += line.strip() == "%{"
        if depth:
            lines[index] = ""
            depth -= line.strip() == "%}"
    return "\n".join(lines)


def _tokens(text: str) -> list[_Token]:
    tokens, line, after_space = [], 1, False
    for match in _TOKEN.finditer(_without_block_comments(text)):
        if match.lastgroup != "space":
            tokens.append(_Token(match.lastgroup or "", match[0], line, after_space))
        after_space = match.lastgroup == "space"
        line += match[0].endswith("\n")
    return [*tokens, _Token("other", "\n", line, False), _Token("end", "", line, False)]


def assignments(text: str) -> Iterator[tuple[str, Value, int]]:
    """Yield the name, value and line number of each statement, or raise `ScriptError`."""
    return _Parser(_tokens(text)).assignments()


class _Parser:
    """Recursive descent, with one method for each of MATLAB's levels of precedence."""

    def __init__(self, tokens: list[_Token]) -> None:
        self._tokens, self._at = tokens, 0
        self._variables: dict[str, Value] = {}
        self._brackets: list[str] = []
        self._ends: list[int] = []  # What `end` means in each index being read.

    def assignments(self) -> Iterator[tuple[str, Value, int]]:
        while (first := self._next).kind != "end":
            if self._take(";", ",", "\n"):
                continue
            if first.kind != "name" or self._tokens[self._at + 1].text != "=":
                raise self._error("only lines of the form name = value are read")
            self._at += 2
            with np.errstate(all="ignore"):
                self._variables[first.text] = self._range()
            self._expect(";", ",", "\n")
            yield first.text, self._variables[first.text], first.line

    @property
    def _next(self) -> _Token:
        return self._tokens[self._at]

    def _error(self, cause: str) -> ScriptError:
        return ScriptError(self._next.line, cause)

    def _unexpected(self) -> ScriptError:
        text = self._next.text
        return self._error(
            "the line ends too soon" if text in "\n" else f"unexpected {text[:30]!r}"
        )

    def _take(self, *symbols: str) -> str | None:
        if self._next.text not in symbols:
            return None
        self._at += 1
        return self._tokens[self._at - 1].text

    def _expect(self, *symbols: str) -> None:
        if not self._take(*symbols):
            raise self._unexpected()

    def _space_separates(self) -> bool:
        return self._next.after_space and self._brackets[-1:] == ["["]

    def _open(self, bracket: str) -> None:
        self._brackets.append(bracket)
        if len(self._brackets) > MAX_DEPTH:
            raise self._error(f"brackets are nested past the limit of {MAX_DEPTH}")

    def _numbers(self, value: Value) -> Numbers:
        if isinstance(value, str):
            raise self._error("text stands where a number is needed")
        return value

    def _check_count(self, count: float) -> None:
        if not count <= MAX_VALUES:
            raise self._error(f"a vector has more values than the limit of {MAX_VALUES}")

    def _range(self) -> Value:
        parts = [self._sum()]
        while len(parts) < 3 and self._take(":"):
            parts.append(self._sum())
        if len(parts) == 1:
            return parts[0]
        if any(self._numbers(part).size != 1 or not np.isfinite(part).all() for part in parts):
            raise self._error("each part of a range must be one finite number")
        start, *middle, stop = (self._numbers(part).item() for part in parts)
        step = middle[0] if middle else 1.0
        n_steps = max((stop - start) / step + 1e-10, -1) if step else -1
        self._check_count(np.floor(n_steps) + 1)
        return start + step * np.arange(math.floor(n_steps) + 1, dtype=float)[None]

    def _sum(self) -> Value:
        value = self._product()
        while self._next.text in ("+", "-"):
            if self._space_separates() and not self._tokens[self._at + 1].after_space:
                break  # [1 -2] has two elements, and [1 - 2] has one.
            value = self._apply(self._take("+", "-") or "", value, self._product())
        return value

    def _product(self) -> Value:
        value = self._signed(self._power)
        while operator := self._take("*", "/", ".*", "./"):
            value = self._apply(operator, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Value]) -> Value:
        signs = list(iter(lambda: self._take("+", "-"), None))
        return (-1.0) ** signs.count("-") * self._numbers(operand()) if signs else operand()

    def _power(self) -> Value:
        value = self._operand()
        while operator := self._take("^", ".^", "'", ".'"):
            if operator.endswith("'"):
                value = self._numbers(value).T
            else:
                value = self._apply(operator, value, self._signed(self._operand))
        return value

    def _apply(self, operator: str, left: Value, right: Value) -> Numbers:
        a, b = self._numbers(left), self._numbers(right)
        is_matrix_algebra = {
            "*": a.size != 1 != b.size,
            "/": b.size != 1,
            "^": a.size * b.size != 1,
        }
        if is_matrix_algebra.get(operator):
            raise self._error(f"{operator} on vectors is matrix algebra; write .{operator}")
        if a.size != 1 != b.size and a.shape != b.shape:
            raise self._error(f"the vectors on the two sides of {operator} differ in shape")
        return np.asarray(_OPERATORS[operator[-1]](a, b))

    def _operand(self) -> Value:
        token = self._next
        if token.text == "(":
            return self._parenthesised()
        if token.text == "[":
            return self._vector()
        if token.kind not in ("number", "text", "name"):
            raise self._unexpected()
        self._at += 1
        if token.kind == "number":
            return np.array([[float(token.text.lower().replace("d", "e"))]])
        if token.kind == "text":
            return token.text[1:-1].replace(2 * token.text[0], token.text[0])
        return self._named(token)

    def _parenthesised(self) -> Value:
        self._expect("(")
        self._open("(")
        value = self._range()
        self._expect(")")
        self._brackets.pop()
        return value

    def _named(self, token: _Token) -> Value:
        name, is_called = token.text, self._next.text == "(" and not self._space_separates()
        if name in self._variables:
            value = self._variables[name]
            return self._indexed(name, self._numbers(value)) if is_called else value
        if name in _FUNCTIONS and is_called:
            return _FUNCTIONS[name](self._numbers(self._parenthesised()))
        if name == "end" and self._ends:
            return np.array([[float(self._ends[-1])]])
        if name in _CONSTANTS:
            return np.array([[_CONSTANTS[name]]])
        raise ScriptError(
            token.line, f"{name[:63]} is not set above, and functions are not run; write its value"
        )

    def _indexed(self, name: str, values: Numbers) -> Numbers:
        self._ends.append(values.size)
        index = self._numbers(self._parenthesised()).ravel()
        self._ends.pop()
        if not np.all((index >= 1) & (index <= values.size) & (index % 1 == 0)):
            raise self._error(f"an index of {name} must be a whole number from 1 to {values.size}")
        chosen: Numbers = values.ravel()[index.astype(int) - 1]
        return chosen[:, None] if values.shape[0] > 1 else chosen[None]

    def _vector(self) -> Numbers:
        first_line = self._next.line
        self._expect("[")
        self._open("[")
        rows: list[list[Numbers]] = [[]]
        count = 0
        while not self._take("]"):
            if self._next.kind == "end" or self._tokens[self._at + 1].text == "=":
                raise ScriptError(first_line, "the [ is never closed")
            if self._take(";", "\n"):
                rows.append([])
                continue
            if (element := self._numbers(self._range())).size:
                rows[-1].append(element)
            self._check_count(count := count + element.size)
            if not (
                self._take(",") or self._next.after_space or self._next.text in ("]", ";", "\n")
            ):
                raise self._unexpected()
        self._brackets.pop()
        return self._joined([row for row in rows if row])

    def _joined(self, rows: list[list[Numbers]]) -> Numbers:
        elements = [element for row in rows for element in row]
        if not elements:
            return np.empty((0, 0))
        if len(rows) == 1 and all(element.shape[0] == 1 for element in elements):
            return np.hstack(elements)
        if len(rows) == len(elements) and all(element.shape[1] == 1 for element in elements):
            return np.vstack(elements)
        raise ScriptError(
            self._tokens[self._at - 1].line, "give one row or one column, not a matrix"
        )
