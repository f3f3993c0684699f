"""The trigger box, kept connected for as long as an experiment runs."""

import threading
from collections.abc import Callable, Mapping
from typing import NamedTuple, Self

from birdcore._core.board import SerialWriter
from birdcore.devices.box_protocol import TICK_S, BoardLink, UnfitBoardError
from birdcore.devices.pin_use import PinUse
from birdcore.devices.serial_ports import native_handle, only_arduino, open_port
from birdcore.errors import InputError, UsageError, warn

_FIRST_WAIT_S = 15.0
_RETRY_S = 0.5
_PING_TICKS = 20
_MAX_UNANSWERED_PINGS = 4
_GARDNER = "the Gardner lab's sketch, whose pulses are timed by the computer"


class BoardStatus(NamedTuple):
    connected: bool
    description: str
    n_sent: int
    n_dropped: int
    last_delay_s: float  # from the decision until the operating system had the trigger
    max_delay_s: float


class TriggerBoard:
    """A context manager. The audio thread posts to `writer`; a thread of ours minds the port.

    A board that is absent, slow or unplugged never raises: `on_message` hears of it, on that
    thread, and triggers are dropped until the board is back. So is any trigger that has waited
    longer than `max_age_s`, since late feedback is worse than none. Only a board that is there at
    the start, and cannot do what is asked, is an error. A pin may be given just its pulse's width.
    """

    def __init__(
        self,
        port: str,
        pins: Mapping[int, PinUse | float],
        *,
        on_message: Callable[[str], None] = warn,
        max_age_s: float = 0.01,
    ) -> None:
        if not pins:
            raise UsageError(f"the board on {port} has nothing to do; give a trigger a pin")
        self._pins = {n: use if isinstance(use, PinUse) else PinUse(use) for n, use in pins.items()}
        self.writer = SerialWriter({n: use.width_s for n, use in self._pins.items()}, max_age_s)
        self._port = port
        self._refusal: UnfitBoardError | None = None
        self._has_started = False
        self._on_message = on_message
        self._description = "not connected"
        self._n_drops_reported = 0
        self._tried = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch_port, name="trigger board", daemon=True)

    def __enter__(self) -> Self:
        """Waits for the board to boot, so that the first triggers are not lost."""
        self._thread.start()
        try:
            if not self._tried.wait(_FIRST_WAIT_S):
                self._on_message(f"trigger box: still waiting for {self._port}; no TTL until then")
            self._has_started = True
            if self._refusal:
                raise self._refusal
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        """Stop the audio first. What was posted is sent, and every pin ends low."""
        self._closing.set()
        self._thread.join()
        self._report_drops()

    @property
    def status(self) -> BoardStatus:
        return BoardStatus(self.writer.connected(), self._description, *self.writer.counts())

    def _watch_port(self) -> None:
        while not self._closing.is_set():
            try:
                self._connect_and_watch()
            except InputError as error:
                if isinstance(error, UnfitBoardError) and not self._has_started:
                    self._refusal = error
                    self._tried.set()
                    self._closing.wait(_RETRY_S)
                    continue
                self._describe(f"{error}. No TTL goes out; trying again")
            except Exception as error:  # an unplugged port raises OSError, termios.error and more
                self._describe(f"lost {self._port} ({error}). No TTL goes out; trying again")
            self._closing.wait(_RETRY_S)

    def _connect_and_watch(self) -> None:
        port = only_arduino() if self._port == "auto" else self._port
        with open_port(port, read_timeout_s=TICK_S) as line:
            link = BoardLink(line, self._closing)
            link.identify()
            link.set_up(self._pins)
            self.writer.attach(native_handle(line), link.is_gardner)
            try:
                note = f", which runs {_GARDNER}" if link.is_gardner else ""
                self._describe(f"connected to {port}{note}")
                self._watch(link, port)
            except BaseException:
                self.writer.detach()
                line.reset_output_buffer()  # closing a port would otherwise deliver it, late
                raise
            self.writer.detach()

    def _watch(self, link: BoardLink, port: str) -> None:
        """Returns on closing, and raises if the board is lost."""
        n_unanswered = 0
        while not self._closing.is_set():
            self._report_drops()
            if not self.writer.connected():
                raise InputError(f"{port} stopped taking triggers")
            if n_unanswered > _MAX_UNANSWERED_PINGS:
                raise InputError(f"{port} stopped answering")
            self.writer.ping()
            n_unanswered += 1
            for reply in link.replies(_PING_TICKS):
                n_unanswered = 0
                if link.says_it_was_reset(reply):
                    raise InputError(f"the board on {port} was reset")

    def _describe(self, description: str) -> None:
        """Announces a change of state, once."""
        if description != self._description and not self._closing.is_set():
            self._description = description
            self._on_message(f"trigger box: {description}")
        self._tried.set()

    def _report_drops(self) -> None:
        n_new = self.status.n_dropped - self._n_drops_reported
        if n_new:
            self._n_drops_reported += n_new
            self._on_message(f"trigger box: {n_new} trigger(s) could not go out in time: dropped")


def describe_board(port: str) -> str:
    """Says which sketch a board runs, changing no pin. InputError if it is not a trigger box."""
    port = only_arduino() if port == "auto" else port
    with open_port(port, read_timeout_s=TICK_S) as line:
        link = BoardLink(line, threading.Event())
        link.identify()
        if link.is_gardner:
            return f"{port} runs {_GARDNER}"
        return f"{port} runs birdcore's trigger box (protocol {link.version()})"
