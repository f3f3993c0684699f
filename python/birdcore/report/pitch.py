"""A pitch track drawn over the spectrogram."""

import contextlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from birdcore.batch.label_output import label_paths
from birdcore.errors import BirdcoreError, UsageError
from birdcore.io.audio.source import AudioSource
from birdcore.io.file_kinds import Kind
from birdcore.io.output import check_output
from birdcore.io.paths import local_path
from birdcore.io.recordings import Recording
from birdcore.pitch.track import PitchJob
from birdcore.progress import progress_bar
from birdcore.report.plots import RED, new_figure, plot_spectrogram, plot_style, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROW_S = 2.0  # Short enough to tell syllables apart.
_MAX_ROWS = 15


def write_plots(job: PitchJob, found: Sequence[Recording], output: Path) -> None:
    """Draw one recording to a picture file, or any number into a folder of PNGs."""
    output = local_path(output)
    is_picture = bool(output.suffix) and not output.is_dir()
    if is_picture and len(found) > 1:
        raise UsageError(f"--plot {output} holds one recording; for {len(found)}, give a folder")
    if is_picture:
        check_output(output, Kind.PICTURE)
        paths = [output]
    else:
        paths = [p.with_suffix(".png") for p in label_paths("pitch", found, output, "audacity")]
        for path in filter(Path.exists, paths):
            check_output(path, Kind.PICTURE)
    with progress_bar("plots", len(found)) as advance:
        for recording, path in zip(found, paths, strict=True):
            figure = None
            # The run that writes the table meets the same fault, and reports it.
            with contextlib.suppress(BirdcoreError), recording.open(quiet=True) as source:
                figure = pitch_figure(job, source)
            if figure is not None:
                path.parent.mkdir(parents=True, exist_ok=True)
                save_figure(figure, path)
            advance(1)


@plot_style()
def pitch_figure(job: PitchJob, source: AudioSource) -> "Figure":
    """The recording in rows, up to half a minute of it."""
    row_s = min(_ROW_S, max(source.duration_s, 0.01))
    n_rows = min(max(math.ceil(source.duration_s / row_s), 1), _MAX_ROWS)
    time_s, f0_hz = _track_until(job, source, n_rows * row_s)
    top_hz = min(max(10_000, 1.1 * np.nanmax(f0_hz, initial=0)), source.rate_hz / 2)
    figure, axes = new_figure(n_rows, width_in=12, height_in=1 + 1.9 * n_rows)
    for row, ax in enumerate(axes):
        from_s, to_s = row * row_s, (row + 1) * row_s
        audio = source.read(round(from_s * source.rate_hz), round(to_s * source.rate_hz))
        plot_spectrogram(ax, audio, source.rate_hz, start_s=from_s, max_hz=top_hz, colours="Greys")
        shown = (time_s >= from_s) & (time_s < to_s)
        ax.plot(time_s[shown], f0_hz[shown], ".", color=RED, markersize=2.5)
        ax.set(xlim=(from_s, to_s), ylim=(0, top_hz), xlabel="")
    is_cut = source.duration_s > n_rows * row_s
    part = f", first {n_rows * row_s:g} of {source.duration_s:.0f} s" if is_cut else ""
    axes[0].set_title(
        f"{Path(source.name).name}, channel {source.channel}: {job.method} pitch{part}"
    )
    axes[-1].set_xlabel("Time (s)")
    return figure


def _track_until(
    job: PitchJob, source: AudioSource, end_s: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    pieces = []
    for piece in job(source):
        pieces.append(piece)
        if np.any(piece["time_s"] >= end_s):
            break
    time_s, f0_hz = (np.concatenate([p[name] for p in pieces]) for name in ("time_s", "f0_hz"))
    return time_s, f0_hz
