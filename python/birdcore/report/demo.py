"""The demo's page: a bout to listen to, above the usual evaluation."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from birdcore.detect.detector import Detector
from birdcore.detect.evaluation.results import Evaluation
from birdcore.io.audio.source import Audio, read_audio
from birdcore.io.labels.model import Labels, read_labels
from birdcore.report import plots
from birdcore.report.evaluation import evaluation_body
from birdcore.report.page import audio_player, figure, tag, write_page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BEEP_S, _BEEP_HZ = 0.02, 8000.0


def write_demo_page(evaluation: Evaluation, detector: Detector, bout: Path, path: Path) -> None:
    """Show one labelled bout with the detector's triggers, and then the figures for all."""
    audio, rate_hz = read_audio(bout)
    triggers = [event.sample for event in Detector(detector.model, rate_hz).process(audio)]
    write_page(
        path,
        "birdcore demo",
        tag(
            "p",
            "This zebra finch is simulated: a physical model of the syrinx sings it, with cage "
            "noise and echoes added. A detector was trained on some of its bouts to fire at "
            f"{', '.join(evaluation.targets)}, and is tested here on others.",
        ),
        figure(
            _draw_bout(audio, rate_hz, read_labels(bout.with_suffix(".csv")), triggers),
            "An unseen bout, with its labels and the detector's triggers (blue).",
        ),
        tag("p", "The bout:", tag("br"), audio_player(audio, rate_hz)),
        tag(
            "p",
            "With a beep at each trigger:",
            tag("br"),
            audio_player(_with_beeps(audio, rate_hz, triggers), rate_hz),
        ),
        tag("h2", "Accuracy"),
        *evaluation_body(evaluation),
    )


def _with_beeps(audio: Audio, rate_hz: float, triggers: list[int]) -> Audio:
    n_samples = round(_BEEP_S * rate_hz)
    beep = np.sin(2 * np.pi * _BEEP_HZ / rate_hz * np.arange(n_samples)) * np.hanning(n_samples)
    marked = np.pad(audio, (0, n_samples))
    for sample in triggers:
        marked[sample : sample + n_samples] += np.abs(audio).max() * beep
    return marked


@plots.plot_style()
def _draw_bout(audio: Audio, rate_hz: float, labels: Labels, triggers: list[int]) -> Figure:
    fig, (ax,) = plots.new_figure()
    plots.plot_spectrogram(ax, audio, rate_hz)
    for onset_s, offset_s, label in labels:
        ax.text(
            (onset_s + offset_s) / 2, 1.02, label, ha="center", transform=ax.get_xaxis_transform()
        )
    for sample in triggers:
        ax.axvline(sample / rate_hz, color=plots.CYAN)
    return fig
