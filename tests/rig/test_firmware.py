"""The firmware binary, on a simulated Uno, talked to with plain pyserial."""

import random

import numpy as np
import pytest
import serial

from support.hardware.arduino_core import build_with_core
from support.hardware.simulated_board import FIRMWARE, PATIENCE_S, unplugged_board, wait_until  # noqa: F401

# simavr leaves out the 4 cycles that a chip takes to enter an interrupt.
MAX_DELAY_CYCLES = 40 - 4
WIDTH_TOLERANCE_S = 50e-6
PINS = range(2, 14)


def trigger(*pins):
    if pins[0] < 8:
        return bytes([0xC0 | sum(1 << (pin - 2) for pin in pins)])
    return bytes([0x80 | sum(1 << (pin - 8) for pin in pins)])


def set_width(pin, width_us):
    return f"W{chr(97 + pin)}{width_us}\n".encode()


def set_train(pin, width_us, period_us, n_pulses):
    return set_width(pin, width_us) + f"T{chr(97 + pin)}{period_us},{n_pulses}\n".encode()


def train_errors_s(edges_s, width_us, period_us, n_pulses):
    """Of every edge, counted from the first of its train."""
    trains_s = np.reshape(edges_s, (-1, 2 * n_pulses))
    ideal_us = np.arange(n_pulses)[:, None] * period_us + [0, width_us]
    return trains_s - trains_s[:, :1] - 1e-6 * ideal_us.ravel()


@pytest.fixture
def talk(unplugged_board):  # noqa: F811
    """Sends bytes to a fresh board, and returns its pulses and what it said."""

    def run(sent, **options):
        unplugged_board.plug(boot=False)
        with serial.Serial(unplugged_board.port, timeout=PATIENCE_S) as line:
            line.write(sent + b"?")  # all waiting before the chip starts, so every run is alike
            unplugged_board.boot(**options)
            said = b"".join(line.read_until(b"birdcore") for _ in range(sent.count(b"?") + 1))
            said += line.readline()
        # The reply can overtake the simulator's log.
        wait_until(lambda: sum(what == "byte" for _, what, _ in unplugged_board.events) > len(sent))
        pulses = unplugged_board.pulses(0)
        assert not unplugged_board.high_pins()
        return pulses, said.decode().splitlines()

    return run


@pytest.mark.parametrize("build", ["make", "Arduino core"])
def test_every_pin_rises_within_40_cycles_once_per_trigger(talk, build):
    firmware = None
    if build == "Arduino core":
        firmware = build_with_core(FIRMWARE / "trigger_box" / "trigger_box.ino")
    pins = list(PINS) * 25
    pulses, _ = talk(b"".join(map(trigger, pins)), firmware=firmware)
    assert [pulse.pin for pulse in pulses] == pins
    assert max(pulse.delay_cycles for pulse in pulses) <= MAX_DELAY_CYCLES
    assert all(abs(pulse.width_s - 0.001) < WIDTH_TOLERANCE_S for pulse in pulses)


def test_other_pulses_and_replies_do_not_delay_an_edge(talk):
    rng = random.Random(1)
    pins = list(PINS) * 80
    sent = b"".join(set_width(pin, rng.randrange(200, 800)) for pin in PINS)
    sent += b"".join(trigger(pin) + rng.choice([b"", b"", b"99", b"0h1"]) for pin in pins)
    pulses, _ = talk(sent, rush=True)
    assert sorted(pulse.pin for pulse in pulses) == sorted(pins)
    assert max(pulse.delay_cycles for pulse in pulses) <= MAX_DELAY_CYCLES


@pytest.mark.parametrize("width_us", [100, 2500, 300_000])
def test_each_pin_has_its_own_width(talk, width_us):
    pulses, _ = talk(set_width(9, width_us) + trigger(8, 9))
    widths_s = {pulse.pin: pulse.width_s for pulse in pulses}
    assert widths_s == pytest.approx({8: 0.001, 9: width_us / 1e6}, abs=WIDTH_TOLERANCE_S)


def test_a_trigger_during_a_pulse_extends_it(talk):
    (pulse,), _ = talk(trigger(7) + b"....." + trigger(7), rush=True)
    assert 0.0015 < pulse.width_s < 0.0018


def test_hello_gives_the_version_and_whether_widths_were_set(talk):
    _, said = talk(b"?" + set_width(7, 500))
    assert said == ["birdcore 1 0", "birdcore 1 1"]


def test_the_gardner_labs_programs_can_drive_it(talk):
    pulses, said = talk(b"99" + b"0h1" + b"2h1" + b"." * 30 + b"2h0", rush=True)
    assert said[0] == "0"
    assert [(pulse.pin, 0.003 < pulse.width_s < 0.004) for pulse in pulses] == [(7, True)]


def test_a_pin_written_high_falls_by_itself_after_a_crash(talk):
    (pulse,), _ = talk(b"0h1" + b"2h1")
    assert pulse.width_s == pytest.approx(1, abs=WIDTH_TOLERANCE_S)


@pytest.mark.parametrize("other", [(400, 5000, 12), (150, 3333, 18)])
def test_trains_on_two_pins_keep_within_20_us_whatever_else_is_sent(talk, unplugged_board, other):  # noqa: F811
    rng, trains = random.Random(2), {7: (400, 5000, 12), 9: other, 6: other}
    sent = b"".join(set_train(pin, *train) for pin, train in trains.items())
    for n_between in range(5):
        sent += trigger(6, 7) if n_between == 4 else trigger(7) + b"." * n_between + trigger(9)
        chatter = [b"." * 20, b"?" + b"." * 19, b"2e1" + b"." * 14 + b"2e0"]
        sent += b"".join(rng.choices(chatter, k=32))  # for longer than a train
    talk(sent, rush=True)
    for pin, n_trains in ((7, 5), (9, 4), (6, 1)):
        errors_s = train_errors_s(unplugged_board.edges_s(pin), *trains[pin])
        assert len(errors_s) == n_trains
        assert np.abs(errors_s).max() < 20e-6
    firsts = [pulse for pulse in unplugged_board.pulses(0) if pulse.pin == 7][::12]
    assert max(pulse.delay_cycles for pulse in firsts) <= MAX_DELAY_CYCLES


def test_triggers_neither_lengthen_nor_disturb_a_train(talk, unplugged_board):  # noqa: F811
    talk(set_train(7, 400, 5000, 12) + trigger(7) * 400, rush=True)  # 43 ms of them
    errors_s = train_errors_s(unplugged_board.edges_s(7), 400, 5000, 12)
    assert len(errors_s) == 1
    assert np.abs(errors_s).max() < 20e-6


def test_a_width_turns_a_train_back_into_a_pulse_and_the_version_is_told(talk):
    pulses, said = talk(b"V" + set_train(7, 400, 5000, 3) + set_width(7, 500) + trigger(7))
    assert (len(pulses), said) == (1, ["protocol 2", "birdcore 1 1"])
