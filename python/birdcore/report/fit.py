"""The page that shows a recording beside its copy, and the gestures between them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from birdcore.io.paths import PathLike
from birdcore.report import plots
from birdcore.report.page import Html, audio_player, figure, image, table, tag, write_page
from birdcore.report.syrinx import draw_voice
from birdcore.syrinx.fitting.calibration import GammaSearch, ResonanceFit
from birdcore.syrinx.fitting.result import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def write_fit_report(fit: Fit, path: PathLike) -> None:
    """Write a fit as one HTML file that holds its own pictures and sounds."""
    summary = (tag("p", line) for line in str(fit).splitlines())
    body = [tag("p", fit.features.name), *summary, *_sounds(fit), *_gestures(fit), *_voice(fit)]
    write_page(path, "Motor gestures fitted to song", *body)


def _sounds(fit: Fit) -> Iterator[Html]:
    sounds = {"Recording": fit.features.audio, "Copy": fit.copy}
    cards = (
        tag(
            "figure",
            image(_draw_sound(fit, name, audio), f"Spectrogram: {name}"),
            audio_player(audio, fit.rate_hz),
        )
        for name, audio in sounds.items()
    )
    yield tag("h2", "Recording and copy")
    yield tag("div", *cards, style="display:grid;grid-template-columns:1fr 1fr;gap:1em")


def _gestures(fit: Fit) -> Iterator[Html]:
    yield tag("h2", "Gestures")
    yield figure(
        _draw_gestures(fit),
        "Blue where the recording determines the value, grey where it is held or at its limit."
        + " Measured signals are in orange, on their own scales." * bool(fit.correlations),
    )
    yield figure(
        draw_voice(fit.gestures.settings, fit.gestures),
        "The path of the gestures on the bifurcation diagram, and the tract that was assumed. "
        "Fitted pressure depends on that tract.",
    )


def _voice(fit: Fit) -> Iterator[Html]:
    yield tag("h2", "Voice")
    if fit.gamma_search or fit.resonance_fit:
        caption = "How far the voice's timbre is from the bird's. The line marks the choice."
        yield figure(_draw_searches(fit.gamma_search, fit.resonance_fit), caption)
    rows = [word.split("=") for word in fit.gestures.settings.to_text().split()]
    yield tag("details", tag("summary", "Constants"), table(("Setting", "Value"), rows))


@plots.plot_style()
def _draw_sound(fit: Fit, name: str, audio: np.typing.ArrayLike) -> Figure:
    fig, (ax,) = plots.new_figure(width_in=5.5, height_in=3)
    plots.plot_spectrogram(ax, audio, fit.rate_hz, start_s=fit.features.start_s)
    ax.set_title(name)
    return fig


@plots.plot_style()
def _draw_gestures(fit: Fit) -> Figure:
    fig, (pitch, alpha, beta, gain) = plots.new_figure(4, height_in=6.5, share_x=True)
    gestures, features = fit.gestures, fit.features
    time_s = gestures.time_s
    pitch.plot(time_s, fit.f0_hz, ".", color=plots.BLUE, markersize=2)
    pitch.set(ylabel="Pitch (Hz)", xlim=time_s[[0, -1]])
    for ax, values, known in (
        (alpha, gestures.alpha, fit.alpha_estimated),
        (beta, gestures.beta, features.voiced),
    ):
        ax.plot(time_s, np.where(features.sounding, values, np.nan), color=plots.GREY, linewidth=1)
        ax.plot(time_s, np.where(known, values, np.nan), ".", color=plots.BLUE, markersize=2)
    alpha.set_ylabel("Pressure (alpha)")
    beta.set_ylabel("Tension (beta)")
    gain.plot(time_s, gestures.gain, color=plots.BLUE)
    gain.set(ylabel="Gain", xlabel="Time (s)")
    for correlation in fit.correlations:
        twin = (alpha if correlation.gesture == "alpha" else beta).twinx()
        twin.plot(time_s, correlation.measured, color=plots.ORANGE, linewidth=0.8)
        twin.set_ylabel(f"Measured {correlation.signal}")
    return fig


@plots.plot_style()
def _draw_searches(gamma: GammaSearch | None, resonance: ResonanceFit | None) -> Figure:
    fig, axes = plots.new_figure(1, (gamma is not None) + (resonance is not None), height_in=2.8)
    if gamma is not None:
        axes[0].plot(gamma.gammas, gamma.chi2, "o-", markersize=3)
        _mark(axes[0], gamma.best, "Gamma (1/s)", "Chi-squared of the index")
    if resonance is not None:
        axes[-1].plot(resonance.resonances_hz, resonance.error_db)
        _mark(axes[-1], resonance.best_hz, "Cavity resonance (Hz)", "Error in harmonics (dB rms)")
    return fig


def _mark(ax: Axes, best: float, x_label: str, y_label: str) -> None:
    ax.axvline(best, color=plots.RED, linewidth=0.8)
    ax.set(xlabel=x_label, ylabel=y_label)
