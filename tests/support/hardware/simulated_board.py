"""The real firmware binary on a simulated Uno (simavr), behind a pseudo-terminal."""

import contextlib
import functools
import os
import select
import shutil
import subprocess
import tempfile
import threading
import time
import tty
from pathlib import Path
from typing import NamedTuple

import pytest

CLOCK_HZ = 16_000_000
FIRMWARE = Path(__file__).parents[3] / "firmware"
PATIENCE_S = 120  # only a failing test waits this long


class Pulse(NamedTuple):
    pin: int
    width_s: float
    delay_cycles: int  # from the last byte received to the rising edge


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)


@functools.cache
def build_folder():
    """Builds the firmware and the simulator once. The folder lasts as long as the process."""
    if not (shutil.which("avr-g++") and Path("/usr/include/simavr").is_dir()):
        pytest.skip("needs gcc-avr, avr-libc, libsimavr-dev and libelf-dev")
    folder = tempfile.TemporaryDirectory()
    subprocess.run(["make", "-s", "-C", FIRMWARE, f"BUILD={folder.name}"], check=True)
    source = Path(__file__).with_suffix(".c")
    flags = ["-O1", "-I/usr/include/simavr", "-lsimavr", "-lelf"]
    subprocess.run(["cc", source, "-o", f"{folder.name}/simulator", *flags], check=True)
    return folder


class SimulatedBoard:
    """`port` keeps its name across unplug() and plug(), as a USB port does."""

    def __init__(self, folder):
        self.port = str(folder / "ttyUNO")
        self.events = []  # (cycle, "byte" | "rise" | "fall" | "idle", value)
        self._built = Path(build_folder().name)
        self._terminal = None
        self._process = None

    def plug(self, *, boot=True, **options):
        """Without `boot`, call boot() later."""
        self._terminal = os.openpty()
        tty.setraw(self._terminal[1])
        os.symlink(os.ttyname(self._terminal[1]), self.port)
        if boot:
            self.boot(**options)

    def boot(self, *, rush=False, paced=False, firmware=None):
        """Starts the firmware afresh, as the reset button does.

        With `rush`, bytes do not wait for a pulse to end. `paced` also holds the chip to real time.
        """
        self.power_off()
        master = self._terminal[0]
        firmware = firmware or self._built / "trigger_box.elf"
        mode = "paced" if paced else "rush" if rush else "wait"
        command = [self._built / "simulator", firmware, str(master), mode]
        self._process = subprocess.Popen(
            command, pass_fds=[master], stdout=subprocess.PIPE, text=True, start_new_session=True
        )
        self._reader = threading.Thread(target=self._read_events, args=[self._process.stdout])
        self._reader.start()

    def swallow(self, n_bytes=4096):
        """Waits for bytes and discards them, as a bootloader does."""
        return os.read(self._terminal[0], n_bytes)

    def unplug(self):
        self.power_off()
        if self._terminal:
            os.unlink(self.port)
            for end in self._terminal:
                os.close(end)
            self._terminal = None

    def pulses(self, n_expected):
        """Every pulse so far, once there are at least `n_expected` and the board is idle."""
        wait_until(lambda: self._is_idle() and len(self._pulses()) >= n_expected)
        return self._pulses()

    def edges_s(self, pin):
        """When it rose, fell, rose and so on, by the chip's clock."""
        edges = (("rise", pin), ("fall", pin))
        return [event[0] / CLOCK_HZ for event in list(self.events) if event[1:] in edges]

    def high_pins(self):
        levels = {pin: what for _, what, pin in self.events if what in ("rise", "fall")}
        return {pin for pin, what in levels.items() if what == "rise"}

    def _is_idle(self):
        return not self.events or self.events[-1][1] == "idle"

    def _pulses(self):
        pulses, rises, byte_cycle = [], {}, 0
        for cycle, what, pin in list(self.events):
            if what == "byte":
                byte_cycle = cycle
            elif what == "rise":
                rises[pin] = (cycle, cycle - byte_cycle)
            elif what == "fall":
                rise_cycle, delay_cycles = rises.pop(pin)
                pulses.append(Pulse(pin, (cycle - rise_cycle) / CLOCK_HZ, delay_cycles))
        return pulses

    def _read_events(self, lines):
        with lines:
            for line in lines:
                if line[0].isdigit():
                    cycle, what, value = line.split()
                    self.events.append((int(cycle), what, int(value)))

    def power_off(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            self._reader.join()
            self._process = None
            self.events.append((0, "idle", 0))


@pytest.fixture
def unplugged_board(tmp_path):
    board = SimulatedBoard(tmp_path)
    yield board
    board.unplug()


@pytest.fixture
def simulated_board(tmp_path):
    board = SimulatedBoard(tmp_path)
    board.plug()
    yield board
    board.unplug()


@contextlib.contextmanager
def older_board(*, is_gardner=False):
    """Answers as protocol 1 does, or the Gardner lab's sketch. Yields its port, and its input."""
    board_end, port_end = os.openpty()
    tty.setraw(port_end)
    heard, done = bytearray(), threading.Event()

    def answer():
        while not done.is_set():
            if select.select([board_end], [], [], 0.01)[0]:
                heard.extend(os.read(board_end, 1))
                if heard.endswith(b"?") and not is_gardner:
                    os.write(board_end, b"birdcore 1 %d\r\n" % (b"W" in heard))
                elif heard.endswith(b"99"):
                    os.write(board_end, b"0\r\n")

    (thread := threading.Thread(target=answer)).start()
    try:
        yield os.ttyname(port_end), heard
    finally:
        done.set()
        thread.join()
        os.close(board_end), os.close(port_end)
