"""What `birdcore live` shows: a table on a terminal, plain lines anywhere else."""

from __future__ import annotations

import contextlib
import logging
import logging.handlers
import queue
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from birdcore.rig.live.monitor import BirdStatus, RigStatus
from birdcore.rig.record.writer import logger

if TYPE_CHECKING:
    from birdcore.rig.live.rig import Rig

_REFRESH_S = 0.2
_BUSY_LINE_S = 10.0  # between plain status lines while events come
_IDLE_LINE_S = 600.0
_HEADINGS = ("bird", "level", "song", "target", "heard", "delivered", "catch", "found")
_METER_CELLS = 12
_METER_RANGE_DB = 60.0


def _print_plain(line: str) -> None:
    with contextlib.suppress(OSError):  # a closed pipe must not end an experiment
        print(line, file=sys.stderr, flush=True)


class Messages:
    """The rig's messages, queued so that a paused terminal holds up nothing but the display."""

    def __init__(self) -> None:
        self._records: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
        self.last_fault = ""

    @contextlib.contextmanager
    def collecting(self) -> Iterator[None]:
        """Collect for the length of a block, then print what is left."""
        handler, level = logging.handlers.QueueHandler(self._records), logger.level
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        try:
            yield
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)
            self.show()

    def show(self, write: Callable[[str], None] = _print_plain) -> None:
        """Write those that have come."""
        while not self._records.empty():
            record = self._records.get()
            when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(record.created))
            kind = "warning: " if record.levelno >= logging.WARNING else ""
            if kind:
                self.last_fault = f"{when[5:16]} {record.getMessage()}"
            write(f"{when} {kind}{record.getMessage()}")


def _meter(bird: BirdStatus) -> Text:
    n_lit = round(_METER_CELLS * min(1, max(0, 1 + bird.peak_db / _METER_RANGE_DB)))
    colour = "red" if bird.peak_db > -0.1 else "yellow" if bird.peak_db > -6 else "green"
    return Text.assemble(
        ("#" * n_lit, colour), ("." * (_METER_CELLS - n_lit), "dim"), f" {bird.peak_db:4.0f} dB"
    )


def render(status: RigStatus, n_lines: int = 24, last_fault: str = "") -> Group:
    """The state in at most `n_lines`. What is wrong comes first, and targets give way to it.

    Names are Text, so that brackets in them are not taken for markup.
    """
    priority = "real-time priority" if status.realtime else "ordinary priority"
    lines = [Text(f"{status.health}, {priority}", "bold red" if status.stalled else "")]
    if status.board:
        lines.append(Text(f"trigger box: {status.board}"))
    if clipped := [
        f"{b.name} ({b.n_clipped_samples})" for b in status.birds if b.n_clipped_samples
    ]:
        lines.append(Text(f"has clipped: {', '.join(clipped)}", "red"))
    if last_fault:
        lines.append(Text(f"last warning: {last_fault}", "yellow"))
    table = Table(box=None, pad_edge=False)
    for heading in _HEADINGS:
        is_text = heading in ("bird", "level", "target")
        table.add_column(heading, justify="left" if is_text else "right", no_wrap=True)
    rows = [row for bird in status.birds for row in _rows(bird)]
    n_shown = max(0, n_lines - len(lines) - 3)  # less a blank line, the headings and the last line
    for row in rows[:n_shown]:
        table.add_row(*row)
    more = f"{len(rows) - n_shown} more targets need a taller window. " * (len(rows) > n_shown)
    for line in lines:
        line.no_wrap, line.overflow = True, "ellipsis"
    return Group(Text(), *lines, table, Text(f"{more}Ctrl-C stops.", "dim"))


def _rows(bird: BirdStatus) -> Iterator[list[Text]]:
    first = [Text(bird.name), _meter(bird), Text(f"{bird.song_s:.0f} s")]
    if not bird.counts:
        yield first
    for target, n in bird.counts.items():
        n_found, n_sung = (bird.found or {}).get(target, (0, 0))
        yield [
            *first,
            Text(target),
            *(Text(str(n[kind])) for kind in ("heard", "delivered", "catch")),
            Text(f"{n_found}/{n_sung}" if n_sung else ""),
        ]
        first = [Text()] * 3


def show_until_stopped(rig: Rig, messages: Messages) -> None:
    """Keep the user informed until the rig stops."""
    console = Console(stderr=True)
    if console.is_terminal and not console.is_dumb_terminal:
        with (
            contextlib.suppress(OSError),  # the terminal has gone
            Live(
                console=console, auto_refresh=False, transient=True, redirect_stdout=False
            ) as live,
        ):
            while not rig.wait(_REFRESH_S):
                messages.show(lambda line: console.print(Text(line), soft_wrap=True))
                live.update(render(rig.status, console.height, messages.last_fault), refresh=True)
    shown_at, shown_counts = time.monotonic(), None
    while not rig.wait(_REFRESH_S):
        messages.show()
        status = rig.status
        counts = [(bird.counts, bird.song_s) for bird in status.birds]
        if time.monotonic() - shown_at > (_IDLE_LINE_S if counts == shown_counts else _BUSY_LINE_S):
            shown_at, shown_counts = time.monotonic(), counts
            _print_plain(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {status}")
