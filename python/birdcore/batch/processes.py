"""Worker processes on this machine, which never outlive the command that started them."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from birdcore.batch.task import Item

_MAX_WINDOWS_WORKERS = 61

_fractions_read: Any = None
"""In a worker, the array that it shares with its parent."""


def share_progress(item: Item, fraction: float) -> None:
    """In a worker, let the parent see how much of a recording has been read."""
    _fractions_read[item.index] = fraction


class Processes:
    """Makes pools of workers for one batch, and watches their progress."""

    def __init__(self, n_items: int) -> None:
        self._fractions_read = multiprocessing.RawArray("d", n_items)

    def partly_read(self) -> list[tuple[int, float]]:
        """Return the index of each recording in hand, and the fraction of it that has been read."""
        fractions = np.array(self._fractions_read)
        return [(int(i), fractions[i]) for i in np.flatnonzero((fractions > 0) & (fractions < 1))]

    @contextlib.contextmanager
    def pool(self, n_workers: int) -> Iterator[ProcessPoolExecutor]:
        """Yield a pool whose workers are killed at once if the block is interrupted."""
        # Forking starts a worker in milliseconds, but is safe only with no other threads at work.
        alone = threading.active_count() == 1 and "jax" not in sys.modules
        method = "fork" if sys.platform == "linux" and alone else "spawn"
        if sys.platform == "win32":
            n_workers = min(n_workers, _MAX_WINDOWS_WORKERS)
        others = set(multiprocessing.active_children())
        with ProcessPoolExecutor(
            n_workers, multiprocessing.get_context(method), _prepare_worker, (self._fractions_read,)
        ) as pool:
            try:
                yield pool
            except BaseException:
                for worker in set(multiprocessing.active_children()) - others:
                    worker.kill()
                raise


def _prepare_worker(fractions_read: Any) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    global _fractions_read
    _fractions_read = fractions_read
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow_parent, daemon=True).start()


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
