"""An experiment as the C++ engine's structs: names resolved, and times in samples."""

import hashlib
from typing import Any, TypeVar

from birdcore._core import rig as core
from birdcore.errors import BirdcoreError, InputError
from birdcore.rig.experiment import sounds
from birdcore.rig.experiment.model import (
    ONSET,
    SYNC_INTERVALS_S,
    Bird,
    Block,
    Criterion,
    Rule,
    Sync,
)
from birdcore.rig.experiment.pattern import Pattern
from birdcore.rig.history import History, Measurements

_MOST_PLAYBACK_DB = -10.0  # Louder song would clip.
_Struct = TypeVar("_Struct")


def bird_config(
    bird: Bird, seed: int, rate_hz: float, history: History, *, clock_s: float, rules_id: int
) -> core.BirdConfig:
    """One bird's rules and limits, ready to go on from what they have heard so far.

    `clock_s` is the engine's first sample on the history's clock.
    """
    earlier = [round((time_s - clock_s) * rate_hz) for time_s in history.deliveries_s[bird.name]]
    pulses = [
        round((time_s - clock_s) * rate_hz)
        for time_s, n in history.trains[bird.name]
        for _ in range(n)
    ]
    return _fill(
        core.BirdConfig(),
        bird,
        rate_hz,
        onset_target=bird.targets.index(ONSET) if bird.onsets else None,
        limits=_fill(
            core.LimitsConfig(),
            bird.limits,
            rate_hz,
            earlier_deliveries=earlier,
            earlier_pulses=pulses,
        ),
        faint=_fill(core.FaintConfig(), bird.faint, rate_hz),
        earlier_loudness=[
            [core.Loudness(*one) for one in history.loudness_db[bird.name, target]]
            for target in (bird.detector.targets if bird.detector else ())
        ],
        rules_id=rules_id,
        rules=[_rule_config(bird, rule, seed, rate_hz, history) for rule in bird.rules],
        blocks=[_block_config(block) for block in bird.blocks],
        seed=_number(str(seed), bird.name),
        n_earlier_bouts=history.n_bouts.get(bird.name, 0),
    )


def sync_config(sync: Sync, seed: int, rate_hz: float) -> core.SyncConfig:
    """Pulses whose intervals the seed decides."""
    least, most = (_samples(interval_s, rate_hz) for interval_s in SYNC_INTERVALS_S)
    return _fill(
        core.SyncConfig(),
        sync,
        rate_hz,
        seed=seed,
        min_interval_samples=least,
        max_interval_samples=most,
    )


def _number(*names: str) -> int:
    return int.from_bytes(hashlib.sha256("\n".join(names).encode()).digest()[:8], "little")


def _block_config(block: Block) -> core.BlockConfig:
    (first, last), (least_s, most_s) = block.days, block.length_s
    return _fill(
        core.BlockConfig(),
        block,
        0,
        first_day=first,
        last_day=last,
        min_length_s=least_s,
        max_length_s=most_s,
    )


def _fill(struct: _Struct, settings: object, rate_hz: float, **derived: Any) -> _Struct:
    """Give each field the setting of its name, or `x_s` for `x_samples`. None can be forgotten."""
    for name, member in vars(type(struct)).items():
        if not isinstance(member, property):
            continue
        if name in derived:
            value = derived[name]
        elif name.endswith("_samples"):
            value = _samples(getattr(settings, name.removesuffix("_samples") + "_s"), rate_hz)
        else:
            value = getattr(settings, name)
        setattr(struct, name, value)
    return struct


def _samples(seconds: float, rate_hz: float) -> int:
    """A time above zero never rounds to nothing."""
    return max(round(seconds * rate_hz), int(seconds > 0))


def _rule_config(
    bird: Bird, rule: Rule, seed: int, rate_hz: float, history: History
) -> core.RuleConfig:
    pitch = _fill(core.PitchConfig(), rule.pitch, rate_hz)
    try:
        core.check_pitch(pitch, rate_hz)
    except BirdcoreError as error:
        raise InputError(f"{rule.pitch_place or bird.name}: {error}") from None
    key = (bird.name, rule.target, rule.name)
    earlier = history.rules[key]
    # Each rule has its own stream of draws, which other birds and rules do not disturb.
    own_seed = _number(str(seed), *key)
    since = rule.duration.since if rule.duration else None
    by_energy = rule.duration and not since
    return _fill(
        core.RuleConfig(),
        rule,
        rate_hz,
        target=bird.targets.index(rule.target) if rule.has_target else -1,
        pattern=_pattern_config(rule.pattern, bird.targets),
        criteria=[
            _criterion_config(criterion, values)
            for criterion, values in zip(rule.criteria, earlier.recent, strict=True)
        ],
        n_earlier_renditions=earlier.n_renditions,
        seed=own_seed,
        pitch=pitch,
        level_window_samples=_samples(rule.level.window_s, rate_hz),
        duration_from=bird.targets.index(since) if since else None,
        syllable=_fill(core.SyllableConfig(), rule.duration, rate_hz) if by_energy else None,
        actions=_actions_config(bird, rule, own_seed, rate_hz),
        is_gap_timed=rule.duration is not None and rule.duration.of == "gap",
        is_catch_by_bout=rule.catch_by == "bout",
        blocks=[index for index, block in enumerate(bird.blocks) if block.name in rule.blocks],
        min_every_samples=_samples(rule.every_s[0], rate_hz),
        max_every_samples=_samples(rule.every_s[1], rate_hz),
        key=_number(bird.name, rule.name),
        yoked_to=[_number(*names) for names in rule.yoke],
        earlier_delivered=earlier.delivered,
    )


def _criterion_config(criterion: Criterion, recent: Measurements) -> core.CriterionConfig:
    earlier = [(day, list(values)) for day, values in recent.days]
    if not criterion.is_daily:
        earlier = [(0, [value for _, values in earlier for value in values][-criterion.history :])]
    return _fill(core.CriterionConfig(), criterion, 0, earlier=earlier)


def _pattern_config(pattern: Pattern | None, targets: tuple[str, ...]) -> core.PatternConfig:
    config = core.PatternConfig()
    if pattern:
        unused = (0,) * len(pattern.is_match)
        columns = [pattern.steps.get(name, unused) for name in targets]
        config.next = [list(row) for row in zip(*columns, strict=True)]
        config.is_match = list(pattern.is_match)
        config.is_counted = [name in pattern.counted for name in targets]
    return config


def _actions_config(bird: Bird, rule: Rule, seed: int, rate_hz: float) -> core.ActionsConfig:
    train, most_db = rule.pulse_train, min(bird.limits.max_level_db, _MOST_PLAYBACK_DB)
    if train and _samples(rule.pulse_width_s, rate_hz) >= int(rate_hz / train.rate_hz):
        raise InputError(f"{rule.place}: at {rate_hz:g} Hz the pulses run together; narrow them")
    return _fill(
        core.ActionsConfig(),
        rule,
        rate_hz,
        sounds=sounds.render(rule.sound, rate_hz, seed),
        min_delay_samples=round(rule.delay_s[0] * rate_hz),
        max_delay_samples=round(rule.delay_s[1] * rate_hz),
        n_pulses=train.n_pulses if train else 0,
        pulse_period_samples=rate_hz / train.rate_hz if train else 0,
        microphone=rule.microphone
        and _fill(core.MicrophoneConfig(), rule.microphone, rate_hz, max_level_db=most_db),
    )
