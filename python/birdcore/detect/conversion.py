"""Detectors from and for the Gardner lab's programs."""

import dataclasses
import re
import warnings
from pathlib import Path
from typing import Literal, TypeAlias

from birdcore.detect.detector import Detector, DetectorLike, as_model
from birdcore.detect.model import DetectorModel
from birdcore.detect.parts import Step
from birdcore.errors import BirdcoreWarning, InputError, UsageError, warn
from birdcore.io.file_kinds import Kind
from birdcore.io.matfile import is_matfile
from birdcore.io.output import check_output, write_text
from birdcore.io.paths import PathLike
from birdcore.io.text import read_text

DetectorFormat: TypeAlias = Literal["birdcore", "swift"]


def convert(
    detector: DetectorLike,
    output: PathLike,
    *,
    format: DetectorFormat | None = None,
    add_z_score: bool = False,
) -> DetectorFormat:
    """Write a detector in birdcore's format or as text for the Swift program, and say which.

    Args:
        detector: birdcore's, or the lab's ``.mat`` or text of any generation.
        output: The text file to write.
        format: By default the lab's files become ``birdcore`` and birdcore's become ``swift``.
        add_z_score: Restore the first step, which the lab's converter leaves out by default.
    """
    if format not in (None, "birdcore", "swift"):
        raise UsageError(f"format is {format!r}; use birdcore or swift")
    check_output(output, Kind.DETECTOR)
    if Path(output).suffix.lower() == ".mat":
        raise UsageError(
            f"cannot write {output}: the lab's MATLAB programs need a network object that only "
            "MATLAB can make; write a .txt file, which the Swift program reads"
        )
    with warnings.catch_warnings():
        if add_z_score:
            warnings.filterwarnings("ignore", "(?s).*lacks the z-score step", BirdcoreWarning)
        name, model, is_ours = _open(detector, output)
    if add_z_score:
        model = _with_z_score(model, name)
    format = format or ("swift" if is_ours else "birdcore")
    write_text(
        output, _swift_text(model, name) if format == "swift" else model.to_text(), Kind.DETECTOR
    )
    return format


def _open(detector: DetectorLike, output: PathLike) -> tuple[str, DetectorModel, bool]:
    """Return what messages call the detector, its model, and whether it is birdcore's."""
    if isinstance(detector, Detector | DetectorModel):
        return "the detector", as_model(detector), True
    check_output(output, Kind.DETECTOR, [detector])
    if is_matfile(detector):
        return str(detector), DetectorModel.load(detector), False
    text = read_text(detector, what="detector file")
    is_ours = re.search(r"^[ \t]*formatVersion[ \t]*=", text, re.MULTILINE) is not None
    return str(detector), DetectorModel.from_text(text, name=str(detector)), is_ours


def _with_z_score(model: DetectorModel, name: str) -> DetectorModel:
    if model.convolutions:
        raise UsageError(f"{name} was trained without a z-score; leave out --add-z-score")
    if model.input_steps and not model.input_steps[0].function.startswith("map"):
        raise UsageError(
            f"{name} already begins with {model.input_steps[0].function}; leave out --add-z-score"
        )
    return dataclasses.replace(model, input_steps=(Step("normalizestd"), *model.input_steps))


def _swift_text(model: DetectorModel, name: str) -> str:
    spectrogram = model.spectrogram
    obstacles = {
        "convolutions": bool(model.convolutions),
        "ReLU units": any(layer.activation == "relu" for layer in model.layers),
        "log scaling": spectrogram.scaling == "log",  # The key exists, but Swift miscomputes it.
        "a floor under the logarithm": spectrogram.scaling != "linear"
        and spectrogram.magnitude_floor != 0,
        "triggers timed between frames": model.timing != "frame",
    }
    if found := [obstacle for obstacle, is_used in obstacles.items() if is_used]:
        raise InputError(
            f"{name}: the Swift program cannot run this detector, which uses {', '.join(found)}; "
            "train one for it with --recipe paper"
        )
    differences = {
        "its periodic window shifts the scores slightly": spectrogram.window == "symmetric",
        "it does not debounce, except with -d on its command line": any(
            target.debounce_s > 0 for target in model.targets
        ),
        f"its live app triggers only on the first target, {model.targets[0].name}": len(
            model.targets
        )
        > 1,
        "its db scaling is unreliable": spectrogram.scaling == "db",
    }
    if found := [difference for difference, applies in differences.items() if applies]:
        warn(f"the Swift program will differ from birdcore: {'; '.join(found)}")
    return model.to_text(lab_keys_only=True)
