"""From a decision to the serial write, and from the byte to the pin, on a simulated board."""

import queue
import threading
import time

import numpy as np
import pytest
import serial

from birdcore.devices.trigger_box import TriggerBoard
from support.hardware.simulated_board import simulated_board  # noqa: F401

# ruff: noqa: F811
N_TRIGGERS = 500
WIDTH_S = 0.0002
PAUSES_S = np.random.default_rng(0).uniform(0.001, 0.002, N_TRIGGERS)


def keep_python_busy(seconds):
    """As a script that plots or analyses does. The decision has just been made on this thread."""
    until = time.perf_counter() + seconds
    while time.perf_counter() < until:
        pass


def native_delays_s(port, pause):
    delays_s = []
    with TriggerBoard(port, {7: WIDTH_S}, on_message=print, max_age_s=1) as board:
        for n_sent, pause_s in enumerate(PAUSES_S, start=1):
            board.writer.trigger(7)
            pause(pause_s)
            while board.status.n_sent + board.status.n_dropped < n_sent:
                pause(pause_s)
            delays_s.append(board.status.last_delay_s)
    return np.array(delays_s)


def python_delays_s(port, pause):
    """The usual way: a queue, a Python thread and pyserial."""
    decisions, delays_s = queue.SimpleQueue(), []

    def write():
        for _ in PAUSES_S:
            decided_s = decisions.get()
            line.write(b".")
            delays_s.append(time.perf_counter() - decided_s)

    with serial.Serial(port) as line:
        writer = threading.Thread(target=write)
        writer.start()
        for n_sent, pause_s in enumerate(PAUSES_S, start=1):
            decisions.put(time.perf_counter())
            while len(delays_s) < n_sent:
                pause(pause_s)
        writer.join()
    return np.array(delays_s)


@pytest.mark.parametrize(("python", "pause"), [("idle", time.sleep), ("busy", keep_python_busy)])
def test_decision_to_serial_write(benchmark, figure, simulated_board, python, pause):
    ours_s = benchmark.pedantic(native_delays_s, (simulated_board.port, pause), rounds=1)
    peer_s = python_delays_s(simulated_board.port, pause)
    for name, share in [("median", 0.5), ("p99", 0.99)]:
        ours, peer = np.quantile(ours_s, share), np.quantile(peer_s, share)
        figure(f"board: decision to write, Python {python}, {name}", 1e6 * ours, "us")
        figure(f"board: Python thread / native, Python {python}, {name}", peer / ours, "x")


def test_byte_to_pin_and_cost_of_waiting(benchmark, figure, simulated_board):
    pins = list(range(2, 14)) * 100
    widths_s = dict.fromkeys(pins, WIDTH_S)
    with TriggerBoard(simulated_board.port, widths_s, on_message=print, max_age_s=60) as board:
        start_s = time.process_time()
        time.sleep(1)
        figure("board: CPU used by the waiting writer", 100 * (time.process_time() - start_s), "%")
        for pin in pins:
            board.writer.trigger(pin)
    pulses = benchmark.pedantic(simulated_board.pulses, (len(pins),), rounds=1)
    # simavr leaves out the 4 cycles that a chip takes to enter an interrupt.
    worst = 4 + max(pulse.delay_cycles for pulse in pulses)
    figure("board: byte received to pin high, worst", worst, "cycles", at_most=40)
    error_s = max(abs(pulse.width_s - WIDTH_S) for pulse in pulses)
    figure("board: error of the pulse width, worst", 1e6 * error_s, "us")
