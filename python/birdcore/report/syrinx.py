"""The voice's bifurcation diagram and its tract (Sanz Perl et al. 2011, figures 3-5)."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from birdcore.io.paths import PathLike
from birdcore.report import plots
from birdcore.syrinx.bank import Floats, fold_beta, fold_curve
from birdcore.syrinx.gestures import Gestures
from birdcore.syrinx.settings import VoiceSettings
from birdcore.syrinx.timbre import VoiceMap, voice_map
from birdcore.syrinx.tract import cavity_response, resonance_hz, trachea_response

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Span: TypeAlias = tuple[float, float]

_PITCHES_HZ = (1000, 2000, 3000, 4000, 5000, 6000, 7000, 8000, 10_000)
_INDICES = (1.001, 1.01, 1.2, 1.5, 2, 3, 5)
_N_ALPHAS, _N_BETAS = 48, 96
_FINEST = 0.02  # the scale, in beta, of the grid beside the fold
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
    alphas, betas = _limits(settings, gestures)
    voices = _map_over(alphas, betas, settings)
    for ax, values, levels in ((pitch, voices.f0_hz, _PITCHES_HZ), (index, voices.sci, _INDICES)):
        ax.set(xlim=alphas, ylim=betas)
        _draw_levels(ax, voices, values, levels)
        if settings.source == "normal_form":
            _draw_bifurcations(ax)
        else:
            ax.set(xlabel="Pressure (alpha)", ylabel="Stiffness (beta)")
        if gestures is not None:
            _draw_path(ax, gestures)
    pitch.set_title("Pitch (Hz); the voice sings in the shaded region")
    index.set_title("Spectral content index")
    if handles := pitch.get_legend_handles_labels()[0]:
        fig.legend(handles=handles, loc="outside lower left", ncols=len(handles))
    _draw_tract(tract, settings)
    return fig


def _limits(settings: VoiceSettings, gestures: Gestures | None) -> tuple[Span, Span]:
    """The usual region, widened to hold the gestures that sound."""
    flapping = settings.source == "flapping"
    alphas, betas = ([1900.0, 2300.0], [0.2, 1.2]) if flapping else ([-0.15, 0.5], [-0.5, 1.0])
    if gestures is not None and (sung := gestures.gain > 0).any():
        alphas += _with_margin(gestures.alpha[sung])
        betas += _with_margin(gestures.beta[sung])
    return (min(alphas), max(alphas)), (min(betas), max(betas))


def _map_over(alphas: Span, betas: Span, settings: VoiceSettings) -> VoiceMap:
    """The grid follows the fold and is finest beside it, where the level curves crowd."""
    if settings.source == "flapping":
        alpha, beta = np.linspace(*alphas, _N_ALPHAS), np.linspace(*betas, _N_BETAS)[:, None]
        return voice_map(alpha, beta, settings=settings)
    alpha = np.union1d(np.linspace(*alphas, _N_ALPHAS), np.linspace(-0.01, 0.1, 23) + 0.001)
    fold = fold_beta(np.maximum(alpha, 0))
    offsets = np.arcsinh(np.array([betas[0] - fold, betas[1] - fold]) / _FINEST)
    share = np.linspace(0, 1, _N_BETAS // 2)[:, None]
    beta = fold + _FINEST * np.sinh(np.vstack([offsets[0] * share[:0:-1], offsets[1] * share]))
    return voice_map(alpha, beta, settings=settings)


def _with_margin(values: Floats) -> Span:
    margin = 0.05 * np.ptp(values)
    return values.min() - margin, values.max() + margin


def _draw_levels(ax: Axes, voices: VoiceMap, values: Floats, levels: tuple[float, ...]) -> None:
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
