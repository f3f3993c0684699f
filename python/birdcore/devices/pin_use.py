"""What a pin of the trigger box is set up to do."""

from typing import NamedTuple


class PinUse(NamedTuple):
    """A pulse or a train at each trigger; or else a cue, which the computer holds high."""

    width_s: float
    period_s: float = 0.0
    n_pulses: int = 1
    is_cue: bool = False

    def __str__(self) -> str:
        if self.is_cue:
            return "a cue"
        train = f", {self.n_pulses} times at {1 / self.period_s:g} Hz" if self.period_s else ""
        return f"a width of {self.width_s:g} s{train}"


CUE = PinUse(1.0, is_cue=True)
