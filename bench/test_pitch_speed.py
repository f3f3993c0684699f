"""Speed and memory of pitch tracking."""

import subprocess
import sys
import time

import numpy as np
import soundfile

from birdcore import PitchMeter, track_pitch
from peers import pitch_peers
from support import pitch_set

AUDIO = np.concatenate([pitch_set.make(kind, 101)[0][:88_200] for kind in pitch_set.KINDS]).astype(
    np.float32
)
RATE_HZ = pitch_set.RATE


def test_auto_against_the_peers(race, figure):
    """The peers are timed without the filter and gates that they get for accuracy."""
    seconds = race(
        {
            "auto": lambda: track_pitch(AUDIO, RATE_HZ),
            "aubio": lambda: pitch_peers.aubio_yinfast(AUDIO, RATE_HZ),
            "Praat": lambda: pitch_peers.praat(AUDIO, RATE_HZ),
            "librosa": lambda: pitch_peers.librosa_yin(AUDIO, RATE_HZ),
        },
        rounds=5,
    )
    figure("pitch: auto, times real time", len(AUDIO) / RATE_HZ / seconds["auto"], "x")
    for peer, bar in {"aubio": 2, "Praat": 15, "librosa": None}.items():
        figure(f"pitch: speed of auto / {peer}", seconds[peer] / seconds["auto"], "x", at_least=bar)


def test_the_cost_of_a_live_estimate(figure):
    meter, seconds = PitchMeter(RATE_HZ), []
    for block in np.split(AUDIO[:128_000], 2000):
        meter.process(block)
        start = time.perf_counter()
        meter.pitch_hz()
        seconds.append(time.perf_counter() - start)
    figure("pitch: one estimate of the meter, median", 1e6 * np.median(seconds), "us")
    figure("pitch: one estimate of the meter, p99", 1e6 * np.percentile(seconds, 99), "us")


PEAK_MEMORY = """
import atexit, sys
from birdcore.cli.app import main
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
main(sys.argv[1:])
"""


def test_memory_does_not_grow_with_the_file(tmp_path, figure):
    peaks = []
    for n_repeats in (20, 200):  # 2 and 20 minutes
        with soundfile.SoundFile(tmp_path / "long.wav", "w", RATE_HZ, 1, "PCM_16") as file:
            for _ in range(n_repeats):
                file.write(AUDIO)
        command = [sys.executable, "-c", PEAK_MEMORY, "pitch", "long.wav", "-o", "pitch.csv"]
        peaks.append(int(subprocess.check_output(command, cwd=tmp_path)))
    figure("pitch: peak memory, 20 minutes / 2 minutes", peaks[1] / peaks[0], "x", at_most=1.1)
