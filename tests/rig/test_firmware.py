"""The firmware binary, on a simulated Uno, talked to with plain pyserial."""

import random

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
