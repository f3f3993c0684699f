"""The pictures of the evaluation report, after figures 1 and 2 of Pearre et al. 2017."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from birdcore.detect.evaluation.results import Rendition, TargetResult
from birdcore.motifs.features import Floats
from birdcore.report import plots
from birdcore.report.clips import clip_power, mean_db, read_clip

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from birdcore.detect.model import DetectorModel

MOST_RENDITIONS = 300
_BEFORE_S, _AFTER_S = 0.3, 0.15


def heard_s(model: DetectorModel) -> float:
    """How much audio one decision rests on."""
    settings = model.spectrogram
    return ((model.n_frames - 1) * settings.hop_samples + settings.window_samples) / model.rate_hz


def _max_hz(model: DetectorModel) -> float:
    return min(1.25 * model.spectrogram.high_hz, model.rate_hz / 2)


def _mark_region(axes: Axes, model: DetectorModel, moment: float, units_per_s: float) -> None:
    """A line at a true moment, and a box round what the detector hears before its pulse."""
    from matplotlib.patches import Rectangle

    settings, width = model.spectrogram, heard_s(model) * units_per_s
    corner = (moment - model.lead_s * units_per_s - width, settings.low_hz)
    height = settings.high_hz - settings.low_hz
    axes.add_patch(Rectangle(corner, width, height, fill=False, color="white", linewidth=0.9))
    axes.axvline(moment, color=plots.RED, linewidth=1)


def _by_latency(result: TargetResult) -> list[Rendition]:
    """An even selection of the renditions, earliest trigger first and misses last."""
    ordered = sorted(result.renditions, key=lambda r: r.latency_s if r.hit else np.inf)
    picks = np.linspace(0, len(ordered) - 1, min(len(ordered), MOST_RENDITIONS))
    return [ordered[round(index)] for index in picks]


@plots.plot_style()
def draw_renditions(model: DetectorModel, result: TargetResult) -> Figure:
    """The mean spectrogram round the target, over a raster of renditions and their triggers."""
    renditions, max_hz = _by_latency(result), _max_hz(model)
    before_s = max(_BEFORE_S, 1.2 * (heard_s(model) + model.lead_s))
    columns_s = np.linspace(0, before_s + _AFTER_S, 900, endpoint=False)[1::2]
    powers = []
    for one in renditions:
        audio, rate_hz = read_clip(one.recording, one.time_s - before_s, one.time_s + _AFTER_S)
        powers.append(clip_power(audio, rate_hz, columns_s, max_hz))
    fig, (top, raster) = plots.new_figure(2, height_in=5.6, share_x=True)
    span_ms = (-before_s * 1e3, _AFTER_S * 1e3)
    plots.show_power(top, mean_db(powers), (*span_ms, 0, max_hz), range_db=50)
    _mark_region(top, model, 0.0, 1e3)

    lowest_row = int(len(powers[0]) * model.spectrogram.low_hz / max_hz)
    levels_db = 10 * np.log10([power[lowest_row:].sum(axis=0) + 1e-18 for power in powers])
    raster.imshow(
        levels_db - levels_db.max(axis=1, keepdims=True),
        extent=(*span_ms, 0.5, len(powers) + 0.5),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        cmap="Greys",
        vmin=-45,
        vmax=10,
    )
    _mark_triggers(raster, renditions)
    raster.set(xlim=span_ms, xlabel="Time from the true moment (ms)", ylabel="Rendition")
    raster.locator_params(axis="y", integer=True)
    return fig


def _mark_triggers(axes: Axes, renditions: list[Rendition]) -> None:
    latencies_ms = np.array([one.latency_s * 1e3 for one in renditions])
    rows, missed = np.arange(1, len(renditions) + 1), np.isnan(latencies_ms)
    axes.plot(latencies_ms, rows, ".", color="#00d0f0", markersize=4, label="trigger")
    if missed.any():
        axes.plot(0 * rows[missed], rows[missed], "x", color=plots.RED, label="miss", clip_on=False)
    axes.legend(loc="lower right", frameon=True)


@plots.plot_style()
def draw_timing_and_threshold(result: TargetResult, tolerance_s: float) -> Figure:
    """The latency histogram, beside misses and false triggers as the threshold moves."""
    fig, (timing, errors) = plots.new_figure(1, 2, height_in=2.7)
    latencies_ms = result.latencies_s * 1e3
    reach_ms = min(max(1.5 * np.abs(latencies_ms).max(initial=0), 1.0), tolerance_s * 1e3)
    timing.hist(latencies_ms, bins=41, range=(-reach_ms, reach_ms), color=plots.BLUE)
    timing.axvline(0, color=plots.RED, linewidth=1)
    timing.set(xlabel="Latency (ms)", ylabel="Hits", ylim=(0, max(timing.get_ylim()[1], 1)))
    timing.locator_params(axis="y", integer=True)

    low = min(0.0, result.threshold)
    high = max(1.0, result.threshold, *(one.score for one in result.renditions))
    thresholds = np.linspace(low, high, 401)[1:-1]
    n_misses, n_false = result.threshold_curve(thresholds)
    errors.plot(thresholds, n_misses, color=plots.BLUE, label="misses")
    errors.plot(thresholds, n_false, color=plots.ORANGE, label="false triggers")
    errors.axvline(result.threshold, color=plots.GREY, linestyle="--", label="threshold")
    errors.set_yscale("symlog", linthresh=1, linscale=0.4)
    plots.plain_log_ticks(errors, "y")
    errors.set(xlabel="Threshold", ylabel="Count", xlim=(low, high))
    errors.set_ylim(-0.1, 1.5 * max(n_misses.max(), n_false.max(), 10))
    errors.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return fig


@plots.plot_style()
def draw_error(
    model: DetectorModel, audio: Floats, rate_hz: float, start_s: float, time_s: float
) -> Figure:
    """The sound round one miss or false trigger."""
    fig, (axes,) = plots.new_figure(width_in=3.8, height_in=2.1)
    plots.plot_spectrogram(axes, audio, rate_hz, start_s=start_s, max_hz=_max_hz(model))
    _mark_region(axes, model, time_s, 1.0)
    return fig
