"""Sound cards for real PortAudio with no hardware: the ALSA file plugin and a JACK dummy server.

PortAudio lists its devices once, so whatever uses them runs in a subprocess with their `env`.
"""

import ctypes.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

PATIENCE_S = 120  # only a failing test waits this long


def _need_portaudio():
    if sys.platform != "linux" or not ctypes.util.find_library("portaudio"):
        pytest.skip("needs Linux with PortAudio (libportaudio2)")


class VirtualCard:
    device: str
    env: dict

    def start(self, *arguments, within=()):
        """Starts Python with these arguments; its messages are on `.stderr`."""
        command = [*within, sys.executable, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(command, env=self.env, text=True, **pipes)

    def python(self, *arguments):
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(
            command, env=self.env, text=True, capture_output=True, timeout=PATIENCE_S, check=False
        )

    def birdcore(self, *arguments):
        """Runs a command to its end, with --device added."""
        return self.python("-m", "birdcore", *arguments, "--device", self.device)


class AlsaFiles(VirtualCard):
    """Input comes from `audio`, as fast as it is taken, and does not end: give a duration.

    With no audio, the input is a named pipe at `input_path`, and stalls while that is empty.
    With `four_outputs` it opens no fewer than that, like many real cards, and six at most,
    of 16 bits.
    """

    device = "filerig"

    def __init__(self, folder, audio=None, *, four_outputs=False):
        _need_portaudio()
        self.folder = Path(folder) / "alsa"
        self.folder.mkdir()
        self.input_path = self.folder / "in.raw"
        if audio is None:
            os.mkfifo(self.input_path)
        else:
            np.asarray(audio, np.float32).tofile(self.input_path)
        # The file gets what PortAudio hands over; vdownmix behind it only sets the channel count.
        behind = "{ type vdownmix; slave.pcm null }" if four_outputs else "null"
        if four_outputs and not any(Path("/usr/lib").glob("*/alsa-lib/*_vdownmix.so")):
            pytest.skip("needs libasound2-plugins")
        (self.folder / ".asoundrc").write_text(
            f"pcm.{self.device} {{ type asym; hint.show on\n"
            f'  capture.pcm {{ type file; slave.pcm null; format raw; file "/dev/null"\n'
            f'                 infile "{self.input_path}" }}\n'
            f"  playback.pcm {{ type file; slave.pcm {behind}; format raw\n"
            f'                  file "{self.folder}/out-%c-%b.raw" }} }}\n'
        )
        self.env = {
            **os.environ,
            "HOME": str(self.folder),
            "JACK_NO_START_SERVER": "1",
            "JACK_DEFAULT_SERVER": f"none{os.getpid()}",
        }

    def output(self):
        """What was played, as (n_samples, n_channels)."""
        path = max(self.folder.glob("out-*.raw"), key=lambda path: path.stat().st_size)
        n_channels, n_bits = map(int, path.stem.split("-")[1:])
        samples = np.fromfile(path, {16: np.int16, 32: np.float32}[n_bits])
        return samples[: len(samples) // n_channels * n_channels].reshape(-1, n_channels)


class JackServer(VirtualCard):
    """Paced like a real card. It waits for late clients, so load costs time but no samples."""

    device = "system"

    def __init__(self, folder, rate_hz=44100, block_samples=32):
        _need_portaudio()
        if not shutil.which("jackd") or not Path("/usr/include/jack/jack.h").exists():
            pytest.skip("needs jackd2 and libjack-jackd2-dev")
        self.folder = Path(folder) / "jack"
        self.folder.mkdir()
        name = f"birdcore{os.getpid()}"
        self.env = {
            **os.environ,
            "HOME": str(self.folder),
            "JACK_DEFAULT_SERVER": name,
            "JACK_NO_AUDIO_RESERVATION": "1",
            "JACK_NO_START_SERVER": "1",
        }
        command = f"jackd -n {name} -R -P 70 -S -t 10000 -d dummy -r {rate_hz} -p {block_samples}"
        with (self.folder / "jackd.log").open("w") as log:
            self.process = subprocess.Popen(command.split(), env=self.env, stdout=log, stderr=log)

    def __enter__(self):
        try:
            waiting = ["jack_wait", "-w", "-t", str(PATIENCE_S)]
            subprocess.run(waiting, env=self.env, check=True, capture_output=True)
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(30)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def play(self, audio):
        """Plays into the running stream's first input; returns its first output, aligned."""
        player, source, sink = (self.folder / name for name in ("player", "in.raw", "out.raw"))
        if not player.exists():
            code = Path(__file__).with_name("jack_player.c")
            subprocess.run(["cc", "-O1", code, "-o", player, "-ljack"], check=True)
        np.asarray(audio, np.float32).tofile(source)
        subprocess.run([player, source, sink], env=self.env, check=True, timeout=PATIENCE_S)
        return np.fromfile(sink, np.float32)
