"""The ``.not.mat`` files of evsonganaly and Moove: times in milliseconds, one character a label."""

import numpy as np

from birdcore.errors import InputError, warn
from birdcore.io.labels.segment import MAX_LABEL_BYTES, Segment, checked
from birdcore.io.matfile import Variable, read_variables
from birdcore.io.paths import PathLike
from birdcore.io.text import check_size

_VARIABLES = ("onsets", "offsets", "labels")


def read_notmat(path: PathLike) -> list[Segment]:
    """Read a ``.not.mat``, of level 5 or v7.3."""
    check_size(path, "label file", MAX_LABEL_BYTES)
    variables = read_variables(path, _VARIABLES, what="label file", max_bytes=MAX_LABEL_BYTES)
    if missing := [name for name in _VARIABLES if variables.get(name) is None]:
        raise InputError(
            f"{path}: has no {' or '.join(missing)}; a .not.mat has onsets, offsets and labels"
        )
    onsets_s, offsets_s = (_seconds(variables[name], path) for name in ("onsets", "offsets"))
    labels = _labels(variables["labels"], path)
    if not len(onsets_s) == len(offsets_s) == len(labels):
        raise InputError(
            f"{path}: {len(onsets_s)} onsets, {len(offsets_s)} offsets and {len(labels)} labels; "
            "there must be one of each for every segment"
        )
    for index, onset_s in enumerate(onsets_s):
        if offsets_s[index] < onset_s:  # evsonganaly lets a boundary be dragged past the other.
            warn(f"{path}: segment {index + 1} ends before it begins; using only its onset")
            offsets_s[index] = onset_s
    return [
        checked(Segment(*fields), f"{path}, segment {number}")
        for number, fields in enumerate(zip(onsets_s, offsets_s, labels, strict=True), start=1)
    ]


def _seconds(milliseconds: Variable, path: PathLike) -> list[float]:
    if not isinstance(milliseconds, np.ndarray):
        raise InputError(f"{path}: onsets and offsets must be numbers, in milliseconds")
    return [float(value) / 1000 for value in milliseconds.ravel()]


def _labels(value: Variable, path: PathLike) -> list[str]:
    """One character each, or their codes; those of a cell array may be longer."""
    if not isinstance(value, np.ndarray):
        return list(value or ())
    if not np.all((value >= 0) & (value < 0xD800)):
        raise InputError(f"{path}: labels must be characters, one for each segment")
    return [chr(int(code)) for code in value.ravel()]
