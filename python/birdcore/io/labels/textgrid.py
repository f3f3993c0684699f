"""Praat TextGrids, in the long and the short form.

Praat itself reads both in one way: it takes the free-standing numbers and quoted strings in order,
and passes over all other words.
"""

import re
import unicodedata
from dataclasses import dataclass

from birdcore.errors import InputError, warn
from birdcore.io.labels.segment import Segment, checked
from birdcore.io.paths import PathLike

_TOKEN = re.compile(
    r'"(?P<text>[^"]*+(?:""[^"]*+)*+)"'
    r"|![^\n]*+"  # A comment.
    r"|\[[^\[\]\n]*+\]"  # An index, as in "intervals [3]:".
    r"|(?<![^\s=])(?P<number>[+-]?+(?:\d++(?:[.,]\d*+)?+|\.\d++)(?:[eE][+-]?\d++)?+)(?!\S)"
)
_USUAL_TIERS = ("syllables", "syllable", "labels", "label")


@dataclass
class _Tier:
    name: str
    has_intervals: bool
    segments: list[Segment]


class _Tokens:
    def __init__(self, text: str, path: PathLike) -> None:
        self._text, self._path = text, path
        self._matches = (match for match in _TOKEN.finditer(text) if match.lastgroup)
        self._position, self._line = 0, 1

    @property
    def place(self) -> str:
        return f"{self._path}, line {self._line}"

    def _next(self, kind: str) -> str:
        match = next(self._matches, None)
        if match is None:
            raise InputError(f"{self.place}: the TextGrid ends early; save it again from Praat")
        self._line += self._text.count("\n", self._position, match.start())
        self._position = match.start()
        if match.lastgroup != kind:
            raise InputError(
                f"{self.place}: found {match[0][:40]!r} where a TextGrid has its next {kind}; "
                "save it again from Praat"
            )
        return match[kind]

    def text(self) -> str:
        return unicodedata.normalize("NFC", self._next("text").replace('""', '"').strip())

    def number(self) -> float:
        return float(self._next("number").replace(",", "."))

    def count(self) -> int:
        count = self.number()
        if not 0 <= count <= len(self._text) or count % 1:
            raise InputError(f"{self.place}: {count:g} cannot be the size of a list in this file")
        return int(count)

    def expect_end(self) -> None:
        if next(self._matches, None):
            raise InputError(
                f"{self.place}: more follows than the sizes in the TextGrid announce; correct "
                "them, or save it again from Praat"
            )


def _read_tier(tokens: _Tokens) -> _Tier:
    kind, name = tokens.text().lower(), tokens.text()
    if kind not in ("intervaltier", "texttier"):
        raise InputError(f"{tokens.place}: {kind[:40]!r} is neither IntervalTier nor TextTier")
    tier = _Tier(name, kind == "intervaltier", [])
    tokens.number(), tokens.number()  # The tier's own span.
    for _ in range(tokens.count()):
        onset_s = tokens.number()
        offset_s = tokens.number() if tier.has_intervals else onset_s
        label = tokens.text()
        if label or not tier.has_intervals:  # Empty intervals are the gaps between labels.
            tier.segments.append(checked(Segment(onset_s, offset_s, label), tokens.place))
    return tier


def parse_textgrid(text: str, path: PathLike, tier: str | None) -> list[Segment]:
    """Return the named tier, or else the one called "syllables", or the first of intervals."""
    tokens = _Tokens(text, path)
    if not tokens.text().lower().startswith("ootextfile") or tokens.text().lower() != "textgrid":
        raise InputError(f"{path}: not a TextGrid; in Praat, save the TextGrid as a text file")
    tokens.number(), tokens.number()  # The span of the whole grid.
    n_tiers = 0 if "<absent>" in text[:300] else tokens.count()
    tiers = [_read_tier(tokens) for _ in range(n_tiers)]
    tokens.expect_end()
    names = ", ".join(repr(each.name) for each in tiers[:20])
    if tier is not None:
        named = [t for t in tiers if t.name == tier]
        named = named or [t for t in tiers if t.name.casefold() == tier.casefold()]
        if not named:
            raise InputError(f"{path}: there is no tier {tier!r}; the tiers are {names}")
        if any(each.segments != named[0].segments for each in named):
            raise InputError(f"{path}: {len(named)} tiers are called {tier!r}; rename all but one")
        return named[0].segments
    used = [each for each in tiers if each.segments]
    if not used:
        return []
    best = min(used, key=lambda t: (t.name.casefold() not in _USUAL_TIERS, not t.has_intervals))
    others = [each for each in used if each.segments != best.segments]
    if any(each.name == best.name for each in others):
        raise InputError(f"{path}: several tiers are called {best.name!r}; rename all but one")
    is_usual = [each.name.casefold() in _USUAL_TIERS for each in (best, *others)]
    if others and (not is_usual[0] or any(is_usual[1:])):
        warn(f"{path}: using the tier {best.name!r} of {names}; choose another with --tier")
    return best.segments
