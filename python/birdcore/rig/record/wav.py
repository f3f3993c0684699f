"""A WAV file that is whole after every write, so that it survives a kill.

libsndfile completes a header only on closing.
"""

import contextlib
import itertools
import struct
from pathlib import Path

from birdcore.io.audio.source import Audio

MAX_SAMPLES = 1_000_000_000
"""Just under the 4 GB of a plain WAV: 6 hours of sound, or 23 days of pressure."""


class GrowingWav:
    """Mono 32-bit float, under a name that nothing else has. Raises OSError.

    Args:
        stem: The path without its suffix. If it is taken, `separator` and a number are added.
        n_samples: The length, where that is known; past `MAX_SAMPLES` the file is RF64.
    """

    def __init__(self, stem: Path, separator: str, rate_hz: float, n_samples: int = 0) -> None:
        self.n_samples = 0
        self._rate_hz, self._is_rf64 = round(rate_hz), n_samples > MAX_SAMPLES
        for n in itertools.count(1):
            self.path = Path(f"{stem}.wav" if n == 1 else f"{stem}{separator}{n}.wav")
            with contextlib.suppress(FileExistsError):
                self._file = self.path.open("xb", buffering=0)
                break
        try:
            self._write_at(0, self._header(0))
        except OSError:
            self._file.close()
            self.path.unlink()
            raise

    @property
    def is_full(self) -> bool:
        """Whether it is time for another file."""
        return self.n_samples >= MAX_SAMPLES and not self._is_rf64

    def append(self, samples: Audio) -> None:
        """Add samples, and then count them in the header."""
        header = self._header(self.n_samples + len(samples))
        self._write_at(len(header) + 4 * self.n_samples, samples.astype("<f4").tobytes())
        self._write_at(0, header)
        self.n_samples += len(samples)

    def close(self) -> None:
        """Release the file."""
        self._file.close()

    def _write_at(self, position: int, data: bytes) -> None:
        self._file.seek(position)
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]

    def _header(self, n_samples: int) -> bytes:
        n_bytes, rate_hz = 4 * n_samples, self._rate_hz
        format_chunk = struct.pack("<4sIHHIIHHH", b"fmt ", 18, 3, 1, rate_hz, 4 * rate_hz, 4, 32, 0)
        if self._is_rf64:  # its sizes are in the chunk ds64, and -1 elsewhere
            first = struct.pack("<4si4s", b"RF64", -1, b"WAVE")
            sizes = struct.pack("<4sIQQQI", b"ds64", 28, 74 + n_bytes, n_bytes, n_samples, 0)
            return first + sizes + format_chunk + struct.pack("<4si", b"data", -1)
        first = struct.pack("<4sI4s", b"RIFF", 50 + n_bytes, b"WAVE")
        sizes = struct.pack("<4sII4sI", b"fact", 4, n_samples, b"data", n_bytes)
        return first + format_chunk + sizes
