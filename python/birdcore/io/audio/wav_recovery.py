"""Finding the audio in a WAV whose header was never finished.

A recorder writes the sizes in the header when it closes the file. After a power cut they are zero,
a placeholder or out of date, and a decoder that believes them loses audio without a word.
"""

import struct
from dataclasses import dataclass
from typing import BinaryIO

_EXTENSIBLE = 0xFFFE
_MAX_CHUNKS = 256
_SUBTYPES = {  # By format tag and bytes per sample.
    (1, 1): "PCM_U8",
    (1, 2): "PCM_16",
    (1, 3): "PCM_24",
    (1, 4): "PCM_32",
    (3, 4): "FLOAT",
    (3, 8): "DOUBLE",
    (6, 1): "ALAW",
    (7, 1): "ULAW",
}


@dataclass(frozen=True)
class RawLayout:
    """Where plain interleaved samples lie in a file, and how they are stored."""

    offset_bytes: int
    n_samples: int
    n_channels: int
    rate_hz: float
    subtype: str


def unfinished_wav(file: BinaryIO, size_bytes: int) -> tuple[RawLayout, int] | None:
    """Return the true layout and the length in the header, or None if nothing needs recovering."""
    head = file.read(12)
    if head[:4] not in (b"RIFF", b"RF64") or head[8:] != b"WAVE":
        return None
    riff_bytes = int.from_bytes(head[4:8], "little")
    chunks: dict[bytes, bytes] = {}
    for _ in range(_MAX_CHUNKS):
        if len(header := file.read(8)) < 8:
            return None
        kind, declared = struct.unpack("<4sI", header)
        start = file.tell()
        if kind == b"data":
            break
        chunks[kind] = file.read(min(declared, 40))
        file.seek(start + declared + declared % 2)
    else:
        return None
    if len(chunks.get(b"ds64", b"")) >= 16:
        riff_bytes, declared = struct.unpack_from("<QQ", chunks[b"ds64"])
    available = size_bytes - start
    if declared <= available:
        closed = declared > 0 and riff_bytes + 8 == size_bytes
        if closed or _only_metadata_from(file, start + declared, size_bytes):
            return None
    return _recovered(chunks.get(b"fmt ", b""), start, available, declared)


def _recovered(
    fmt: bytes, start: int, available: int, declared: int
) -> tuple[RawLayout, int] | None:
    if len(fmt) < 16:
        return None
    tag, n_channels, rate_hz, _, frame_bytes = struct.unpack_from("<HHIIH", fmt)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(fmt[24:26], "little")
    if not n_channels or not rate_hz or frame_bytes % n_channels:
        return None
    subtype = _SUBTYPES.get((tag, frame_bytes // n_channels))
    if subtype is None or available // frame_bytes == declared // frame_bytes:
        return None
    layout = RawLayout(start, available // frame_bytes, n_channels, rate_hz, subtype)
    return layout, declared // frame_bytes


def _only_metadata_from(file: BinaryIO, position: int, size_bytes: int) -> bool:
    """Whether what follows the declared audio is a chunk or a tag, and so not more audio."""
    if size_bytes - position < 8:
        return True
    for padding in (position % 2, 0):  # Some writers leave out the byte that pads an odd chunk.
        file.seek(position + padding)
        header = file.read(8)
        if header[:3] == b"ID3" or (header[:3] == b"TAG" and size_bytes - position <= 129):
            return True
        named = all(32 <= byte < 127 for byte in header[:4]) and header[:2].isalnum()
        if named and position + 8 + int.from_bytes(header[4:], "little") <= size_bytes:
            return True
    return False
