"""Reading, resampling and writing audio. Samples are float32 with full scale at 1."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from birdcore.errors import InputError, UsageError, warn
from birdcore.io.file_kinds import Kind, wav_comment
from birdcore.io.output import atomic_path
from birdcore.io.paths import PathLike, local_path
from birdcore.io.text import libsndfile_name

Audio: TypeAlias = NDArray[np.float32]

BLOCK_SAMPLES = 1 << 16
_MAX_WAV_BYTES = 2**32 - 1024


class Decoder(Protocol):
    """Where an `AudioSource` gets its samples."""

    name: str
    rate_hz: float
    n_channels: int
    n_samples: int
    note: str | None

    @property
    def holds_floats(self) -> bool:
        """Whether a sample could be NaN or infinite."""

    def decode(self, start: int, stop: int) -> Audio:
        """Return samples as (n, n_channels)."""

    def close(self) -> None:
        """Release what is held."""


@dataclass
class ArrayDecoder:
    """Audio that is already in memory, as (n_samples, n_channels)."""

    name: str
    rate_hz: float
    n_channels: int
    n_samples: int
    frames: Audio
    note: str | None = None
    holds_floats = True

    def decode(self, start: int, stop: int) -> Audio:
        """Return a copy, which the caller may change."""
        return self.frames[start:stop].copy()

    def close(self) -> None:
        """Do nothing: the array is the caller's."""


class AudioSource:
    """One channel of an open recording, to be read in pieces. Use it in a ``with`` block."""

    def __init__(self, decoder: Decoder, channel: int, *, quiet: bool = False) -> None:
        self._decoder, self._quiet = decoder, quiet
        self.name = decoder.name
        self.rate_hz: float = decoder.rate_hz if decoder.rate_hz % 1 else int(decoder.rate_hz)
        self.n_channels = decoder.n_channels
        self.n_samples = decoder.n_samples
        self.note: str | None = None
        self._decoder_note: str | None = None
        self._checks_samples = decoder.holds_floats
        self.channel = channel
        self.on_read: Callable[[int], None] | None = None
        """Told the sample that each read reaches, for progress."""
        if channel >= self.n_channels:
            decoder.close()
            has = (
                f"channels 0 to {self.n_channels - 1}" if self.n_channels > 1 else "only channel 0"
            )
            raise InputError(f"{self.name}: there is no channel {channel}; it has {has}")
        self._pass_on_note()

    def _pass_on_note(self) -> None:
        """A decoder may find damage on opening or while reading. A job's own note is kept."""
        note = self._decoder.note
        if note and note != self._decoder_note:
            self._decoder_note = note
            self._add_note(note)

    def _add_note(self, note: str) -> None:
        self.note = f"{self.note}; {note.removeprefix(f'{self.name}: ')}" if self.note else note
        if not self._quiet:
            warn(note)

    def _note_if_not_finite(self, samples: Audio, start: int) -> None:
        if self._checks_samples and not (is_finite := np.isfinite(samples)).all():
            self._checks_samples = False
            first_s = (start + np.argwhere(~is_finite)[0, 0]) / self.rate_hz
            self._add_note(
                f"{self.name}: holds samples that are not finite (NaN or infinity), the first at "
                f"{first_s:.3f} s; nothing can be found in the moment around each"
            )

    @property
    def duration_s(self) -> float:
        """The length of the recording."""
        return self.n_samples / self.rate_hz

    def frames(self, start: int = 0, stop: int | None = None) -> Audio:
        """Return every channel as (n, n_channels), from the part of the span that exists."""
        return self._frames(start, stop, slice(None))

    def _frames(self, start: int, stop: int | None, used: int | slice) -> Audio:
        start = max(start, 0)
        stop = self.n_samples if stop is None else min(stop, self.n_samples)
        if stop <= start:
            return np.zeros((0, self.n_channels), np.float32)
        if self.on_read:
            self.on_read(stop)
        frames = self._decoder.decode(start, stop)
        self._pass_on_note()
        self._note_if_not_finite(frames[:, used], start)
        return frames

    def frame_blocks(self, block_samples: int = BLOCK_SAMPLES) -> Iterator[Audio]:
        """Yield every channel from the beginning, as (n, n_channels) blocks."""
        return self._frame_blocks(0, self.n_samples, block_samples, slice(None))

    def _frame_blocks(
        self, start: int, stop: int, block_samples: int, used: int | slice
    ) -> Iterator[Audio]:
        for at in range(start, stop, block_samples):
            frames = self._frames(at, min(at + block_samples, stop), used)
            if len(frames):
                yield frames
            if len(frames) < block_samples:
                return

    def blocks(self, block_samples: int = BLOCK_SAMPLES) -> Iterator[Audio]:
        """Yield the channel from the beginning. Each block is a new contiguous array."""
        for frames in self._frame_blocks(0, self.n_samples, block_samples, self.channel):
            yield np.ascontiguousarray(frames[:, self.channel])

    def read(self, start: int = 0, stop: int | None = None) -> Audio:
        """Return the channel, from the part of the span that exists."""
        start = max(start, 0)
        stop = self.n_samples if stop is None else min(stop, self.n_samples)
        try:
            audio = np.empty(max(stop - start, 0), np.float32)
        except MemoryError as error:
            raise InputError(
                f"{self.name}: {(stop - start) / self.rate_hz:.0f} s of audio do not fit in "
                "memory; use a shorter part"
            ) from error
        n_read = 0
        for frames in self._frame_blocks(start, stop, BLOCK_SAMPLES, self.channel):
            audio[n_read : n_read + len(frames)] = frames[:, self.channel]
            n_read += len(frames)
        return audio[:n_read]

    def close(self) -> None:
        """Release the file."""
        self._decoder.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def check_channel(channel: object) -> int:
    """Return a channel number, or refuse what is not one."""
    if isinstance(channel, bool) or not isinstance(channel, int | np.integer) or channel < 0:
        raise UsageError(f"channel is {channel!r}; channels are whole numbers counted from 0")
    return int(channel)


def check_rate(rate_hz: object) -> float:
    """Return a sample rate, or refuse what is not one."""
    if not isinstance(rate_hz, int | float | np.integer | np.floating) or not (
        math.isfinite(rate_hz) and rate_hz >= 1
    ):
        raise UsageError(f"rate_hz is {rate_hz!r}; give the samples per second, such as 44100")
    return float(rate_hz) if rate_hz % 1 else int(rate_hz)


def open_audio(
    path: PathLike, channel: int = 0, *, name: str | None = None, quiet: bool = False
) -> AudioSource:
    """Open a recording. With ``quiet``, a warning is left in ``source.note`` instead of shown."""
    from birdcore.io.audio.decoders import open_decoder

    channel = check_channel(channel)
    return AudioSource(open_decoder(local_path(path), name or str(path)), channel, quiet=quiet)


def read_audio(path: PathLike, channel: int = 0) -> tuple[Audio, float]:
    """Read one channel of a recording.

    Args:
        path: A WAV, FLAC, Ogg, MP3, AIFF or SPHERE file, or a ``.cbin`` beside its ``.rec``.
        channel: Counted from 0.

    Returns:
        The samples as float32 with full scale at 1, and the rate in Hz (an int when whole).
    """
    with open_audio(path, channel) as source:
        return source.read(), source.rate_hz


def resample(audio: ArrayLike, from_hz: float, to_hz: float) -> Audio:
    """Change the rate without shifting times. This looks ahead, so it is for offline work only."""
    samples = np.ascontiguousarray(audio, dtype=np.float32)
    if check_rate(from_hz) == check_rate(to_hz):
        return samples
    import soxr

    return np.asarray(soxr.resample(samples, from_hz, to_hz, quality="HQ"), dtype=np.float32)


def write_wav(
    path: PathLike,
    audio: ArrayLike,
    rate_hz: float,
    subtype: str = "FLOAT",
    *,
    kind: Kind = Kind.SYNTHETIC_RECORDING,
) -> None:
    """Write (n_samples,) or (n_samples, n_channels) audio as FLOAT, PCM_16 or PCM_24."""
    samples = np.asarray(audio)
    n_channels = samples.shape[1] if samples.ndim == 2 else 1
    write_wav_blocks(path, [samples], (len(samples), n_channels), rate_hz, subtype, kind)


def write_wav_blocks(
    path: PathLike,
    blocks: Iterable[NDArray[Any]],
    shape: tuple[int, int],
    rate_hz: float,
    subtype: str,
    kind: Kind,
) -> None:
    """Write audio that comes in blocks. In all it has about this (n_samples, n_channels)."""
    import soundfile

    if check_rate(rate_hz) % 1:
        raise UsageError(f"a WAV file cannot hold the rate {rate_hz} Hz; use {round(rate_hz)}")
    n_bytes = math.prod(shape) * (2 if subtype == "PCM_16" else 4)
    container = "RF64" if n_bytes > _MAX_WAV_BYTES else "WAV"
    with atomic_path(path, kind) as temporary:
        name = libsndfile_name(temporary)
        try:
            with soundfile.SoundFile(
                name, "w", int(rate_hz), shape[1], subtype, format=container
            ) as file:
                file.comment = wav_comment(kind)
                for block in blocks:
                    file.write(block)
        except soundfile.LibsndfileError as error:
            raise OSError(f"{error.error_string} Is the disk full?") from error
        _clear_peak_time(temporary)


def _clear_peak_time(path: Path) -> None:
    """Zero the clock time that libsndfile puts in float files, so equal audio gives equal bytes."""
    with path.open("rb+") as file:
        header = file.read(4096).partition(b"data")[0]
        if (at := header.find(b"PEAK")) >= 0:
            file.seek(at + 12)  # Past the chunk's name, size and version.
            file.write(bytes(4))
