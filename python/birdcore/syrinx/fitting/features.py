"""What a fit needs from a recording: its pitch, spectral content index and envelope."""

from dataclasses import dataclass

import numpy as np

from birdcore.errors import InputError
from birdcore.io.audio.source import Audio, resample
from birdcore.io.recordings import Recording
from birdcore.pitch.track import track_pitch
from birdcore.syrinx.bank import Floats
from birdcore.syrinx.signals import Mask, convolve, fast_fft_size, runs
from birdcore.syrinx.timbre import centroid_hz

MAX_DURATION_S = 300.0

_FRAME_S = 0.001
_FRAMES_PER_ESTIMATE = 2
_ENVELOPE_FRAMES = 9  # a Hann window; long enough to span the pulses of the lowest notes
_MIN_RATE_HZ, _MAX_RATE_HZ = 8000, 48_000
_RUMBLE_HZ = (150.0, 220.0)
_BRIGHT_HZ = 2000.0


@dataclass(frozen=True, eq=False)
class Features:
    """One value for each frame of about 1 ms. Frame k is centred on sample k * hop_samples."""

    name: str
    original: tuple[Audio, float]
    """The stretch as it was read, with its rate."""
    audio: Audio
    """Without rumble, at `rate_hz`."""
    rate_hz: float
    start_s: float
    hop_samples: int
    f0_hz: Floats
    """NaN where unvoiced or silent."""
    sci: Floats
    level: Floats
    sounding: Mask

    @property
    def hop_s(self) -> float:
        """The time between frames."""
        return self.hop_samples / self.rate_hz

    @property
    def time_s(self) -> Floats:
        """On the recording's own axis."""
        return np.asarray(self.start_s + self.hop_s * np.arange(len(self.level))).round(7)

    @property
    def voiced(self) -> Mask:
        """Where there is a pitch."""
        return np.isfinite(self.f0_hz)


def measure(recording: Recording, from_s: float | None, to_s: float | None) -> Features:
    """Analyse a stretch of a recording."""
    original, original_rate_hz = _read(recording, from_s, to_s)
    rate_hz = min(original_rate_hz, _MAX_RATE_HZ)
    audio, bright = _filter(resample(original, original_rate_hz, rate_hz), rate_hz)
    hop_samples = round(_FRAME_S * rate_hz)
    level = envelope(audio, hop_samples)
    f0_hz = frame_pitch(audio, rate_hz, hop_samples)
    sounding = _find_sound(envelope(bright, hop_samples))
    f0_hz[~sounding] = np.nan
    sci = frame_centroid_hz(audio, rate_hz, hop_samples, np.isfinite(f0_hz)) / f0_hz
    start_s = round((from_s or 0.0) * original_rate_hz) / original_rate_hz
    return Features(
        recording.name, (original, original_rate_hz), audio, rate_hz, start_s, hop_samples,
        f0_hz, sci, level, sounding,
    )  # fmt: skip


def count_frames(audio: Audio, hop_samples: int) -> int:
    """The last frame lies at or just past the end."""
    return -(-len(audio) // hop_samples) + 1


def envelope(audio: Audio, hop_samples: int) -> Floats:
    """The rms level about each frame."""
    edges = np.maximum(np.arange(count_frames(audio, hop_samples) + 1) - 0.5, 0) * hop_samples
    edges = np.minimum(edges.astype(int), len(audio))
    energy = np.add.reduceat(np.square(np.append(audio, 0), dtype=np.float64), edges)[:-1]
    window = np.hanning(_ENVELOPE_FRAMES + 2)[1:-1]
    return np.sqrt(convolve(energy, window) / convolve(np.diff(edges), window))


def frame_pitch(audio: Audio, rate_hz: float, hop_samples: int) -> Floats:
    """The tracker's pitch at each frame."""
    hop_s = _FRAMES_PER_ESTIMATE * hop_samples / rate_hz
    track = track_pitch(audio, rate_hz, hop_s=hop_s, keep_echoes=True)
    time_s = np.arange(count_frames(audio, hop_samples)) * hop_samples / rate_hz
    return np.exp(np.interp(time_s, track.time_s, np.log(track.f0_hz)))


def frame_centroid_hz(audio: Audio, rate_hz: float, hop_samples: int, wanted: Mask) -> Floats:
    """The mean frequency at the wanted frames, and NaN at the others."""
    values = np.full(len(wanted), np.nan)
    values[wanted] = centroid_hz(audio, rate_hz, np.flatnonzero(wanted) * hop_samples)
    return values


def _read(recording: Recording, from_s: float | None, to_s: float | None) -> tuple[Audio, float]:
    with recording.open(quiet=True) as source:
        rate_hz = source.rate_hz
        duration_s = min(source.duration_s, to_s or np.inf) - (from_s or 0.0)
    if rate_hz < _MIN_RATE_HZ:
        raise InputError(
            f"{recording.name}: a rate of {rate_hz:g} Hz cannot hold song; use {_MIN_RATE_HZ} Hz "
            "or more"
        )
    if duration_s > MAX_DURATION_S:
        raise InputError(
            f"{recording.name}: {duration_s:.0f} s is past the limit of {MAX_DURATION_S:g} s for "
            "one fit; choose a song with --from and --to"
        )
    audio, _ = recording.read(from_s, to_s)
    if len(audio) < 0.02 * rate_hz:
        raise InputError(
            f"{recording.name}: no voiced sound fits in {1e3 * len(audio) / rate_hz:.1f} ms; "
            "give at least 20 ms"
        )
    return np.nan_to_num(audio, posinf=0.0, neginf=0.0), rate_hz


def _filter(audio: Audio, rate_hz: float) -> tuple[Audio, Audio]:
    """Two versions, neither shifted in time.

    The first lacks hum and offset, which would lower the index. The second also plays down the
    band of fans and traffic, and tells song from silence.
    """
    n_fft = fast_fft_size(len(audio) + round(0.05 * rate_hz))
    spectrum = np.fft.rfft(audio - audio.mean(), n_fft)
    low, high, bright = (round(hz * n_fft / rate_hz) for hz in (*_RUMBLE_HZ, _BRIGHT_HZ))
    spectrum[:low] = 0
    spectrum[low:high] *= np.sin(np.linspace(0, np.pi / 2, high - low)) ** 2
    clean = np.fft.irfft(spectrum, n_fft)[: len(audio)].astype(np.float32)
    spectrum[:bright] *= np.linspace(0, 1, bright) ** 1.5
    return clean, np.fft.irfft(spectrum, n_fft)[: len(audio)].astype(np.float32)


def _find_sound(level: Floats) -> Mask:
    """Stretches that rise well above the noise floor, each followed down towards that floor."""
    floor, peak = np.percentile(level, 10), level.max()
    # Where the sound never stops, the floor is the sound's own, and the peak sets the thresholds.
    clear = np.clip(4 * floor, peak / 200, peak / 4)
    faint = np.clip(2 * floor, peak / 400, peak / 8)
    sounding = np.zeros(len(level), bool)
    for run in runs(level > faint):
        sounding[run] = level[run].max() > clear
    return sounding
