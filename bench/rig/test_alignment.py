"""An hour of real song on a simulated recorder at 30 kHz, whose clock is 50 ppm fast."""

import time

import numpy as np
import pytest

from birdcore import OfflineRig, align, read_audio, replay
from birdcore.io.audio.source import write_wav
from support.neural import recorder

RATE_HZ, LATE_S = 44100, 12.3
EXPERIMENT = '[sync]\npulse_channel = 0\n[[bird]]\nname = "g402"\nonsets = {}'


@pytest.fixture(scope="module")
def hour(data_dir, tmp_path_factory):
    """Each bout comes about three times, so the song alone is ambiguous."""
    folder, rng = tmp_path_factory.mktemp("hour"), np.random.default_rng(0)
    bouts = [read_audio(file)[0] for file in sorted((data_dir / "zebra-G402").rglob("*.wav"))]
    audio, at = 2e-4 * rng.standard_normal(3600 * RATE_HZ, np.float32), 0
    while at + len(bout := bouts[rng.integers(len(bouts))]) < len(audio):
        audio[at : at + len(bout)] += bout
        at += len(bout) + round(rng.exponential(10) * RATE_HZ)
    (folder / "e.toml").write_text(EXPERIMENT)
    replay(folder / "e.toml", (audio, RATE_HZ), output=folder / "run")
    return folder, audio


def other_microphone(audio):
    """Its direct sound is no stronger than 150 ms of echo."""
    from scipy.signal import oaconvolve

    t = np.arange(round(0.15 * RATE_HZ)) / RATE_HZ
    echo = np.random.default_rng(1).standard_normal(len(t)) * 10 ** (-3 * t / 0.15) * (t > 0.001)
    response = echo / np.linalg.norm(echo) + (t == 0)
    return oaconvolve(audio, response.astype(np.float32))[: len(audio)]


@pytest.mark.parametrize("kind", ["pulses", "song", "song on another microphone"])
def test_an_hour(hour, figure, kind):
    folder, audio = hour
    if kind == "pulses":
        heard = OfflineRig(folder / "e.toml", rate_hz=RATE_HZ).process(audio)[1][:, 0]
    else:
        heard = audio if kind == "song" else other_microphone(audio)
    heard = recorder.rerecord(heard, RATE_HZ, late_s=LATE_S)
    write_wav(folder / "other.wav", recorder.without_dc(heard), recorder.RATE_HZ)
    began_s = time.perf_counter()
    found = align(folder / "run", folder / "other.wav")
    figure(f"align, {kind}: time", time.perf_counter() - began_s, "s")
    errors_s = found.events["other_time_s"] - found.events["time_s"] * (1 + 50e-6) - LATE_S
    figure(f"align, {kind}: placed, of {len(errors_s)}", 100 * np.isfinite(errors_s).mean(), "%")
    figure(f"align, {kind}: worst error", 1e3 * np.nanmax(np.abs(errors_s)), "ms", at_most=0.1)
    figure(f"align, {kind}: drift", found.drift_ppm, "ppm")
