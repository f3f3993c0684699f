"""A running audio stream that notices when its device stalls or vanishes, and reopens it."""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from birdcore.devices import sound_card
from birdcore.devices.sound_card import Route, SoundCard
from birdcore.errors import BirdcoreError, InputError, warn

if TYPE_CHECKING:
    from birdcore._core.stream import AudioProcessor

STALL_S = 2.0
"""A device that delivers nothing for this long has stalled."""
RETRY_S = 1.0
CHECK_EVERY_S = 0.1
CLOSE_TIMEOUT_S = 3.0

# Streams that would not close, with their processors: the callback may yet be called.
_abandoned: list[object] = []


class AudioStream:
    """Runs a processor on a sound card, from construction until `close`.

    Loop over `watch` meanwhile. `report` receives a line for each fault and recovery.
    """

    def __init__(
        self,
        processor: AudioProcessor,
        route: Route,
        *,
        block_samples: int = 0,
        latency_s: float | None = None,
        report: Callable[[str], None] = warn,
    ) -> None:
        self.route = route
        self.stalled = False
        self._processor = processor
        self._block_samples, self._latency_s = block_samples, latency_s
        self._report = report
        self._closer: threading.Thread | None = None
        self._closed: bool | None = None
        with sound_card.portaudio_lock:
            if not {route.input, route.output} <= {None, *sound_card.list_sound_cards()}:
                self._find_devices_again()  # another stream's recovery has renumbered them
            self._open()
        self._n_seen = processor.n_samples
        latencies_s = self._stream.latency if route.output else (self._stream.latency, 0.0)
        self.input_latency_s: float = latencies_s[0]
        self.output_latency_s: float = latencies_s[1]

    def _find_devices_again(self) -> None:
        output = self.route.output and _find_again(self.route.output)
        self.route = replace(self.route, input=_find_again(self.route.input), output=output)

    def _open(self) -> None:
        self._stream: Any = sound_card.open_native_stream(
            self.route,
            self._processor.address,
            block_samples=self._block_samples,
            latency_s=self._latency_s,
        )
        self._closer, self._last_refusal = None, ""
        self._progress_at = self._checked_at = time.monotonic()

    def watch(self, should_stop: Callable[[], bool]) -> Iterator[None]:
        """Yield after each check, until the processor has finished or it is time to stop."""
        while not should_stop():
            self.check()
            yield
            if self._processor.finished:
                return
            time.sleep(CHECK_EVERY_S)

    def check(self) -> None:
        """Notice a stall and try to recover. Raises InputError if the device cannot come back."""
        now, name = time.monotonic(), self.route.input.name
        if now - self._checked_at > STALL_S / 2:  # this process was suspended, not the device
            self._progress_at += now - self._checked_at - STALL_S / 2
        self._checked_at = now
        n_samples = self._processor.n_samples
        if n_samples != self._n_seen:
            self._n_seen, self._progress_at = n_samples, now
            if self.stalled and self._closer is None:
                self.stalled = False
                self._report(f"{name} is delivering audio again")
        elif now - self._progress_at > STALL_S and not self._processor.finished:
            if not self.stalled:
                self.stalled = True
                self._report(f"{name} has stopped delivering audio; waiting for it to come back")
            self._recover()

    def _recover(self) -> None:
        if self.route.input.is_jack:  # a paused server goes on by itself; a dead one is final
            if not sound_card.is_running(self._stream):
                raise InputError("the JACK server has gone; start it, then start the rig again")
            return
        if not self._close_stream(timeout_s=0.1):
            return
        self._processor.interrupt()
        caveat = ""
        try:
            with sound_card.portaudio_lock:
                if sound_card.rescan():
                    self._find_devices_again()
                else:
                    caveat = ", under its old number only, since another rig runs in this process"
                self._n_seen = self._processor.n_samples
                self._open()
        except BirdcoreError as error:
            if str(error) != self._last_refusal:
                self._last_refusal = str(error)
                self._report(f"{error}; trying again every second{caveat}")
            self._progress_at = time.monotonic() - STALL_S + RETRY_S

    def _close_stream(self, timeout_s: float) -> bool:
        """Close on another thread, because a dead driver may never return."""

        def close(stream: Any, drain: bool) -> None:
            if drain:
                stream.stop()
            stream.close()

        if self._closer is None:
            arguments = (self._stream, not self.stalled)
            self._closer = threading.Thread(target=close, args=arguments, daemon=True)
            self._closer.start()
        self._closer.join(timeout_s)
        return not self._closer.is_alive()

    def close(self) -> bool:
        """Stop the stream, within a few seconds whatever the device does. False if it hangs."""
        if self._closed is None:
            server_lost = self.route.input.is_jack and self.stalled
            self._closed = not server_lost and self._close_stream(CLOSE_TIMEOUT_S)
            if not self._closed:
                _abandoned.append((self._stream, self._processor))
                sound_card.abandon_portaudio()
        return self._closed

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _find_again(lost: SoundCard) -> SoundCard:
    """The same card after a rescan. ALSA may have renumbered it; a twin is never taken for it."""
    cards = [
        card
        for card in sound_card.list_sound_cards()
        if (card.host_api, card.n_inputs, card.n_outputs)
        == (lost.host_api, lost.n_inputs, lost.n_outputs)
    ]
    number = re.compile(r"\(hw:\d+,")
    matches = [card for card in cards if card.name == lost.name] or [
        card for card in cards if number.sub("", card.name) == number.sub("", lost.name)
    ]
    if len(matches) != 1:
        raise InputError(f"{lost.name} is not connected")
    return matches[0]
