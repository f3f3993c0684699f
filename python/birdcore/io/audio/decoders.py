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
from birdcore.io.audio.evtaf_rec import read_rec
from birdcore.io.audio.flac import with_length
from birdcore.io.audio.mp3 import mp3_length
from birdcore.io.audio.wav_recovery import RawLayout, unfinished_wav
from birdcore.io.text import libsndfile_name, unreadable

_UNKNOWN_LENGTH = 2**62
_VORBIS_PAGE_SAMPLES = 1 << 20  # The most that an Ogg page can hold: 255 packets of 4096.
_MP3_LEAD_SAMPLES = 1 << 16  # At 8 kbit/s in stereo, borrowed bits reach 85 frames back.
_MP3_SLACK_SAMPLES = 4 * 1152  # The tag's frame, the encoder's delay and padding are not audio.
_SKIP_SAMPLES = 1 << 16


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
    _n_promised: int = 0
    """Ogg and MP3 decoders pass over damage. Ending before this sample gives it away."""
    _position: int = 0

    @property
    def holds_floats(self) -> bool:
        """Whether a sample could be NaN or infinite."""
        return self._stream.subtype in ("FLOAT", "DOUBLE")

    def decode(self, start: int, stop: int) -> NDArray[np.float32]:
        """Return samples as (n, n_channels). Ogg and MP3 may give fewer, and set ``note``."""
        try:
            if start != self._position:
                self._seek(start)
            frames = self._read(stop - start if self._position == start else 0)
        except soundfile.LibsndfileError as error:
            raise self._damaged(start, error.error_string) from error
        if self._position < stop:
            self._ended_early()
        return frames

    def _seek(self, start: int) -> None:
        """Go to where libsndfile's seek is exact, and decode the rest of the way."""
        landing = start
        if self._stream.subtype == "VORBIS":  # Exact only from the start, and not to the last page.
            landing = max(min(start, self.n_samples - _VORBIS_PAGE_SAMPLES), 0)
        elif self._stream.subtype == "MPEG_LAYER_III":  # A frame borrows bits from earlier ones.
            landing = max(start - _MP3_LEAD_SAMPLES, 0)
        if not landing <= self._position <= start:
            if self._stream.subtype == "VORBIS" and landing:
                self._stream.seek(0)
            self._stream.seek(landing)
            self._position = landing
        while self._position < start:
            if not len(self._read(min(start - self._position, _SKIP_SAMPLES))):
                return

    def _ended_early(self) -> None:
        if self._stream.format not in ("MP3", "OGG"):
            raise self._damaged(self._position, "it ends early")
        if self._position < self._n_promised and self.note is None:
            self.note = (
                f"{self.name}: {(self.n_samples - self._position) / self.rate_hz:.3f} s of its "
                f"{self.n_samples / self.rate_hz:.3f} s are missing, so it is cut short or "
                "damaged, and times after any damage are early; copy it again from the original"
            )

    def _read(self, n_samples: int) -> NDArray[np.float32]:
        if self._stream.subtype == "PCM_16":
            frames = _from_16_bit(self._stream.read(n_samples, "int16", always_2d=True))
        else:
            frames = np.asarray(self._stream.read(n_samples, "float32", always_2d=True), np.float32)
        self._position += len(frames)
        return frames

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
    holds_floats = False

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
    stream = _Stream(libsndfile_name(path))
    if stream.frames >= _UNKNOWN_LENGTH and stream.format == "FLAC":
        stream.close()
        return _open_flac_of_unstated_length(file, name)
    try:
        if stream.frames >= _UNKNOWN_LENGTH:
            raise InputError(
                f"{name}: the {stream.format} header gives no length, as when a recording is cut "
                "off; convert the file to WAV with ffmpeg or sox"
            )
        if stream.format == "MP3":
            return _open_mp3(file, name, stream)
    except BaseException:
        stream.close()
        raise
    n_samples = stream.frames
    return FileDecoder(
        name, stream.samplerate, stream.channels, n_samples, None, file, stream, n_samples
    )


def _open_flac_of_unstated_length(file: BinaryIO, name: str) -> FileDecoder:
    if (measured := with_length(file)) is None:
        raise InputError(f"{name}: this FLAC holds no whole frame of audio; copy it again")
    stream, note = _Stream(measured), None
    if measured.is_cut_short:
        note = (
            f"{name}: this FLAC ends within a frame, as when a recorder loses power; recovered the "
            f"{stream.frames / stream.samplerate:.3f} s before it"
        )
    return FileDecoder(name, stream.samplerate, stream.channels, stream.frames, note, file, stream)


def _open_mp3(file: BinaryIO, name: str, stream: _Stream) -> FileDecoder:
    """libsndfile stops at the length that it expects, so compare that with the frames."""
    rate_hz, n_samples, note = stream.samplerate, stream.frames, None
    n_held, is_tagged, is_variable = mp3_length(file, rate_hz)
    is_guessed = is_variable and not is_tagged
    if n_held and n_held > n_samples + (0 if is_guessed else _MP3_SLACK_SAMPLES):
        cause = "has no tag that gives its length"
        if is_tagged:
            cause = "is longer than its tag says, as when files are joined"
        note = (
            f"{name}: this MP3 {cause}, so only {n_samples / rate_hz:.3f} s of its "
            f"{n_held / rate_hz:.3f} s can be read; convert it to WAV with ffmpeg or sox"
        )
        if is_guessed:  # At a constant bit rate, the guess is within a byte per frame.
            raise InputError(note)
    if n_held and not is_tagged:
        n_samples = min(n_samples, n_held)
    n_promised = n_samples - _MP3_SLACK_SAMPLES if n_held or is_tagged else 0
    return FileDecoder(name, rate_hz, stream.channels, n_samples, note, file, stream, n_promised)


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
