"""A second Python process, whose load or crash cannot touch the rig.

multiprocessing will not do: it would run a user's script again, and with it a second rig.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from typing import IO, Any, TypeVar

from birdcore.errors import BirdcoreError

_Result = TypeVar("_Result")
_NICENESS = 10


class HelperError(BirdcoreError):
    """The work failed, or its process died."""


class Helper:
    """Runs one function at a time. The process starts when it is needed, and again if it dies."""

    def __init__(self, *, low_priority: bool) -> None:
        self._low_priority = low_priority
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._is_closed = False

    def call(self, longest_s: float, function: Callable[..., _Result], *arguments: Any) -> _Result:
        """The function's result. It is given up after `longest_s`."""
        process = self._started()
        assert process.stdin is not None and process.stdout is not None
        timer = threading.Timer(longest_s, process.kill)
        timer.daemon = True
        timer.start()
        try:
            pickle.dump((function, arguments), process.stdin)
            process.stdin.flush()
            result: _Result
            failure, result = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            is_late = timer.finished.is_set()
            cause = self.stop()
            raise HelperError(f"it took over {longest_s:g} s" if is_late else cause) from None
        finally:
            timer.cancel()
        if failure:
            raise HelperError(failure)
        return result

    def stop(self) -> str:
        """End the process, which frees its memory, and say how it ended. Any thread may."""
        with self._lock:
            process, self._process = self._process, None
            if process is None:
                return "it was stopped"
            process.kill()
            status = process.wait()
            for pipe in filter(None, (process.stdin, process.stdout)):
                with contextlib.suppress(OSError):
                    pipe.close()
            with self._errors as errors:
                errors.seek(max(0, errors.seek(0, os.SEEK_END) - 500))
                said = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
            return f"its process ended with status {status}{f' ({said})' if said else ''}"

    def close(self) -> None:
        """Stop, and start no more."""
        self._is_closed = True
        self.stop()

    def _started(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._is_closed:
                raise HelperError("the rig is stopping")
            try:
                self._process = self._process or self._start()
            except OSError as error:
                raise HelperError(f"its process could not start ({error})") from None
            return self._process

    def _start(self) -> subprocess.Popen[bytes]:
        self._errors: IO[bytes] = tempfile.TemporaryFile()  # noqa: SIM115
        # In a group of its own, it does not get the terminal's Ctrl-C.
        options: dict[str, Any] = {"process_group": 0}
        if sys.platform == "win32":
            priority = subprocess.BELOW_NORMAL_PRIORITY_CLASS * self._low_priority
            options = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | priority}
        path = os.pathsep.join(filter(None, sys.path))
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            env={**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
            **options,
        )
        if self._low_priority and sys.platform != "win32":
            with contextlib.suppress(OSError):  # The rig's own priority may be lower still.
                os.setpriority(os.PRIO_PROCESS, process.pid, _NICENESS)
        return process


def _serve() -> None:
    """Do what the parent asks, and end with it even if it is killed."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")
    jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(requests))
        finally:
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        function, arguments = jobs.get()
        try:
            answer = "", function(*arguments)
        except Exception as error:
            answer = str(error) if isinstance(error, BirdcoreError) else repr(error), None
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
