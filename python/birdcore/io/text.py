"""Text files in whatever encoding an editor or a spreadsheet chose."""

import codecs
import os

from birdcore.errors import InputError, warn
from birdcore.io.paths import PathLike, local_path

MEGABYTE = 1 << 20
MAX_TEXT_BYTES = 64 * MEGABYTE

_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or zip archive; save it as CSV or plain text",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV or plain text",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"{\\rtf": "rich text; save it as plain text",
    b"ooBinaryFile": "a binary Praat file; in Praat, choose Save as text file",
}


def libsndfile_name(path: PathLike) -> str | bytes:
    """A path as soundfile needs it, which by itself fails on a name that is not valid UTF-8."""
    return os.fspath(path) if os.name == "nt" else os.fsencode(path)


def unreadable(path: PathLike, error: OSError) -> InputError:
    """Return the error for a file that the operating system would not give us."""
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: no such file; check the name and the folder")
    if os.path.isdir(local_path(path)) and not isinstance(error, PermissionError):
        return InputError(f"{path}: this is a folder; give one file")
    return InputError(f"{path}: cannot be read: {error.strerror or error}")


def too_large(path: PathLike, what: str, max_bytes: int) -> InputError:
    """Return the error for a file past its size limit."""
    limit = f"{max_bytes / MEGABYTE:g} MB" if max_bytes >= MEGABYTE else f"{max_bytes >> 10} kB"
    return InputError(
        f"{path}: too large for this kind of file ({what}; the limit is {limit}); "
        "check that it is the right file"
    )


def check_size(path: PathLike, what: str, max_bytes: int) -> None:
    """Refuse a file that is missing or larger than ``max_bytes``, without reading it."""
    try:
        size = local_path(path).stat().st_size
    except OSError as error:
        raise unreadable(path, error) from error
    if size > max_bytes:
        raise too_large(path, what, max_bytes)


def read_bytes(path: PathLike, *, what: str, max_bytes: int) -> bytes:
    """Read a whole file or pipe of at most ``max_bytes``."""
    check_size(path, what, max_bytes)
    data = bytearray()
    try:
        with local_path(path).open("rb") as file:
            while len(data) <= max_bytes and (piece := file.read(MEGABYTE)):
                data += piece
    except OSError as error:
        raise unreadable(path, error) from error
    if len(data) > max_bytes:
        raise too_large(path, what, max_bytes)
    return bytes(data)


def read_text(path: PathLike, *, what: str = "text file", max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Return a file's text with LF line ends. ``what`` names the kind of file in messages."""
    data = read_bytes(path, what=what, max_bytes=max_bytes)
    refuse_other_formats(data, path)
    text = _decode(data, path).rstrip("\x1a")  # DOS marked the end of a file with Ctrl-Z.
    if "\0" in text:
        raise InputError(f"{path}: holds binary data where text was expected ({what})")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def refuse_other_formats(data: bytes, path: PathLike) -> None:
    """Say what to do with a workbook or the like, given its first bytes."""
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{path}: this is {kind}")


def marked_encoding(data: bytes) -> str | None:
    """The encoding that the first bytes give away, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: digits and separators leave every other byte zero.
    head = data[:1024]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(data: bytes, path: PathLike) -> str:
    encoding = marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path}: begins as {encoding.upper()} but byte {error.start} is not; "
                "save it again as UTF-8"
            ) from error
        line = data.count(b"\n", 0, error.start) + 1
    text = data.decode("utf-8", "replace")
    n_bad = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) >= 3 * n_bad:
        warn(f"{path}, line {line}: a byte that is not UTF-8 was read as \ufffd; retype that text")
        return text
    if b"\0" not in data:
        # Nothing in a file tells one code page from another. Numbers are the same in all of them.
        warn(
            f"{path}, line {line}: not UTF-8, so read as Windows-1252 (Western European); "
            "if accented letters come out wrong, save it as UTF-8"
        )
    return data.decode("cp1252", "replace")
