"""An output that nothing names is silent: another bird's speaker may be on it."""

from pathlib import Path

import numpy as np
import pytest

from birdcore.io.audio.source import write_wav
from support.hardware.piped_rig import POLITE
from support.hardware.virtual_audio import AlsaFiles
from support.voice.other_pressure import OtherBird
from support.whistles import RATE_HZ, whistles, write_experiment

PROSTHESIS = Path(__file__).parents[1] / "fixtures/prosthesis-v1.json"


def sounding(card):
    output = card.output()
    assert output.shape[1] >= 4
    return np.flatnonzero(output.any(axis=0)).tolist()


@pytest.mark.parametrize(("noise", "pulse"), [(0, None), (None, 2), (2, 1), (4, 0)])
def test_the_rig_sounds_only_where_its_rules_say(tmp_path, noise, pulse):
    rules = ['target = "a"\nactions = ["noise"]'] * (noise is not None)
    rules += [f'target = "b"\nactions = ["pulse"]\npulse_channel = {pulse}'] * (pulse is not None)
    speaker = f"speaker_channel = {noise or 0}"
    path = write_experiment(tmp_path, "\n[[bird.rule]]\n".join(rules), top=POLITE, bird=speaker)
    card = AlsaFiles(tmp_path, whistles("a b"), four_outputs=True)
    result = card.birdcore("live", path, "-o", tmp_path / "run", "--duration", "1s")
    assert result.returncode == 0, result.stderr
    assert sounding(card) == sorted({noise, pulse} - {None})


@pytest.mark.parametrize("speaker", [0, 2])
def test_the_prosthesis_sings_from_one_output(tmp_path, speaker):
    pressure = np.repeat(OtherBird(20).muted(n_bouts=1, n_calls=0).read()[0], 48)
    card = AlsaFiles(tmp_path, pressure, four_outputs=True)
    options = ("--output-channel", speaker, "--duration", f"{len(pressure) / 48_000}s")
    result = card.birdcore("prosthesis", "run", PROSTHESIS, "-o", tmp_path / "run", *options)
    assert result.returncode == 0, result.stderr
    assert sounding(card) == [speaker]


def test_latency_plays_from_its_two_outputs(tmp_path):
    signal = np.zeros((RATE_HZ, 2), np.float32)
    signal[:, 0], signal[[10_000, 30_000], 1] = 0.25, 1
    write_wav(tmp_path / "signal.wav", signal, RATE_HZ)
    card = AlsaFiles(tmp_path, np.zeros((3 * RATE_HZ, 2)), four_outputs=True)
    card.birdcore("latency", tmp_path / "signal.wav")
    assert sounding(card) == [0, 1]
