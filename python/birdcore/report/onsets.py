"""The onset model's stages, drawn as in figure 2 of Smith and Fraser (2004)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from birdcore.io.paths import PathLike
from birdcore.onset.spikes import OnsetSpikes, Spikes
from birdcore.report.plots import (
    BLUE,
    RED,
    new_figure,
    plain_log_ticks,
    plot_spectrogram,
    plot_style,
    save_figure,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_N_SHOWN_BANDS = 13
_N_SHOWN_LEVELS = 10
_N_COLUMNS = 1200
_MERGE_S = 0.005


def summary_spikes(cells: Spikes) -> tuple[NDArray[np.float64], NDArray[np.int16]]:
    """Return the time and band of each spike that is the first in its band for 5 ms."""
    order = np.lexsort((cells.time_s, cells.band))
    time_s, band = cells.time_s[order], cells.band[order]
    is_first = (np.diff(time_s, prepend=-np.inf) > _MERGE_S) | (np.diff(band, prepend=-1) != 0)
    return time_s[is_first], band[is_first]


def _spread_out(count: int, most: int) -> NDArray[np.int64]:
    return np.unique(np.linspace(0, count - 1, most).round().astype(np.int64))


def _label_strips(ax: Axes, labels: list[str]) -> None:
    ax.set_ylim(0, len(labels))
    ax.set_yticks(np.arange(len(labels)) + 0.5, labels)
    ax.tick_params(axis="y", length=0)
    for edge in range(1, len(labels)):
        ax.axhline(edge, color="0.85", linewidth=0.5)


def _draw_nerve(ax: Axes, spikes: OnsetSpikes, span_s: tuple[float, float]) -> None:
    bands = _spread_out(len(spikes.centres_hz), _N_SHOWN_BANDS)
    edges_s = np.linspace(*span_s, _N_COLUMNS + 1)
    for strip, band in enumerate(bands):
        own = spikes.nerve.band == band
        columns = np.searchsorted(edges_s[1:-1], spikes.nerve.time_s[own])
        n_firing = np.zeros(_N_COLUMNS)
        np.maximum.at(n_firing, columns, spikes.nerve.level[own] + 1)
        tops = strip + 0.95 * n_firing / spikes.n_levels
        ax.stairs(tops, edges_s, baseline=strip, fill=True, color="0.15", linewidth=0)
    _label_strips(ax, [f"{hz:.0f}" for hz in spikes.centres_hz[bands]])
    ax.set_ylabel("Band (Hz)")
    ax.set_title(
        f"(a) Nerve spikes; within a strip, the {spikes.n_levels} levels from quiet to loud"
    )


def _draw_cells(ax: Axes, spikes: OnsetSpikes) -> None:
    stride = -(-spikes.n_levels // _N_SHOWN_LEVELS)
    time_s, band, level = spikes.cells
    shown = level % stride == 0
    heights = level[shown] // stride + 0.05 + 0.9 * band[shown] / len(spikes.centres_hz)
    ax.plot(
        time_s[shown], heights, ".", color=BLUE, markersize=1.5, markeredgewidth=0, rasterized=True
    )
    _label_strips(ax, [str(level) for level in range(0, spikes.n_levels, stride)])
    ax.set_ylabel("Level")
    ax.set_title("(b) Onset cell spikes; within a strip, the bands from low to high")


def _draw_summary(ax: Axes, spikes: OnsetSpikes) -> None:
    time_s, band = summary_spikes(spikes.cells)
    ax.plot(time_s, spikes.centres_hz[band], ".", color=BLUE, markersize=2, rasterized=True)
    for onset in spikes.onsets:
        start_s = onset.start_sample / spikes.rate_hz
        ax.axvline(start_s, color=RED, linewidth=0.6)
        ax.plot([start_s, start_s], [onset.low_hz, onset.high_hz], color=RED, linewidth=2)
    ax.set_yscale("log")
    ax.set_ylim(0.9 * spikes.centres_hz[0], 1.1 * spikes.centres_hz[-1])
    ax.yaxis.get_major_locator().set_params(subs=(1, 2, 5))  # type: ignore[call-arg]
    plain_log_ticks(ax, "y")
    ax.set(xlabel="Time (s)", ylabel="Band (Hz)")
    ax.set_title("(c) Cell spikes merged across levels (blue); onsets and their band ranges (red)")


def plot_onsets(spikes: OnsetSpikes, path: PathLike | None = None) -> Figure:
    """Draw the sound, nerve spikes, cell spikes and onsets; save as PNG, SVG or PDF if asked."""
    span_s = spikes.from_s, spikes.from_s + max(len(spikes.audio), 1) / spikes.rate_hz
    with plot_style():
        fig, (sound, nerve, cells, summary) = new_figure(
            4, height_in=10, share_x=True, height_ratios=(1.2, 3, 3, 1.6)
        )
        top_hz = float(spikes.centres_hz[-1])
        plot_spectrogram(sound, spikes.audio, spikes.rate_hz, start_s=span_s[0], max_hz=top_hz)
        sound.set(title=spikes.name, xlabel="")
        _draw_nerve(nerve, spikes, span_s)
        _draw_cells(cells, spikes)
        _draw_summary(summary, spikes)
        summary.set_xlim(span_s)
    if path is not None:
        save_figure(fig, path)
    return fig
