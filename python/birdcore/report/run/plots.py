"""The pictures of a run's page."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from birdcore.report import plots
from birdcore.report.run.summary import Measure, RuleLog

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = {"withheld": plots.GREY, "delivered": plots.RED, "catch": plots.BLUE}
_MOST_DAY_LABELS = 10


def shown_range(log: RuleLog, measure: Measure) -> tuple[float, float]:
    """Axis limits that a few octave errors cannot stretch, wide enough for every day."""
    edges = []
    for chosen in log.days.values():
        if len(values := log.values(measure, chosen)):
            first, third = np.percentile(values, [25, 75])
            reach = 3 * (third - first)
            edges += [max(first - reach, values.min()), min(third + reach, values.max())]
    for name in measure.columns[1:]:
        if np.isfinite(log.columns[name]).any():
            edges += list(np.nanpercentile(log.columns[name], [1, 99]) * measure.scale)
    margin = 0.06 * (max(edges) - min(edges)) or 1.0
    return min(edges) - margin, max(edges) + margin


@plots.plot_style()
def draw_course(log: RuleLog) -> Figure:
    """Each measure of each rendition over time, above the running share that got feedback."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    measures, clock = log.measures, log.columns["clock"]
    dated = clock[-1] > clock[0] and (clock[1:] >= clock[:-1]).all()  # false if any is missing
    x = clock if dated else log.columns["number"]
    fig, (*upper, share) = plots.new_figure(
        len(measures) + 1,
        height_in=3 * len(measures) + 1.7,
        share_x=True,
        height_ratios=[2.6] * len(measures) + [1],
    )
    for axes, measure in zip(upper, measures, strict=True):
        _draw_measure(axes, log, measure, x)
    for chosen in log.days.values():
        share.plot(x[chosen], 100 * log.columns["share"][chosen], color=plots.RED)
    share.set(ylabel="Feedback (%)", ylim=(-3, 103), yticks=(0, 50, 100))
    share.grid(axis="y", linewidth=0.4)
    share.set_xlabel("Time on the rig's clock" if dated else "Rendition")
    if dated:
        locator = AutoDateLocator(tz="UTC")  # type: ignore[no-untyped-call]
        share.xaxis.set_major_locator(locator)
        share.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz="UTC"))  # type: ignore[no-untyped-call]
    return fig


def _draw_measure(axes: Axes, log: RuleLog, measure: Measure, x: NDArray[Any]) -> None:
    values, *thresholds = (log.columns[name] * measure.scale for name in measure.columns)
    low, high = shown_range(log, measure)
    size = float(np.clip(90 / np.sqrt(len(values)), 1.5, 5))
    for outcome, colour in _COLOURS.items():
        if (chosen := log.columns["outcome"] == outcome).any():
            shown = np.clip(values[chosen], low, high)
            axes.plot(x[chosen], shown, ".", color=colour, ms=size, label=outcome, clip_on=False)
    label = "threshold"
    for threshold in thresholds:
        for chosen in log.days.values():  # one line a day, so that none crosses the night
            if (known := chosen & np.isfinite(threshold)).any():
                axes.step(
                    x[known], threshold[known], where="post", color="black", lw=1, label=label
                )
                label = "_"
    axes.set(ylabel=measure.heading, ylim=(low, high))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, markerscale=9 / size)


@plots.plot_style()
def draw_days(log: RuleLog, measure: Measure) -> Figure:
    """A sideways histogram for each day, with its median."""
    days = log.days
    fig, (axes,) = plots.new_figure(height_in=3)
    low, high = shown_range(log, measure)
    n_bins = int(np.clip(2 * np.sqrt(len(log.columns["outcome"]) / len(days)), 8, 48))
    edges = np.linspace(low, high, n_bins + 1)
    for position, (day, chosen) in enumerate(days.items()):
        if len(values := log.values(measure, chosen)):
            counts = np.histogram(np.clip(values, low, high), edges)[0]
            axes.stairs(
                position + 0.8 * counts / counts.max(),
                edges,
                orientation="horizontal",
                baseline=position,
                fill=True,
                color=plots.CYAN,
            )
            median = log.totals[day].quartiles[measure.name][1]
            axes.hlines(median, position, position + 0.85, color="black")
    step = -(-len(days) // _MOST_DAY_LABELS)
    axes.set_xticks(np.arange(len(days))[::step], list(days)[::step])
    axes.set(ylabel=measure.heading, ylim=(low, high), xlim=(-0.3, max(len(days), 3)))
    return fig
