import shutil

import pytest

from birdcore import Labels, write_labels
from birdcore.io.audio.source import write_wav
from support.gui.session import Server
from support.whistles import RATE_HZ, whistles, write_experiment


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """One server for a whole file of tests, and its folder."""
    folder = tmp_path_factory.mktemp("served") / "lab"
    folder.mkdir()
    with Server(folder) as server:
        yield server, folder


@pytest.fixture
def lab(served):
    """That folder, emptied but for two labelled songs, a detector and an experiment."""
    server, folder = served
    shutil.rmtree(folder)
    (folder / "w1").mkdir(parents=True)
    for name, song in {"one": "abcab", "two": "bca"}.items():
        write_wav(folder / f"w1/{name}.wav", whistles(song), RATE_HZ)
        onsets_s = [0.2 * (n + 1) for n in range(len(song))]
        write_labels(
            folder / f"w1/{name}.csv", Labels(onsets_s, [t + 0.08 for t in onsets_s], song)
        )
    write_experiment(folder)
    return server, folder
