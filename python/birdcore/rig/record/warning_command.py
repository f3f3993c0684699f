"""Running the experiment's command on a warning, so that a lab can send itself a message."""

from __future__ import annotations

import subprocess
import threading
from collections.abc import Callable
from pathlib import Path

_APART_S = 60.0  # Warnings that come sooner wait, and share one message.
_LONGEST_S = 30.0
_MOST_CHARACTERS = 4000


class WarningCommand:
    """The message is the command's last argument. `report` hears of a failure."""

    def __init__(self, report: Callable[[str], None]) -> None:
        self._report = report
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None
        self._waiting: list[str] = []
        self._n_left_out = 0
        self._command: tuple[str, ...] = ()
        self._folder: Path | None = None

    def send(self, command: tuple[str, ...], folder: Path | None, text: str) -> None:
        """Have the command run in that folder. Any thread may call it, and none waits."""
        with self._lock:
            self._command, self._folder = command, folder
            if sum(map(len, self._waiting)) < _MOST_CHARACTERS:
                self._waiting.append(text[:_MOST_CHARACTERS].replace("\0", ""))
            else:
                self._n_left_out += 1
            if self._thread is None:
                self._thread = threading.Thread(target=self._serve, name="warnings", daemon=True)
                self._thread.start()

    def close(self) -> None:
        """Send what waits."""
        self._closing.set()
        if thread := self._thread:
            thread.join()

    def _serve(self) -> None:
        while True:
            with self._lock:
                lines, self._waiting = self._waiting, []
                if not lines:
                    self._thread = None
                    return
                lines += [f"and {self._n_left_out} more, in rig.log"] * bool(self._n_left_out)
                self._n_left_out = 0
            # The first word keeps a message from being read as an option.
            self._run([*self._command, "birdcore: " + "\n".join(lines)])
            self._closing.wait(_APART_S)

    def _run(self, arguments: list[str]) -> None:
        try:
            done = subprocess.run(
                arguments,
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                timeout=_LONGEST_S,
            )
        except subprocess.TimeoutExpired:
            cause = f"it was stopped after {_LONGEST_S:g} s"
        except (OSError, ValueError) as error:
            cause = str(error)
        else:
            if done.returncode == 0:
                return
            said = " ".join(done.stderr[-300:].decode(errors="replace").split())
            cause = f"exit status {done.returncode}{f' ({said})' if said else ''}"
        self._report(f"the warning command, {arguments[0]}, failed: {cause}")
