"""The C++ engine, built from an Experiment, with its results turned back into names."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import TYPE_CHECKING, Any

from birdcore._core import rig as core
from birdcore.errors import BirdcoreError, InputError
from birdcore.rig import sounds
from birdcore.rig.events import Memory, RigEvent, RuleMemory
from birdcore.rig.experiment import ONSET, Bird, DetectorCopy, Experiment, Rule

if TYPE_CHECKING:
    from birdcore._core.board import SerialWriter

_TAP_S = 20.0  # how long the recorder may fall behind

# Outcome and reason for each value of the C++ enum Verdict, by name.
_OUTCOMES = {
    "delivered": ("delivered", ""),
    "delivered_without_ttl": ("delivered", "no_board"),
    "catch": ("catch", ""),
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


class Engine:
    """One experiment at one sample rate. `native` is what a stream or a replay drives."""

    def __init__(
        self,
        experiment: Experiment,
        rate_hz: float,
        memory: Memory,
        *,
        board: SerialWriter | None = None,
        keep_audio: bool = False,
    ) -> None:
        self.experiment = experiment
        self.rate_hz = rate_hz
        self.origin = Origin()
        self.detectors: list[DetectorCopy] = []
        """Every detector so far; a source's id is its index here."""
        self._memory = memory
        birds = [self._bird_config(bird) for bird in experiment.birds]
        n_tapped = round(_TAP_S * rate_hz) if keep_audio else 0
        self.native = core.Engine(
            rate_hz, experiment.n_inputs, experiment.n_outputs, birds, n_tapped, board
        )

    def _samples(self, seconds: float) -> int:
        return round(seconds * self.rate_hz)

    def detector_source(self, bird: Bird, detector: DetectorCopy) -> core.Source:
        """The detector, ready to run for this bird. Targets that the bird lacks are ignored."""
        known = bird.detector.targets if bird.detector else ()
        targets = [known.index(name) if name in known else -1 for name in detector.targets]
        try:
            source = core.detector_source(detector.text, self.rate_hz, targets, len(self.detectors))
        except BirdcoreError as error:
            raise InputError(f"{detector.path or bird.name}: {error}") from None
        self.detectors.append(detector)
        return source

    def _bird_config(self, bird: Bird) -> dict[str, Any]:
        sources = [self.detector_source(bird, bird.detector)] if bird.detector else []
        onset_target = bird.targets.index(ONSET) if bird.onsets else None
        if bird.onsets and onset_target is not None:
            from birdcore.onset.settings import onset_config

            interval_s = bird.onsets.min_interval_s
            overrides = {} if interval_s is None else {"min_interval_s": interval_s}
            config = onset_config(bird.onsets.preset, self.rate_hz, **overrides)
            sources.append(core.onset_source(config, self.rate_hz, onset_target))
        return {
            "channel": bird.channel,
            "speaker_channel": bird.speaker_channel,
            "sources": sources,
            "onset_target": onset_target,
            "hours_s": bird.limits.hours_s,
            "max_per_minute": bird.limits.max_per_minute,
            "min_interval_samples": self._samples(bird.limits.min_interval_s),
            "guard_samples": self._samples(bird.limits.guard_s),
            "rules": [self._rule_config(bird, rule) for rule in bird.rules],
        }

    def _rule_config(self, bird: Bird, rule: Rule) -> dict[str, Any]:
        try:
            core.check_pitch(rule.pitch, self.rate_hz)
        except BirdcoreError as error:
            raise InputError(f"{rule.pitch_place or bird.name}: {error}") from None
        key = (bird.name, rule.target, rule.name)
        memory: RuleMemory = self._memory.rules[key]
        # Each rule has its own stream of draws, which other birds and rules do not disturb.
        digest = hashlib.sha256("\n".join([str(self.experiment.seed), *key]).encode()).digest()
        seed = int.from_bytes(digest[:8], "little")
        since = rule.duration.since if rule.duration else None
        return {
            "target": bird.targets.index(rule.target),
            "after": [bird.targets.index(name) for name in rule.after],
            "max_gap_samples": self._samples(rule.max_gap_s),
            "criteria": rule.criteria,
            "earlier": [list(values) for values in memory.recent],
            "n_earlier_renditions": memory.n_renditions,
            "pitch": rule.pitch,
            "level_window_samples": max(1, self._samples(rule.level.window_s)),
            "duration_from": bird.targets.index(since) if since else None,
            "syllable": None if since else rule.duration,
            "catch_fraction": rule.catch_fraction,
            "seed": seed,
            "pin": rule.pin,
            "pulse_channel": rule.pulse_channel,
            "pulse_samples": max(1, self._samples(rule.pulse_width_s)),
            "pulse_height": rule.pulse_height,
            "sounds": sounds.render(rule.sound, self.rate_hz, seed),
            "delay_samples": [self._samples(delay_s) for delay_s in rule.delay_s],
        }

    def take_events(self) -> list[RigEvent]:
        """What has been decided since the last call. One thread only."""
        events = [self._event(rendition) for rendition in self.native.take_renditions()]
        for event in events:
            self._memory.add(event)
        return events

    def _event(self, rendition: core.Rendition) -> RigEvent:
        bird, origin = self.experiment.birds[rendition.bird], self.origin
        sample = rendition.sample - origin.sample
        outcome, reason = _OUTCOMES.get(rendition.verdict, ("withheld", rendition.verdict))
        value, above, below = rendition.value, rendition.above, rendition.below
        when = wall_time(rendition.wall_ns, origin.zone).isoformat(timespec="microseconds")
        return RigEvent(
            file=origin.file,
            channel=0 if origin.bird else bird.channel,
            target=bird.targets[rendition.target],
            sample=sample,
            time_s=(sample + rendition.lost_samples - origin.lost_samples) / self.rate_hz,
            score=rendition.score,
            bird=bird.name,
            pitch_hz=value[0],
            outcome=outcome,
            reason=reason,
            rule=bird.rules[rendition.rule].name if rendition.rule >= 0 else "",
            wall_time=when if origin.has_clock else "",
            pitch_above_hz=above[0],
            pitch_below_hz=below[0],
            duration_s=value[1],
            duration_above_s=above[1],
            duration_below_s=below[1],
            level_db=value[2],
            level_above_db=above[2],
            level_below_db=below[2],
            action_sample=(
                None if rendition.action_sample < 0 else rendition.action_sample - origin.sample
            ),
            detector=self.detectors[rendition.source_id].fingerprint
            if rendition.source_id >= 0
            else "",
        )
