"""The page for a run of an experiment, or for several days of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from birdcore.io.output import check_output
from birdcore.io.text import PathLike
from birdcore.report import run_plots
from birdcore.report.page import Html, figure, table, tag, write_page
from birdcore.report.run_log import OUTCOMES, PITCH, Measure, RuleLog, Runs, read_runs

_COUNTS_HEADER = ("Renditions", "Delivered", "Catch", "Withheld", "Got feedback")


def write_run_report(runs: Runs, path: PathLike) -> list[str]:
    """Write one HTML page about the events of a rig.

    Args:
        runs: Run folders, folders of them, `events.csv` files, or tables from `replay`.
        path: The page.

    Returns:
        A message for each log that could not be read and was left out.
    """
    check_output(path)
    logs, names, failures = read_runs(runs)
    body = [tag("p", f"Left out: {failure}", class_="warning") for failure in failures]
    if logs:
        everything = [np.ones(len(log.columns["outcome"]), dtype=bool) for log in logs]
        rows = [
            (_title(log), *_counts(log, all_)) for log, all_ in zip(logs, everything, strict=True)
        ]
        body.append(table(("Rule", *_COUNTS_HEADER), rows))
    else:
        body.append(tag("p", "No target has been detected yet."))
    for log in logs:
        body += _rule_section(log)
    body += [tag("h2", "Logs"), tag("ul", *(tag("li", name) for name in names), class_="note")]
    write_page(path, "Experiment report", *body)
    return failures


def _title(log: RuleLog) -> str:
    return ", ".join(filter(None, (log.bird, log.target, log.rule and f"rule {log.rule}")))


def _counts(log: RuleLog, chosen: NDArray[np.bool_]) -> list[str]:
    counts, total = Counter(log.columns["outcome"][chosen]), int(chosen.sum())
    share = f"{counts['delivered'] / total:.1%}" if total else "–"
    return [str(total), *(str(counts[outcome]) for outcome in OUTCOMES), share]


def _rule_section(log: RuleLog) -> Iterator[Html]:
    yield tag("h2", _title(log))
    if log.days:
        dots = (
            "Each dot is a rendition, and the black line the threshold in force; values beyond "
            "the axis lie on its edge. Below: the"
        )
        yield figure(
            run_plots.draw_course(log),
            f"{dots if log.measures else 'The'} share of the nearest {run_plots.SHARE_WINDOW} "
            "renditions of the day that got feedback. Catch trials got none.",
        )
        for measure in log.measures:
            caption = f"Each day's distribution of {measure.name}, with its median."
            yield figure(run_plots.draw_days(log, measure), caption)
        yield _day_table(log)
    withheld = log.columns["reason"][log.columns["outcome"] == "withheld"]
    if reasons := Counter(filter(None, withheld)).most_common():
        listed = ", ".join(f"{reason} ({count})" for reason, count in reasons)
        yield tag("p", f"Reasons for withholding: {listed}.", class_="note")
    if log.n_in_feedback:
        text = f"Left out, as they fell inside the rig's own feedback: {log.n_in_feedback}."
        yield tag("p", text, class_="note")


def _day_table(log: RuleLog) -> Html:
    header = ["Day", *_COUNTS_HEADER]
    rows = [[day, *_counts(log, chosen)] for day, chosen in log.days.items()]
    for measure in log.measures:
        header += [f"Median {measure.name} ({measure.unit})", "Interquartile range", "Change"]
        for row, cells in zip(rows, _daily_cells(log, measure), strict=True):
            row += cells
    return table(header, rows)


def _daily_cells(log: RuleLog, measure: Measure) -> Iterator[list[str]]:
    """Each day's median, spread, and change since the first day."""
    first = None
    for chosen in log.days.values():
        if not len(values := log.values(measure, chosen)):
            yield ["–"] * 3
            continue
        low, median, high = np.percentile(values, [25, 50, 75])
        first = median if first is None else first
        relative = measure is PITCH and first > 0
        change = f"{median / first - 1:+.2%}" if relative else f"{median - first:+.1f}"
        yield [f"{median:.1f}", f"{high - low:.1f}", change]
