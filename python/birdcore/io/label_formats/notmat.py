"""The ``.not.mat`` files of evsonganaly and Moove: times in milliseconds, one character a label."""

import io
import struct
import zlib
from typing import Any

import numpy as np

from birdcore.errors import InputError, warn
from birdcore.io.label_formats.segment import MAX_LABEL_BYTES, Segment, checked
from birdcore.io.text import PathLike, read_bytes, too_large

_VARIABLES = ("onsets", "offsets", "labels")
_HEADER_BYTES = 128
_COMPRESSED = 15
_WHAT = "label file"


def read_notmat(path: PathLike) -> list[Segment]:
    """Read a ``.not.mat``, saved in any MAT version."""
    data = read_bytes(path, what=_WHAT, max_bytes=MAX_LABEL_BYTES)
    try:
        variables = _load_hdf5(data, path) if b"MATLAB 7.3" in data[:20] else _load(data, path)
        if missing := [name for name in _VARIABLES if name not in variables]:
            raise InputError(
                f"{path}: has no {' or '.join(missing)}; a .not.mat has onsets, offsets and labels"
            )
        onsets_s, offsets_s = (
            (np.asarray(variables[name], dtype=np.float64).ravel() / 1000).tolist()
            for name in ("onsets", "offsets")
        )
        labels = _labels(variables["labels"], len(onsets_s))
    except InputError:
        raise
    except Exception as error:  # scipy and h5py raise a dozen kinds for a damaged file.
        raise InputError(
            f"{path}: not a .not.mat that can be read ({error}); save it again from MATLAB"
        ) from error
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


def _labels(value: Any, n_segments: int) -> list[str]:
    array = np.asarray(value)
    if array.dtype == object:  # A cell array, whose labels may be longer than a character.
        return ["".join(map(str, np.ravel(cell))) for cell in array.ravel()]
    if array.dtype.kind != "U":  # Character codes.
        return [chr(int(code)) for code in array.ravel()]
    rows = array.ravel().tolist()
    return [row.strip() for row in rows] if len(rows) == n_segments > 1 else list("".join(rows))


def _load(data: bytes, path: PathLike) -> dict[str, Any]:
    from scipy.io import loadmat

    _check_unpacked_size(data, path)
    return dict(loadmat(io.BytesIO(data), variable_names=_VARIABLES))


def _check_unpacked_size(data: bytes, path: PathLike) -> None:
    """Apply the size limit to compressed variables too, before scipy unpacks them."""
    tag = struct.Struct(">II" if data[126:_HEADER_BYTES] == b"MI" else "<II")
    position, room = _HEADER_BYTES, MAX_LABEL_BYTES
    while position + tag.size <= len(data):
        kind, n_bytes = tag.unpack_from(data, position)
        if not kind:
            return
        position += tag.size + n_bytes
        if kind == _COMPRESSED:
            packed = data[position - n_bytes : position]
            room -= len(zlib.decompressobj().decompress(packed, room + 1))
            if room < 0:
                raise too_large(path, f"{_WHAT}, once unpacked", MAX_LABEL_BYTES)


def _load_hdf5(data: bytes, path: PathLike) -> dict[str, Any]:
    import h5py

    variables = {}
    with h5py.File(io.BytesIO(data)) as file:
        for name in set(_VARIABLES) & set(file):
            dataset = file[name]
            if dataset.nbytes > MAX_LABEL_BYTES:
                raise too_large(path, f"{_WHAT}, once unpacked", MAX_LABEL_BYTES)
            # MATLAB stores an empty array as its dimensions, with this flag.
            variables[name] = [] if dataset.attrs.get("MATLAB_empty") else dataset[()]
    return variables
