import pytest

from birdcore import SyntheticFinch
from birdcore.motifs.example import load_example


@pytest.fixture(scope="session")
def bouts():
    """18 motifs at tempos within 8%, between introductory notes and calls, and no song at all."""
    bird = SyntheticFinch(seed=3)
    return [bird.bout(3, tempo=t) for t in (1, 0.92, 1.08, 0.96, 1.04, 1)] + [bird.bout(0)]


@pytest.fixture(scope="session")
def recordings(bouts):
    return [bout.recording(f"bout {index}") for index, bout in enumerate(bouts)]


@pytest.fixture(scope="session")
def span(bouts):
    """The first motif."""
    labels = bouts[0].labels
    return {"from_s": labels.onsets_of("a")[0], "to_s": labels.offset_s[labels.label.index("e")]}


@pytest.fixture(scope="session")
def example(recordings, span):
    return load_example(recordings[0], **span)


@pytest.fixture(scope="session")
def folder(bouts, tmp_path_factory):
    """The bouts as 0.wav, 1.wav and so on, in a folder whose name is markup and mathtext."""
    path = tmp_path_factory.mktemp("song") / "it's <b>$x^$ & é"
    path.mkdir()
    for index, bout in enumerate(bouts):
        bout.save(path / f"{index}.wav")
        (path / f"{index}.csv").unlink()
    return path
