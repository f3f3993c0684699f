"""The one way in which a result is written: whole or not at all, and never over someone's data."""

import contextlib
import filecmp
import os
import shutil
import tempfile
import time
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from birdcore.errors import InputError, UsageError, warn
from birdcore.io.file_kinds import (
    AUDIO_SUFFIXES,
    CHEAP_TO_REMAKE,
    Kind,
    belongs_to_run,
    is_laid_out_like,
    kind_of,
)
from birdcore.io.paths import PathLike, local_path

_STAMP_WINDOW_NS = 10_000_000
_STAMP_TICK_NS = 100  # what NTFS can store
_STAMPED_KINDS = (Kind.LABELS, Kind.RESULTS, Kind.TABLE)


def is_stream(path: Path) -> bool:
    """Whether the path is a pipe or a device, which cannot be replaced by renaming."""
    if path.parent == Path("/dev/fd") or path in (Path("/dev/stdout"), Path("/dev/stderr")):
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


def check_output(path: PathLike, kind: Kind, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse now what `atomic_path` would refuse after long work, and any of the inputs."""
    path = local_path(path)
    if _check_writable(path, inputs):
        _check_content(path, kind, None)


def check_outputs(
    *outputs: tuple[PathLike | None, Kind], inputs: Iterable[PathLike | None] = ()
) -> None:
    """`check_output` for each output that a command was given. No two may be one file."""
    inputs, seen = list(inputs), set()
    for path, kind in outputs:
        if path is not None:
            check_output(path, kind, inputs)
            if (real := local_path(path).resolve()) in seen and not is_stream(local_path(path)):
                raise UsageError(f"{path} is named for two outputs; give each its own file")
            seen.add(real)


@contextlib.contextmanager
def atomic_path(path: PathLike, kind: Kind, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that becomes ``path`` if the block succeeds.

    With ``overwrite``, the caller vouches that a table or label file of the user's may go.
    """
    path = local_path(path)
    streaming = not _check_writable(path, ())
    target = path if streaming else path.resolve()  # Write through a symbolic link.
    folder = Path(tempfile.gettempdir()) if streaming else target.parent
    temporary = folder / f".birdcore-{os.urandom(6).hex()}{target.suffix}"
    try:
        yield temporary
        if streaming:
            with temporary.open("rb") as source, target.open("ab") as sink:
                shutil.copyfileobj(source, sink)
        else:
            if kind in _STAMPED_KINDS:
                _stamp(temporary, kind)
            _check_content(path, kind, temporary, overwrite)
            _replace(temporary, target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        temporary.unlink(missing_ok=True)


def replace_whole(path: Path, data: bytes) -> None:
    """For a caller that has its own proof that what the file holds may go."""
    temporary = path.with_name(f".birdcore-{os.urandom(6).hex()}")
    try:
        temporary.write_bytes(data)
        _replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def _check_writable(path: Path, inputs: Iterable[PathLike | None]) -> bool:
    """Returns whether the path is an ordinary file, or will be."""
    try:
        if is_stream(path):
            return False
        if path.is_dir():
            raise UsageError(f"{path} is a folder; give the name of a file to write")
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from error
    if path.exists() and any(
        os.path.exists(each) and path.samefile(each)
        for each in map(local_path, filter(None, inputs))
    ):
        raise UsageError(f"{path} is also an input, and would be lost; write to another file")
    if not path.parent.is_dir():
        raise UsageError(f"cannot write {path}: there is no folder {path.parent}; create it first")
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise UsageError(f"cannot write {path}: permission denied; choose another place")
    return True


def _check_content(path: Path, kind: Kind, new: Path | None, overwrite: bool = False) -> None:
    """Refuse to replace data. Until the `new` file exists, what only it can settle passes."""
    real = path.resolve()
    if not real.exists():
        return
    found = Kind.RUN_RECORD
    if not belongs_to_run(real):
        if not real.stat().st_size or (found := kind_of(real)) is kind:
            return
        if _is_earlier_result(real, kind, new) or (overwrite and found is Kind.LAB_DATA):
            return
        if found is Kind.LAB_DATA and _is_earlier_result(real, Kind.RESULTS, None, sure=True):
            found = Kind.RESULTS
    if found not in (*CHEAP_TO_REMAKE, Kind.UNKNOWN) or _is_named_as_labels(real):
        advice = "pass overwrite=True" if kind is Kind.LABELS else "delete that one first"
        is_labels = found in (Kind.LABELS, Kind.LAB_DATA, Kind.UNKNOWN) and _is_named_as_labels(
            real
        )
        held = "a recording's labels" if is_labels else found.value
        raise UsageError(f"{path} holds {held}, and would be lost; write elsewhere, or {advice}")
    if new is not None:
        warn(f"replacing {path}, which held {found.value}")


def _is_named_as_labels(path: Path) -> bool:
    """Whether a recording beside it would take it for its labels, readable or not."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt", ".json"):
        return False
    endings = [case(suffix) for suffix in AUDIO_SUFFIXES for case in (str.lower, str.upper)]
    stem = str(path.with_suffix(""))
    return stem.endswith(tuple(endings)) or any(os.path.isfile(stem + each) for each in endings)


def _is_earlier_result(path: Path, kind: Kind, new: Path | None, *, sure: bool = False) -> bool:
    """Whether birdcore wrote a file whose format has no room to say so, and nobody has since."""
    if new is not None and filecmp.cmp(path, new, shallow=False):
        return True
    if kind is Kind.RESULTS and _first_line(path).startswith(b"file,channel,"):
        return _has_stamp(path, kind)
    if kind is Kind.TABLE:
        looks_so = new is None or _first_line(path) == _first_line(new)
    else:
        looks_so = is_laid_out_like(path, kind)
    if not looks_so or sure:
        return looks_so and _has_stamp(path, kind)
    if new is None:  # It may be a copy, which the new result will equal.
        return not any(_has_stamp(path, other) for other in _STAMPED_KINDS if other is not kind)
    return _has_stamp(path, kind) or not _has_stamp(new, kind)  # FAT keeps no stamps.


def _first_line(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.readline(1 << 16)


def _stamp_ns(path: Path, kind: Kind) -> int:
    checksum = zlib.crc32(f"{kind.name} {path.stat().st_size}".encode())
    return _STAMP_TICK_NS * (checksum % (_STAMP_WINDOW_NS // _STAMP_TICK_NS))


def _stamp(path: Path, kind: Kind) -> None:
    """Put a checksum in the last digits of the modification time, which any later save changes.

    An Audacity track looks the same whoever wrote it, and a second file would be litter.
    """
    window_ns = (time.time_ns() // _STAMP_WINDOW_NS - 1) * _STAMP_WINDOW_NS
    with contextlib.suppress(OSError):  # Some network drives refuse.
        os.utime(path, ns=(window_ns, window_ns + _stamp_ns(path, kind)))


def _has_stamp(path: Path, kind: Kind) -> bool:
    return path.stat().st_mtime_ns % _STAMP_WINDOW_NS == _stamp_ns(path, kind)


def _replace(temporary: Path, target: Path) -> None:
    # Without the sync, a power cut just after the rename can leave an empty file.
    with temporary.open("rb+") as file:
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, temporary)
    temporary.replace(target)


def encode(text: str) -> bytes:
    """Encode as UTF-8. Bytes of a file name that are not valid text become escapes."""
    try:
        return text.encode()
    except UnicodeEncodeError:
        return text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace").encode()


def write_text(path: PathLike, text: str, kind: Kind) -> None:
    """Write UTF-8 text with LF line ends, whole or not at all."""
    with atomic_path(path, kind) as temporary:
        temporary.write_bytes(encode(text))
