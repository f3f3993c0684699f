"""The trainer's ``song.mat``: aligned renditions and clips of other sound."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from birdcore.errors import InputError, warn
from birdcore.io.audio.source import Audio
from birdcore.io.gardner.params import Params, read_params, target_name
from birdcore.io.matfile import Variable, read_variables
from birdcore.io.paths import PathLike, local_path

MAX_SONG_BYTES = 8 << 30  # As float32: 13 hours at 44.1 kHz.
_SHORTEST_CLIP_S = 0.02


@dataclass(frozen=True, eq=False)
class SongFile:
    """A training file, with the crop and the choice of non-song that its parameters ask for."""

    song: Audio
    """(n_renditions, n_samples), with full scale at 1."""
    nonsong: Audio
    """(n_clips, n_samples), which may be no clips."""
    rate_hz: float
    params: Params

    @property
    def targets(self) -> tuple[str, ...]:
        """The parameter file's targets, as ``--target`` would give them."""
        return tuple(map(target_name, self.params.targets_s))


def read_song(path: PathLike, *, seed: int = 0) -> SongFile:
    """Read a training file and the ``params.m`` beside it, if there is one."""
    params_path = local_path(path).with_name("params.m")
    params = read_params(params_path) if params_path.exists() else Params()
    variables = read_variables(
        path,
        ("song", "MIC_DATA", "nonsong", "fs"),
        what="training file",
        max_bytes=MAX_SONG_BYTES,
        dtype=np.float32,
    )
    song_name = "song" if "song" in variables else "MIC_DATA"
    if song_name not in variables or "fs" not in variables:
        raise InputError(
            f"{path}: has no variable {'fs' if song_name in variables else 'song'}; a training "
            "file holds song (or MIC_DATA) with one rendition in each column, nonsong and fs"
        )
    rate_hz = _rate_hz(variables["fs"], path)
    song = _clips(variables, song_name, rate_hz, path)
    if not song.any():
        raise InputError(f"{path}: {song_name} is empty or silent; fill it with aligned renditions")
    nonsong = _clips(variables, "nonsong", rate_hz, path) if "nonsong" in variables else song[:0]
    if len(nonsong) == song.shape[1] != nonsong.shape[1]:
        raise _swapped(path, "nonsong", nonsong, rate_hz)
    # The lab's scale is arbitrary: volts, or a converter's counts.
    if (peak := max(max(x.max(initial=0), -x.min(initial=0)) for x in (song, nonsong))) > 1:
        song /= peak
        nonsong /= peak
    span = _crop(params, song.shape[1], rate_hz, params_path)
    if nonsong.shape[1] == song.shape[1] or not nonsong.size:
        nonsong = nonsong.reshape(-1, song.shape[1])[:, span]
    song = song[:, span]
    return SongFile(song, _chosen_nonsong(song, nonsong, params, seed, path), rate_hz, params)


def _rate_hz(fs: Variable, path: PathLike) -> float:
    if not isinstance(fs, np.ndarray) or fs.size != 1 or not 1000 <= fs.item() <= 1e6:
        raise InputError(f"{path}: fs must be one number, the sample rate in Hz, such as 44100")
    return float(fs.item())


def _clips(variables: Mapping[str, Variable], name: str, rate_hz: float, path: PathLike) -> Audio:
    matrix = variables[name]
    if not isinstance(matrix, np.ndarray) or matrix.ndim != 2:
        raise InputError(
            f"{path}: {name} must be a matrix of real numbers with one clip in each column, "
            "not a cell array, a struct or an array of more dimensions"
        )
    clips = np.ascontiguousarray(matrix.T, dtype=np.float32)
    if not clips.size:
        return clips[:0]
    n_clips, n_samples = clips.shape
    if n_samples < _SHORTEST_CLIP_S * rate_hz and n_samples < n_clips:
        raise _swapped(path, name, clips, rate_hz)
    finite = np.isfinite(clips.max(axis=1)) & np.isfinite(clips.min(axis=1))
    if not finite.all():
        raise InputError(
            f"{path}: column {np.argmin(finite) + 1} of {name} holds NaN or Inf; remove that clip"
        )
    could_be_time = n_clips >= _SHORTEST_CLIP_S * rate_hz
    if could_be_time and _waviness(clips) < 0.05 and _waviness(clips.T) > 0.2:
        raise _swapped(path, name, clips, rate_hz)
    return clips


def _waviness(rows: Audio) -> float:
    """How well a row's steps predict later ones: high along time, near 0 across renditions."""
    steps = np.diff(rows[:: len(rows) // 64 + 1, :65536].astype(np.float64), axis=1)
    products = [abs(np.sum(steps[:, lag:] * steps[:, :-lag])) for lag in range(2, 10)]
    return float(max(products) / (np.sum(steps**2) or 1))


def _swapped(path: PathLike, name: str, clips: Audio, rate_hz: float) -> InputError:
    n_clips, n_samples = clips.shape
    return InputError(
        f"{path}: the rows and columns of {name} look swapped: it is {n_samples} x {n_clips}, "
        f"which means {n_clips} clips of {1000 * n_samples / rate_hz:.3g} ms. Each clip belongs "
        f"in a column; in MATLAB, run {name} = {name}.'; and save it again"
    )


def _crop(params: Params, n_samples: int, rate_hz: float, params_path: Path) -> slice:
    first, last = (min(max(time_s * rate_hz, 0), n_samples) for time_s in params.crop_s)
    span = slice(math.ceil(first - 1e-6), min(math.floor(last + 1e-6) + 1, n_samples))
    if span.stop - span.start < min(n_samples, _SHORTEST_CLIP_S * rate_hz):
        raise InputError(
            f"{params_path}: song_crop_region leaves next to nothing of the clips; "
            f"give milliseconds within 0 to {1000 * n_samples / rate_hz:.0f}"
        )
    return span


def _chosen_nonsong(
    song: Audio, nonsong: Audio, params: Params, seed: int, path: PathLike
) -> Audio:
    if params.nonsong_per_song is not None:
        n_wanted = params.nonsong_per_song * len(song) + 1e-9
        if len(nonsong) + 1 <= n_wanted < math.inf:
            warn(
                f"{path}: nonsinging_fraction asks for more than its {len(nonsong)} non-song clips"
            )
        nonsong = nonsong[: int(min(n_wanted, len(nonsong)))]
    if not params.n_noise_clips:
        return nonsong
    shape = (params.n_noise_clips, nonsong.shape[1])
    noise = np.random.default_rng(seed).standard_normal(shape, dtype=np.float32)
    noise *= np.sqrt(np.mean([rendition.var() for rendition in song]))
    return np.concatenate([nonsong, noise])
