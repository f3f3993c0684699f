from functools import cache

import pytest

from birdcore import train
from birdcore.io.recordings import find_recordings


@pytest.fixture(scope="session")
def trained(data_dir):
    """trained("zebra-G402", "bcd", seed) is trained once on train/, or on its first files."""

    @cache
    def get(bird, syllables, seed, n_files=None):
        recordings = find_recordings(data_dir / bird / "train")[:n_files]
        return train(recordings, [f"{name}+30ms" for name in syllables], seed=seed)

    return get
