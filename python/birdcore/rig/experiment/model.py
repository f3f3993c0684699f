"""What an experiment is, with the default of every setting. Times are in seconds."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from birdcore.detect.detector import DetectorLike, as_model
from birdcore.detect.model import DetectorModel
from birdcore.devices.pin_use import CUE, PinUse
from birdcore.io.audio.source import Audio
from birdcore.io.paths import local_path
from birdcore.rig.experiment.pattern import Pattern

ONSET = "onset"
"""The name of the target that the onset detector reports."""
CLOCK, YOKE, ALWAYS = "clock", "yoke", "always"
"""What the log has for the target of a rule that has none."""
RECORD_MODES = ("bouts", "continuous", "off")
FIRST_PIN = 7
"""The Gardner lab's wiring: input channel n triggers pin 7 + n."""
PULSE_WIDTHS_S = (0.0001, 1.0)
DAY_S = 86400
MAX_HISTORY = 10_000
LAST_DAY = 100_000
MAX_CHANNEL = 255
PINS = (2, 13)


def key(default: float | None, low: float, high: float) -> Any:
    """A number that the experiment file may set under this field's name, within this range."""
    return field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True)
class DetectorCopy:
    """A detector as it was when it was read; its file may change afterwards."""

    model: DetectorModel = field(repr=False)
    targets: tuple[str, ...]
    rate_hz: float
    path: Path | None

    @classmethod
    def of(cls, detector: DetectorLike) -> Self:
        """Read a file, or take a detector from history."""
        model = as_model(detector)
        path = local_path(detector) if isinstance(detector, str | os.PathLike) else None
        return cls(model, model.target_names, model.rate_hz, path)

    @cached_property
    def text(self) -> str:
        """Its file, in birdcore's format."""
        return self.model.to_text()

    @cached_property
    def fingerprint(self) -> str:
        """What the log and the run folder call it."""
        # The letter keeps spreadsheets from reading a name such as 1234e567 as a number.
        return "d" + hashlib.sha256(self.text.encode()).hexdigest()[:9]


@dataclass(frozen=True)
class Criterion:
    """A condition on one measurement, in that measurement's unit. Empty, it is always met."""

    above: float | None = None
    below: float | None = None
    above_percentile: float | None = None
    below_percentile: float | None = None
    history: int = 100
    min_history: int = 20
    is_daily: bool = False
    """Percentiles are those of the day before."""

    @property
    def is_adaptive(self) -> bool:
        """Whether a threshold follows the bird."""
        return self.above_percentile is not None or self.below_percentile is not None


@dataclass(frozen=True)
class PitchCondition:
    """Pitch in a window that ends at the target. A limit of 0 leaves the choice to the meter."""

    criterion: Criterion = Criterion()
    window_s: float = key(0.016, 0.002, 0.2)
    min_hz: float = key(0.0, 20, 200_000)
    max_hz: float = key(0.0, 20, 200_000)


@dataclass(frozen=True)
class LevelCondition:
    """RMS level in a window that ends at the target."""

    criterion: Criterion = Criterion()
    window_s: float = key(0.016, 0.001, 1)


@dataclass(frozen=True)
class DurationCondition:
    """Time since an earlier target or, with none, the length of the target's syllable or gap."""

    criterion: Criterion = Criterion()
    since: str | None = None
    min_hz: float = key(500.0, 50, 199_900)
    max_hz: float = key(10000.0, 1000, 200_000)
    min_band_share: float = key(0.1, 0, 1)
    threshold_db: float | None = key(None, -150, 0)
    min_gap_s: float = key(0.005, 0, 0.5)
    of: str = "syllable"


@dataclass(frozen=True)
class Noise:
    """A burst of white noise."""

    duration_s: float = 0.05
    level_db: float = -20.0
    ramp_s: float = 0.0005


@dataclass(frozen=True)
class Sound:
    """A recording to play, already at its level."""

    path: Path
    audio: Audio = field(repr=False)
    rate_hz: float
    level_db: float


@dataclass(frozen=True)
class SoundFolder:
    """Recordings of which one is drawn for each delivery."""

    path: Path
    sounds: tuple[Sound, ...]


@dataclass(frozen=True)
class Microphone:
    """The bird's own sound, played back: for `duration_s` at each delivery or, with 0, always."""

    delay_s: float = key(0.0, 0, 1)
    shift_cents: float = key(0.0, -400, 400)
    gain_db: float = key(0.0, -60, 60)
    duration_s: float = key(0.0, 0.002, 60)


@dataclass(frozen=True)
class PulseTrain:
    """Pulses of the rule's width."""

    rate_hz: float
    n_pulses: int


@dataclass(frozen=True)
class Rule:
    """When one target gets feedback, and which. An action that is None is not taken."""

    name: str
    target: str
    after: tuple[str, ...] = ()
    max_gap_s: float = key(0.5, 0.001, 10)
    pitch: PitchCondition = PitchCondition()
    duration: DurationCondition | None = None
    level: LevelCondition = LevelCondition()
    catch_fraction: float = key(0.0, 0, 1)
    pin: int | None = None
    pulse_channel: int | None = None
    pulse_width_s: float = key(0.001, *PULSE_WIDTHS_S)
    pulse_height: float = key(1.0, -1, 1)
    sound: Noise | Sound | SoundFolder | None = None
    delay_s: tuple[float, float] = (0.0, 0.0)
    sequence: str | None = None
    pattern: Pattern | None = field(default=None, repr=False)
    """Of `after` or `sequence`."""
    catch_by: str = "rendition"
    blocks: tuple[str, ...] = ()
    max_per_day: int = key(0, 1, 1_000_000)
    pulse_train: PulseTrain | None = None
    microphone: Microphone | None = None
    every_s: tuple[float, float] = (0.0, 0.0)
    yoke: tuple[tuple[str, str], ...] = ()
    """The bird and name of each rule whose deliveries it follows."""
    place: str = field(default="", repr=False)
    """Where the user set the pulse channel, for messages."""
    pitch_place: str = field(default="", repr=False)

    @property
    def has_target(self) -> bool:
        """False if it goes by the clock, is yoked, or plays always."""
        plays_always = self.microphone is not None and not self.microphone.duration_s
        return not (self.every_s[1] or self.yoke or plays_always)

    @property
    def pin_use(self) -> PinUse:
        """What the board must do for it."""
        if train := self.pulse_train:
            return PinUse(self.pulse_width_s, 1 / train.rate_hz, train.n_pulses)
        return PinUse(self.pulse_width_s)

    @property
    def uses_speaker(self) -> bool:
        """Whether the bird hears it."""
        return self.sound is not None or self.microphone is not None

    @property
    def recordings(self) -> tuple[Sound, ...]:
        """The files that it plays."""
        if isinstance(self.sound, SoundFolder):
            return self.sound.sounds
        return (self.sound,) if isinstance(self.sound, Sound) else ()

    def sound_name(self, index: int) -> str:
        """What the log calls one of its recordings: its path within the folder, or its name."""
        if isinstance(self.sound, SoundFolder):
            return self.recordings[index].path.relative_to(self.sound.path).as_posix()
        return self.sound.path.name if isinstance(self.sound, Sound) else ""

    @property
    def sound_s(self) -> float:
        """How long a delivery sounds at most."""
        made = self.sound if isinstance(self.sound, Noise) else self.microphone
        lengths_s = (len(one.audio) / one.rate_hz for one in self.recordings)
        return made.duration_s if made else max(lengths_s, default=0.0)

    @property
    def criteria(self) -> tuple[Criterion, Criterion, Criterion]:
        """Pitch, duration and level, in the engine's order."""
        duration = self.duration.criterion if self.duration else Criterion()
        return self.pitch.criterion, duration, self.level.criterion

    @property
    def targets(self) -> set[str]:
        """Every target that it depends on."""
        since = self.duration.since if self.duration else None
        named = self.pattern.named if self.pattern else ()
        return {self.target, *named, *([since] if since else [])} if self.has_target else set()


@dataclass(frozen=True)
class Limits:
    """What protects one bird, and its data."""

    hours_s: tuple[tuple[float, float], ...] = ()
    max_per_minute: int = key(0, 1, 60_000)
    min_interval_s: float = key(0.0, 0, DAY_S)
    max_level_db: float = key(0.0, -120, 0)
    guard_s: float = key(0.05, 0, 5)
    max_pulses_per_minute: int = key(1200, 1, 60_000)

    def is_open(self, time: datetime) -> bool:
        """Whether a local time is within the hours of operation."""
        day_s = 3600 * time.hour + 60 * time.minute + time.second
        spans_s = self.hours_s or ((0, DAY_S),)
        return any((day_s - a) % DAY_S < ((b - a) % DAY_S or DAY_S) for a, b in spans_s)


@dataclass(frozen=True)
class Block:
    """A time in which some of a bird's rules apply. Days count from 1, and include both ends."""

    name: str
    hours_s: tuple[tuple[float, float], ...] = ()
    days: tuple[int, int] = (1, LAST_DAY)
    length_s: tuple[float, float] = (0.0, 0.0)
    probe_fraction: float = key(0.0, 0, 1)
    cue_pin: int | None = None


@dataclass(frozen=True)
class Onsets:
    """The onset detector as a source of triggers."""

    preset: str = "birdsong"
    min_interval_s: float | None = key(None, 0.001, 10)


@dataclass(frozen=True)
class Faint:
    """When a rendition is too quiet to be this bird's. None turns a test off."""

    below_usual_db: float | None = key(12.0, 1, 120)
    below_other_db: float | None = key(6.0, 1, 120)


NEVER_FAINT = Faint(None, None)


@dataclass(frozen=True)
class Bird:
    """One microphone, one speaker, and the rules between them."""

    name: str
    channel: int
    speaker_channel: int
    detector: DetectorCopy | None
    onsets: Onsets | None = None
    rules: tuple[Rule, ...] = ()
    limits: Limits = Limits()
    faint: Faint = Faint()
    adapt: bool = False
    blocks: tuple[Block, ...] = ()
    place: str = field(default="", repr=False)
    """Where the user set the channel, for messages."""
    speaker_place: str = field(default="", repr=False)

    @property
    def targets(self) -> tuple[str, ...]:
        """Everything that can be detected."""
        own = self.detector.targets if self.detector else ()
        return (*own, ONSET) if self.onsets else own

    @property
    def detector_targets_in_use(self) -> set[str]:
        """What a detector must find for the rules to work."""
        used = set().union(*(rule.targets for rule in self.rules))
        return used - {ONSET} if self.onsets else used


@dataclass(frozen=True)
class Hardware:
    """The sound card and the trigger box. None leaves the choice to the system."""

    device: str | int | None = None
    output_device: str | int | None = None
    rate_hz: float | None = None
    block_samples: int = 0
    latency_s: float | None = None
    realtime: bool = True
    board: str | None = None
    max_age_s: float = 0.01


@dataclass(frozen=True)
class Sync:
    """Irregular pulses for another recorder."""

    pin: int | None = None
    pulse_channel: int | None = None
    pulse_width_s: float = key(0.005, 0.001, 0.1)
    pulse_height: float = key(1.0, -1, 1)
    place: str = field(default="", repr=False)


SYNC_INTERVALS_S = (0.5, 1.5)


@dataclass(frozen=True)
class RecordingPlan:
    """Which audio is saved."""

    mode: str = "bouts"
    pre_roll_s: float = key(2.0, 0, 60)
    post_roll_s: float = key(2.0, 0.01, 60)
    max_file_s: float = key(600.0, 1, 3600)


@dataclass(frozen=True)
class Warnings:
    """When the rig warns about a bird, and what it runs on any warning."""

    command: tuple[str, ...] = field(default=(), repr=False)  # It may hold a password.
    folder: Path | None = None  # in which it runs
    min_share_found: float = key(0.8, 0, 0.95)
    max_share_false: float = key(0.2, 0.05, 1)
    level_change_db: float = key(15.0, 1, 200)
    max_silence_s: float | None = key(None, 1, 365 * DAY_S)


@dataclass(frozen=True)
class Experiment:
    """Everything that a run needs, checked."""

    birds: tuple[Bird, ...]
    hardware: Hardware = Hardware()
    recording: RecordingPlan = RecordingPlan()
    warnings: Warnings = Warnings()
    seed: int = 0
    sync: Sync | None = None
    text: str | None = field(default=None, repr=False)
    """The experiment file; None when the user gave only a detector, or nothing."""
    pulses_are_default: bool = field(default=False, repr=False)
    """Nobody asked for the audio pulses, so a device without outputs is no error."""

    @property
    def n_inputs(self) -> int:
        """Channels to open for the microphones."""
        return 1 + max(bird.channel for bird in self.birds)

    @property
    def n_outputs(self) -> int:
        """Channels to open for speakers and pulses."""
        return 1 + max((channel for channel, _ in self.output_uses()), default=-1)

    def rules(self) -> Iterator[tuple[Bird, Rule]]:
        """Every rule, with its bird."""
        return ((bird, rule) for bird in self.birds for rule in bird.rules)

    def output_uses(self) -> Iterator[tuple[int, str]]:
        """Each output channel in use, with the place that asks for it."""
        for bird, rule in self.rules():
            if rule.uses_speaker:
                yield bird.speaker_channel, bird.speaker_place
            if rule.pulse_channel is not None:
                yield rule.pulse_channel, rule.place
        if self.sync and self.sync.pulse_channel is not None:
            yield self.sync.pulse_channel, self.sync.place

    @property
    def pins(self) -> dict[int, PinUse]:
        """What each pin in use does."""
        pins = {rule.pin: rule.pin_use for _, rule in self.rules()}
        pins |= {block.cue_pin: CUE for bird in self.birds for block in bird.blocks}
        if self.sync:
            pins[self.sync.pin] = PinUse(self.sync.pulse_width_s)
        return {pin: use for pin, use in pins.items() if pin is not None}
