"""The C++ engine, built from an Experiment, with its results turned back into names."""

from __future__ import annotations

import threading
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import TYPE_CHECKING, NamedTuple

from birdcore._core import rig as core
from birdcore.errors import BirdcoreError, InputError, UsageError
from birdcore.rig.engine_config import bird_config, sync_config
from birdcore.rig.events import RigEvent
from birdcore.rig.experiment.model import ONSET, Bird, DetectorCopy, Experiment
from birdcore.rig.history import History, local_day

if TYPE_CHECKING:
    from birdcore._core.board import SerialWriter

_TAP_S = 20.0  # how long the recorder may fall behind

# Outcome and reason for each value of the C++ enum Verdict, by name.
_OUTCOMES = {
    "delivered": ("delivered", ""),
    "delivered_without_ttl": ("delivered", "no_board"),
    "catch": ("catch", ""),
    "probe": ("catch", "probe"),
}


def wall_time(wall_ns: int, zone: tzinfo | None = None) -> datetime:
    """Nanoseconds since 1970 as a time in `zone`, or in the computer's own."""
    return (datetime.fromtimestamp(0, UTC) + timedelta(microseconds=wall_ns // 1000)).astimezone(
        zone
    )


@dataclass(frozen=True)
class Origin:
    """What the engine's audio is, and from where its samples are counted."""

    file: str = ""
    sample: int = 0
    lost_samples: int = 0
    has_clock: bool = True
    zone: tzinfo | None = None
    bird: str | None = None
    """Set when the file is this bird's alone, on channel 0."""

    @property
    def is_dated(self) -> bool:
        """Whether its wall times are true: it is live, or a recording that states its date."""
        return self.has_clock and (self.zone is not None or not self.file)


class Place(NamedTuple):
    """A moment, as the logs give it."""

    wall_time: str
    file: str
    sample: int
    time_s: float


class BlockStart(NamedTuple):
    """The block that a bird is in from here on; it may be the one that it was in."""

    place: Place
    bird: str
    block: str
    is_probe: bool
    day: int
    turn: int


class Engine(core.Engine):
    """One experiment at one sample rate, for a stream or a replay to drive."""

    def __init__(
        self,
        experiment: Experiment,
        rate_hz: float,
        history: History,
        *,
        board: SerialWriter | None = None,
        keep_audio: bool = False,
        has_clock: bool = True,
        n_outputs: int | None = None,
        clock_s: float = 0.0,
        sync_seed: int | None = None,
    ) -> None:
        """`n_outputs` may exceed the experiment's. `clock_s` is the start, by the history."""
        self.experiment = experiment
        self.detectors: list[DetectorCopy] = []
        """Every detector so far; a source's id is its index here."""
        self._history = history
        self._origin, self._first_clock_s = Origin(has_clock=has_clock), clock_s
        self._rule_sets = list(experiment.birds)  # Every version so far, by the id of its rules.
        self._n_taken = [0] * len(experiment.birds)
        self._lock = threading.Lock()  # over the history, of which new rules take a copy
        birds = experiment.birds
        sources = [self._sources(bird, rate_hz) for bird in birds]
        configs = [self._config(index, experiment.seed, rate_hz) for index in range(len(birds))]
        n_tapped = round(_TAP_S * rate_hz) if keep_audio else 0
        channels = experiment.n_inputs, n_outputs or experiment.n_outputs
        sync_seed = experiment.seed if sync_seed is None else sync_seed
        sync = sync_config(experiment.sync, sync_seed, rate_hz) if experiment.sync else None
        super().__init__(rate_hz, *channels, configs, sources, n_tapped, board, sync, clock_s)

    def set_date(self, time: datetime | None) -> None:
        """Of the audio that comes next, if it has one. The first is the experiment's day 1."""
        offset = time.utcoffset() if time else None
        if time and offset is not None:
            if self._history.first_day is None:
                self._history.add({"first_day": local_day(time)})
            self.set_first_day(self._history.first_day or 0)
        self.set_utc_offset(None if offset is None else offset.total_seconds())

    @property
    def origin(self) -> Origin:
        """What the audio in hand is."""
        return self._origin

    def begin_file(self, origin: Origin, clock_s: float) -> None:
        """What is fed next is another recording, which begins then on the history's clock."""
        gap_samples = max(0, round((clock_s - self.clock_s) * self.rate_hz))
        self.interrupt(gap_samples)
        lost_samples = self._origin.lost_samples + gap_samples
        self._origin = replace(origin, sample=self.n_samples, lost_samples=lost_samples)

    @property
    def clock_s(self) -> float:
        """How far a replay has come, on the history's clock."""
        return self._first_clock_s + (self.n_samples + self._origin.lost_samples) / self.rate_hz

    def time_of(self, sample: int) -> datetime:
        """When a sample was captured."""
        since_ns = round(sample / self.rate_hz * 1e9)
        return wall_time(self.origin_wall_ns + since_ns, self._origin.zone)

    def detector_of(self, index: int) -> DetectorCopy | None:
        """The detector that a bird has now."""
        has_one = self.experiment.birds[index].detector is not None
        return self.detectors[self.detector_in_use(index)] if has_one else None

    def _sources(self, bird: Bird, rate_hz: float) -> list[core.Source]:
        sources = [self._detector_source(bird, bird.detector, rate_hz)] if bird.detector else []
        if bird.onsets:
            from birdcore.onset.settings import onset_config

            interval_s = bird.onsets.min_interval_s
            overrides = {} if interval_s is None else {"min_interval_s": interval_s}
            config = onset_config(bird.onsets.preset, rate_hz, **overrides)
            sources.append(core.onset_source(config, rate_hz, bird.targets.index(ONSET)))
        return sources

    def _detector_source(self, bird: Bird, detector: DetectorCopy, rate_hz: float) -> core.Source:
        """The detector, ready to run for this bird. Targets that the bird lacks are ignored."""
        known = bird.detector.targets if bird.detector else ()
        targets = [known.index(name) if name in known else -1 for name in detector.targets]
        try:
            source = core.detector_source(detector.model, rate_hz, targets, len(self.detectors))
        except BirdcoreError as error:
            raise InputError(f"{detector.path or bird.name}: {error}") from None
        self.detectors.append(detector)
        return source

    def choose_bird(self, name: str | None) -> int:
        """The index of the bird with that name and a detector; give None if there is only one."""
        birds = self.experiment.birds
        found = [i for i, bird in enumerate(birds) if bird.detector and name in (None, bird.name)]
        if len(found) != 1:
            names = ", ".join(bird.name for bird in birds if bird.detector) or "none"
            raise UsageError(f"bird is {name!r}; those with a detector are: {names}")
        return found[0]

    def prepare_swap(self, index: int, detector: DetectorCopy) -> core.Source:
        """The detector, ready to take over, if it has every target that the bird's rules use."""
        bird = self.experiment.birds[index]
        missing = bird.detector_targets_in_use - set(detector.targets)
        if missing or not set(detector.targets) & set(bird.targets):
            names = ", ".join(sorted(missing or bird.targets))
            raise UsageError(
                f"{detector.path or 'the new detector'} lacks {names}, which {bird.name} needs; "
                "train it with the same targets"
            )
        return self._detector_source(bird, detector, self.rate_hz)

    def _config(self, rules_id: int, seed: int, rate_hz: float) -> core.BirdConfig:
        bird, clock_s = self._rule_sets[rules_id], self._first_clock_s
        return bird_config(bird, seed, rate_hz, self._history, clock_s=clock_s, rules_id=rules_id)

    def add_rules(self, bird: Bird, seed: int) -> int:
        """Check a new version of a bird's rules, and return the id by which to propose it."""
        with self._lock:
            self._rule_sets.append(bird)
            self._config(len(self._rule_sets) - 1, seed, self.rate_hz)
            return len(self._rule_sets) - 1

    def propose_rules(self, index: int, rules_id: int, seed: int, pause_s: float) -> None:
        """Have them take over after such a pause. Repeat it until `rules_in_use` says so."""
        with self._lock:
            config = self._config(rules_id, seed, self.rate_hz)
            self.offer_rules(index, config, self._n_taken[index], round(pause_s * self.rate_hz))

    def take_events(self) -> list[RigEvent]:
        """What has been decided since the last call. One thread only."""
        decisions = self.take_decisions()
        events = [self._event(decision) for decision in decisions]
        with self._lock:
            for decision, event in zip(decisions, events, strict=True):
                self._n_taken[decision.bird] += 1
                self._history.add_event(event, decision.period.day)
                if (loudness := decision.loudness) is not None:
                    levels_db = [loudness.level_db, loudness.above_room_db]
                    self._history.add({"loudness": [event.bird, event.target], "db": [levels_db]})
                if decision.limited_sample is not None:
                    self._add_delivery(event.bird, decision, decision.limited_sample)
        return events

    def _add_delivery(self, bird: str, decision: core.Decision, sample: int) -> None:
        moment, time_s = decision.moment, self._first_clock_s + sample / self.rate_hz
        heard_s = self._first_clock_s + (moment.sample + moment.lost_samples) / self.rate_hz
        self._history.set_clock(heard_s, moment.wall_ns / 1e9 if self._origin.is_dated else None)
        self._history.add({"bird": bird, "deliveries_s": [time_s]})
        if train := self._rule_sets[decision.rules_id].rules[decision.rule].pulse_train:
            self._history.add({"bird": bird, "trains": [[time_s, train.n_pulses]]})

    def place(self, moment: core.Moment) -> Place:
        """Where it lies in the audio in hand."""
        origin = self._origin
        sample = moment.sample - origin.sample
        when = wall_time(moment.wall_ns, origin.zone).isoformat(timespec="microseconds")
        time_s = (sample + moment.lost_samples - origin.lost_samples) / self.rate_hz
        return Place(when if origin.has_clock else "", origin.file, sample, time_s)

    def take_block_starts(self) -> list[BlockStart]:
        """Since the last call. One thread only."""
        starts = []
        for rules_id, moment, period in self.take_periods():
            bird = self._rule_sets[rules_id]
            block = bird.blocks[period.block].name if period.block >= 0 else ""
            starts.append(
                BlockStart(
                    self.place(moment),
                    bird.name,
                    block,
                    period.is_probe,
                    period.day_number,
                    period.turn,
                )
            )
        return starts

    def _event(self, decision: core.Decision) -> RigEvent:
        bird, origin = self._rule_sets[decision.rules_id], self._origin
        rule, block = (
            bird.rules[decision.rule] if decision.rule >= 0 else None,
            decision.period.block,
        )
        outcome, reason = _OUTCOMES.get(decision.verdict, ("withheld", decision.verdict))
        value, above, below = decision.value, decision.above, decision.below
        return RigEvent(
            **self.place(decision.moment)._asdict(),
            channel=0 if origin.bird else bird.channel,
            target=rule.target if rule else bird.targets[decision.target],
            score=decision.score,
            bird=bird.name,
            pitch_hz=value[0],
            outcome=outcome,
            reason=reason,
            rule=rule.name if rule else "",
            pitch_above_hz=above[0],
            pitch_below_hz=below[0],
            duration_s=value[1],
            duration_above_s=above[1],
            duration_below_s=below[1],
            level_db=value[2],
            level_above_db=above[2],
            level_below_db=below[2],
            action_sample=(
                None if decision.action_sample < 0 else decision.action_sample - origin.sample
            ),
            detector=self.detectors[decision.source_id].fingerprint
            if decision.source_id >= 0
            else "",
            block=bird.blocks[block].name if block >= 0 else "",
            bout=decision.bout or None,
            sound=rule.sound_name(decision.sound) if rule and decision.sound >= 0 else "",
        )
