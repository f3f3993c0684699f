"""The top of a run's page: what an experimenter asks each morning."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta

from birdcore.report.page import Content, Html, table, tag
from birdcore.report.run.health import RigLog, RunHealth, Tally
from birdcore.report.run.summary import PITCH, RuleLog
from birdcore.rig.experiment.model import Warnings
from birdcore.rig.live.monitor import SIGN_OF_LIFE_S
from birdcore.rig.record.writer import STOPPED, WARNING

_RECENT = timedelta(hours=24)
_MOST_WARNINGS = 8
_FEWEST_TO_JUDGE = 10  # renditions

Days = Mapping[str, Mapping[str, Tally]]


def overview(logs: Sequence[RuleLog], health: RunHealth) -> Iterator[Html]:
    """Is the rig well? Then for each bird: its song, the share found, and its pitch."""
    yield tag("h2", "Is the rig well?")
    yield from _wellness(health)
    for bird in sorted({*health.tallies, *(log.bird for log in logs)}):
        days = dict(sorted(health.tallies.get(bird, {}).items()))
        answers: dict[str, Sequence[Content]] = {
            "How much did it sing?": [_song(days)],
            "How much was found?": list(_found(days)),
            "Has the pitch moved?": [
                _pitch(log) for log in logs if log.bird == bird and log.has_rule and _pitches(log)
            ],
        }
        yield tag("h2", bird or "The bird")
        rows = [
            (tag("dt", ask), tag("dd", *(tag("div", a) for a in some)))
            for ask, some in answers.items()
            if some
        ]
        yield tag("dl", *(part for row in rows for part in row), class_="answers")


def days_table(health: RunHealth) -> Iterator[Html]:
    """Each bird's song on each day, and each target's renditions by the second opinion."""
    rows = [
        (f"{bird}, {day}", _duration(_song_s(tallies)), *_cells(target, tally))
        for bird, days in sorted(health.tallies.items())
        for day, tallies in sorted(days.items())
        for target, tally in tallies.items()
    ]
    if rows:
        yield tag("h2", "Song by day")
        yield table(("Day", "Song", "Target", "Sung", "Found", "Share", "False"), rows)


def _cells(target: str, tally: Tally) -> list[str]:
    if not (tally.n_sung or tally.n_false):
        return [target or "–", *["–"] * 4]
    share = f"{tally.n_found / tally.n_sung:.1%}" if tally.n_sung else "–"
    return [target, f"{tally.n_sung:.0f}", f"{tally.n_found:.0f}", share, f"{tally.n_false:.0f}"]


def _wellness(health: RunHealth) -> Iterator[Html]:
    if not health.logs:
        yield tag("p", "That is unknown, as only the events are at hand, and no run folder.")
        return
    latest = max(log.lines[-1][0] for log in health.logs)
    logs = [log for log in health.logs if latest - log.lines[-1][0] < _RECENT]
    faults = [
        f"{bird}: only {tally.n_found / tally.n_sung:.0%} of {target} was found on {max(days)}."
        for bird, days in health.tallies.items()
        for target, tally in days[max(days)].items()
        if _is_low(tally)
    ]
    faults += [fault for log in logs if (fault := _death(log))]
    warnings = sorted(
        (time, text.removeprefix(WARNING))
        for log in logs
        for time, text in log.lines
        if text.startswith(WARNING) and latest - time < _RECENT
    )
    faults += [f"{time:%Y-%m-%d %H:%M} {text}" for time, text in warnings[::-1][:_MOST_WARNINGS]]
    if len(warnings) > _MOST_WARNINGS:
        faults.append(f"rig.log has {len(warnings) - _MOST_WARNINGS} more warnings of that day.")
    if faults:
        listed = tag("ul", *(tag("li", fault) for fault in faults))
        yield tag("div", tag("strong", "It needs a look."), listed, class_="warning")
    else:
        yield tag("p", tag("strong", "Yes."), " It gave no warning in its last 24 hours.")
    for log in logs:
        state = "ended" if _has_stopped(log) else "last wrote to its log"
        yield tag("p", f"{log.folder} {state} at {log.lines[-1][0]:%Y-%m-%d %H:%M}.", class_="note")


def _has_stopped(log: RigLog) -> bool:
    """Whether its latest start has ended in good order."""
    marks = (text for _, text in reversed(log.lines) if text.startswith((STOPPED, "listening to ")))
    return not log.is_live or next(marks, "").startswith(STOPPED)


def _death(log: RigLog) -> str:
    time = log.lines[-1][0]
    if (
        _has_stopped(log)
        or (datetime.now().astimezone() - time).total_seconds() < 1.2 * SIGN_OF_LIFE_S
    ):
        return ""
    return (
        f"{log.folder} has been silent since {time:%Y-%m-%d %H:%M}, and was never stopped: the rig "
        "has died, or this is an old copy."
    )


def _is_low(tally: Tally) -> bool:
    return (
        tally.n_sung >= _FEWEST_TO_JUDGE and tally.n_found < Warnings.min_share_found * tally.n_sung
    )


def _song_s(tallies: Mapping[str, Tally]) -> float:
    return sum(tally.song_s for tally in tallies.values())


def _duration(time_s: float) -> str:
    return f"{time_s:.0f} s" if time_s < 120 else f"{time_s / 60:.1f} min"


def _song(days: Days) -> str:
    latest = [f"{_duration(_song_s(days[day]))} on {day}" for day in list(days)[-2:]]
    return ", after ".join(latest[::-1]) + "." if days else "No bout is on record."


def _found(days: Days) -> Iterator[Content]:
    for target, tally in (days[max(days)] if days else {}).items():
        if tally.n_sung:
            text = (
                f"{target}: {tally.n_found / tally.n_sung:.0%}, {tally.n_found:.0f} of "
                f"{tally.n_sung:.0f} on {max(days)}; {tally.n_false:.0f} triggers look false."
            )
            yield tag("strong", text) if _is_low(tally) else text
        elif target:
            yield f"{target}: unknown, as the search marked none on {max(days)}."


def _pitches(log: RuleLog) -> list[tuple[str, float, float]]:
    """Each day with its median and that one's margin."""
    return [
        (day, float(totals.quartiles[PITCH.name][1]), totals.pitch_margin_hz)
        for day, totals in log.totals.items()
        if PITCH.name in totals.quartiles
    ]


def _pitch(log: RuleLog) -> str:
    """The last day against the first, of those with enough renditions."""
    name = ", ".join(filter(None, (log.target, log.rule and f"rule {log.rule}")))
    days = [one for one in _pitches(log) if math.isfinite(one[2])]
    if not days:
        return f"{name}: too few renditions to say."
    (first_day, first_hz, first_margin_hz), (day, last_hz, margin_hz) = days[0], days[-1]
    if len(days) == 1:
        return f"{name}: {last_hz:.1f} ± {margin_hz:.1f} Hz on {day}, with no other day to compare."
    change_hz, margin_hz = last_hz - first_hz, math.hypot(margin_hz, first_margin_hz)
    verdict = (
        "no clear change" if abs(change_hz) <= margin_hz else "up" if change_hz > 0 else "down"
    )
    return (
        f"{name}: {verdict}, {change_hz:+.1f} ± {margin_hz:.1f} Hz ({change_hz / first_hz:+.1%}), "
        f"with 95% confidence; from {first_hz:.1f} Hz on {first_day} to {last_hz:.1f} Hz on {day}."
    )
