"""An experiment as the C++ engine's structs: names resolved, and times in samples."""

import hashlib
from typing import Any, TypeVar

from birdcore._core import rig as core
from birdcore.errors import BirdcoreError, InputError
from birdcore.rig.experiment import sounds
from birdcore.rig.experiment.model import ONSET, Bird, Rule
from birdcore.rig.history import History

_Struct = TypeVar("_Struct")


def bird_config(
    bird: Bird, seed: int, rate_hz: float, history: History, *, clock_s: float, rules_id: int
) -> core.BirdConfig:
    """One bird's rules and limits, ready to go on from what they have heard so far.

    `clock_s` is the engine's first sample on the history's clock.
    """
    earlier = [round((time_s - clock_s) * rate_hz) for time_s in history.deliveries_s[bird.name]]
    return _fill(
        core.BirdConfig(),
        bird,
        rate_hz,
        onset_target=bird.targets.index(ONSET) if bird.onsets else None,
        limits=_fill(core.LimitsConfig(), bird.limits, rate_hz, earlier_deliveries=earlier),
        faint=_fill(core.FaintConfig(), bird.faint, rate_hz),
        earlier_loudness=[
            [core.Loudness(*one) for one in history.loudness_db[bird.name, target]]
            for target in (bird.detector.targets if bird.detector else ())
        ],
        rules_id=rules_id,
        rules=[_rule_config(bird, rule, seed, rate_hz, history) for rule in bird.rules],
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
    digest = hashlib.sha256("\n".join([str(seed), *key]).encode()).digest()
    own_seed = int.from_bytes(digest[:8], "little")
    since = rule.duration.since if rule.duration else None
    by_energy = rule.duration and not since
    return _fill(
        core.RuleConfig(),
        rule,
        rate_hz,
        target=bird.targets.index(rule.target),
        after=[bird.targets.index(name) for name in rule.after],
        criteria=[
            _fill(
                core.CriterionConfig(),
                criterion,
                rate_hz,
                earlier=list(values)[-criterion.history :],
            )
            for criterion, values in zip(rule.criteria, earlier.recent, strict=True)
        ],
        n_earlier_renditions=earlier.n_renditions,
        seed=own_seed,
        pitch=pitch,
        level_window_samples=_samples(rule.level.window_s, rate_hz),
        duration_from=bird.targets.index(since) if since else None,
        syllable=_fill(core.SyllableConfig(), rule.duration, rate_hz) if by_energy else None,
        actions=_fill(
            core.ActionsConfig(),
            rule,
            rate_hz,
            sounds=sounds.render(rule.sound, rate_hz, own_seed),
            min_delay_samples=round(rule.delay_s[0] * rate_hz),
            max_delay_samples=round(rule.delay_s[1] * rate_hz),
        ),
    )
