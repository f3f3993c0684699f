from types import SimpleNamespace

import pytest
from serial.tools import list_ports

from birdcore.errors import InputError
from birdcore.rig import sound_card
from birdcore.rig.serial_ports import only_arduino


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
