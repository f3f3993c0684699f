"""The conversation with a board over an open port: which sketch it runs, and setting its pins."""

import re
import threading
from collections.abc import Iterator, Mapping

import serial

from birdcore.devices.pin_use import PinUse
from birdcore.errors import InputError

TICK_S = 0.05  # the port's read time-out; waits are counted in these

_HELLO_VERSION = "1"  # Later boards say so too, and tell their own version only when asked.
_FLASH = "flash this birdcore's firmware/trigger_box onto the board"
_PROBE_TICKS = 40  # a bootloader that keeps hearing bytes may never start the sketch
_N_PROBES = 7  # the slowest boards need 12 s
_GARDNER_REPLIES = ("0", "1", "2", "3", "4")
_MAX_LINE = 64


class UnfitBoardError(InputError):
    """The board works, but cannot do what the experiment asks."""


class BoardLink:
    """Raises InputError for a board that cannot be used, and OSError when the port fails."""

    def __init__(self, line: serial.Serial, closing: threading.Event) -> None:
        self._line = line
        self._closing = closing
        self._unfinished = b""
        self.is_gardner = False

    def identify(self) -> None:
        """Waits for the board to boot. Our sketch answers "?" and "99", theirs only "99"."""
        n_gardner_replies = 0
        heard = ""
        for _ in range(_N_PROBES):
            self._line.write(b"?99")
            for reply in self.replies(_PROBE_TICKS):
                if reply.startswith("birdcore "):
                    self._check_version(reply)
                    return
                if reply not in _GARDNER_REPLIES:
                    heard = f" (it said {reply!r})"
                    continue
                # Ours too may give only this reply, if it finished booting in mid-question.
                n_gardner_replies += 1
                if n_gardner_replies == 2:
                    self.is_gardner = True
                    return
                self._line.write(b"?99")
        raise InputError(
            f"{self._line.port} does not answer as a trigger box{heard}; "
            "flash firmware/trigger_box onto the board"
        )

    def version(self) -> int:
        """Of our sketch. Version 1 ignores the question, and answers only the hello behind it."""
        self._line.write(b"V?")
        for reply in self.replies(_N_PROBES * _PROBE_TICKS):
            if found := re.fullmatch(r"protocol (\d+)", reply):
                return int(found[1])
            if reply.startswith("birdcore "):
                return 1
        raise InputError(f"{self._line.port} stopped answering")

    def set_up(self, pins: Mapping[int, PinUse]) -> None:
        """Makes the pins outputs, and low."""
        self._check_fitness(pins)
        for pin, use in pins.items():
            letter = chr(ord("a") + pin)
            width = "" if self.is_gardner else f"W{letter}{round(use.width_s * 1e6)}\n"
            train = f"T{letter}{round(use.period_s * 1e6)},{use.n_pulses}\n" if use.period_s else ""
            self._line.write(f"2{letter}00{letter}1{width}{train}".encode())
        if not self.is_gardner:
            self._line.write(b"?")
            if f"birdcore {_HELLO_VERSION} 1" not in self.replies(_N_PROBES * _PROBE_TICKS):
                raise InputError(f"{self._line.port} did not accept its pulse widths")

    def _check_fitness(self, pins: Mapping[int, PinUse]) -> None:
        port = self._line.port
        if any(use.period_s for use in pins.values()) and (self.is_gardner or self.version() < 2):
            raise UnfitBoardError(f"the sketch on {port} cannot time a pulse train; {_FLASH}")
        if self.is_gardner and any(use.is_cue for use in pins.values()):
            raise UnfitBoardError(
                f"the sketch on {port} would leave a cue on if the computer died; {_FLASH}"
            )

    def replies(self, n_ticks: int) -> Iterator[str]:
        """The lines that arrive in about this long.

        Reads are counted rather than seconds, so a computer that was suspended does not blame the
        board for the silence.
        """
        for _ in range(n_ticks):
            if self._closing.is_set():
                return
            self._unfinished += self._line.read_until(b"\n", _MAX_LINE)
            if self._unfinished.endswith(b"\n") or len(self._unfinished) >= _MAX_LINE:
                reply, self._unfinished = self._unfinished, b""
                yield reply.decode("ascii", "replace").strip()

    @staticmethod
    def says_it_was_reset(reply: str) -> bool:
        return reply == f"birdcore {_HELLO_VERSION} 0"

    def _check_version(self, reply: str) -> None:
        version = reply.split()[1]
        if version != _HELLO_VERSION:
            raise InputError(
                f"{self._line.port} speaks protocol {version!r} and this birdcore speaks 1 and 2; "
                "upgrade birdcore, or flash its firmware/trigger_box"
            )
