import numpy as np
from numpy.typing import NDArray

from birdcore._core.board import SerialWriter
from birdcore._core.onset import Config as _OnsetConfig
from birdcore._core.stream import AudioProcessor
from birdcore.detect.model import DetectorModel

BOUT_PAUSE_S: float
LOUDNESS_HISTORY: int
LOUDNESS_S: float

class CriterionConfig:
    above: float | None
    below: float | None
    above_percentile: float | None
    below_percentile: float | None
    history: int
    min_history: int
    earlier: list[tuple[int, list[float]]]
    is_daily: bool

class PatternConfig:
    next: list[list[int]]
    is_match: list[bool]
    is_counted: list[bool]

class MicrophoneConfig:
    delay_samples: int
    duration_samples: int
    shift_cents: float
    gain_db: float
    max_level_db: float

class BlockConfig:
    hours_s: list[tuple[float, float]]
    first_day: float
    last_day: float
    min_length_s: float
    max_length_s: float
    probe_fraction: float
    cue_pin: int | None

class SyncConfig:
    pin: int | None
    pulse_channel: int | None
    pulse_width_samples: int
    min_interval_samples: int
    max_interval_samples: int
    pulse_height: float
    seed: int

class PitchConfig:
    window_s: float
    min_hz: float
    max_hz: float

class SyllableConfig:
    min_hz: float
    max_hz: float
    min_band_share: float
    threshold_db: float | None
    min_gap_s: float

class ActionsConfig:
    pin: int | None
    pulse_channel: int | None
    pulse_width_samples: int
    pulse_height: float
    min_delay_samples: int
    max_delay_samples: int
    sounds: list[NDArray[np.float32]]
    n_pulses: int
    pulse_period_samples: float
    microphone: MicrophoneConfig | None

class RuleConfig:
    target: int
    pattern: PatternConfig
    max_gap_samples: int
    criteria: list[CriterionConfig]
    pitch: PitchConfig
    level_window_samples: int
    duration_from: int | None
    syllable: SyllableConfig | None
    catch_fraction: float
    seed: int
    n_earlier_renditions: int
    actions: ActionsConfig
    is_gap_timed: bool
    is_catch_by_bout: bool
    blocks: list[int]
    min_every_samples: int
    max_every_samples: int
    key: int
    yoked_to: list[int]
    max_per_day: int
    earlier_delivered: tuple[int, int]

class LimitsConfig:
    hours_s: list[tuple[float, float]]
    max_per_minute: int
    min_interval_samples: int
    guard_samples: int
    earlier_deliveries: list[int]
    max_pulses_per_minute: int
    earlier_pulses: list[int]

class FaintConfig:
    below_usual_db: float | None
    below_other_db: float | None

class Loudness:
    def __init__(self, level_db: float, above_room_db: float, /) -> None: ...
    @property
    def level_db(self) -> float: ...
    @property
    def above_room_db(self) -> float: ...

class BirdConfig:
    channel: int
    speaker_channel: int
    onset_target: int | None
    limits: LimitsConfig
    faint: FaintConfig
    earlier_loudness: list[list[Loudness]]
    rules: list[RuleConfig]
    rules_id: int
    blocks: list[BlockConfig]
    seed: int
    n_earlier_bouts: int

class Source: ...

def detector_source(
    model: DetectorModel, rate_hz: float, targets: list[int], id: int, /
) -> Source: ...
def onset_source(config: _OnsetConfig, rate_hz: float, target: int, /) -> Source: ...
def find_song(audio: NDArray[np.float32], rate_hz: float, /) -> list[tuple[int, int]]: ...
def check_pitch(pitch: PitchConfig, rate_hz: float, /) -> None: ...

class Moment:
    @property
    def sample(self) -> int: ...
    @property
    def lost_samples(self) -> int: ...
    @property
    def wall_ns(self) -> int: ...

class Period:
    @property
    def day(self) -> int: ...
    @property
    def day_number(self) -> int: ...
    @property
    def block(self) -> int: ...
    @property
    def turn(self) -> int: ...
    @property
    def is_probe(self) -> bool: ...

class Decision:
    @property
    def bird(self) -> int: ...
    @property
    def target(self) -> int: ...
    @property
    def rule(self) -> int: ...
    @property
    def rules_id(self) -> int: ...
    @property
    def limited_sample(self) -> int | None: ...
    @property
    def loudness(self) -> Loudness | None: ...
    @property
    def source_id(self) -> int: ...
    @property
    def moment(self) -> Moment: ...
    @property
    def period(self) -> Period: ...
    @property
    def bout(self) -> int: ...
    @property
    def sound(self) -> int: ...
    @property
    def action_sample(self) -> int: ...
    @property
    def score(self) -> float: ...
    @property
    def value(self) -> list[float]: ...
    @property
    def above(self) -> list[float]: ...
    @property
    def below(self) -> list[float]: ...
    @property
    def verdict(self) -> str: ...

class Engine(AudioProcessor):
    def __init__(
        self,
        rate_hz: float,
        n_inputs: int,
        n_outputs: int,
        birds: list[BirdConfig],
        sources: list[list[Source]],
        tap_samples: int,
        board: SerialWriter | None,
        sync: SyncConfig | None,
        first_clock_s: float,
        /,
    ) -> None: ...
    @property
    def origin_wall_ns(self) -> int: ...
    def set_utc_offset(self, offset_s: float | None, /) -> None: ...
    def take_decisions(self) -> list[Decision]: ...
    def take_songs(self) -> list[tuple[int, int, int, float]]: ...
    @property
    def now(self) -> Moment: ...
    def set_first_day(self, day: int, /) -> None: ...
    def pause(self, bird: int, is_paused: bool, /) -> None: ...
    def playback_cut_db(self, bird: int, /) -> float: ...
    def take_periods(self) -> list[tuple[int, Moment, Period]]: ...
    def take_sync_pulses(self) -> list[Moment]: ...
    def room_power(self, bird: int, /) -> float: ...
    def take_audio(self) -> NDArray[np.float32]: ...
    def take_peak(self, bird: int, /) -> float: ...
    def n_clipped(self, bird: int, /) -> int: ...
    def losses(self) -> tuple[int, int]: ...
    def take_undelivered(self) -> list[tuple[int, int]]: ...
    def offer(self, bird: int, source: Source, /) -> bool: ...
    def detector_in_use(self, bird: int, /) -> int: ...
    def offer_rules(
        self, bird: int, config: BirdConfig, n_decisions: int, pause_samples: int, /
    ) -> bool: ...
    def has_rules_on_offer(self, bird: int, /) -> bool: ...
    def rules_in_use(self, bird: int, /) -> int: ...
