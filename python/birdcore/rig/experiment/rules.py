"""Reading one [[bird.rule]] of an experiment file."""

from __future__ import annotations

import math
import unicodedata
from dataclasses import replace

from birdcore.errors import InputError
from birdcore.rig.experiment.actions import ACTION_KEYS, with_actions
from birdcore.rig.experiment.model import (
    ALWAYS,
    CLOCK,
    DAY_S,
    MAX_HISTORY,
    ONSET,
    YOKE,
    Bird,
    Criterion,
    DurationCondition,
    LevelCondition,
    PitchCondition,
    Rule,
)
from birdcore.rig.experiment.pattern import compile_after, compile_sequence
from birdcore.rig.experiment.toml_section import Section, numeric_keys, suggest

MAX_DELAY_S = 10.0
MAX_SEQUENCE = 32
EVERY_S = (0.25, DAY_S)

_TRIGGERS = ("target", "every_s", "yoke")
_CONDITIONS = ("after", "sequence", "pitch", "duration", "level")
_RULE_KEYS = (
    *(*_TRIGGERS, *_CONDITIONS, *ACTION_KEYS, *numeric_keys(Rule)),
    *("name", "delay_s", "catch_by", "blocks"),
)


def read_rule(section: Section, number: int, bird: Bird) -> Rule:
    """The rule, checked against its bird's targets, blocks and limits."""
    section.allow(*_RULE_KEYS)
    rule = Rule(
        name=section.name("name", str(number)),
        target=_trigger(section, bird),
        pitch=_pitch(section),
        duration=_duration(section, bird) if "duration" in section else None,
        level=_level(section),
        delay_s=section.span("delay_s", 0, MAX_DELAY_S),
        catch_by=section.choice("catch_by", "rendition", "bout"),
        blocks=tuple(_block(section, name, bird) for name in section.texts("blocks")),
        every_s=section.span("every_s", *EVERY_S),
        yoke=(_yoke(section),) if "yoke" in section else (),
        place=section.place("pulse_channel"),
        pitch_place=section.place("pitch"),
        **section.numbers(Rule),
    )
    rule = with_actions(_with_pattern(rule, section, bird), section, bird)
    _check_trigger(rule, section)
    return rule


def _trigger(section: Section, bird: Bird) -> str:
    """What the log has for its target."""
    if len(given := [key for key in _TRIGGERS if key in section]) > 1:
        section.fail(given[1], f"a rule has one trigger; keep {' or '.join(given)}")
    if given == ["target"] or not (given or "microphone" in section):
        return _target(section, "target", section.text("target"), bird)
    for key in (key for key in (*_CONDITIONS, "catch_by") if key in section):
        section.fail(key, 'is about a rendition; remove it, or give the rule a target = "..."')
    return {"every_s": CLOCK, "yoke": YOKE}[given[0]] if given else ALWAYS


def _check_trigger(rule: Rule, section: Section) -> None:
    has_trigger = any(key in section for key in _TRIGGERS)
    if rule.microphone and has_trigger and not rule.microphone.duration_s:
        section.fail("microphone", "needs a duration_s; to play always, give the rule no target")
    if has_trigger:
        return
    if rule.has_target or rule.pin is not None or rule.pulse_channel is not None:
        advice = "only a rule that just plays the microphone, with no duration_s, needs none"
        section.fail(None, f"the key 'target' is missing; {advice}")
    for key in (key for key in ("catch_fraction", "delay_s", "max_per_day") if key in section):
        section.fail(key, "is about deliveries, and this rule plays always; remove it")


def _yoke(section: Section) -> tuple[str, str]:
    """The other bird, and its rule if one is named. The whole file settles which rules it means."""
    if not isinstance(section.values["yoke"], dict):
        return section.name("yoke"), ""
    table = section.table("yoke", "bird", "rule")
    return table.name("bird"), table.name("rule") if "rule" in table else ""


def _block(section: Section, name: str, bird: Bird) -> str:
    name, known = unicodedata.normalize("NFC", name), [block.name for block in bird.blocks]
    if name not in known:
        advice = suggest(name, known) if known else "add a [[bird.block]] of that name"
        section.fail("blocks", f"unknown block {name!r}; {advice}")
    return name


def _with_pattern(rule: Rule, section: Section, bird: Bird) -> Rule:
    """Onsets count only in a pattern that names them."""
    counted = bird.detector.targets if bird.detector else ()
    if "sequence" in section:
        if "after" in section:
            section.fail("after", "sequence says what comes before too; keep one of the two")
        text = section.text("sequence")
        try:
            pattern = compile_sequence(text, rule.target, counted, bird.targets)
        except InputError as error:
            section.fail("sequence", str(error))
        return replace(rule, sequence=text, pattern=pattern)
    after = tuple(_target(section, "after", name, bird) for name in section.texts("after"))
    if len(after) > MAX_SEQUENCE:
        section.fail("after", f"lists {len(after)} targets; the limit is {MAX_SEQUENCE}")
    return replace(
        rule, after=after, pattern=compile_after(after, rule.target, counted) if after else None
    )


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
    is_daily = isinstance(table.values.get("history"), str) and bool(table.choice("history", "day"))
    history = (
        MAX_HISTORY if is_daily else table.integer("history", Criterion.history, 1, MAX_HISTORY)
    )
    criterion = Criterion(
        above=table.optional_number(f"above_{unit}", low, high),
        below=table.optional_number(f"below_{unit}", low, high),
        above_percentile=table.optional_number("above_percentile", 0, 100),
        below_percentile=table.optional_number("below_percentile", 0, 100),
        history=history,
        min_history=table.integer("min_history", min(Criterion.min_history, history), 1, history),
        is_daily=is_daily,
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
    table = rule.table("duration", *_criterion_keys("s"), "since", "of", *by_energy)
    since = table.optional_text("since")
    for key in ("of", *by_energy):
        if since and key in table:
            table.fail(key, "applies to a duration by energy; remove it, or remove 'since'")
    condition = DurationCondition(
        _criterion(table, "s", 0, 10),
        since and _target(table, "since", since, bird),
        of=table.choice("of", "syllable", "gap"),
        **table.numbers(DurationCondition),
    )
    table.check_number("min_hz", condition.min_hz, 50, condition.max_hz - 100)
    return condition
