"""`birdcore live` on a virtual card, fed by the test."""

import os
import select
import shutil
import subprocess
from pathlib import Path

import pytest

from support.hardware.simulated_board import wait_until
from support.hardware.virtual_audio import AlsaFiles
from support.whistles import read_events

# The plugin is unpaced: at real-time priority it would take a whole core from everything else.
POLITE = "[audio]\nrealtime = false\n"


class PipedRig:
    """A running rig whose microphone is a pipe, so that the test decides when audio comes."""

    def __init__(self, folder):
        self.card, self.run, self.process = AlsaFiles(folder), folder / "run", None
        self.pipe = os.open(self.card.input_path, os.O_RDWR)

    def start(self, path, *options, disk_mb=None):
        """With `disk_mb`, the run lies on a file system of that size, which goes with the rig."""
        within = ()
        if disk_mb:
            self.run.mkdir()
            mount = f'mount -t tmpfs -o size={disk_mb}m disk "$0" && exec "$@"'
            within = ("unshare", "--map-root-user", "--mount", "sh", "-c", mount, self.run)
            if not shutil.which("unshare") or subprocess.call([*within, "true"]):
                pytest.skip("needs leave to mount a tmpfs in a private namespace (unshare)")
        n_starts = self.log().count("listening")
        options += ("-o", self.run, "--device", self.card.device, "--block", 256)
        self.process = self.card.start("-m", "birdcore", "live", path, *options, within=within)
        if disk_mb:
            self.run = Path(f"/proc/{self.process.pid}/root{self.run}")
        wait_until(lambda: self.log().count("listening") > n_starts)
        return self

    def log(self):
        assert not (self.process and self.process.poll()), self.process.stderr.read()
        return (self.run / "rig.log").read_text() if (self.run / "rig.log").exists() else ""

    def events(self):
        return read_events(self.run)

    def _has_room(self):
        return select.select([], [self.pipe], [], 0)[1]

    def sing(self, audio):
        # Whole blocks only: the plugin takes a short read for the end of its file.
        for block in audio[: len(audio) // 1024 * 1024].reshape(-1, 1024):
            wait_until(self._has_room)
            os.write(self.pipe, block.tobytes())

    def hum_until(self, words):
        def hum():
            if self._has_room():
                os.write(self.pipe, bytes(4096))
            return words in self.log()

        wait_until(hum)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.communicate()
            self.process = None
