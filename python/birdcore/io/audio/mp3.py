"""How much audio an MP3 really holds.

libsndfile takes the length from a Xing or Info tag in the first frame, or else guesses it from the
size of that frame, and never reads past it.
"""

import mmap
import struct
from typing import BinaryIO, NamedTuple

_RATES_HZ = (44100, 48000, 32000)  # of MPEG-1; halved for MPEG-2, and again for MPEG-2.5
# By (is MPEG-1, layer), for the bit rate indices 1 to 14.
_KBIT_PER_S = {
    (True, 1): (32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    (False, 3): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
_ID3V1_BYTES = 128


class Mp3Length(NamedTuple):
    n_samples: int | None
    """By counting frames. None if the tag accounts for the whole file, which saves counting."""
    is_tagged: bool
    is_variable: bool = False


class _Frame(NamedTuple):
    n_bytes: int
    n_samples: int
    bit_per_s: int


def mp3_length(file: BinaryIO, rate_hz: int) -> Mp3Length:
    """Read the frame headers of a file that libsndfile has opened as MP3, at this rate."""
    frames = _frames_by_header(rate_hz)
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        at = _find_frame(data, _after_id3(data), frames)
        tagged_bytes = _tagged_bytes(data[at : at + 56])
        if tagged_bytes and at + tagged_bytes + _ID3V1_BYTES >= len(data):
            return Mp3Length(None, is_tagged=True)
        n_samples, bit_rates = 0, set()
        while at < len(data):
            if frame := frames.get(data[at : at + 3]):
                at += frame.n_bytes
                n_samples += frame.n_samples if at <= len(data) else 0
                bit_rates.add(frame.bit_per_s)
            else:
                at = _find_frame(data, at, frames)
    return Mp3Length(n_samples, tagged_bytes is not None, len(bit_rates) > 1)


def _frames_by_header(rate_hz: int) -> dict[bytes, _Frame]:
    """Every way in which a frame at this sample rate can begin."""
    frames = {}
    for version, divisor in ((3, 1), (2, 2), (0, 4)):
        if rate_hz * divisor not in _RATES_HZ:
            continue
        rate_index = _RATES_HZ.index(rate_hz * divisor)
        for layer, n_samples in ((1, 384), (2, 1152), (3, 1152 if version == 3 else 576)):
            slot_bytes = 4 if layer == 1 else 1
            for index, kbit_per_s in enumerate(_KBIT_PER_S[version == 3, layer], start=1):
                n_slots = n_samples * 125 * kbit_per_s // (rate_hz * slot_bytes)
                header = 0xFFE000 | version << 11 | (4 - layer) << 9 | index << 4 | rate_index << 2
                for flags in (0, 1, 2, 3, 256, 257, 258, 259):  # private 1, padded 2, no CRC 256
                    n_bytes = (n_slots + bool(flags & 2)) * slot_bytes
                    frames[(header | flags).to_bytes(3)] = _Frame(
                        n_bytes, n_samples, 1000 * kbit_per_s
                    )
    return frames


def _after_id3(data: mmap.mmap) -> int:
    at = 0
    while data[at : at + 3] == b"ID3":
        at += 10 + sum(byte << 7 * i for i, byte in enumerate(data[at + 6 : at + 10][::-1]))
    return at


def _find_frame(data: mmap.mmap, at: int, frames: dict[bytes, _Frame]) -> int:
    """The next header that another follows, which in a tag or a picture is rare; else the end."""
    while (at := data.find(b"\xff", at)) >= 0:
        frame = frames.get(data[at : at + 3])
        if frame and data[at + frame.n_bytes : at + frame.n_bytes + 3] in frames:
            return at
        at += 1
    return len(data)


def _tagged_bytes(frame: bytes) -> int | None:
    """The size that a tag gives for the audio: 0 if it only counts frames, None if not even so."""
    for at in (13, 21, 36):  # after the side information, whose size depends on the mode
        if frame[at : at + 4] in (b"Xing", b"Info") and len(frame) >= at + 16:
            flags, n_frames, n_bytes = struct.unpack_from(">III", frame, at + 4)
            if flags & 1 and n_frames:
                return int(n_bytes) if flags & 2 else 0
    return None
