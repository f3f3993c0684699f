"""The page for a run of an experiment, or for several days of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from birdcore.errors import warn
from birdcore.io.file_kinds import Kind
from birdcore.io.output import check_output
from birdcore.io.paths import PathLike
from birdcore.report.page import Html, figure, table, tag, write_page
from birdcore.report.run import plots
from birdcore.report.run.health import read_health
from birdcore.report.run.log import Runs, read_runs
from birdcore.report.run.overview import days_table, overview
from birdcore.report.run.summary import OUTCOMES, PITCH, SHARE_WINDOW, Measure, RuleLog
from birdcore.report.run.syntax import syntax_section

_COUNTS_HEADER = ("Renditions", "Delivered", "Catch", "Withheld", "Got feedback")


def write_run_report(runs: Runs, path: PathLike) -> list[str]:
    """Write one HTML page about the events of a rig.

    Args:
        runs: Run folders, folders of them, `events.csv` files, or tables from `replay`.
        path: The page.

    Returns:
        A message for each log that could not be read and was left out.
    """
    check_output(path, Kind.PAGE)
    logs, syntax, names, failures = read_runs(runs)
    health = read_health(Path(name).parent for name in names if Path(name).name == "events.csv")
    for failure in health.failures:
        warn(failure)
    failures += health.failures
    body = [tag("p", f"Left out: {failure}", class_="warning") for failure in failures]
    if n_twice := sum(log.n_listed_twice for log in logs):
        n_rows = n_twice + sum(_n_events(log) for log in logs)
        warn(text := f"Of {n_rows} rows, {n_twice} list an event again. Each event counts once.")
        body.append(tag("p", text, class_="warning"))
    body += [*overview(logs, health), tag("h2", "Rules")]
    if ruled := [log for log in logs if log.has_rule]:
        rows = [(_title(log), *_counts(log.outcomes)) for log in ruled]
        body.append(table(("Rule", *_COUNTS_HEADER), rows))
    elif not logs:
        body.append(tag("p", "No target has been detected yet."))
    for log in (log for log in logs if not log.has_rule):
        body.append(tag("p", f"{_title(log)} has no rule, and triggered {_n_events(log)} times."))
    for log in ruled:
        body += _rule_section(log)
    for bird, times in syntax.items():
        body += syntax_section(bird, times)
    body += days_table(health)
    body += [tag("h2", "Logs"), tag("ul", *(tag("li", name) for name in names), class_="note")]
    write_page(path, "Experiment report", *body)
    return failures


def _title(log: RuleLog) -> str:
    return ", ".join(filter(None, (log.bird, log.target, log.rule and f"rule {log.rule}")))


def _n_events(log: RuleLog) -> int:
    return log.outcomes.total() + log.n_in_feedback + log.n_faint


def _counts(counts: Counter[str]) -> list[str]:
    total = counts.total()
    share = f"{counts['delivered'] / total:.1%}" if total else "–"
    return [str(total), *(str(counts[outcome]) for outcome in OUTCOMES), share]


def _rule_section(log: RuleLog) -> Iterator[Html]:
    yield tag("h2", _title(log))
    if log.totals:
        dots = (
            "Each dot is a rendition, and the black line the threshold in force; values beyond "
            "the axis lie on its edge. Below: the"
        )
        if (n_drawn := len(log.columns["number"])) < log.outcomes.total():
            text = f"The pictures show {n_drawn} evenly spaced renditions; the tables count all."
            yield tag("p", text, class_="note")
        yield figure(
            plots.draw_course(log),
            f"{dots if log.measures else 'The'} share of the nearest {SHARE_WINDOW} "
            "renditions of the day that got feedback. Catch trials got none.",
        )
        for measure in log.measures:
            caption = f"Each day's distribution of {measure.name}, with its median."
            yield figure(plots.draw_days(log, measure), caption)
        yield _day_table(log)
    if reasons := log.reasons.most_common():
        listed = ", ".join(f"{reason} ({count})" for reason, count in reasons)
        yield tag("p", f"Reasons for withholding: {listed}.", class_="note")
    if log.n_in_feedback:
        text = f"Left out, as they fell inside the rig's own feedback: {log.n_in_feedback}."
        yield tag("p", text, class_="note")
    if log.n_faint:
        yield tag("p", f"Left out, as too faint to be this bird's: {log.n_faint}.", class_="note")


def _day_table(log: RuleLog) -> Html:
    header = ["Day", *_COUNTS_HEADER]
    rows = [[day, *_counts(totals.outcomes)] for day, totals in log.totals.items()]
    for measure in log.measures:
        header += [f"Median {measure.name} ({measure.unit})", "Interquartile range", "Change"]
        for row, cells in zip(rows, _daily_cells(log, measure), strict=True):
            row += cells
    return table(header, rows)


def _daily_cells(log: RuleLog, measure: Measure) -> Iterator[list[str]]:
    """Each day's median, spread, and change since the first day."""
    first = None
    for totals in log.totals.values():
        if measure.name not in totals.quartiles:
            yield ["–"] * 3
            continue
        low, median, high = totals.quartiles[measure.name]
        first = median if first is None else first
        relative = measure is PITCH and first > 0
        change = f"{median / first - 1:+.2%}" if relative else f"{median - first:+.1f}"
        yield [f"{median:.1f}", f"{high - low:.1f}", change]
