"""Passing events to a user's script, which may be slow, without holding up the log."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from birdcore.errors import warn
from birdcore.rig.events import RigEvent

_BACKLOG = 10_000


class EventFeed:
    """The latest events. A reader that falls further behind than the backlog is told so."""

    def __init__(self) -> None:
        self._events: deque[RigEvent] = deque(maxlen=_BACKLOG)
        self._n_published = 0
        self._n_read = {"loop": 0, "callback": 0}
        self._ended = False
        self._changed = threading.Condition()

    def publish(self, events: list[RigEvent]) -> None:
        """Add events, without waiting for any reader."""
        with self._changed:
            self._events.extend(events)
            self._n_published += len(events)
            self._changed.notify_all()

    def end(self) -> None:
        """Let readers finish."""
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def follow(self, reader: str = "loop") -> Iterator[RigEvent]:
        """Yield each event once, going on from where this reader left off."""
        while True:
            with self._changed:
                while (n_new := self._n_published - self._n_read[reader]) == 0:
                    if self._ended:
                        return
                    self._changed.wait(0.2)  # a wait without an end ignores Ctrl-C on Windows
                n_missed = max(0, n_new - len(self._events))
                event = self._events[n_missed - n_new]
                self._n_read[reader] += n_missed + 1
            if n_missed:
                warn(f"this script fell behind and skipped {n_missed} events; events.csv has them")
            yield event

    @contextmanager
    def calling(
        self,
        on_event: Callable[[RigEvent], object],
        report: Callable[[str], None],
        stop: Callable[[], None],
    ) -> Iterator[None]:
        """Call `on_event` on another thread. A failure is reported; an exit stops the rig."""

        def serve() -> None:
            last_failure = ""
            for event in self.follow("callback"):
                try:
                    on_event(event)
                except Exception as error:
                    if last_failure != (last_failure := repr(error)):
                        report(f"on_event failed with {last_failure}; the rig goes on")
                except BaseException as error:  # as from sys.exit()
                    report(f"on_event raised {error!r}, so the rig stops")
                    stop()
                    return

        thread = threading.Thread(target=serve, name="rig events", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self.end()
            thread.join()
