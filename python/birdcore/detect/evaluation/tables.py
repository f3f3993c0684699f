"""The further tables of an evaluation, as rows of text for the terminal and the report."""

from __future__ import annotations

from birdcore.detect.evaluation.results import Evaluation

Rows = list[list[str]]  #: The header, then the body.


def confusion_rows(evaluation: Evaluation) -> Rows:
    """Which target was taken for which."""
    return [["sung", "taken for", "times"]] + [
        [sung, fired, f"{n} of {len(evaluation.targets[sung].renditions)}"]
        for sung, taken in evaluation.confusions.items()
        for fired, n in taken.items()
    ]


def stress_rows(evaluation: Evaluation) -> Rows:
    """The hits and false triggers of all targets under each disturbance, and who suffers most."""
    has_several = len(evaluation.targets) > 1
    rows = [["simulated", "hits", "share", "false", *["worst target"] * has_several]]
    for condition, results in (evaluation.stress or {}).items():
        sung = {name: one for name, one in results.items() if one.n_renditions}
        n_sung = sum(one.n_renditions for one in sung.values())
        n_hits = sum(one.n_hits for one in sung.values())
        n_false = sum(one.n_false for one in results.values())
        share, name = min((one.n_hits / one.n_renditions, name) for name, one in sung.items())
        worst = f"{name}, {share:.0%}" if share < 1 else "-"
        figures = [f"{n_hits}/{n_sung}", f"{n_hits / n_sung:.1%}", str(n_false)]
        rows.append([condition, *figures, *[worst] * has_several])
    return rows
