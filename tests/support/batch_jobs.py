"""Small jobs for testing the batch runner. Worker processes import this module."""

import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from birdcore import InputError
from birdcore.batch.runner import Batch

RATE_HZ = 8000


@dataclass(frozen=True)
class Clicks:
    """Reports every sample above a level. The folder ``control`` lets a test watch and steer it.

    Starting on NAME adds a line to ``started``. A file NAME.ACTION there makes the job, after its
    first block, ``fail``, be ``interrupted``, ``crash``, or ``wait`` until the file goes.
    """

    level: float = 0.5
    control: Path | None = None

    def __call__(self, source):
        name = Path(source.name).stem
        if self.control:
            with (self.control / "started").open("a") as log:
                log.write(f"{name} {os.getpid()}\n")
        start = 0
        for block in source.blocks(1000):
            samples = start + np.flatnonzero(block > self.level)
            yield {"sample": samples, "time_s": samples / source.rate_hz}
            start += len(block)
            if self.control:
                self._obey(name)

    def _obey(self, name):
        if (self.control / f"{name}.fail").exists():
            raise InputError("told to fail")
        if (self.control / f"{name}.interrupted").exists():
            raise KeyboardInterrupt
        if (self.control / f"{name}.crash").exists():
            os._exit(1)
        while (self.control / f"{name}.wait").exists():
            time.sleep(0.02)


def clicks_batch(**settings):
    return Batch("clicks", Clicks(**settings), {"sample": "d", "time_s": ".6f"})


def write_clicks(folder, n_files):
    """Write half-second files with clicks at known samples, and return the table they must give."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = ["file,channel,sample,time_s\n"]
    for index in range(n_files):
        path, samples = folder / f"{index:02d}.wav", [10 + index, 2500 + index]
        audio = np.zeros(RATE_HZ // 2)
        audio[samples] = 0.9
        soundfile.write(path, audio, RATE_HZ)
        lines += [f"{path},0,{sample},{sample / RATE_HZ:.6f}\n" for sample in samples]
    return "".join(lines)


def started(control):
    """The recordings that jobs have started on, each with its process."""
    log = control / "started"
    lines = log.read_text().splitlines() if log.exists() else []
    return [(name, int(process)) for name, process in map(str.split, lines)]


def wait_until(condition, timeout_s=120):
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "timed out"
        time.sleep(0.02)
    return value


def child_environment():
    """Lets another Python process import what this one can."""
    return {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
