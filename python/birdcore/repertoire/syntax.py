"""The order in which a bird sings its types."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from birdcore.io.labels.model import Labels
from birdcore.repertoire.model import CALL, DOUBTFUL, NOISE
from birdcore.repertoire.sounds import runs_of

START, END = "start", "end"
_BRANCH_SHARE, _FEWEST_BRANCHINGS = 0.05, 3

_Type = TypeVar("_Type", bound=Hashable)


def song_order(bouts: Iterable[Sequence[_Type]]) -> list[_Type]:
    """From the commonest beginning, each type's likeliest successor that has not come yet."""
    firsts, steps = Counter[_Type](), defaultdict[_Type, Counter[_Type]](Counter)
    left = Counter[_Type]()
    for bout in bouts:
        firsts.update(bout[:1])
        left.update(bout)
        for before, after in itertools.pairwise(bout):
            steps[before][after] += 1
    order: list[_Type] = []
    while left:
        choices = steps[order[-1]] if order else firsts
        # A rare turn is no guide: go on from wherever the commonest of the rest is entered.
        entered = {one: sum(steps[known][one] for known in order) for one in left}
        usual = [one for one in left if choices[one] > _BRANCH_SHARE * choices.total()]
        order.append(
            max(usual, key=choices.__getitem__) if usual else max(left, key=entered.__getitem__)
        )
        del left[order[-1]]
    return order


@dataclass
class Syntax:
    """Counts over any number of recordings. A doubtful syllable breaks the chain."""

    counts: Counter[str] = field(default_factory=Counter)
    #: From each type, or the start of a bout, to another type or the end.
    steps: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    #: For each type, how often it was sung so many times in a row.
    repeats: dict[str, Counter[int]] = field(default_factory=lambda: defaultdict(Counter))

    def add(self, labels: Labels) -> None:
        """Take one recording."""
        self.counts.update(labels.label)
        sung = [row for row in labels if row[2] not in (CALL, NOISE)]
        runs = runs_of(np.reshape([row[:2] for row in sung], (-1, 2)))
        for _, rows in itertools.groupby(zip(runs, sung, strict=True), key=lambda pair: pair[0]):
            rows_of_one = itertools.groupby(row[2] for _, row in rows)
            groups = [(name, len(list(same))) for name, same in rows_of_one]
            if len(groups) < 2:
                continue
            for name, n in groups:
                self.repeats[name][n] += 1
            for before, after in itertools.pairwise([START, *(name for name, _ in groups), END]):
                if DOUBTFUL not in (before, after):
                    self.steps[before][after] += 1

    def branches(self, name: str) -> dict[str, float]:
        """The types that often follow one, with their shares. Two or more make a branch point."""
        steps = self.steps.get(name, Counter())
        least = max(_FEWEST_BRANCHINGS, _BRANCH_SHARE * steps.total())
        return {to: n / steps.total() for to, n in steps.most_common() if n >= least and to != END}
