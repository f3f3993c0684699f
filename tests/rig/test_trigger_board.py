"""TriggerBoard and its native writer, against firmware on a simulated Uno."""

import os
from pathlib import Path

import pytest
import serial

from birdcore.devices import box_protocol as board_link
from birdcore.devices import trigger_box as board_module
from birdcore.devices.trigger_box import TriggerBoard
from support.hardware.arduino_core import build_with_core
from support.hardware.simulated_board import (  # noqa: F401
    PATIENCE_S,
    simulated_board,
    unplugged_board,
    wait_until,
)

# ruff: noqa: F811
WIDTHS_S = {7: 0.002, 12: 0.0005}


@pytest.fixture
def messages():
    return []


@pytest.fixture
def connect(messages, monkeypatch):
    monkeypatch.setattr(board_module, "_RETRY_S", 0.02)

    def make(port, max_age_s=PATIENCE_S):
        return TriggerBoard(port, WIDTHS_S, on_message=messages.append, max_age_s=max_age_s)

    return make


def wait_for_message(messages, words):
    wait_until(lambda: any(words in message for message in messages))


def test_one_edge_per_trigger_of_the_set_width(simulated_board, connect):
    pins = [7, 12, 7] * 40
    with connect(simulated_board.port) as board:
        wait_until(lambda: board.status.connected)
        assert all(board.writer.trigger(pin) for pin in pins)
    pulses = simulated_board.pulses(len(pins))
    assert [pulse.pin for pulse in pulses] == pins
    assert all(abs(pulse.width_s - WIDTHS_S[pulse.pin]) < 50e-6 for pulse in pulses)
    assert (board.status.n_sent, board.status.n_dropped) == (len(pins), 0)
    assert not simulated_board.high_pins()


def test_a_board_with_the_gardner_sketch_is_driven_and_left_low(unplugged_board, connect, messages):
    sketch = build_with_core(Path(__file__).with_name("gardner_stand_in.cpp"))
    unplugged_board.plug(rush=True, firmware=sketch)
    with connect(unplugged_board.port) as board:
        wait_for_message(messages, "Gardner")
        for n_pulses, pin in enumerate([7, 12, 7], start=1):
            board.writer.trigger(pin)
            unplugged_board.pulses(n_pulses)
        board.writer.trigger(7)  # still high when we close
    assert [pulse.pin for pulse in unplugged_board.pulses(4)] == [7, 12, 7, 7]
    assert not unplugged_board.high_pins()


def test_an_absent_board_is_reported_once_and_found_later(unplugged_board, connect, messages):
    with connect(unplugged_board.port) as board:
        assert not board.writer.trigger(12)
        unplugged_board.plug()
        wait_until(lambda: board.status.connected)
        board.writer.trigger(7)
    assert [pulse.pin for pulse in unplugged_board.pulses(1)] == [7]
    assert sum("there is no such port" in message for message in messages) == 1
    assert any("1 trigger(s)" in message for message in messages)


def test_triggers_during_a_slow_boot_are_not_sent_late(unplugged_board, connect, monkeypatch):
    monkeypatch.setattr(board_module, "_FIRST_WAIT_S", 0)
    unplugged_board.plug(boot=False)
    with connect(unplugged_board.port) as board:
        unplugged_board.swallow()
        assert not board.writer.trigger(12)
        unplugged_board.boot()
        wait_until(lambda: board.status.connected)
        board.writer.trigger(7)
    assert [pulse.pin for pulse in unplugged_board.pulses(1)] == [7]


def test_a_board_that_boots_in_mid_question_is_not_taken_for_the_gardner_sketch(
    unplugged_board, connect, monkeypatch
):
    monkeypatch.setattr(board_module, "_FIRST_WAIT_S", 0)
    unplugged_board.plug(boot=False)
    with connect(unplugged_board.port) as board:
        assert unplugged_board.swallow(1) == b"?"
        unplugged_board.boot()
        wait_until(lambda: "connected to" in board.status.description)
        assert "Gardner" not in board.status.description


def test_an_unplugged_board_is_reconnected_with_no_stale_trigger(
    simulated_board, connect, messages
):
    with connect(simulated_board.port) as board:
        wait_until(lambda: board.status.connected)
        board.writer.trigger(7)
        simulated_board.pulses(1)
        simulated_board.unplug()
        board.writer.trigger(12)  # before the loss is known
        wait_for_message(messages, "No TTL goes out")
        assert not board.writer.trigger(12)
        simulated_board.plug()
        wait_until(lambda: board.status.connected)
        board.writer.trigger(7)
    pulses = simulated_board.pulses(2)
    assert [(pulse.pin, round(pulse.width_s, 4)) for pulse in pulses] == [(7, 0.002)] * 2
    assert board.status.n_dropped == 2


def test_a_board_that_resets_gets_its_widths_back(simulated_board, connect, messages):
    with connect(simulated_board.port) as board:
        wait_until(lambda: board.status.connected)
        simulated_board.boot()
        wait_for_message(messages, "was reset")
        wait_until(lambda: board.status.connected)
        board.writer.trigger(7)
    assert simulated_board.pulses(1)[0].width_s == pytest.approx(0.002, abs=50e-6)


def test_a_board_that_hangs_is_given_up(simulated_board, connect, messages, monkeypatch):
    with connect(simulated_board.port) as board:
        wait_until(lambda: board.status.connected)
        simulated_board.power_off()
        monkeypatch.setattr(board_module, "_PING_TICKS", 1)
        wait_for_message(messages, "stopped answering")
        assert not board.writer.trigger(7)


def test_a_trigger_that_waited_too_long_is_dropped(simulated_board, connect):
    with connect(simulated_board.port, max_age_s=1e-9) as board:
        wait_until(lambda: board.status.connected)
        board.writer.trigger(7)
    assert (board.status.n_sent, board.status.n_dropped) == (0, 1)
    assert simulated_board.pulses(0) == []


def test_a_port_in_use_is_named(simulated_board, connect, messages):
    with serial.Serial(simulated_board.port, exclusive=True), connect(simulated_board.port):
        wait_for_message(messages, "another program is using it")


@pytest.mark.parametrize(
    ("reply", "words"),
    [(b"birdcore 2 0\r\n", "speaks protocol '2'"), (b"T=21.5\r\n", "it said 'T=21.5'")],
)
def test_a_stranger_on_the_port_is_named(connect, messages, monkeypatch, reply, words):
    monkeypatch.setattr(board_module, "_FIRST_WAIT_S", 0)
    monkeypatch.setattr(board_link, "_PROBE_TICKS", 1)
    ours, theirs = os.openpty()
    with connect(os.ttyname(theirs)) as board:
        while not any(words in message for message in messages):
            os.write(ours, reply)
            os.read(ours, 100)
        assert not board.status.connected
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(
    ("widths_s", "words"),
    [({1: 0.001}, "2 to 13"), ({7: 2.0}, "0.1 to 1000 ms"), ({}, "nothing to do")],
)
def test_bad_pins_and_widths_are_refused_before_any_port_is_opened(widths_s, words):
    with pytest.raises(board_module.UsageError, match=words):
        TriggerBoard("nowhere", widths_s)
