"""Version 1 of the serial protocol, byte for byte, from both ends of the line."""

import pytest
import serial

from birdcore.devices.trigger_box import TriggerBoard
from support.hardware.simulated_board import PATIENCE_S, older_board, unplugged_board, wait_until  # noqa: F401


def test_todays_firmware_obeys_a_computer_of_the_release(unplugged_board):  # noqa: F811
    sent = b"?99" + b"2h00h1Wh2500\n" + b"2m00m1Wm500\n" + b"\xe0" + b"\x90" + b"\xc1" + b"?"
    unplugged_board.plug(boot=False)
    with serial.Serial(unplugged_board.port, 115200, timeout=PATIENCE_S) as line:
        line.write(sent)
        unplugged_board.boot()
        said = [line.readline() for _ in range(3)]
    assert said == [b"birdcore 1 0\r\n", b"0\r\n", b"birdcore 1 1\r\n"]
    widths_s = {pulse.pin: pulse.width_s for pulse in unplugged_board.pulses(3)}
    assert widths_s == pytest.approx({7: 0.0025, 12: 0.0005, 2: 0.001}, abs=50e-6)


def test_todays_computer_drives_a_board_of_the_release():
    widths_s = {7: 0.0025, 12: 0.0005}
    with (
        older_board() as (port, heard),
        TriggerBoard(port, widths_s, on_message=lambda _: None, max_age_s=PATIENCE_S) as board,
    ):
        wait_until(lambda: board.status.connected)
        assert board.writer.trigger(7) and board.writer.trigger(12)
        wait_until(lambda: b"\x90" in heard)
    commands = bytes(heard).replace(b"?", b"")  # it asks again and again whether the board lives
    assert commands.startswith(b"99" + b"2h00h1Wh2500\n" + b"2m00m1Wm500\n" + b"\xe0\x90")
