"""The page for choosing targets: the aligned mean spectrogram (Pearre et al. 2017, figure 1)."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from birdcore.detect.target_suggestion import Suggestion, TrainCommand, shell_line
from birdcore.io.paths import PathLike
from birdcore.motifs.features import Floats
from birdcore.motifs.target_choice import CONTEXT_S, STEP_S, Profile
from birdcore.motifs.template import FEWEST_RENDITIONS
from birdcore.report import plots
from birdcore.report.clips import clip_power, mean_db, read_clip
from birdcore.report.page import Html, audio_player, figure, image, table, tag, write_page

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_HZ = 10_000.0
_SURROUND_S = 0.4  # shown either side of the example
_JITTER_AXIS_MS = 3.0


def write_targets_page(
    path: PathLike, suggestion: Suggestion, profile: Profile, command: TrainCommand
) -> None:
    """The page on which a click adds a target to the command, or removes one."""
    box = tag(
        "pre",
        suggestion.command,
        id="command",
        data_before=shell_line(command.before_targets),
        data_targets=" ".join(suggestion.targets),
        data_after=shell_line(command.after_targets),
    )
    write_page(path, "Choosing targets", *_sections(profile, box), script="timeline.js")


def _sections(profile: Profile, command_box: Html) -> Iterator[Html]:
    yield tag(
        "p",
        f"The motif was found {profile.n_found} times in the {profile.searched_s:.0f} s of audio "
        "that were read. Point at the picture to read the time; click to add or remove a target "
        "in the command below.",
    )
    if profile.n_found < 2 * FEWEST_RENDITIONS:
        text = "So few renditions give only a rough guide. Train on 40 or more if you can."
        yield tag("p", text, class_="warning")
    yield _timeline(profile)
    yield tag("h2", "Suggested targets")
    rows = [
        (target, f"{profile.distinctiveness[at]:.2f}", f"{profile.jitter_s[at] * 1e3:.2f}")
        for target, at in zip(profile.targets, profile.best, strict=True)
    ]
    yield table(("Target, best first", "Distinctiveness", "Jitter (ms)"), rows)
    yield command_box
    yield tag("h2", "The example")
    yield from _example_section(profile)


def _timeline(profile: Profile) -> Html:
    fig, axes = _draw_profile(profile)
    picture = image(fig, "The mean spectrogram, and each moment's distinctiveness and jitter")
    box = axes.get_position()  # final only now that the figure has been laid out
    axis = {
        "left": box.x0,
        "right": box.x1,
        "durationMs": profile.example.duration_s * 1e3,
        "stepMs": STEP_S * 1e3,
        "distinctiveness": profile.distinctiveness.round(3).tolist(),
        "jitterMs": (profile.jitter_s * 1e3).round(3).tolist(),
    }
    cursor = tag("div", tag("span"), class_="cursor", hidden="")
    caption = (
        f"The mean of {len(profile.recordings)} renditions, each aligned moment by moment. Boxes "
        f"hold the {CONTEXT_S * 1e3:.0f} ms before each suggested target, which is the least that "
        "a detector hears by default. "
        "Distinctiveness is how much better that sound matches its own renditions than anything "
        "else in the recordings: near 0, expect false triggers. Jitter is how far the moment's "
        "time is misjudged from that sound alone."
    )
    timeline = tag("div", picture, cursor, class_="timeline", data_axis=json.dumps(axis))
    return tag("figure", timeline, tag("figcaption", caption))


@plots.plot_style()
def _draw_profile(profile: Profile) -> tuple[Figure, Axes]:
    from matplotlib.patches import Rectangle

    fig, (top, middle, bottom) = plots.new_figure(
        3, height_in=6, share_x=True, height_ratios=(3, 1, 1)
    )
    duration_ms, moments_ms = profile.example.duration_s * 1e3, profile.moments_s * 1e3
    plots.show_power(top, mean_db(_aligned(profile)), (0, duration_ms, 0, _MAX_HZ), range_db=50)
    middle.plot(moments_ms, profile.distinctiveness, color=plots.BLUE)
    middle.axhline(0, color=plots.GREY, linewidth=0.6)
    middle.set_ylabel("Distinctiveness")
    bottom.plot(moments_ms, profile.jitter_s * 1e3, color=plots.ORANGE)
    bottom.set(ylabel="Jitter (ms)", ylim=(0, _JITTER_AXIS_MS), xlim=(0, duration_ms))
    bottom.set_xlabel("Time from the start of the example (ms)")
    for target, at_ms in zip(profile.targets, moments_ms[list(profile.best)], strict=True):
        corner = (at_ms - CONTEXT_S * 1e3, 1000)
        top.add_patch(Rectangle(corner, CONTEXT_S * 1e3, 7000, fill=False, color="white", lw=0.8))
        top.text(at_ms, _MAX_HZ * 1.01, target, ha="center", va="bottom", color=plots.RED)
        for axes in (top, middle, bottom):
            axes.axvline(at_ms, color=plots.RED, linewidth=1)
    return fig, top


def _aligned(profile: Profile) -> Iterator[Floats]:
    """Each rendition's power, warped onto the example's time axis."""
    duration_s = profile.example.duration_s
    n_columns = min(round(duration_s * 1e3), 1500)
    columns_s = (np.arange(n_columns) + 0.5) * duration_s / n_columns
    for recording, times_s in zip(profile.recordings, profile.times_s, strict=True):
        at_s = columns_s + np.interp(columns_s, profile.moments_s, times_s - profile.moments_s)
        start_s = at_s.min() - 0.01
        audio, rate_hz = read_clip(recording, start_s, at_s.max() + 0.01)
        yield clip_power(audio, rate_hz, at_s - start_s, _MAX_HZ)


def _example_section(profile: Profile) -> list[Html]:
    example = profile.example
    start_s = max(example.from_s - _SURROUND_S, 0)
    audio, rate_hz = read_clip(example.recording, start_s, example.to_s + _SURROUND_S)
    with plots.plot_style():
        fig, (axes,) = plots.new_figure(height_in=2.4)
        plots.plot_spectrogram(axes, audio, rate_hz, start_s=start_s)
        for edge_s in (example.from_s, example.to_s):
            axes.axvline(edge_s, color=plots.CYAN)
    caption = f"{example}, between the lines. It should hold one whole motif and no other sound."
    return [figure(fig, caption), audio_player(audio, rate_hz)]
