"""Output files that appear whole or not at all."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from birdcore.errors import InputError, UsageError
from birdcore.io.text import PathLike


def is_stream(path: Path) -> bool:
    """Whether the path is a pipe or a device, which cannot be replaced by renaming."""
    if path.parent == Path("/dev/fd") or path in (Path("/dev/stdout"), Path("/dev/stderr")):
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


def check_output(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse a path that cannot be written, or is one of the inputs. Call this before long work."""
    path = Path(path)
    try:
        if is_stream(path):
            return
        if path.is_dir():
            raise UsageError(f"{path} is a folder; give the name of a file to write")
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from error
    if path.exists() and any(
        each and os.path.exists(each) and path.samefile(each) for each in inputs
    ):
        raise UsageError(f"{path} is also an input, and would be lost; write to another file")
    if not path.parent.is_dir():
        raise UsageError(f"cannot write {path}: there is no folder {path.parent}; create it first")
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise UsageError(f"cannot write {path}: permission denied; choose another place")


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that becomes ``path`` if the block succeeds."""
    check_output(path)
    streaming = is_stream(Path(path))
    target = Path(path) if streaming else Path(path).resolve()  # Write through a symbolic link.
    folder = Path(tempfile.gettempdir()) if streaming else target.parent
    temporary = folder / f".birdcore-{os.urandom(6).hex()}{target.suffix}"
    try:
        yield temporary
        if streaming:
            with temporary.open("rb") as source, target.open("ab") as sink:
                shutil.copyfileobj(source, sink)
        else:
            _replace(temporary, target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        temporary.unlink(missing_ok=True)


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


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text with LF line ends, whole or not at all."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(encode(text))
