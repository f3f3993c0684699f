"""Pictures of the voice: its bifurcation diagram and its tract (Perl et al. 2011, figures 3-5)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from birdcore.io.text import PathLike
from birdcore.report import plots
from birdcore.syrinx.bank import Floats, fold_curve
from birdcore.syrinx.gestures import Gestures
from birdcore.syrinx.settings import VoiceSettings
from birdcore.syrinx.timbre import VoiceMap, voice_map
from birdcore.syrinx.tract import cavity_response, resonance_hz, trachea_response

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PITCHES_HZ = (1000, 1500, 2000, 3000, 4000, 5000, 6000, 7000, 8000, 10_000)
_INDICES = (1.01, 1.05, 1.2, 1.5, 2, 3, 4)
_N_ALPHAS, _N_BETAS = 48, 96
_MAX_POINTS = 20_000


def plot_voice(
    path: PathLike, *, settings: VoiceSettings | None = None, gestures: Gestures | None = None
) -> None:
    """Write a PNG, SVG or PDF of the voice's pitch and timbre over (alpha, beta), and its tract.

    `gestures` are drawn on top, and supply the settings unless those are given.
    """
    settings = settings or (gestures.settings if gestures else VoiceSettings())
    plots.save_figure(draw_voice(settings, gestures), path)


@plots.plot_style()
def draw_voice(settings: VoiceSettings, gestures: Gestures | None) -> Figure:
    """Curves of equal pitch, curves of equal spectral content index, and the tract's response."""
    fig, (pitch, index, tract) = plots.new_figure(1, 3, width_in=12, height_in=4.4)
    voices = _map_around(settings, gestures)
    for ax, values, levels in ((pitch, voices.f0_hz, _PITCHES_HZ), (index, voices.sci, _INDICES)):
        _draw_levels(ax, voices, values, levels)
        if settings.source == "normal_form":
            _draw_bifurcations(ax)
        else:
            ax.set(xlabel="Pressure (alpha)", ylabel="Stiffness (beta)")
        if gestures is not None:
            _draw_path(ax, gestures)
    pitch.set_title("Pitch (Hz); the voice sings in the shaded region")
    index.set_title("Spectral content index")
    if pitch.get_legend_handles_labels()[0]:
        pitch.legend(loc="lower left")
    _draw_tract(tract, settings)
    return fig


def _map_around(settings: VoiceSettings, gestures: Gestures | None) -> VoiceMap:
    """The usual region, widened to hold the gestures that sound."""
    flapping = settings.source == "flapping"
    alphas, betas = ([1900, 2300], [0.2, 1.2]) if flapping else ([-0.2, 0.5], [-0.5, 1.0])
    if gestures is not None and (sung := gestures.gain > 0).any():
        alphas = [*alphas, *_with_margin(gestures.alpha[sung])]
        betas = [*betas, *_with_margin(gestures.beta[sung])]
    alpha = np.linspace(min(alphas), max(alphas), _N_ALPHAS)
    beta = np.sinh(np.linspace(*np.arcsinh([4 * min(betas), 4 * max(betas)]), _N_BETAS)) / 4
    return voice_map(alpha, beta[:, None], settings=settings)


def _with_margin(values: Floats) -> tuple[float, float]:
    margin = 0.05 * np.ptp(values)
    return values.min() - margin, values.max() + margin


def _draw_levels(ax: Axes, voices: VoiceMap, values: Floats, levels: tuple[float, ...]) -> None:
    ax.set(xlim=voices.alpha[0, [0, -1]], ylim=voices.beta[[0, -1], 0])
    sings = np.isfinite(values)
    if not sings.any():
        return
    ax.contourf(voices.alpha, voices.beta, sings * 1.0, [0.5, 1.5], colors=["#eef3f7"])
    curves = ax.contour(voices.alpha, voices.beta, values, levels, colors="#57606a", linewidths=0.7)
    ax.clabel(curves, fmt="%g", fontsize=7)


def _draw_bifurcations(ax: Axes) -> None:
    """Those of the exact equation. Euler's Hopf line bends left of it at high tension."""
    ax.plot([0, 0], [0, ax.get_ylim()[1]], color=plots.RED, label="Hopf")
    ax.plot(*fold_curve(np.linspace(-0.8, 1.5, 400)), ":", color=plots.BLUE, label="Folds")
    ax.plot(0, 0, "o", color="black", markersize=3.5, label="Takens-Bogdanov")
    ax.set(xlabel="Pressure (alpha)", ylabel="Tension (beta)")


def _draw_path(ax: Axes, gestures: Gestures) -> None:
    stride = -(-len(gestures) // _MAX_POINTS)
    alpha, beta, gain = gestures.rows()[::stride, 1:].T
    style = {"color": plots.ORANGE, "linewidth": 0.6, "markersize": 2, "alpha": 0.8}
    ax.plot(np.where(gain > 0, alpha, np.nan), beta, ".-", label="Gestures", **style)  # type: ignore[arg-type]


def _draw_tract(ax: Axes, settings: VoiceSettings) -> None:
    frequency_hz = np.linspace(200, 10_000, 1000)
    trachea = 20 * np.log10(np.abs(trachea_response(frequency_hz, settings)))
    cavity = 20 * np.log10(np.abs(cavity_response(frequency_hz, settings)))
    ax.plot(frequency_hz, trachea, color=plots.GREEN, label="Trachea")
    ax.plot(frequency_hz, cavity, color=plots.CYAN, label="Cavity and beak")
    ax.plot(frequency_hz, trachea + cavity, color="black", label="Both")
    title = f"Tract; the cavity resonates at {resonance_hz(settings):.0f} Hz"
    ax.set(xlabel="Frequency (Hz)", ylabel="Gain (dB)", xlim=(0, 10_000))
    ax.set_title(title if settings.tract else "Tract (switched off)")
    ax.legend(loc="lower left")
