"""The prosthesis through real PortAudio, on the ALSA file plugin."""

import csv
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile

from birdcore import read_audio, run_prosthesis
from support.hardware.simulated_board import wait_until
from support.hardware.virtual_audio import AlsaFiles
from support.voice.other_pressure import OtherBird

STORED = Path(__file__).parents[1] / "fixtures" / "prosthesis-v1.json"  # of OtherBird(20)


def test_a_sound_card_gives_the_sound_and_events_of_a_replay(tmp_path):
    recording = OtherBird(20).muted(n_bouts=3, n_calls=4, interrupted=0.5)
    pressure = np.repeat(recording.read()[0], 48)
    replayed = run_prosthesis(STORED, tmp_path / "replay", replay=(pressure, 48_000))
    sound, _ = read_audio(next((tmp_path / "replay").glob("*.wav")))
    assert list(replayed["event"]) == ["start", "stop"] * recording.labels.counts()["motif"]

    card = AlsaFiles(tmp_path, np.column_stack([np.zeros_like(pressure), pressure]))
    options = ["--channel", 1, "--block", 32, "--duration", f"{len(pressure) / 48_000}s"]
    result = card.birdcore("prosthesis", "run", STORED, *options, "-o", tmp_path / "live")
    assert result.returncode == 0, result.stderr

    played = np.trim_zeros(card.output()[:, 0])  # the driver puts some silence first
    assert sound.any() and np.array_equal(played, np.trim_zeros(sound))
    with (tmp_path / "live" / "events.csv").open() as file:
        live = [(float(row["time_s"]), row["event"]) for row in csv.DictReader(file)]
    assert live == list(zip(replayed["time_s"], replayed["event"], strict=True))
    saved = run_prosthesis(STORED, replay=tmp_path / "live")  # finds pressure.wav
    assert np.array_equal(saved["time_s"], replayed["time_s"])


def n_declared_bytes(wav):
    header = wav.read_bytes()[:100].partition(b"data")[2]
    return struct.unpack_from("<I", header)[0] if header else 0


def test_the_saved_pressure_survives_a_kill(tmp_path):
    card, saved = AlsaFiles(tmp_path, np.full(48_000, 0.25)), tmp_path / "run/pressure.wav"
    options = ("-o", saved.parent, "--device", card.device)
    process = card.start("-m", "birdcore", "prosthesis", "run", STORED, *options)
    try:
        wait_until(lambda: saved.exists() and n_declared_bytes(saved) > 400)
    finally:
        process.kill()
        process.communicate()
    assert soundfile.read(saved)[0][:100] == pytest.approx(0.25)
