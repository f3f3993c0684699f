"""The length of a FLAC whose header leaves it open, as any encoder does that writes to a pipe.

libsndfile cannot seek in such a file. Each frame is numbered, so the last one gives the length,
and the decoder is shown the file with that filled in. The layout is that of RFC 9639.
"""

import functools
import io
import os
import re
from collections.abc import Iterator
from typing import BinaryIO

_LENGTH_AT = 21  # 36 bits, beginning in the middle of this byte
_TAIL_BYTES = 1 << 22  # two frames of the largest kind
_SYNC = re.compile(rb"\xff[\xf8\xf9]")
_USUAL_BLOCKS = {1: 192, **{n: 144 << n for n in range(2, 6)}, **{n: 1 << n for n in range(8, 16)}}


class MeasuredFlac(io.RawIOBase):
    """The file as it would be with its length stated."""

    def __init__(self, file: BinaryIO, header: bytes, is_cut_short: bool) -> None:
        self._file, self._header = file, header
        self.is_cut_short = is_cut_short
        file.seek(0)

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: memoryview, /) -> int:  # type: ignore[override]
        mended = self._header[self._file.tell() :]
        data = self._file.read(len(buffer))
        buffer[: len(data)] = mended[: len(data)] + data[len(mended) :]
        return len(data)


def with_length(file: BinaryIO) -> MeasuredFlac | None:
    """None if the file has no whole frame."""
    file.seek(0)
    header = bytearray(file.read(_LENGTH_AT + 5))
    file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
    tail = file.read()
    usual_block = int.from_bytes(header[10:12])
    frames = list(_frame_headers(tail, usual_block)) if header.startswith(b"fLaC") else []
    ends = [len(tail)]
    for at, n_samples in reversed(frames):
        # Audio can look like a header, but then not like a whole frame with its checksum.
        if any(_crc(tail[at:end], 16, 0x8005) == 0 for end in ends[-3:]):
            header[_LENGTH_AT:] = ((header[_LENGTH_AT] & 0xF0) << 32 | n_samples).to_bytes(5)
            return MeasuredFlac(file, bytes(header), _crc(tail[at:], 16, 0x8005) != 0)
        ends.append(at)
    return None


def _frame_headers(data: bytes, usual_block: int) -> Iterator[tuple[int, int]]:
    """Where each frame begins, and how many samples there are up to its end."""
    for sync in _SYNC.finditer(data):
        head = data[sync.start() : sync.start() + 16].ljust(16, b"\0")
        block_code, rate_code = head[2] >> 4, head[2] & 15
        n_leading_ones = 8 - (head[4] ^ 0xFF).bit_length()  # The number is coded as in UTF-8.
        at = 4 + max(n_leading_ones, 1)
        number = head[4] & (0x7F >> n_leading_ones)
        for byte in head[5:at]:
            number = number << 6 | byte & 0x3F
        n_block_bytes = {6: 1, 7: 2}.get(block_code, 0)
        block = _USUAL_BLOCKS.get(block_code, int.from_bytes(head[at : at + n_block_bytes]) + 1)
        at += n_block_bytes + {12: 1, 13: 2, 14: 2}.get(rate_code, 0)
        n_samples = (number if head[1] & 1 else number * usual_block) + block
        if _crc(head[: at + 1], 8, 0x07) == 0 and n_samples < 1 << 36:
            yield sync.start(), n_samples


def _crc(data: bytes, n_bits: int, polynomial: int) -> int:
    """Zero for data that ends in its own checksum."""
    table = _crc_table(n_bits, polynomial)
    crc, mask = 0, (1 << n_bits) - 1
    for byte in data:
        crc = (crc << 8 & mask) ^ table[crc >> n_bits - 8 ^ byte]
    return crc


@functools.cache
def _crc_table(n_bits: int, polynomial: int) -> list[int]:
    table = []
    for byte in range(256):
        crc = byte << n_bits - 8
        for _ in range(8):
            crc = crc << 1 ^ (polynomial | 1 << n_bits if crc >> n_bits - 1 else 0)
        table.append(crc)
    return table
