"""Opening an audio file, whatever its container. libsndfile decodes all but ``.cbin``."""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile
from numpy.typing import NDArray

from birdcore.errors import InputError
from birdcore.io.rec import read_rec
from birdcore.io.text import unreadable
from birdcore.io.wav_recovery import RawLayout, unfinished_wav

_UNKNOWN_LENGTH = 2**62


class _Stream(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """Stop soundfile from seeking after each read, which corrupts MP3 and slows FLAC."""
        return False


class _Tail(io.RawIOBase):
    """A file from some offset on: the samples without their header."""

    def __init__(self, file: BinaryIO, offset_bytes: int) -> None:
        self._file, self._offset_bytes = file, offset_bytes
        file.seek(offset_bytes)

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        shift = self._offset_bytes if whence == os.SEEK_SET else 0
        return self._file.seek(offset + shift, whence) - self._offset_bytes

    def read(self, size: int = -1, /) -> bytes:
        return self._file.read(size)

    def readinto(self, buffer: memoryview, /) -> int:  # type: ignore[override]
        return self._file.readinto(buffer)  # type: ignore[attr-defined,no-any-return]


@dataclass
class FileDecoder:
    """An open audio file. ``note`` is a warning about its state, for the caller to pass on."""

    name: str
    rate_hz: float
    n_channels: int
    n_samples: int
    note: str | None
    _file: BinaryIO
    _stream: _Stream
    _position: int = 0

    def decode(self, start: int, stop: int) -> NDArray[np.float32]:
        """Return samples as (n, n_channels). An MP3's length is an estimate, so may give fewer."""
        try:
            if start != self._position:
                self._stream.seek(start)
            frames = self._read(stop - start)
        except soundfile.LibsndfileError as error:
            raise self._damaged(start, error.error_string) from error
        self._position = start + len(frames)
        if self._position < stop and self._stream.format not in ("MP3", "OGG"):
            raise self._damaged(self._position, "it ends early")
        return frames

    def _read(self, n_samples: int) -> NDArray[np.float32]:
        if self._stream.subtype != "PCM_16":
            return np.asarray(self._stream.read(n_samples, "float32", always_2d=True), np.float32)
        return _from_16_bit(self._stream.read(n_samples, "int16", always_2d=True))

    def _damaged(self, sample: int, cause: str) -> InputError:
        return InputError(
            f"{self.name}: damaged after {sample / self.rate_hz:.1f} s ({_plain(cause)}); "
            "copy it again from the original"
        )

    def close(self) -> None:
        """Release the file."""
        self._stream.close()
        self._file.close()


@dataclass
class CbinDecoder:
    """EvTAF's big-endian 16-bit samples, which have no header."""

    name: str
    rate_hz: float
    n_channels: int
    n_samples: int
    note: str | None
    _file: BinaryIO

    def decode(self, start: int, stop: int) -> NDArray[np.float32]:
        """Return samples as (n, n_channels)."""
        try:
            self._file.seek(2 * self.n_channels * start)
            samples = np.fromfile(self._file, ">i2", self.n_channels * (stop - start))
        except OSError as error:
            raise unreadable(self.name, error) from error
        if samples.size < self.n_channels * (stop - start):
            raise InputError(f"{self.name}: became shorter while it was being read; try again")
        return _from_16_bit(samples.reshape(-1, self.n_channels))

    def close(self) -> None:
        """Release the file."""
        self._file.close()


def _from_16_bit(samples: NDArray[np.int16]) -> NDArray[np.float32]:
    """numpy converts with SIMD, and libsndfile one sample at a time."""
    frames = samples.astype(np.float32)
    frames *= np.float32(1 / 32768)
    return frames


def _plain(message: str) -> str:
    return message.removeprefix("Error : ").rstrip(".")


def open_decoder(path: Path, name: str) -> FileDecoder | CbinDecoder:
    """Open a recording. ``name`` stands for it in messages."""
    try:
        if path.is_fifo():
            raise InputError(f"{name}: this is a pipe; save the audio to a file first")
        file = path.open("rb", buffering=0)
    except OSError as error:
        raise unreadable(name, error) from error
    try:
        return _open(file, path, name)
    except BaseException as error:
        file.close()
        if isinstance(error, soundfile.LibsndfileError):
            # For a damaged MP3, libsndfile says that the file does not exist.
            cause = "damaged" if "not exist" in error.error_string else _plain(error.error_string)
            raise InputError(
                f"{name}: not audio that can be read ({cause}); "
                "WAV, FLAC, Ogg, MP3, AIFF, SPHERE and .cbin work"
            ) from error
        if isinstance(error, OSError):
            raise unreadable(name, error) from error
        raise


def _open(file: BinaryIO, path: Path, name: str) -> FileDecoder | CbinDecoder:
    size_bytes = os.fstat(file.fileno()).st_size
    if size_bytes == 0:
        raise InputError(f"{name}: the file is empty (0 bytes); delete it or copy it again")
    if path.suffix.lower() == ".cbin":
        return _open_cbin(file, path, name, size_bytes)
    if path.suffix.lower() == ".raw":
        raise InputError(f"{name}: raw audio does not state its rate; convert it to WAV")
    if recovered := unfinished_wav(file, size_bytes):
        layout, n_declared = recovered
        cause = "was never finished" if n_declared < layout.n_samples else "promises more audio"
        note = (
            f"{name}: the WAV header {cause}, as when a recorder loses power; recovered the "
            f"{layout.n_samples / layout.rate_hz:.3f} s that the file holds"
        )
        return _open_raw(file, name, layout, note)
    # By name, since a descriptor cannot be passed between C runtimes on Windows.
    stream = _Stream(str(path) if os.name == "nt" else os.fsencode(path))
    if stream.frames >= _UNKNOWN_LENGTH:
        stream.close()
        raise InputError(
            f"{name}: the {stream.format} header gives no length, as when a recording is cut "
            "off; convert the file to WAV with ffmpeg or sox"
        )
    return FileDecoder(name, stream.samplerate, stream.channels, stream.frames, None, file, stream)


def _open_cbin(file: BinaryIO, path: Path, name: str, size_bytes: int) -> CbinDecoder:
    rec = read_rec(path, name)
    n_samples = size_bytes // (2 * rec.n_channels)
    note = None
    if rec.n_samples not in (None, n_samples):
        note = (
            f"{name}: holds {n_samples} samples on {rec.n_channels} channel(s), but its .rec says "
            f"{rec.n_samples}; using the audio as it is"
        )
    return CbinDecoder(name, rec.rate_hz, rec.n_channels, n_samples, note, file)


def _open_raw(file: BinaryIO, name: str, layout: RawLayout, note: str) -> FileDecoder:
    stream = _Stream(
        _Tail(file, layout.offset_bytes),
        samplerate=1,  # Unused: the rate comes from the layout.
        channels=layout.n_channels,
        subtype=layout.subtype,
        endian="LITTLE",
        format="RAW",
    )
    return FileDecoder(
        name, layout.rate_hz, layout.n_channels, layout.n_samples, note, file, stream
    )
