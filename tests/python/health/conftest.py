import pytest

from birdcore import SyntheticFinch


@pytest.fixture(scope="session")
def bouts():
    """Twelve of three motifs each, which the demo's detector has never heard."""
    bird = SyntheticFinch(seed=5)
    return [bird.bout(3) for _ in range(12)]


@pytest.fixture(scope="session")
def detector(demo_folder):
    return demo_folder / "detector.txt"
