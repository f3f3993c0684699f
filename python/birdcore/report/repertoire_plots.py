"""The pictures of a repertoire's page."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from birdcore.io.audio.source import Audio
from birdcore.motifs.features import Floats
from birdcore.repertoire.model import CALL, DOUBTFUL, NOISE, Names
from birdcore.repertoire.syntax import START, Syntax
from birdcore.report import plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = (plots.BLUE, plots.ORANGE, plots.GREEN, plots.RED, plots.CYAN, plots.PURPLE)
_WIDTH_S = 1.6  # of a row of examples, so that all types are drawn to one scale


@plots.plot_style()
def draw_map(places: Floats, labels: Names, types: Sequence[str]) -> Figure:
    """Colours repeat, so each type's name stands on it."""
    fig, (axes,) = plots.new_figure(height_in=5.5)
    for name, marker in ((NOISE, "x"), (CALL, "^"), (DOUBTFUL, "+")):
        if len(own := places[labels == name]):
            axes.plot(*own.T, marker, color=plots.GREY, ms=4, label=name)
    for index, name in enumerate(types):
        if len(own := places[labels == name]):
            axes.plot(*own.T, ".", color=_COLOURS[index % len(_COLOURS)], ms=5)
            middle = own[np.linalg.norm(own - np.median(own, axis=0), axis=1).argmin()]
            box = {"boxstyle": "round", "fc": "white", "ec": "none", "alpha": 0.8}
            axes.annotate(
                name, middle, (9, 9), textcoords="offset points", size=12, weight="bold", bbox=box
            )
    if axes.get_legend_handles_labels()[0]:
        fig.legend(loc="outside lower center", ncols=3)
    axes.set_axis_off()
    return fig


@plots.plot_style()
def draw_transitions(syntax: Syntax, types: Sequence[str]) -> Figure:
    """The types in a row. Steps onward arch above it, and steps back below."""
    fig, (axes,) = plots.new_figure(height_in=3.6)
    x = {name: index for index, name in enumerate([START, *types])}
    for name, at in x.items():
        branches = {to: share for to, share in syntax.branches(name).items() if to in x}
        lengths = list(syntax.repeats[name].elements()) or [1]
        repeats = f"×{np.mean(lengths):.1f}" if np.mean(lengths) > 1.2 else ""
        ring = plots.RED if len(branches) > 1 and name != START else "white"
        box = {"boxstyle": "round,pad=0.35", "fc": "#e8eef3", "ec": ring, "lw": 2}
        axes.text(at, 0, name + repeats, ha="center", va="center", size=11, bbox=box)
        for to, share in branches.items():
            step, turn = x[to] - at, np.linspace(0, np.pi, 40)
            height = np.sign(step) * (0.1 + 0.9 * np.sqrt(abs(step) / len(x)))
            path = at + step * (1 - np.cos(turn)) / 2, np.sign(step) * 0.11 + height * np.sin(turn)
            colour = plots.BLUE if step > 0 else plots.ORANGE
            axes.plot(*path, color=colour, lw=0.5 + 3 * share, alpha=0.8)
            axes.plot(
                x[to],
                path[1][-1] + np.sign(step) * 0.02,
                "v" if step > 0 else "^",
                color=colour,
                ms=7,
            )
            if share < 0.95:
                top = path[0][20], path[1][20] + np.sign(step) * 0.07
                axes.text(*top, f"{share:.0%}", ha="center", va="center", size=8)
    axes.set(xlim=(-0.6, len(x) - 0.4), ylim=(-1.25, 1.25))
    axes.set_axis_off()
    return fig


@plots.plot_style()
def draw_examples(clips: Sequence[Audio], rate_hz: float) -> Figure:
    """Spectrograms side by side."""
    fig, (axes,) = plots.new_figure(height_in=1.6)
    at_s = 0.0
    for clip in clips:
        plots.plot_spectrogram(axes, clip, rate_hz, start_s=at_s, window_s=0.006, range_db=55)
        at_s += len(clip) / rate_hz + 0.01
    axes.set(xlim=(0, max(at_s, _WIDTH_S)), ylabel="Hz", xlabel="")
    return fig
