"""Reading what a [[bird.rule]] does."""

from __future__ import annotations

from dataclasses import replace

from birdcore.errors import BirdcoreError
from birdcore.rig.experiment import sounds
from birdcore.rig.experiment.model import (
    FIRST_PIN,
    MAX_CHANNEL,
    PINS,
    Bird,
    Microphone,
    Noise,
    PulseTrain,
    Rule,
    Sound,
    SoundFolder,
)
from birdcore.rig.experiment.toml_section import Section, numeric_keys

_SOUNDS = ("noise", "sound", "microphone")
ACTIONS = ("ttl", "pulse", *_SOUNDS)
ACTION_KEYS = ("actions", "pin", "pulse_channel", "pulse_train", *_SOUNDS)

# As in firmware/trigger_box/commands.h.
_MAX_PULSES, _MAX_TRAIN_S, _LEAST_LOW_S = 1000, 10.0, 0.0001
_TRAIN_RATES_HZ = (1, 1000)


def with_actions(rule: Rule, section: Section, bird: Bird) -> Rule:
    """The rule with those that it lists. The settings of the others are checked, and unused."""
    if "actions" not in section:
        section.fail(None, "the key 'actions' is missing; add actions = [\"noise\"], or [] to log")
    actions = [section.check_choice("actions", name, ACTIONS) for name in section.texts("actions")]
    if len(heard := [name for name in _SOUNDS if name in actions]) > 1:
        section.fail("actions", f"a speaker plays one thing at a time; keep {' or '.join(heard)}")
    if "sound" in actions and "sound" not in section:
        section.fail("actions", 'says which action but not which file; add sound = "FILE.wav"')
    pin = section.integer("pin", FIRST_PIN + bird.channel, *PINS)
    if "ttl" in actions and pin > PINS[1]:
        section.fail("actions", f"channel {bird.channel} has no usual pin; add pin = 2 to 13")
    pulse_channel = section.integer("pulse_channel", bird.channel, 0, MAX_CHANNEL)
    noise = _noise(section, bird)
    sound = _sound(section, bird) if "sound" in section else None
    train = _train(section, rule, bird) if "pulse_train" in section else None
    is_pulsed = "ttl" in actions or "pulse" in actions
    if "pulse_train" in section and actions and not is_pulsed:
        section.fail("pulse_train", 'needs the action "ttl" or "pulse"; add one to actions')
    microphone = Microphone(
        **section.table("microphone", *numeric_keys(Microphone)).numbers(Microphone)
    )
    return replace(
        rule,
        pin=pin if "ttl" in actions else None,
        pulse_channel=pulse_channel if "pulse" in actions else None,
        sound=noise if "noise" in actions else sound if "sound" in actions else None,
        pulse_train=train if is_pulsed else None,
        microphone=microphone if "microphone" in actions else None,
    )


def _train(section: Section, rule: Rule, bird: Bird) -> PulseTrain | None:
    table = section.table("pulse_train", "rate_hz", "n_pulses")
    if "rate_hz" not in table or "n_pulses" not in table:
        table.fail(None, "needs both its keys, as in { rate_hz = 200, n_pulses = 12 }")
    rate_hz = table.number("rate_hz", 0, *_TRAIN_RATES_HZ)
    n_pulses = table.integer("n_pulses", 0, 1, _MAX_PULSES)
    if rule.pulse_width_s > (widest_s := 1 / rate_hz - _LEAST_LOW_S) + 1e-9:
        table.fail(
            "rate_hz", f"the pulses would run together; set pulse_width_s to {widest_s:.4f} or less"
        )
    if n_pulses * round(1e6 / rate_hz) > 1e6 * _MAX_TRAIN_S:
        table.fail("n_pulses", f"the train would last {n_pulses / rate_hz:g} s; the limit is 10 s")
    if n_pulses > (most := bird.limits.max_pulses_per_minute):
        table.fail("n_pulses", f"one train is more than max_pulses_per_minute, {most}; raise that")
    return PulseTrain(rate_hz, n_pulses)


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


def _sound(rule: Section, bird: Bird) -> Sound | SoundFolder:
    if isinstance(rule.values["sound"], dict):
        table, key = rule.table("sound", "file", "level_db"), "file"
    else:
        table, key = rule, "sound"
    path, level_db = table.file(key, or_folder=True), table.optional_number("level_db", -120, 0)
    try:
        sound = (sounds.load_folder if path.is_dir() else sounds.load_sound)(path, level_db)
    except BirdcoreError as error:
        table.fail(key, str(error))
    each = sound.sounds if isinstance(sound, SoundFolder) else [sound]
    _check_cap(table, key, max(one.level_db for one in each), bird)
    return sound
