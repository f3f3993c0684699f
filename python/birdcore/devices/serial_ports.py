"""Finding and opening the serial port of a trigger box."""

import contextlib
import errno
import os
import sys
from typing import NamedTuple

import serial
from serial.tools import list_ports

from birdcore.errors import InputError

BAUD = 115200

# USB vendors of Arduinos and of the serial chips on their copies.
_VENDORS = {
    0x2341: "Arduino",
    0x2A03: "Arduino",
    0x1A86: "CH340, as on copies of the Uno and Nano",
    0x0403: "FTDI, as on the Nano",
    0x10C4: "CP210x, as on copies of the Nano",
}
_WINDOWS_ERRORS = {"PermissionError(": errno.EBUSY, "FileNotFoundError(": errno.ENOENT}


class _ExclusivePort(serial.Serial):
    """On POSIX, pyserial's `exclusive` is a flock, which stops only programs that ask for one."""

    def open(self) -> None:
        super().open()
        self._refuse_others(True)

    def close(self) -> None:
        if self.is_open:
            self._refuse_others(False)  # the setting would last while anyone else has it open
        super().close()

    def _refuse_others(self, refuse: bool) -> None:
        if sys.platform != "win32":
            import fcntl
            import termios

            with contextlib.suppress(OSError):  # unplugged, or the driver has no such setting
                fcntl.ioctl(self.fileno(), termios.TIOCEXCL if refuse else termios.TIOCNXCL)


class SerialDevice(NamedTuple):
    port: str
    description: str
    may_be_arduino: bool


def list_serial_devices() -> list[SerialDevice]:
    """The USB serial ports. None is opened, since that would reset a board that is in use."""
    devices = []
    for found in sorted(list_ports.comports(), key=lambda found: found.device):
        if found.vid is not None:
            maker = _VENDORS.get(found.vid, found.manufacturer or "unknown maker")
            description = f"{found.product or found.description} ({maker})"
            devices.append(SerialDevice(found.device, description, found.vid in _VENDORS))
    return devices


def only_arduino() -> str:
    """The port that "auto" stands for."""
    ports = [device.port for device in list_serial_devices() if device.may_be_arduino]
    if len(ports) > 1:
        raise InputError(f"several boards are plugged in; name one of {', '.join(ports)}")
    if not ports:
        raise InputError("no Arduino is plugged in")
    return ports[0]


def open_port(port: str, *, read_timeout_s: float) -> serial.Serial:
    """Opens a port for this program alone. Most boards then reset, which takes two seconds."""
    try:
        line = _ExclusivePort(port, BAUD, timeout=read_timeout_s, write_timeout=1, exclusive=True)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot open {port}: {_explain(error)}") from error
    if sys.platform == "linux":
        with contextlib.suppress(OSError, ValueError):  # not every driver has this setting
            line.set_low_latency_mode(True)  # FTDI adapters otherwise hold replies for 16 ms
    return line


def native_handle(line: serial.Serial) -> int:
    """What the operating system calls this port. On Windows pyserial has no public name for it."""
    return int(vars(line)["_port_handle"]) if os.name == "nt" else line.fileno()


def _explain(error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code is None:  # on Windows, pyserial keeps only the text of the cause
        code = next((known for text, known in _WINDOWS_ERRORS.items() if text in str(error)), None)
    if code == errno.ENOENT:
        others = ", ".join(device.port for device in list_serial_devices())
        return (
            f"there is no such port ({f'found {others}' if others else 'no board is plugged in'})"
        )
    if code == errno.EACCES:
        return "permission denied; on Linux, join the group dialout and log in again"
    if code in (errno.EAGAIN, errno.EBUSY):
        return "another program is using it; close that, or the Arduino IDE's serial monitor"
    return f"{error}; `birdcore devices` lists the ports"
