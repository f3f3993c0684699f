"""Plain arrays from MAT files, level 5 and v7.3, within a limit on their unpacked size.

Level 5 is read here rather than by scipy, which cannot tell a variable's size before unpacking it
and can crash the process on a damaged file. Objects and structs are skipped unread.
"""

import math
import struct
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import InputError
from birdcore.io.paths import PathLike, local_path
from birdcore.io.text import too_large, unreadable

#: Text; texts, from a cell array or a matrix's rows; numbers in MATLAB's shape; or anything else.
Variable: TypeAlias = str | list[str] | NDArray[np.floating[Any]] | None

_HEADER_BYTES = 128
_CHUNK_BYTES = 1 << 20
_MAX_VARIABLES = 10_000
_MAX_FIELD_BYTES = 4096  # Of a name or a shape.
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL_CLASS = 1
_CHAR_CLASS, _NUMBER_CLASSES, _OPAQUE_CLASS, _COMPLEX_FLAG = 4, range(6, 16), 17, 0x800
_STORED_AS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_STORED_AS |= {13: "u8", 17: "u2", 18: "u4"}


def is_matfile(path: PathLike) -> bool:
    """Whether the file begins as MAT files do. A pipe is not looked into."""
    try:
        return local_path(path).is_file() and _first_bytes(path).startswith(b"MATLAB")
    except OSError:
        return False


def _first_bytes(path: PathLike) -> bytes:
    with local_path(path).open("rb") as file:
        return file.read(_HEADER_BYTES)


@dataclass
class _Allowance:
    """Hands out arrays until the limit is reached."""

    path: PathLike
    what: str
    max_bytes: int
    dtype: type[np.floating[Any]]
    n_bytes: int = 0

    def empty(self, n_values: int) -> NDArray[np.floating[Any]]:
        self.n_bytes += n_values * np.dtype(self.dtype).itemsize
        if self.n_bytes > self.max_bytes:
            raise too_large(self.path, f"{self.what}, once unpacked", self.max_bytes)
        return np.empty(n_values, self.dtype)


def read_variables(
    path: PathLike,
    names: Collection[str],
    *,
    what: str,
    max_bytes: int,
    dtype: type[np.floating[Any]] = np.float64,
) -> dict[str, Variable]:
    """Return those of ``names`` that the file has. ``what`` names the kind of file in messages."""
    allowance = _Allowance(path, what, max_bytes, dtype)
    try:
        header = _first_bytes(path)
    except OSError as error:
        raise unreadable(path, error) from error
    if header[126:] not in (b"IM", b"MI") and not header.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: not a MAT file of level 5 or v7.3; save it with save -v7")
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            if header.startswith(b"MATLAB 7.3"):
                return _read_hdf5(path, names, allowance)
            return _read_level5(path, "<" if header[126:] == b"IM" else ">", names, allowance)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # h5py alone raises half a dozen kinds.
        raise InputError(
            f"{path}: damaged or truncated ({error}); copy it again, or save it again from MATLAB"
        ) from error


class _Element:
    """The bytes of one variable, unpacked as they are asked for."""

    def __init__(self, file: BinaryIO, n_bytes: int, order: str, *, packed: bool) -> None:
        self.order = order
        self.padding = 0  # Unread after the last values; some writers omit the very last.
        self._file, self._n_left = file, n_bytes
        self._inflater = zlib.decompressobj() if packed else None

    def _stored(self, n_bytes: int) -> bytes:
        data = self._file.read(min(n_bytes, self._n_left))
        self._n_left -= len(data)
        return data

    def read(self, n_bytes: int) -> bytes:
        data = self._stored(n_bytes) if self._inflater is None else b""
        while self._inflater is not None and len(data) < n_bytes and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._stored(1 << 16)
            piece = self._inflater.decompress(packed, n_bytes - len(data))
            if not piece and not packed:
                break
            data += piece
        if len(data) < n_bytes:
            raise ValueError("a variable ends early")
        return data

    def verify(self) -> None:
        """Read on to the checksum that follows the padding of a packed variable."""
        if self._inflater is not None:
            self._inflater.decompress(self._inflater.unconsumed_tail + self._stored(1 << 16), 16)
            if not self._inflater.eof:
                raise ValueError("a variable is longer than its shape")

    def tag(self) -> tuple[int, int, int]:
        """The next field's type, its size and the padding after it."""
        (word,) = struct.unpack(f"{self.order}I", self.read(4))
        if word >> 16:  # Up to four bytes share a word with their size.
            return word & 0xFFFF, word >> 16, -(word >> 16) % 4
        (n_bytes,) = struct.unpack(f"{self.order}I", self.read(4))
        return word, n_bytes, -n_bytes % 8

    def small_field(self) -> bytes:
        _, n_bytes, padding = self.tag()
        if n_bytes > _MAX_FIELD_BYTES:
            raise ValueError("a variable's header is too long")
        return self.read(n_bytes + padding)[:n_bytes]


def _read_level5(
    path: PathLike, order: str, names: Collection[str], allowance: _Allowance
) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    position, size = _HEADER_BYTES, local_path(path).stat().st_size
    with local_path(path).open("rb") as file:
        for _ in range(_MAX_VARIABLES):
            if position + 8 > size:
                return variables
            file.seek(position)
            kind, n_bytes = struct.unpack(f"{order}II", file.read(8))
            position += 8 + n_bytes
            if position > size or kind not in (_MATRIX, _COMPRESSED):
                raise ValueError("a variable is cut short")
            element = _Element(file, n_bytes, order, packed=kind == _COMPRESSED)
            if kind == _COMPRESSED:
                element.tag()
            variables |= _read_variable(element, names, allowance)
    raise InputError(f"{path}: has more variables than the limit of {_MAX_VARIABLES:,}")


def _read_header(element: _Element) -> tuple[str, int | None, list[int]]:
    """An array's name, its class (None if it is complex) and its shape."""
    (flags,) = struct.unpack_from(f"{element.order}I", element.small_field())
    matlab_class = flags & 0xFF
    dimensions = b"" if matlab_class == _OPAQUE_CLASS else element.small_field()
    shape = np.frombuffer(dimensions, f"{element.order}u4").tolist()
    name = element.small_field().decode("latin-1")
    return name, None if flags & _COMPLEX_FLAG else matlab_class, shape


def _read_variable(
    element: _Element, names: Collection[str], allowance: _Allowance
) -> dict[str, Variable]:
    name, matlab_class, shape = _read_header(element)
    if name not in names:
        return {}
    value: Variable = None
    if matlab_class == _CELL_CLASS:
        value = _read_texts(element, math.prod(shape), allowance)
    elif matlab_class == _CHAR_CLASS:
        value = _text(_read_values(element, shape, allowance))
    elif matlab_class in _NUMBER_CLASSES:
        value = _read_values(element, shape, allowance)
    if value is not None:
        element.verify()
    return {name: value}


def _read_values(
    element: _Element, shape: list[int], allowance: _Allowance
) -> NDArray[np.floating[Any]]:
    values = allowance.empty(math.prod(shape))
    kind, n_bytes, padding = element.tag()
    if kind == _UTF8 and n_bytes <= 4 * values.size:
        values[:] = [ord(character) for character in element.read(n_bytes).decode()]
    else:
        # MATLAB stores doubles that are whole numbers in the smallest type that holds them.
        stored = np.dtype(element.order + _STORED_AS.get(kind, "u1"))
        if n_bytes != values.size * stored.itemsize or (n_bytes and kind not in _STORED_AS):
            raise ValueError("a variable does not match its shape")
        step = _CHUNK_BYTES // stored.itemsize
        for start in range(0, values.size, step):
            piece = values[start : start + step]
            piece[:] = np.frombuffer(element.read(piece.size * stored.itemsize), stored)
    element.padding = padding
    return values.reshape(shape[::-1]).T


def _read_texts(element: _Element, n_cells: int, allowance: _Allowance) -> list[str] | None:
    """A cell array, if every cell is text."""
    allowance.empty(8 * n_cells)  # What Python's strings cost beyond their characters.
    texts = []
    for _ in range(n_cells):
        element.read(element.padding)
        element.tag()
        _, matlab_class, shape = _read_header(element)
        if matlab_class != _CHAR_CLASS:
            return None
        texts.append("".join(_text(_read_values(element, shape, allowance))))
    return texts


def _text(codes: NDArray[np.floating[Any]]) -> str | list[str]:
    if codes.ndim != 2 or min(codes.shape) <= 1:
        return codes.astype("<u4").tobytes().decode("utf-32-le", "replace")
    return ["".join(_text(row)).strip() for row in codes]


def _read_hdf5(
    path: PathLike, names: Collection[str], allowance: _Allowance
) -> dict[str, Variable]:
    import h5py

    with local_path(path).open("rb") as stream, h5py.File(stream) as file:
        # Links to other files are not followed.
        own = [name for name in names if isinstance(file.get(name, getlink=True), h5py.HardLink)]
        return {name: _read_dataset(file[name], allowance) for name in own}


def _read_dataset(dataset: Any, allowance: _Allowance) -> Variable:
    if not hasattr(dataset, "dtype") or dataset.dtype.kind not in "fiu":
        return None
    if dataset.external or dataset.is_virtual or "MATLAB_object_decode" in dataset.attrs:
        return None
    if dataset.attrs.get("MATLAB_empty"):  # The data is then the shape.
        return allowance.empty(0).reshape(0, 0)
    if math.prod(dataset.chunks or ()) * dataset.dtype.itemsize > allowance.max_bytes:
        raise too_large(allowance.path, f"{allowance.what}, once unpacked", allowance.max_bytes)
    values = allowance.empty(math.prod(dataset.shape)).reshape(dataset.shape)
    if values.size:
        dataset.read_direct(values)
    if dataset.attrs.get("MATLAB_class") in (b"char", "char"):
        return _text(values.T)
    return values.T  # HDF5 lists MATLAB's dimensions backwards.
