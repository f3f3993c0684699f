"""Long work, run as the birdcore command itself in a process that outlives the server."""

from __future__ import annotations

import contextlib
import os
import re
import secrets
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from birdcore.detect.target_suggestion import shell_line
from birdcore.errors import UsageError
from birdcore.gui.folder import Folder
from birdcore.progress import FOLLOWED

_PROGRESS = re.compile(r"(.+): (\d+)% in \d+ s")
_TAIL_BYTES = 1 << 16


def command_line(words: list[str]) -> str:
    """What a user would type in the folder."""
    return shell_line(["birdcore", *words])


@dataclass(eq=False)
class Job:
    """Its standard output and error go to files, which a lost server cannot close on it."""

    kind: str
    subject: str
    command: str
    process: subprocess.Popen[bytes]
    output: Path
    messages: Path
    state: str = "running"
    is_cancelled: bool = False


class Jobs:
    """Those of this server, by their id."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._jobs: dict[str, Job] = {}
        self._lock = threading.Lock()

    def start(
        self,
        kind: str,
        subject: str,
        words: list[str],
        keep: Callable[[Path], object] | None = None,
    ) -> dict[str, Any]:
        """Run `birdcore WORDS`. At its end `keep` gets the standard output, if there is any."""
        with self._lock:
            for job in self._jobs.values():
                if (job.kind, job.subject, job.state) == (kind, subject, "running"):
                    raise UsageError(f"that is under way already: {job.command}")
            name = secrets.token_hex(6)
            output, messages = (self._folder.own(f"job-{name}.{end}") for end in ("out", "log"))
            with output.open("xb") as stdout, messages.open("xb") as stderr:
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", "birdcore", *words],  # -P: no import from here
                    cwd=self._folder.path,
                    env=os.environ
                    | {"PYTHONUTF8": "1"}
                    | ({} if kind == "rig" else {FOLLOWED: "1"}),
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
            job = self._jobs[name] = Job(
                kind, subject, command_line(words), process, output, messages
            )
        threading.Thread(target=self._follow, args=(job, keep), daemon=True).start()
        return self.describe(name)

    def _follow(self, job: Job, keep: Callable[[Path], object] | None) -> None:
        status = job.process.wait()
        with contextlib.suppress(OSError):
            if keep and not job.is_cancelled and job.output.stat().st_size:
                keep(job.output)
            job.output.unlink(missing_ok=True)
        is_done = status == 0 or (job.kind == "rig" and status == 130)  # A replay was stopped.
        job.state = "cancelled" if job.is_cancelled else "done" if is_done else "failed"

    def describe(self, name: str) -> dict[str, Any]:
        """Its state, how far it is, and what it has said."""
        job, stage, share, lines = self._find(name), "", None, []
        state = job.state
        with contextlib.suppress(OSError), job.messages.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
            for line in self._folder.shorten(file.read().decode(errors="replace")).splitlines():
                if found := _PROGRESS.fullmatch(line):
                    stage, share = found[1], int(found[2]) / 100
                else:
                    lines.append(line)
        if state == "failed" and (job.process.returncode or 0) < 0:
            lines.append(f"error: signal {-job.process.returncode} ended it; was memory short?")
        about = {"id": name, "kind": job.kind, "subject": job.subject, "command": job.command}
        return about | {"state": state, "stage": stage, "share": share, "lines": lines[-40:]}

    def all(self) -> list[dict[str, Any]]:
        """The latest of each kind, and any other that is running."""
        jobs = dict(self._jobs)
        latest = {job.kind: name for name, job in jobs.items()}.values()
        return [
            self.describe(n) for n, job in jobs.items() if n in latest or job.state == "running"
        ]

    def cancel(self, name: str) -> None:
        """Outputs appear whole or not at all, so nothing is left half written."""
        if (job := self._find(name)).process.poll() is None:
            job.is_cancelled = True
            with contextlib.suppress(ProcessLookupError):
                job.process.kill() if sys.platform == "win32" else os.killpg(
                    job.process.pid, signal.SIGTERM
                )

    def _find(self, name: str) -> Job:
        if name not in self._jobs:
            raise UsageError("this server did not start that job; reload the page")
        return self._jobs[name]
