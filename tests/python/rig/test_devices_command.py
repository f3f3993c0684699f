import os
import sys
from types import SimpleNamespace

import pytest
import serial
from serial.tools import list_ports

from birdcore import InputError, list_devices
from birdcore.devices import sound_card
from birdcore.devices.serial_ports import only_arduino, open_port


@pytest.fixture
def plug(monkeypatch):
    def plug(**vendors):
        ports = [
            SimpleNamespace(device=name, vid=vid, product="Gadget", manufacturer=None)
            for name, vid in vendors.items()
        ]
        monkeypatch.setattr(list_ports, "comports", lambda: ports)

    return plug


def test_auto_means_the_only_arduino(plug):
    plug(COM1=None, COM3=0x2341, COM4=0x1234)
    assert only_arduino() == "COM3"
    plug(COM3=0x2341, COM5=0x1A86)
    with pytest.raises(InputError, match="name one of COM3, COM5"):
        only_arduino()
    plug()
    with pytest.raises(InputError, match="no Arduino"):
        only_arduino()


def test_boards_are_listed_even_without_portaudio(cli, plug, monkeypatch):
    def fail():
        raise InputError("live audio needs the PortAudio library")

    monkeypatch.setattr(sound_card, "list_sound_cards", fail)
    plug(COM1=None, COM3=0x2341)
    result = cli("devices")
    assert result.status == 0 and "needs the PortAudio library" in result.stdout
    assert "COM3  Gadget (Arduino)" in result.stdout and "COM1" not in result.stdout
    devices = list_devices()
    assert list(devices.boards) == [{"port": "COM3", "description": "Gadget (Arduino)"}]
    assert len(devices.sound_cards) == 0 and "PortAudio" in devices.sound_cards.failures[0]


@pytest.mark.parametrize(
    ("cause", "advice"),
    [
        ("PermissionError(13, 'Zugriff verweigert', None, 5)", "another program is using it"),
        ("FileNotFoundError(2, 'Nicht gefunden', None, 2)", r"no such port \(found COM3\)"),
    ],
)
def test_errors_as_windows_gives_them_get_advice(plug, monkeypatch, cause, advice):
    def fail(self):
        raise serial.SerialException(f"could not open port 'COM4': {cause}")

    plug(COM3=0x2341)
    monkeypatch.setattr(serial.Serial, "open", fail)
    with pytest.raises(InputError, match=advice):
        open_port("COM4", read_timeout_s=0)


@pytest.mark.skipif(sys.platform != "linux", reason="asks Linux for the terminal's state")
def test_the_system_refuses_other_programs_until_the_port_is_closed():
    import fcntl

    ours, theirs = os.openpty()

    def is_exclusive():  # Opening it again would prove nothing, since root is let in.
        return any(fcntl.ioctl(theirs, 0x80045440, bytes(4)))  # TIOCGEXCL

    with open_port(os.ttyname(theirs), read_timeout_s=0):
        with pytest.raises(InputError, match="another program"):
            open_port(os.ttyname(theirs), read_timeout_s=0)
        assert is_exclusive()
    assert not is_exclusive()
    os.close(ours)
    os.close(theirs)
