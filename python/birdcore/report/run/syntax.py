"""The order of a bird's syllables: transition probabilities and repeats, by day and block."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from birdcore.detect.marks.model import split_target
from birdcore.report.page import Html, table, tag
from birdcore.rig.experiment.model import CLOCK, ONSET, YOKE, Rule

END = "end"
_RARE = 0.02  # A transition that is always rarer, or always this near to certain, is no branch.
_MOST_REPEATS_SHOWN = 12


@dataclass
class Syntax:
    """Of one bird, on one day, in one block."""

    transitions: Counter[tuple[str, str | None]] = field(default_factory=Counter)
    """From the last of a row of one syllable to the next; None where the song pauses."""
    repeats: Counter[tuple[str, int]] = field(default_factory=Counter)
    """How often a syllable was sung so many times in a row."""


def one_for_each_syllable(targets: Sequence[str]) -> dict[str, str]:
    """The first of each syllable's targets, with the syllable."""
    sung = sorted(set(targets) - {CLOCK, ONSET, YOKE}, key=lambda name: -split_target(name)[1])
    return {name: label for label, name in {split_target(n)[0]: n for n in sung}.items()}


def count_syntax(
    rows: Mapping[str, NDArray[Any]], syllables: Sequence[str], blocks: Sequence[str]
) -> dict[str, Syntax]:
    """By block, of rows in any order. Their `syllable` and `block` are indices into those lists."""
    order = np.lexsort((rows["syllable"], rows["time_s"], rows["stream"]))
    stream, time_s, syllable, block = (
        rows[n][order] for n in ("stream", "time_s", "syllable", "block")
    )
    goes_on = (stream[1:] == stream[:-1]) & (np.diff(time_s) <= Rule.max_gap_s)
    is_same = goes_on & (syllable[1:] == syllable[:-1])
    is_new = np.append(True, ~is_same | (np.diff(time_s) > 0))  # Each rule has a row for it.
    lasts = np.flatnonzero(np.append(~is_same, True))
    lengths = np.diff(np.cumsum(is_new)[lasts], prepend=0)
    following = np.append(np.where(goes_on, syllable[1:].astype(int), -1), -1)[lasts]
    keys = np.ravel_multi_index(
        (block[lasts], syllable[lasts], following + 1, lengths),
        shape := (len(blocks), len(syllables), len(syllables) + 1, lengths.max() + 1),
    )
    kinds, counts = np.unique(keys, return_counts=True)
    found: dict[str, Syntax] = defaultdict(Syntax)
    for b, own, after, length, n in zip(
        *np.unravel_index(kinds, shape), counts.tolist(), strict=True
    ):
        found[blocks[b]].transitions[syllables[own], syllables[after - 1] if after else None] += n
        found[blocks[b]].repeats[syllables[own], int(length)] += n
    return found


def syntax_section(bird: str, times: Mapping[tuple[str, str], Syntax]) -> Iterator[Html]:
    """Nothing if no syllable ever follows another. `times` is by day and block."""
    sung = [one for syntax in times.values() for one in syntax.transitions]
    repeated = sorted({s for syntax in times.values() for s, n in syntax.repeats if n > 1})
    if not repeated and all(after is None for _, after in sung):
        return
    named = {", ".join(filter(None, key)): syntax for key, syntax in times.items()}
    yield tag("h2", f"Sequence of {bird or 'the bird'}")
    yield tag(
        "p",
        "Of the syllables that the detector knows, less faint ones. A pause of over "
        f"{Rule.max_gap_s:g} s is an end. A row of repeats counts once among the transitions.",
        class_="note",
    )
    for syllable in sorted({own for own, after in sung if after}):
        yield from _transitions(syllable, named)
    for syllable in repeated:
        yield from _repeats(syllable, named)


def _transitions(syllable: str, times: Mapping[str, Syntax]) -> Iterator[Html]:
    counts = {
        name: own
        for name, syntax in times.items()
        if (own := Counter({b: n for (a, b), n in syntax.transitions.items() if a == syllable}))
    }
    following = [after for after, _ in sum(counts.values(), Counter()).most_common()]
    rows = [
        (name, str(own.total()), *(f"{own[after] / own.total():.1%}" for after in following))
        for name, own in counts.items()
    ]
    header = ("Day and block", "Times", *(f"{syllable} → {after or END}" for after in following))
    is_fixed = all(own[following[0]] >= (1 - _RARE) * own.total() for own in counts.values())
    title = tag(
        "summary", f"After {syllable}" + f": nearly always {following[0] or END}" * is_fixed
    )
    yield tag("details", title, table(header, rows), **({} if is_fixed else {"open": ""}))


def _repeats(syllable: str, times: Mapping[str, Syntax]) -> Iterator[Html]:
    counts = {
        name: own
        for name, syntax in times.items()
        if (
            own := Counter(
                {length: n for (s, length), n in syntax.repeats.items() if s == syllable}
            )
        )
    }
    width = -(-max(map(max, counts.values())) // _MOST_REPEATS_SHOWN)
    bins = [range(n, n + width) for n in range(1, max(map(max, counts.values())) + 1, width)]
    rows = [
        (
            name,
            str(own.total()),
            f"{sum(length * n for length, n in own.items()) / own.total():.2f}",
            *(f"{sum(own[length] for length in some) / own.total():.0%}" for some in bins),
        )
        for name, own in counts.items()
    ]
    lengths = (f"{some[0]}–{some[-1]}" if width > 1 else str(some[0]) for some in bins)
    header = ("Day and block", "Times", "Mean repeats", *lengths)
    yield tag("details", tag("summary", f"Repeats of {syllable}"), table(header, rows), open="")
