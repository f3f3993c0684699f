"""What every batch command promises, checked on each of them."""

from pathlib import Path

import numpy as np
import pytest

from birdcore import SyntheticFinch, read_labels
from birdcore.batch.checkpoint import Checkpoint
from birdcore.io.audio.source import write_wav

DETECTOR = Path(__file__).parents[2] / "fixtures/detector-v1.txt"
COMMANDS = ["detect", "pitch", "onsets", "motifs"]


@pytest.fixture(scope="module")
def commands(tmp_path_factory):
    """Each command's arguments, for three stereo songs and a broken file."""
    folder, bird = tmp_path_factory.mktemp("songs"), SyntheticFinch(seed=0)
    for index in range(3):
        bout = bird.bout(n_motifs=2)
        write_wav(folder / f"{index}.wav", np.c_[bout.audio, bout.audio], bout.rate_hz)
    (folder / "1 broken.wav").touch()
    from_s, to_s = bout.labels.onsets_of("a")[0], bout.labels.onsets_of("e")[0]
    example = ["--example", folder / "2.wav", "--from", f"{from_s}s", "--to", f"{to_s}s"]
    options = {"detect": [DETECTOR], "motifs": example}
    return {name: [name, *options.get(name, []), folder] for name in COMMANDS}


@pytest.mark.parametrize("name", COMMANDS)
def test_order_channels_broken_files_and_resuming(cli, commands, name, tmp_path, monkeypatch):
    whole = cli(*commands[name], "--channel", "all", "--jobs", 3)
    assert whole.status == 1 and "1 broken.wav: the file is empty" in whole.stderr
    rows = [line.split(",") for line in whole.stdout.splitlines()[1:]]
    places = [(Path(row[0]).stem, row[1]) for row in rows]
    assert places == sorted(places) and len(set(places)) == 6

    save, saved = Checkpoint.add, []

    def interrupt_the_third(checkpoint, key, result):
        saved.append(key)
        if len(saved) == 3:
            raise KeyboardInterrupt
        save(checkpoint, key, result)

    monkeypatch.setattr(Checkpoint, "add", interrupt_the_third)
    arguments = [*commands[name], "--channel", "all", "-o", tmp_path / "out.csv"]
    assert cli(*arguments).status == 130
    assert not (tmp_path / "out.csv").exists()
    assert "resuming: 2 of 7" in cli(*arguments).stderr
    assert len(saved) == 3 + 4
    assert (tmp_path / "out.csv").read_text() == whole.stdout


@pytest.mark.parametrize("name", ["detect", "onsets", "motifs"])
def test_events_can_be_written_as_labels(cli, commands, name, tmp_path):
    cli(*commands[name], "--format", "audacity", "-o", tmp_path)
    cli(*commands[name], "--format", "raven", "-o", tmp_path)
    track = read_labels(tmp_path / f"0.{name}.txt")
    assert len(track) >= 2
    assert track == read_labels(tmp_path / f"0.{name}.selections.txt")
