"""Progress on standard error: a bar on a terminal, and an occasional line in a log."""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_BAR_DELAY_S = 0.4  # Work that ends sooner never pays for importing rich.
_BAR_INTERVAL_S = 0.1
_FIRST_LINE_S = 5.0
_LINE_INTERVAL_S = 30.0
FOLLOWED = "BIRDCORE_FOLLOWED"
"""Set in the environment by a program that draws a bar of its own from the lines."""
_FOLLOWED_INTERVAL_S = 0.3


class _Meter:
    """Draws only when advanced: a drawing thread would make it unsafe to fork workers."""

    def __init__(self, description: str, total: float, as_bar: bool) -> None:
        self._description, self._total, self._as_bar = description, total, as_bar
        self._done = 0.0
        self._start_s = time.monotonic()
        first_s, self._interval_s = (
            (_BAR_DELAY_S, _BAR_INTERVAL_S) if as_bar else (_FIRST_LINE_S, _LINE_INTERVAL_S)
        )
        if FOLLOWED in os.environ:
            first_s, self._interval_s = 0.0, _FOLLOWED_INTERVAL_S
        self._due_s = self._start_s + first_s
        self._bar: Progress | None = None
        self._lock = threading.Lock()

    def advance(self, amount: float = 1) -> None:
        with self._lock:
            self._done += amount
            if (now_s := time.monotonic()) < self._due_s:
                return
            self._due_s = now_s + self._interval_s
            if self._as_bar:
                self._draw()
            else:
                fraction, elapsed_s = self._done / (self._total or 1), now_s - self._start_s
                print(f"{self._description}: {fraction:.0%} in {elapsed_s:.0f} s", file=sys.stderr)

    def _draw(self) -> None:
        if self._bar is None:
            from rich.console import Console
            from rich.markup import escape
            from rich.progress import Progress

            self._bar = Progress(
                console=Console(stderr=True, soft_wrap=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task(escape(self._description), total=self._total)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=self._done, refresh=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


@contextlib.contextmanager
def progress_bar(
    description: str, total: float, *, show: bool = True
) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with each amount of work done, out of ``total``."""
    if not show:
        yield lambda amount=1: None  # type: ignore[misc]
        return
    meter = _Meter(description, total, sys.stderr.isatty())
    try:
        yield meter.advance
    finally:
        meter.close()
