"""What no single bird or rule of an experiment file shows: shared outputs, and yokes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from birdcore.rig.experiment.model import Bird, Experiment, Rule
from birdcore.rig.experiment.toml_section import Section, suggest


def connect(experiment: Experiment, sections: list[Section], sync: Section) -> Experiment:
    """The experiment with each yoke's rules named, if no two parts of it are in conflict."""
    names: set[str] = set()
    birds = []
    for bird, section in zip(experiment.birds, sections, strict=True):
        if bird.name.casefold() in names:
            section.fail("name", f"another bird is called {bird.name!r}; rename one")
        names.add(bird.name.casefold())
        rules = []
        for rule, table in zip(bird.rules, section.tables("rule"), strict=True):
            _check_outputs(experiment, rule, table)
            yoke = tuple(_earners(experiment, bird, rule, table)) if rule.yoke else ()
            rules.append(replace(rule, yoke=yoke))
        birds.append(replace(bird, rules=tuple(rules)))
    _check_cues(experiment, sections)
    _check_sync(experiment, sync)
    return replace(experiment, birds=tuple(birds))


def _check_no_speaker(experiment: Experiment, channel: int | None, table: Section) -> None:
    for bird, rule in experiment.rules():
        if rule.uses_speaker and bird.speaker_channel == channel:
            table.fail(
                "pulse_channel",
                f"{bird.name} would hear the pulse as a click from the speaker on output "
                f"{channel}; give pulse_channel another output",
            )


def _check_outputs(experiment: Experiment, rule: Rule, table: Section) -> None:
    _check_no_speaker(experiment, rule.pulse_channel, table)
    for _, other in experiment.rules() if rule.pin is not None else ():
        if other.pin == rule.pin and other.pin_use != rule.pin_use:
            table.fail(
                "pulse_width_s" if other.pulse_width_s != rule.pulse_width_s else "pulse_train",
                f"another rule gives pin {rule.pin} {other.pin_use}; use that, or another pin",
            )


def _check_cues(experiment: Experiment, sections: list[Section]) -> None:
    owners = {rule.pin: "a rule" for _, rule in experiment.rules()}
    for bird, section in zip(experiment.birds, sections, strict=True):
        for block, table in zip(bird.blocks, section.tables("block"), strict=True):
            own = f"a cue of {bird.name}"
            if block.cue_pin and owners.setdefault(block.cue_pin, own) != own:
                owner = owners[block.cue_pin]
                table.fail("cue_pin", f"pin {block.cue_pin} is in use by {owner}; choose another")


def _check_sync(experiment: Experiment, table: Section) -> None:
    if (sync := experiment.sync) is None:
        return
    _check_no_speaker(experiment, sync.pulse_channel, table)
    others = replace(experiment, sync=None)
    if sync.pin in others.pins:
        table.fail("pin", f"pin {sync.pin} is in use by a rule or a cue; choose another")
    if any(channel == sync.pulse_channel for channel, _ in others.output_uses()):
        table.fail("pulse_channel", "a rule sends its pulses there too; choose another output")


def _earners(
    experiment: Experiment, bird: Bird, rule: Rule, table: Section
) -> Iterator[tuple[str, str]]:
    """The rule that is named or, with none, those that the other bird hears, or else feels."""
    ((name, rule_name),) = rule.yoke
    others = {other.name: other for other in experiment.birds if other is not bird}
    if name not in others:
        advice = suggest(name, others) if others else "add that [[bird]] to this file"
        table.fail("yoke", f"there is no other bird {name!r}; {advice}")
    rules = [one for one in others[name].rules if one.has_target or one.every_s[1]]
    if rule_name:
        chosen = [one for one in rules if one.name == rule_name]
    else:
        chosen = [one for one in rules if one.uses_speaker] or rules
    if not chosen:
        advice = f"; {suggest(rule_name, [one.name for one in rules])}" if rules else ""
        table.fail("yoke", f"{name} has no such rule with a target or every_s to follow{advice}")
    return ((name, one.name) for one in chosen)
