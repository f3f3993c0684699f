"""The one matplotlib style, and the plots that several pages share.

Figures are built without pyplot, so nothing needs a screen or changes a caller's settings.
"""

from __future__ import annotations

import io
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from birdcore.errors import UsageError
from birdcore.io.file_kinds import Kind
from birdcore.io.output import atomic_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
CYAN, PURPLE, GREY = "#56b4e9", "#cc79a7", "#8c959f"

_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # a "$" in a file name or label is just a "$"
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": f"cycler(color={[BLUE, ORANGE, GREEN, RED, CYAN, PURPLE]})",
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "image.cmap": "magma",
    "figure.dpi": 130,
}
_FIGURE_FORMATS = ("png", "svg", "pdf")
_MAX_COLUMNS = 2400  # more than a figure has pixels


@contextmanager
def plot_style() -> Iterator[None]:
    """Draw inside `with plot_style():`, or in a function decorated with `@plot_style()`.

    Mathtext is off, so a logarithmic axis needs plain labels: see `plain_log_ticks`.
    """
    import matplotlib.style

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def printable(text: str) -> str:
    """Replace what can be neither encoded nor drawn, such as a file name's undecodable bytes."""
    return re.sub("[\x00-\x08\x0b-\x1f\ud800-\udfff]", "\ufffd", text)


def new_figure(
    n_rows: int = 1,
    n_columns: int = 1,
    *,
    width_in: float = 10.0,
    height_in: float = 3.0,
    share_x: bool = False,
    height_ratios: Sequence[float] | None = None,
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row. The default width fills a page."""
    from matplotlib.figure import Figure

    fig = Figure(figsize=(width_in, height_in), layout="constrained")
    grid = fig.subplots(
        n_rows, n_columns, sharex=share_x, squeeze=False, height_ratios=height_ratios
    )
    return fig, list(grid.flat)


def plain_log_ticks(ax: Axes, which: str) -> None:
    """Label the logarithmic "x" or "y" axis with plain numbers."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def render_figure(fig: Figure, file_format: str) -> bytes:
    """The bytes of a picture file."""
    from matplotlib.text import Text

    buffer = io.BytesIO()
    with plot_style():
        for text in fig.findobj(Text):  # also covers text made outside `plot_style`
            text.set(text=printable(text.get_text()), parse_math=False)
        fig.savefig(buffer, format=file_format)
    return buffer.getvalue()


def save_figure(fig: Figure, path: str | os.PathLike[str]) -> None:
    """Write a PNG, SVG or PDF file, whole or not at all."""
    file_format = Path(path).suffix.lower().lstrip(".")
    if file_format not in _FIGURE_FORMATS:
        raise UsageError(f"{path}: unknown picture format; end the name in .png, .svg or .pdf")
    picture = render_figure(fig, file_format)
    with atomic_path(path, Kind.PICTURE) as scratch:
        scratch.write_bytes(picture)


def spectrogram_db(
    audio: ArrayLike, rate_hz: float, *, max_hz: float = 10_000.0, window_s: float = 0.008
) -> tuple[NDArray[np.float32], float]:
    """Power for display, shaped (n_frequencies, n_columns), and its top frequency.

    The columns divide the clip evenly, each centred on its own stretch.
    """
    samples = np.nan_to_num(np.asarray(audio, dtype=np.float32), posinf=0.0, neginf=0.0)
    n_window = max(round(window_s * rate_hz), 8)
    n_columns = int(np.clip(samples.size / rate_hz / 0.001, 1, _MAX_COLUMNS))
    centres = ((np.arange(n_columns) + 0.5) * samples.size / n_columns).astype(int)
    padded = np.pad(samples - (samples.mean() if samples.size else 0), (n_window // 2, n_window))
    frames = np.lib.stride_tricks.sliding_window_view(padded, n_window)[centres]
    n_bins = min(int(max_hz / rate_hz * 2 * n_window), n_window) + 1
    spectra = np.fft.rfft(frames * np.hanning(n_window).astype(np.float32), 2 * n_window)
    power_db = 20 * np.log10(np.abs(spectra[:, :n_bins].T) + 1e-9)
    return power_db.astype(np.float32), (n_bins - 1) * rate_hz / (2 * n_window)


def plot_spectrogram(
    ax: Axes,
    audio: ArrayLike,
    rate_hz: float,
    *,
    start_s: float = 0.0,
    max_hz: float = 10_000.0,
    window_s: float = 0.008,
    range_db: float = 60.0,
    colours: str = "magma",
) -> None:
    """Draw a clip in seconds and hertz. `colours="Greys"` suits coloured overlays."""
    power_db, top_hz = spectrogram_db(audio, rate_hz, max_hz=max_hz, window_s=window_s)
    stop_s = start_s + max(np.size(audio), 1) / rate_hz
    show_power(ax, power_db, (start_s, stop_s, 0.0, top_hz), range_db=range_db, colours=colours)
    ax.set_xlabel("Time (s)")


def show_power(
    ax: Axes,
    power_db: NDArray[np.floating[Any]],
    extent: tuple[float, float, float, float],
    *,
    range_db: float = 60.0,
    colours: str = "magma",
) -> None:
    """Draw (n_frequencies, n_columns) decibels over (left, right, bottom, top)."""
    top_db = max(float(np.percentile(power_db, 99.9)), -100.0)  # digital silence stays blank
    ax.imshow(
        power_db,
        origin="lower",
        aspect="auto",
        extent=extent,
        cmap=colours,
        vmin=top_db - range_db,
        vmax=top_db,
    )
    ax.set_ylabel("Frequency (Hz)")
