"""The robust recipe's minibatches, drawn from pools that are refilled as training goes on."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from birdcore.detect.training.excerpts import Excerpt
from birdcore.detect.training.frames import Floats, Indices
from birdcore.detect.training.robust.augment import Augmenter, Frames
from birdcore.detect.training.robust.crops import CropPool, Crops, CropShape
from birdcore.detect.training.robust.mixing import Minibatch, Mixer
from birdcore.detect.training.robust.supply import Supply
from birdcore.detect.training.robust.take import Take
from birdcore.detect.training.settings import Plan
from birdcore.detect.training.target_profile import TargetProfile, loud_power

#: Of renditions, surroundings and synthetic negatives in a minibatch.
N_CROPS = (6, 2, 8)
#: New takes for each step: of those three, and of cage mates.
_TAKES_PER_STEP = (0.12, 0.04, 0.1, 0.04)
#: More would bring the song that is off pitch on purpose back to where a bird may drift.
_INVENTED_SPEED_CHANGE = 0.04
_N_FIRST_CROPS = 50
_CROPS_PER_TAKE = 2.5
_MOST_BYTES = 12_000_000  # Of the minibatches that are drawn at once.


@dataclass
class _Stock:
    """A pool, and what keeps it fresh."""

    frames: Iterator[Frames]
    takes_per_step: float
    pool: CropPool
    n_due: float = 0.0

    def refill(self, n_steps: int) -> None:
        self.n_due += n_steps * self.takes_per_step
        while self.n_due >= 1:
            self.pool.add(next(self.frames))
            self.n_due -= 1


class Minibatches:
    """`negatives` are the indices of the excerpts that may be mixed over the song."""

    def __init__(
        self,
        excerpts: Sequence[Excerpt],
        negatives: Sequence[int],
        profile: TargetProfile,
        plan: Plan,
        rng: np.random.Generator,
    ) -> None:
        self._profile, self._rng = profile, rng
        shape = CropShape.for_plan(plan)
        take_s = _CROPS_PER_TAKE * shape.n_frames * plan.hop_s
        self.supply = supply = Supply(excerpts, profile, plan, take_s, rng)
        self._augmenter = Augmenter(plan, profile.rms, rng)
        self._mixer = Mixer(shape, profile, plan, rng)
        n_bytes = 4 * sum(N_CROPS) * shape.n_frames * shape.n_bins
        #: How many minibatches `draw` gives.
        self.n_steps = int(np.clip(_MOST_BYTES // n_bytes, 1, 10))

        alter = self._augmenter.alter
        mates: list[Iterator[Frames]] = [map(self._invented, supply.cage_mates())]
        if negatives := [index for index in negatives if supply.recorded[index].duration_s]:
            mates.append(map(alter, supply.users_negatives(negatives)))
        kinds = (
            map(alter, supply.renditions()),
            map(alter, supply.surroundings()),
            map(self._invented, supply.synthetic_negatives()),
            (self._as_loud_as_song(next(source)) for source in itertools.cycle(mates)),
        )
        n_columns = len(excerpts[0].times_s)
        rates = np.multiply(_TAKES_PER_STEP, [1, 1, 1, len(mates)])
        self._stocks = [
            _Stock(frames, rate, CropPool(shape, n_columns))
            for frames, rate in zip(kinds, rates, strict=True)
        ]
        for stock in self._stocks:
            while len(stock.pool) < min(_N_FIRST_CROPS, stock.pool.capacity):
                stock.pool.add(next(stock.frames))

    def draw(self) -> tuple[Minibatch, Indices]:
        """Minibatches [step, crop, ...], and the slots [step, crop] that they came from."""
        for stock in self._stocks:
            stock.refill(self.n_steps)
        *stocks, mates = self._stocks
        pairs = zip(stocks, N_CROPS, strict=True)
        slots, drawn = zip(
            *(one.pool.draw(n * self.n_steps, self._rng) for one, n in pairs), strict=True
        )
        # Crop k of them all goes to step k % n_steps.
        order = np.arange(sum(N_CROPS) * self.n_steps).reshape(-1, self.n_steps).T
        powers = [one for some in drawn for one in some.powers]
        crops = Crops(
            [powers[k] for k in order.flat],
            np.concatenate([some.offsets_s for some in drawn])[order.ravel()],
            np.concatenate([some.has_echo for some in drawn])[order.ravel()],
        )
        is_invented = order.ravel() >= sum(N_CROPS[:2]) * self.n_steps
        mixed = self._mixer.mix(crops, mates.pool.draw(order.size, self._rng)[1], is_invented)
        by_step = Minibatch(*(one.reshape(*order.shape, *one.shape[1:]) for one in mixed))
        return by_step, np.concatenate(slots)[order]

    def note_errors(self, slots: Indices, errors: Floats) -> None:
        """Record how wrongly each crop [step, crop] opened the gates."""
        edges = np.cumsum([0, *N_CROPS])
        for stock, (start, stop) in zip(self._stocks, itertools.pairwise(edges), strict=False):
            stock.pool.note_errors(slots[:, start:stop].ravel(), errors[:, start:stop].ravel())

    def _invented(self, take: Take) -> Frames:
        """What matches a target as well as real renditions is no negative."""
        frames = self._augmenter.alter(take, _INVENTED_SPEED_CHANGE)
        is_alike = self._profile.look_alikes(np.sqrt(frames.powers))
        frames.offsets_s[:, : is_alike.shape[1]][is_alike] = np.nan
        return frames

    def _as_loud_as_song(self, frames: Frames) -> Frames:
        gain = self._profile.song_power / max(loud_power(frames.powers), self._profile.floor**2)
        return frames._replace(powers=frames.powers * np.float32(gain))
