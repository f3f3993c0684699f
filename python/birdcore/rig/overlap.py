"""Noticing a rule whose target usually falls inside another rule's sound.

Such a rule judges only the motifs that the other spared, which biases whatever it measures.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from birdcore.detect.intervals import usual_interval_s
from birdcore.rig.events import RigEvent
from birdcore.rig.experiment.model import Bird, Experiment, Rule

#: After a burst, the default detector needs this much clear sound.
DEAF_S = 0.03
_FEWEST_HEARD = 10


@dataclass
class _Pair:
    """A rule that plays a sound, and a rule on another target of the same bird."""

    bird: Bird
    loud: Rule
    other: Rule
    last_loud: RigEvent | None = None
    n_heard: int = 0
    n_inside: int = 0

    def covers(self, lag_s: float) -> bool:
        """Whether the sound, with its guard, can cover a moment this long after its target."""
        least_s, most_s = self.loud.delay_s
        return least_s < lag_s <= most_s + self.loud.sound_s + max(self.bird.limits.guard_s, DEAF_S)


@dataclass
class _Sequence:
    """A rule whose sound may hide the syllables that it counts, as in a fast repeat."""

    bird: Bird
    rule: Rule
    n_delivered: int = 0
    n_hidden: int = 0

    def is_hidden_by_now(self, event: RigEvent) -> bool:
        self.n_delivered += event.rule == self.rule.name and event.outcome == "delivered"
        if event.reason != "feedback" or event.target not in self.rule.targets:
            return False
        self.n_hidden += 1
        return self.n_hidden >= max(_FEWEST_HEARD, self.n_delivered / 4)


class OverlapWatch:
    """Warns once of each pair: at once if training noted the interval, or else from the events."""

    def __init__(self, experiment: Experiment, fault: Callable[[str], None]) -> None:
        self._fault = fault
        self._pairs: list[_Pair] = []
        self._sequences = [
            _Sequence(b, r) for b, r in experiment.rules() if r.sequence and r.sound_s
        ]
        for bird, loud in experiment.rules():
            for other in bird.rules:
                is_sung = loud.has_target and other.has_target
                if not (is_sung and loud.sound_s) or other.target == loud.target:
                    continue
                pair = _Pair(bird, loud, other)
                model = bird.detector.model if bird.detector else None
                lag_s = usual_interval_s(model, loud.target, other.target) if model else None
                if lag_s is not None and pair.covers(lag_s):
                    self._warn(pair, lag_s)
                else:
                    self._pairs.append(pair)

    def add(self, event: RigEvent) -> None:
        """Take the next row of the log. Motifs that were spared show the interval too."""
        for one in [one for one in self._sequences if one.bird.name == event.bird]:
            if one.is_hidden_by_now(event):
                self._sequences.remove(one)
                self._fault(
                    f"{event.bird}: {event.target} often falls inside the rig's own sound or its "
                    f"guard, where the sequence of rule {one.rule.name} neither counts it nor acts "
                    "on it; shorten the sound or guard_s"
                )
        for pair in [pair for pair in self._pairs if pair.bird.name == event.bird]:
            if event.target == pair.loud.target:
                pair.last_loud = event
            elif event.target == pair.other.target and event.rule == pair.other.name:
                pair.n_heard += 1
                last = pair.last_loud
                if last and last.file == event.file and pair.covers(event.time_s - last.time_s):
                    pair.n_inside += 1
                    if pair.n_heard >= _FEWEST_HEARD and pair.n_inside > pair.n_heard / 2:
                        self._warn(pair, event.time_s - last.time_s)
                        self._pairs = [one for one in self._pairs if one is not pair]

    def _warn(self, pair: _Pair, lag_s: float) -> None:
        loud, other = pair.loud, pair.other
        self._fault(
            f"{pair.bird.name}: {other.target} usually comes about {1e3 * lag_s:.0f} ms after "
            f"{loud.target}, inside the sound of rule {loud.name} or its guard, so rule "
            f"{other.name} judges only motifs that got no sound; shorten the sound or guard_s, or "
            "choose a later target"
        )
