import pytest

from birdcore import SyntheticFinch


@pytest.fixture(scope="session")
def songs():
    """Eight labelled bouts of the synthetic finch."""
    bird = SyntheticFinch(seed=11)
    return [bird.bout(3).recording(f"bout{k}") for k in range(8)]
