"""Matching an experiment to the sound card that it will run on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from birdcore.detect.detector import Detector
from birdcore.devices import routing
from birdcore.devices.sound_card import Direction, Route, SoundCard
from birdcore.devices.stream import AudioStream
from birdcore.errors import InputError, UsageError
from birdcore.rig.experiment.model import Experiment


def fit_to_device(experiment: Experiment) -> tuple[Experiment, Route]:
    """Choose devices and a rate. A channel that the device lacks is refused with its place."""
    hardware = experiment.hardware
    source = routing.find_sound_card(hardware.device, "input")
    for bird in experiment.birds:
        _check_channel(experiment, source, "input", bird.channel, bird.place)
    lacks_outputs = hardware.output_device is None and source.n_outputs < experiment.n_outputs
    if experiment.pulses_are_default and lacks_outputs:
        birds = (
            replace(bird, rules=tuple(replace(rule, pulse_channel=None) for rule in bird.rules))
            for bird in experiment.birds
        )
        experiment = replace(experiment, birds=tuple(birds))
    for channel, place in experiment.output_uses():
        sink = routing.find_output(source, hardware.device, hardware.output_device)
        _check_channel(experiment, sink, "output", channel, place)
    return experiment, routing.choose_route(
        device=hardware.device,
        output_device=hardware.output_device,
        n_inputs=experiment.n_inputs,
        n_outputs=experiment.n_outputs,
        rate_hz=hardware.rate_hz,
        preferred_rates_hz=[bird.detector.rate_hz for bird in experiment.birds if bird.detector],
    )


def _check_channel(
    experiment: Experiment, card: SoundCard, direction: Direction, channel: int, place: str
) -> None:
    if channel >= card.n_channels(direction):
        raise (UsageError if experiment.text is None else InputError)(
            f"{place}: {card.name} has no {direction} channel {channel}; "
            f"its channels are 0 to {card.n_channels(direction) - 1}"
        )


def describe(experiment: Experiment, stream: AudioStream) -> Iterator[str]:
    """What is connected to what, and the delays that are known."""
    route = stream.route
    line = f"listening to {route.input.name} at {route.rate_hz:g} Hz"
    line += f"; the driver reports {stream.input_latency_s * 1e3:.1f} ms in"
    if route.output:
        line += f", {stream.output_latency_s * 1e3:.1f} ms out through {route.output.name}"
    yield line
    for bird in experiment.birds:
        line = f"{bird.name}: channel {bird.channel}, targets {', '.join(bird.targets)}"
        if bird.detector:
            line += f", detector {bird.detector.fingerprint}"
        if bird.detector and bird.detector.rate_hz != route.rate_hz:
            delay_ms = 1e3 * Detector(bird.detector.model, route.rate_hz).latency_s
            line += f", resampled to {bird.detector.rate_hz:g} Hz, which adds {delay_ms:.2f} ms"
        yield line


def wiring_faults(experiment: Experiment, stream: AudioStream) -> Iterator[str]:
    """What will not do what the user probably expects."""
    yield from routing.driver_faults(stream.route)
    has_board = experiment.hardware.board is not None
    if experiment.pins and not has_board:
        yield "no TTL will go out, because no trigger box was named; add [board], or --board"
    if has_board and not experiment.pins:
        yield "the trigger box is not used, because no rule has the action ttl"
    if experiment.text is None and not has_board and experiment.n_outputs == 0:
        yield "events are logged but no trigger goes out; add --board or --output-device"
    loop_s = stream.input_latency_s + stream.output_latency_s
    for bird in experiment.birds:
        if any(rule.uses_speaker for rule in bird.rules) and loop_s > bird.limits.guard_s:
            yield (
                f"{bird.name} may be triggered by feedback, which takes {loop_s:.3f} s to come "
                f"back; raise guard_s from {bird.limits.guard_s:g}, or lower latency_s"
            )
