"""Reading one [[bird.rule]] of an experiment file."""

from __future__ import annotations

import math
import unicodedata
from dataclasses import replace

from birdcore.errors import BirdcoreError
from birdcore.rig.experiment import sounds
from birdcore.rig.experiment.model import (
    FIRST_PIN,
    MAX_HISTORY,
    ONSET,
    Bird,
    Criterion,
    DurationCondition,
    LevelCondition,
    Noise,
    PitchCondition,
    Rule,
    Sound,
)
from birdcore.rig.experiment.toml_section import Section, numeric_keys, suggest

ACTIONS = ("ttl", "pulse", "noise", "sound")
MAX_CHANNEL = 255
MAX_DELAY_S = 10.0
MAX_SEQUENCE = 32
PINS = (2, 13)

_RULE_KEYS = (
    *("target", "name", "after", "pitch", "duration", "level", *numeric_keys(Rule)),
    *("actions", "delay_s", "pin", "pulse_channel", "noise", "sound"),
)


def read_rule(section: Section, number: int, bird: Bird) -> Rule:
    """The rule, checked against its bird's targets and limits."""
    section.allow(*_RULE_KEYS)
    after = [_target(section, "after", name, bird) for name in section.texts("after")]
    if len(after) > MAX_SEQUENCE:
        section.fail("after", f"lists {len(after)} targets; the limit is {MAX_SEQUENCE}")
    rule = Rule(
        name=unicodedata.normalize("NFC", section.text("name", str(number))),
        target=_target(section, "target", section.text("target"), bird),
        after=tuple(after),
        pitch=_pitch(section),
        duration=_duration(section, bird) if "duration" in section else None,
        level=_level(section),
        delay_s=_delay(section),
        place=section.place("pulse_channel"),
        pitch_place=section.place("pitch"),
        **section.numbers(Rule),
    )
    for odd in (character for character in rule.name if not character.isprintable()):
        called = unicodedata.name(odd, "a line break or control character").lower()
        cause = f"holds U+{ord(odd):04X} ({called}); retype it as plain text on one line"
        section.fail("name", cause)
    return _with_actions(rule, section, bird)


def _target(section: Section, key: str, name: str, bird: Bird) -> str:
    same = [
        own
        for own in bird.targets
        if unicodedata.normalize("NFC", own) == unicodedata.normalize("NFC", name)
    ]
    if not same:
        advice = "; for onsets, give the bird onsets = {}" if name == ONSET else ""
        section.fail(key, f"unknown target {name!r}; {suggest(name, bird.targets)}{advice}")
    return same[0]


def _criterion_keys(unit: str) -> tuple[str, ...]:
    percentiles = ("above_percentile", "below_percentile", "history", "min_history")
    return f"above_{unit}", f"below_{unit}", *percentiles


def _criterion(table: Section, unit: str, low: float, high: float) -> Criterion:
    history = table.integer("history", Criterion.history, 1, MAX_HISTORY)
    criterion = Criterion(
        above=table.optional_number(f"above_{unit}", low, high),
        below=table.optional_number(f"below_{unit}", low, high),
        above_percentile=table.optional_number("above_percentile", 0, 100),
        below_percentile=table.optional_number("below_percentile", 0, 100),
        history=history,
        min_history=table.integer("min_history", min(Criterion.min_history, history), 1, history),
    )
    for suffix in (unit, "percentile"):
        above, below = f"above_{suffix}", f"below_{suffix}"
        if table.values.get(above, -math.inf) >= table.values.get(below, math.inf):
            table.fail(
                above,
                f"nothing is both above {table.values[above]} and below {table.values[below]}; "
                "for feedback outside a range, write two rules",
            )
    for key in ("above_percentile", "below_percentile"):
        if 0 < table.values.get(key, 0) < 1:
            table.fail(key, f"percentiles run from 0 to 100; write {100 * table.values[key]:g}")
    return criterion


def _pitch(rule: Section) -> PitchCondition:
    table = rule.table("pitch", *_criterion_keys("hz"), *numeric_keys(PitchCondition))
    return PitchCondition(_criterion(table, "hz", 0, 200_000), **table.numbers(PitchCondition))


def _level(rule: Section) -> LevelCondition:
    table = rule.table("level", *_criterion_keys("db"), *numeric_keys(LevelCondition))
    return LevelCondition(_criterion(table, "db", -200, 0), **table.numbers(LevelCondition))


def _duration(rule: Section, bird: Bird) -> DurationCondition:
    by_energy = numeric_keys(DurationCondition)
    table = rule.table("duration", *_criterion_keys("s"), "since", *by_energy)
    since = table.optional_text("since")
    for key in by_energy:
        if since and key in table:
            table.fail(key, "applies to a duration by energy; remove it, or remove 'since'")
    condition = DurationCondition(
        _criterion(table, "s", 0, 10),
        since and _target(table, "since", since, bird),
        **table.numbers(DurationCondition),
    )
    table.check_number("min_hz", condition.min_hz, 50, condition.max_hz - 100)
    return condition


def _delay(rule: Section) -> tuple[float, float]:
    value = rule.values.get("delay_s", 0)
    ends = value if isinstance(value, list) else [value, value]
    seconds = [rule.check_number("delay_s", end, 0, MAX_DELAY_S) for end in ends]
    if len(seconds) != 2 or seconds[0] > seconds[1]:
        rule.fail("delay_s", "must be one time, or [shortest, longest] for a random delay")
    return seconds[0], seconds[1]


def _with_actions(rule: Rule, section: Section, bird: Bird) -> Rule:
    if "actions" not in section:
        section.fail(None, "the key 'actions' is missing; add actions = [\"noise\"], or [] to log")
    actions = [section.check_choice("actions", name, ACTIONS) for name in section.texts("actions")]
    if "noise" in actions and "sound" in actions:
        section.fail("actions", "a speaker plays one thing at a time; keep noise or sound")
    if "sound" in actions and "sound" not in section:
        section.fail("actions", 'says which action but not which file; add sound = "FILE.wav"')
    pin = section.integer("pin", FIRST_PIN + bird.channel, *PINS)
    if "ttl" in actions and pin > PINS[1]:
        section.fail("actions", f"channel {bird.channel} has no usual pin; add pin = 2 to 13")
    pulse_channel = section.integer("pulse_channel", bird.channel, 0, MAX_CHANNEL)
    noise = _noise(section, bird)
    sound = _sound(section, bird) if "sound" in section else None
    return replace(
        rule,
        pin=pin if "ttl" in actions else None,
        pulse_channel=pulse_channel if "pulse" in actions else None,
        sound=noise if "noise" in actions else sound if "sound" in actions else None,
    )


def _check_cap(table: Section, key: str, level_db: float, bird: Bird) -> None:
    if level_db > (cap_db := bird.limits.max_level_db) + 1e-3:
        table.fail(
            key, f"{level_db:.1f} dB is above max_level_db; set level_db to {cap_db:g} or less"
        )


def _noise(rule: Section, bird: Bird) -> Noise:
    table = rule.table("noise", "duration_s", "level_db", "ramp_s")
    duration_s = table.number("duration_s", Noise.duration_s, 0.001, sounds.MAX_NOISE_S)
    usual_db = min(Noise.level_db, bird.limits.max_level_db)
    level_db = table.number("level_db", usual_db, -120, sounds.MAX_NOISE_DB)
    _check_cap(table, "level_db", level_db, bird)
    return Noise(duration_s, level_db, table.number("ramp_s", Noise.ramp_s, 0, duration_s / 2))


def _sound(rule: Section, bird: Bird) -> Sound:
    if isinstance(rule.values["sound"], dict):
        table, key = rule.table("sound", "file", "level_db"), "file"
    else:
        table, key = rule, "sound"
    path, level_db = table.file(key), table.optional_number("level_db", -120, 0)
    try:
        sound = sounds.load_sound(path, level_db)
    except BirdcoreError as error:
        table.fail(key, str(error))
    _check_cap(table, key, sound.level_db, bird)
    return sound
