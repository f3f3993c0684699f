"""The page that says whether a detector can be trusted."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator

from birdcore.detect.evaluation.results import Evaluation, FalseTrigger, Rendition, TargetResult
from birdcore.detect.evaluation.tables import Rows, confusion_rows, stress_rows
from birdcore.detect.marks.templates import TEMPLATE_KEY
from birdcore.report import evaluation_plots
from birdcore.report.clips import read_clip
from birdcore.report.page import Html, audio_player, figure, image, table, tag, write_page

_N_WORST = 6
_CLIP_BEFORE_S, _CLIP_AFTER_S = 0.5, 0.3
_MOST_FAILURES_SHOWN = 20


def write_report(evaluation: Evaluation, path: str | os.PathLike[str]) -> None:
    """Write an evaluation as one HTML file that holds its own pictures and sounds."""
    write_page(path, "Detector evaluation", *evaluation_body(evaluation))


def evaluation_body(evaluation: Evaluation) -> list[Html]:
    """The report's contents, for a page that adds its own."""
    body = list(_summary(evaluation))
    if len(evaluation.targets) > 1:
        body += _confusion_section(evaluation)
    body += _stress_section(evaluation)
    for result in evaluation.targets.values():
        body += _target_section(evaluation, result)
    body += _detector_section(evaluation)
    return body


def _number(value: float, template: str) -> str:
    return format(value, template) if math.isfinite(value) else "–"


def _summary(evaluation: Evaluation) -> Iterator[Html]:
    results = evaluation.targets.values()
    minutes = max((result.duration_s for result in results), default=0) / 60
    lead_ms = evaluation.model.lead_s * 1e3
    yield tag(
        "p",
        f"Scored on {minutes:.1f} minutes of audio in {len(evaluation.marks)} "
        f"recording{'s' * (len(evaluation.marks) != 1)}. A hit is a trigger within "
        f"{evaluation.tolerance_s * 1e3:g} ms of a true moment. Latency is the hits' mean delay, "
        "and jitter its standard deviation.",
        f" The detector's lead of {lead_ms:g} ms is not counted as earliness." if lead_ms else "",
    )
    header = ("Target", "Hits", "Misses", "False triggers", "False per hour", "Latency (ms)")
    rows = [
        (
            result.target,
            f"{result.n_hits} of {len(result.renditions)}",
            str(result.n_misses),
            str(result.n_false),
            _number(result.false_per_hour, ".1f"),
            _number(result.latency_s * 1e3, "+.2f"),
            _number(result.jitter_s * 1e3, ".2f"),
        )
        for result in results
    ]
    yield table((*header, "Jitter (ms)"), rows)
    for failure in evaluation.failures[:_MOST_FAILURES_SHOWN]:
        yield tag("p", f"Not scored: {failure}", class_="warning")
    if (n_more := len(evaluation.failures) - _MOST_FAILURES_SHOWN) > 0:
        yield tag("p", f"{n_more} more recordings were not scored.", class_="warning")


def _table(rows: Rows) -> Html:
    return table([heading.capitalize() for heading in rows[0]], rows[1:])


def _confusion_section(evaluation: Evaluation) -> Iterator[Html]:
    yield tag("h2", "Which target is taken for which")
    rows = confusion_rows(evaluation)
    yield _table(rows) if len(rows) > 1 else tag("p", "No target fired at another's moment.")


def _stress_section(evaluation: Evaluation) -> Iterator[Html]:
    if evaluation.stress is None:
        return
    yield tag("h2", "Stress test")
    yield tag(
        "p",
        "The same song under simulated disturbances, with levels relative to the song's. Calls are "
        "synthetic and come about once a second. The echo is as strong as the direct sound, and "
        "takes the stated time to fall by 60 dB. A burst is 50 ms of white noise, 10 dB above the "
        "song, before each rendition. Training uses sounds of the same kinds, so a real cage may "
        "be harder.",
    )
    yield _table(stress_rows(evaluation))


def _target_section(evaluation: Evaluation, result: TargetResult) -> Iterator[Html]:
    yield tag("h2", f"Target {result.target}")
    if result.renditions:
        n_drawn = min(len(result.renditions), evaluation_plots.MOST_RENDITIONS)
        yield figure(
            evaluation_plots.draw_renditions(evaluation.model, result),
            f"Above: the mean of {n_drawn} renditions, aligned at the true moment (red). The box "
            "is the recognition region, all that the detector hears. Below: the loudness of each "
            "rendition, with its trigger, sorted by latency.",
        )
    else:
        yield tag("p", "The target is not sung in these recordings.")
    yield figure(
        evaluation_plots.draw_timing_and_threshold(result, evaluation.tolerance_s),
        "Left: the latency of the hits. Right: the errors that other thresholds would give, "
        "estimated from peak scores. A good detector has a wide range in which both are low.",
    )
    if result.n_unscored:
        text = f"Triggers not scored, because the truth there is doubtful: {result.n_unscored}."
        yield tag("p", text, class_="note")
    misses = sorted((r for r in result.renditions if not r.hit), key=lambda r: r.score)
    yield from _worst(evaluation, "Misses", misses)
    false = sorted(result.false_triggers, key=lambda trigger: -trigger.score)
    yield from _worst(evaluation, "False triggers", false)


def _worst(
    evaluation: Evaluation, heading: str, errors: list[Rendition] | list[FalseTrigger]
) -> Iterator[Html]:
    if not errors:
        yield tag("h3", f"{heading}: none")
        return
    count = f"the worst {_N_WORST} of {len(errors)}" if len(errors) > _N_WORST else len(errors)
    yield tag("h3", f"{heading}: {count}")
    yield tag("div", *(_card(evaluation, error) for error in errors[:_N_WORST]), class_="cards")


def _card(evaluation: Evaluation, error: Rendition | FalseTrigger) -> Html:
    start_s = error.time_s - _CLIP_BEFORE_S
    audio, rate_hz = read_clip(error.recording, start_s, error.time_s + _CLIP_AFTER_S)
    fig = evaluation_plots.draw_error(evaluation.model, audio, rate_hz, start_s, error.time_s)
    caption = f"{error.recording.name} at {error.time_s:.3f} s, score {_number(error.score, '.3f')}"
    picture = image(fig, "Spectrogram around the error")
    return tag("figure", picture, audio_player(audio, rate_hz), tag("figcaption", caption))


def _detector_section(evaluation: Evaluation) -> Iterator[Html]:
    model = evaluation.model
    settings = model.spectrogram
    rows = [
        ("Sample rate", f"{settings.rate_hz:g} Hz"),
        ("Band", f"{settings.low_hz:g} to {settings.high_hz:g} Hz"),
        ("Frame interval", f"{settings.hop_samples / settings.rate_hz * 1e3:.2f} ms"),
        ("Recognition region", f"{evaluation_plots.heard_s(model) * 1e3:.0f} ms"),
        *((f"Threshold of {target.name}", f"{target.threshold:.4g}") for target in model.targets),
        *(row for row in model.provenance.items() if not row[0].startswith(TEMPLATE_KEY)),
    ]
    yield tag("h2", "The detector")
    yield tag("dl", *(part for key, text in rows for part in (tag("dt", key), tag("dd", text))))
