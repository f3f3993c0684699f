"""The prosthesis through real PortAudio, on the ALSA file plugin."""

import csv
from pathlib import Path

import numpy as np

from birdcore.io.audio import read_audio
from birdcore.rig.prosthesis_run import run_prosthesis
from support.other_pressure import OtherBird
from support.virtual_audio import AlsaFiles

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
