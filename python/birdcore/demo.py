"""The whole path from song to a tested detector, on a bird that needs no recordings."""

from pathlib import Path

from birdcore.detect.evaluation.evaluate import evaluate
from birdcore.detect.evaluation.results import Evaluation
from birdcore.detect.training.train import train
from birdcore.errors import UsageError
from birdcore.io.file_kinds import Kind
from birdcore.io.output import write_text
from birdcore.io.paths import PathLike, local_path
from birdcore.report.demo import write_demo_page
from birdcore.syrinx.finch import SyntheticFinch

FOLDER = "birdcore-demo"
TARGET = "c+30ms"

_N_TRAIN_BOUTS, _N_TEST_BOUTS = 16, 12
_ABOUT = "about.txt"
_CONTENTS = {
    "train": "bouts of a synthetic zebra finch, with exact labels",
    "test": "other bouts, which training never heard",
    "gestures.csv": "the motor gestures of one more bout, for birdcore synth",
    "detector.txt": f"a detector for {TARGET}, 30 ms into the harmonic stack",
    "report.html": "its accuracy on test, to look at and listen to",
}
_FIRST_LINE = "Written by birdcore demo, which replaces these files when it runs again.\n"
_FIRST_LINE_OF_0_1 = _FIRST_LINE.replace("replaces", "overwrites")


def run_demo(output: PathLike = FOLDER, *, seed: int = 0, progress: bool = False) -> Evaluation:
    """Make a synthetic bird, train a detector, and return its accuracy on unseen bouts.

    The folder gets `train/`, `test/`, `gestures.csv`, `detector.txt` and `report.html`.
    """
    bird, folder = SyntheticFinch(seed=seed), local_path(output)
    _claim(folder)
    train_files = bird.write(folder / "train", _N_TRAIN_BOUTS)
    test_files = bird.write(folder / "test", _N_TEST_BOUTS)
    bird.bout(1).gestures.save(folder / "gestures.csv")

    detector = train(train_files, [TARGET], seed=seed, progress=progress)
    detector.save(folder / "detector.txt")
    evaluation = evaluate(folder / "detector.txt", test_files)
    write_demo_page(evaluation, detector, test_files[0], folder / "report.html")
    return evaluation


def _claim(folder: Path) -> None:
    """Refuse to overwrite anything that an earlier demo did not write."""
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} is a file; give a folder for the demo")
    about = folder / _ABOUT
    first_line = about.read_text("latin-1").partition("\n")[0] + "\n" if about.is_file() else ""
    taken = [name for name in (*_CONTENTS, _ABOUT) if (folder / name).exists()]
    if taken and first_line not in (_FIRST_LINE, _FIRST_LINE_OF_0_1):
        raise UsageError(f"{folder} already holds {taken[0]}; give the demo a new folder (-o)")
    if first_line == _FIRST_LINE_OF_0_1:  # whose bouts do not say that they are synthetic
        for name, n_bouts in (("train", _N_TRAIN_BOUTS), ("test", _N_TEST_BOUTS)):
            for number in range(1, n_bouts + 1):
                (folder / name / f"bout{number:03d}.wav").unlink(missing_ok=True)
    folder.mkdir(parents=True, exist_ok=True)
    lines = (f"{name:<14}{meaning}\n" for name, meaning in _CONTENTS.items())
    write_text(about, _FIRST_LINE + "\n" + "".join(lines), Kind.NOTE)
