"""From what the user gave (an experiment file or only a detector, and options) to an Experiment."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias, TypedDict

from birdcore.detect.detector import DetectorLike
from birdcore.errors import UsageError
from birdcore.io.paths import local_path
from birdcore.rig.experiment.file import (
    BLOCKS,
    LATENCIES_S,
    MAX_BIRDS,
    RATES_HZ,
    SEEDS,
    read_experiment,
)
from birdcore.rig.experiment.model import (
    FIRST_PIN,
    MAX_CHANNEL,
    NEVER_FAINT,
    PINS,
    PULSE_WIDTHS_S,
    RECORD_MODES,
    Bird,
    DetectorCopy,
    Experiment,
    Rule,
)
from birdcore.rig.experiment.toml_section import suggest

Setup: TypeAlias = DetectorLike | None
"""The path of an experiment file or of a detector, a detector in memory, or None only to record."""


class RigOptions(TypedDict, total=False):
    """Settings that override an experiment file's. Those from `channel` on replace one."""

    device: str | int | None
    output_device: str | int | None
    rate_hz: float | None
    block_samples: int | None
    latency_s: float | None
    board: str | None
    record: str | None
    seed: int | None
    channel: int | None
    n_birds: int | None
    faint: bool | None
    pins: Sequence[int] | None
    pulse_channels: Sequence[int] | None
    pulse_width_s: float | None


_EXPERIMENT_SUFFIXES = (".toml", ".toml.txt")  # Notepad adds the second
_HARDWARE = ("device", "output_device", "rate_hz", "block_samples", "latency_s", "board")
_WITHOUT_A_FILE = ("channel", "n_birds", "faint", "pins", "pulse_channels", "pulse_width_s")
_RANGES: dict[str, tuple[str, type, tuple[float, float]]] = {
    "rate_hz": ("--rate", Real, RATES_HZ),
    "block_samples": ("--block", Integral, BLOCKS),
    "latency_s": ("--latency", Real, LATENCIES_S),
    "seed": ("--seed", Integral, SEEDS),
    "channel": ("--channel", Integral, (0, MAX_CHANNEL)),
    "n_birds": ("--birds", Integral, (1, MAX_BIRDS)),
    "pins": ("--pin", Integral, PINS),
    "pulse_channels": ("--pulse-channel", Integral, (0, MAX_CHANNEL)),
    "pulse_width_s": ("--pulse-width", Real, PULSE_WIDTHS_S),
}


def experiment_path(setup: Setup) -> Path | None:
    """A file that ends in .toml is an experiment; anything else is a detector."""
    if isinstance(setup, str | os.PathLike) and str(setup).lower().endswith(_EXPERIMENT_SUFFIXES):
        return local_path(setup)
    return None


def load_experiment(setup: Setup, options: RigOptions) -> Experiment:
    """The experiment, with the options in place of its own settings."""
    given = _checked(options)
    if path := experiment_path(setup):
        for name in _WITHOUT_A_FILE:
            if name in given:
                raise UsageError(f"{_called(name)} is for a detector alone; set it in {setup}")
        experiment = read_experiment(path)
    elif setup is None:
        experiment = _for_recording(given)
    else:
        experiment = _for_detector(DetectorCopy.of(setup), given)
    experiment = replace(
        experiment,
        hardware=replace(experiment.hardware, **{k: given[k] for k in _HARDWARE if k in given}),
        recording=replace(
            experiment.recording, mode=given.get("record", experiment.recording.mode)
        ),
        seed=given.get("seed", experiment.seed),
    )
    for bird in experiment.birds if experiment.recording.mode == "off" else ():
        if bird.adapt or not (bird.targets or bird.rules):
            lack = "no bouts to retrain on" if bird.adapt else "nothing to do without a detector"
            raise UsageError(f"recording is off, which leaves {lack} for {bird.name}; turn it on")
    return experiment


def _called(name: str) -> str:
    return f"{name} ({_RANGES[name][0] if name in _RANGES else f'--no-{name}'})"


def _checked(options: RigOptions) -> dict[str, Any]:
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if name not in RigOptions.__annotations__:
            raise UsageError(
                f"unknown option {name!r}; {suggest(name, RigOptions.__annotations__)}"
            )
        if name not in _RANGES:
            continue
        _, kind, (low, high) = _RANGES[name]
        is_list = name in ("pins", "pulse_channels")
        numbers: list[Any] = list(value) if is_list and not isinstance(value, Real) else [value]
        for number in numbers:
            if not (isinstance(number, kind) and low <= number <= high):  # type: ignore[operator]
                what = "a whole number" if kind is Integral else "a number"
                raise UsageError(f"{_called(name)} is {number!r}; give {what} from {low} to {high}")
        numbers = [int(n) if kind is Integral else float(n) for n in numbers]
        given[name] = numbers if is_list else numbers[0]
    if given.get("record", "off") not in RECORD_MODES:
        raise UsageError(f"record is {given['record']!r}; {suggest(given['record'], RECORD_MODES)}")
    return given


def _per_target(name: str, values: list[int], targets: tuple[str, ...]) -> list[int | None]:
    if len(values) not in (0, 1, len(targets)):
        raise UsageError(
            f"{_called(name)} has {len(values)} values; give one for all targets, or one for each "
            f"of {', '.join(targets)}"
        )
    return list(values) if len(values) > 1 else [values[0] if values else None] * len(targets)


def _for_recording(given: dict[str, Any]) -> Experiment:
    """A bird on each channel, whose song is saved."""
    for name in ("pins", "pulse_channels", "pulse_width_s"):
        if name in given:
            raise UsageError(f"{_called(name)} needs a detector; without one song is only saved")
    channels = range(first := given.get("channel", 0), first + given.get("n_birds", 1))
    return Experiment(tuple(Bird(f"channel{n}", n, n, None, place="--birds") for n in channels))


def _for_detector(detector: DetectorCopy, given: dict[str, Any]) -> Experiment:
    """Every target triggers: on the board if there is one, else as a pulse on an audio output."""
    channel, has_board = given.get("channel", 0), "board" in given
    if "n_birds" in given:
        raise UsageError(
            f"{_called('n_birds')} only records; several detectors need an experiment file"
        )
    if given.get("pins") and not has_board:
        raise UsageError("a pin needs a trigger box; add --board PORT, or --board auto")
    pins = given.get("pins", [FIRST_PIN + channel] if has_board else [])
    if pins and max(pins) > PINS[1]:
        raise UsageError(f"channel {channel} has no usual pin; give --pin, from 2 to 13")
    outputs = given.get("pulse_channels", [] if has_board else [channel])
    wiring = zip(
        detector.targets,
        _per_target("pins", pins, detector.targets),
        _per_target("pulse_channels", outputs, detector.targets),
        strict=True,
    )
    width_s = given.get("pulse_width_s", Rule.pulse_width_s)
    rules = tuple(
        Rule(
            str(n),
            target,
            pin=pin,
            pulse_channel=out,
            pulse_width_s=width_s,
            place="--pulse-channel",
        )
        for n, (target, pin, out) in enumerate(wiring, start=1)
    )
    stem = re.sub(r"[^\w.+-]+", "_", detector.path.stem).strip(".") if detector.path else ""
    bird = Bird(stem[:64] or "bird", channel, channel, detector, rules=rules, place="--channel")
    bird = bird if given.get("faint", True) else replace(bird, faint=NEVER_FAINT)
    return Experiment((bird,), pulses_are_default="pulse_channels" not in given)
