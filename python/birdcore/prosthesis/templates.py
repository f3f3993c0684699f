"""Choosing the template whose correlation with the pressure announces a motif."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from birdcore.prosthesis.attempts import Attempts
from birdcore.prosthesis.pressure import RATE_HZ, Trace
from birdcore.prosthesis.separation import Scores, Separation, separate
from birdcore.prosthesis.windows import EARLY, Windows, correlate, gather, unit

LENGTHS = (8, 15, 25, 40, 55, 75)  # 16 to 150 ms
PAPER_RATIO = 1.5

_DELAY_SHARES = (0.4, 0.7, 0.92)  # of the longest delay allowed
_AMPLE_MARGIN = 5.0  # past this, less delay and fewer templates are worth more
_N_FOLDS = 4
_MOTIFS_PER_TEMPLATE = 4
_MAX_TEMPLATES = 3

# The weights of a window on the wrong side of the margin, against the template's squared length.
_MOTIF_COST, _NOTE_COST, _INNER_COST = 30.0, 10.0, 1.0


@dataclass(frozen=True, eq=False)
class Choice:
    """Templates of unit length, and how they did on windows that they were not learnt from."""

    templates: Trace  #: [template, sample]
    biases: Trace  #: Added to each one's correlation, so that one threshold serves all.
    delay: int  #: Samples of the motif that they include.
    windows: Windows
    separation: Separation
    ratio: float  #: The paper's: mean correlation at motifs over that at calls and notes.


def score_templates(
    templates: Trace, biases: Trace, delay: int, windows: Windows, *, by_tails: bool
) -> Choice:
    """For templates that were not learnt from these windows."""
    motifs = windows.at_onsets(templates, biases)[:, : EARLY + delay + 3].max(axis=1)
    notes = windows.note_scores(correlate(windows.rivals, templates, biases))
    separation = separate(motifs, notes, by_tails=by_tails)
    return Choice(templates, biases, delay, windows, separation, _ratio(motifs, notes))


def choose_from_intact(attempts: Attempts, intact: Trace, start: int, max_delay_s: float) -> Choice:
    """Arneodo et al.: the segment of the intact pressure that reaches their ratio soonest.

    `start` is the sample of `intact` that ends at the onset. If no segment reaches the ratio, the
    one that separates best is taken.
    """
    choices = []
    for n_samples in LENGTHS:
        windows = gather(attempts, n_samples, max_delay_s)
        for delay in range(2, int(max_delay_s * RATE_HZ)):
            template = unit(intact[None, start + delay + 1 - n_samples : start + delay + 1])
            if template.any():
                no_bias = np.zeros(1, np.float32)
                choices.append(score_templates(template, no_bias, delay, windows, by_tails=False))
    good = [c for c in choices if c.ratio >= PAPER_RATIO and c.separation.margin >= 2]
    if good:
        return min(good, key=lambda choice: (choice.delay, -choice.separation.margin))
    return max(choices, key=lambda choice: choice.separation.margin)


def learn_from_muted(attempts: Attempts, max_delay_s: float) -> Choice:
    """The templates that best separate this bird's muted motifs from its other gestures.

    Less of the motif is used than `max_delay_s` allows only if that still leaves an ample margin.
    """
    n_most = int(np.clip(len(attempts.onsets) // _MOTIFS_PER_TEMPLATE, 1, _MAX_TEMPLATES))
    by_length = [gather(attempts, n_samples, max_delay_s) for n_samples in LENGTHS]
    ample = _AMPLE_MARGIN * (1 + 10 / len(attempts.onsets))  # few motifs may just be lucky
    for share in _DELAY_SHARES:
        choices: list[Choice] = []
        delay = int(share * max_delay_s * RATE_HZ)
        for n_templates in range(1, n_most + 1):
            choices += [_cross_validate(windows, delay, n_templates) for windows in by_length]
            best = max(choices, key=lambda choice: choice.separation.margin)
            if best.separation.margin >= ample:
                return best
    return best


def _cross_validate(windows: Windows, delay: int, n_templates: int) -> Choice:
    examples, groups = _examples(windows, delay, n_templates)
    classifiers = [_Classifier(examples, groups == group, windows) for group in np.unique(groups)]
    templates, biases = _stack([classifier.learn() for classifier in classifiers])
    centre = -biases.mean()

    motif_folds = np.argsort(np.argsort(groups, kind="stable")) % _N_FOLDS
    rival_folds = windows.owners % _N_FOLDS
    motifs, rivals = np.empty(len(examples)), np.empty(len(windows.rivals))
    for fold in range(_N_FOLDS):
        unseen_motifs, unseen_rivals = motif_folds == fold, rival_folds == fold
        shapes, offsets = _stack([one.learn(~unseen_motifs, ~unseen_rivals) for one in classifiers])
        scores = windows.at_onsets(shapes, offsets + centre)[:, : EARLY + delay + 3]
        motifs[unseen_motifs] = scores.max(axis=1)[unseen_motifs]
        rivals[unseen_rivals] = correlate(windows.rivals, shapes, offsets + centre)[unseen_rivals]
    notes = windows.note_scores(rivals)
    separation = separate(motifs, notes, by_tails=True)
    return Choice(templates, biases + centre, delay, windows, separation, _ratio(motifs, notes))


def _examples(windows: Windows, delay: int, n_groups: int) -> tuple[Trace, NDArray[np.intp]]:
    """One window for each motif, and its group (k-means).

    A motif that follows an introductory note begins differently from one that follows another
    motif. Labels are a few milliseconds off, so each window may shift to match its group.
    """
    near = windows.onsets[:, max(0, EARLY + delay - 2) : EARLY + delay + 3]
    examples = windows.onsets[:, EARLY + delay]
    leading = np.linalg.svd(examples - examples.mean(axis=0), full_matrices=False)[0][:, 0]
    groups = np.argsort(np.argsort(leading)) * n_groups // len(examples)
    for _ in range(6):
        kept = np.flatnonzero(np.bincount(groups) >= min(3, len(examples) // n_groups))
        centres = unit(np.array([examples[groups == group].mean(axis=0) for group in kept]))
        similarity = (near @ centres.T).reshape(len(near), -1)
        shifts, groups = np.divmod(similarity.argmax(axis=1), len(centres))
        examples = near[np.arange(len(near)), shifts]
    return examples, groups


class _Classifier:
    """A linear support-vector machine for one group of motifs, against every other window."""

    def __init__(self, examples: Trace, in_group: NDArray[np.bool_], windows: Windows) -> None:
        self._examples, self._in_group, self._windows = examples, in_group, windows
        centre = unit(examples[in_group].mean(axis=0))
        self._weights = np.append(10 * centre, -8.0)
        # Only windows near the boundary matter. More join these as the boundary moves.
        self._rivals = _highest(windows.rivals @ centre, 600)
        self._inner = _highest(windows.inner @ centre, 200)
        for _ in range(3):
            self._weights = self._fit(in_group, self._rivals)
            shape = self._weights[:-1].astype(np.float32)
            self._rivals = np.union1d(self._rivals, _highest(windows.rivals @ shape, 300))
            self._inner = np.union1d(self._inner, _highest(windows.inner @ shape, 100))

    def learn(
        self, motifs: NDArray[np.bool_] | None = None, rivals: NDArray[np.bool_] | None = None
    ) -> tuple[Trace, float]:
        """The template and its bias, from only these motifs and rival windows if given."""
        weights = self._fit(
            self._in_group if motifs is None else self._in_group & motifs,
            self._rivals if rivals is None else self._rivals[rivals[self._rivals]],
        )
        length = max(float(np.linalg.norm(weights[:-1])), 1e-9)
        return (weights[:-1] / length).astype(np.float32), max(weights[-1] / length, -2.0)

    def _fit(self, motifs: NDArray[np.bool_], rivals: NDArray[np.intp]) -> NDArray[np.float64]:
        parts = [
            self._examples[motifs],
            self._windows.rivals[rivals],
            self._windows.inner[self._inner],
        ]
        sizes = [len(part) for part in parts]
        rows = np.column_stack([np.concatenate(parts), np.ones(sum(sizes))])
        rows[sizes[0] :] *= -1
        return _minimise_squared_hinge(
            rows, np.repeat([_MOTIF_COST, _NOTE_COST, _INNER_COST], sizes), self._weights
        )


def _minimise_squared_hinge(rows: Scores, costs: Scores, weights: Scores) -> Scores:
    """Newton's method on |w|^2 + sum(cost * max(0, 1 - row . w)^2); the last weight is free."""
    ridge = np.append(np.ones(len(weights) - 1), 1e-3)

    def loss(trial: Scores) -> float:
        return float(ridge @ trial**2 + costs @ np.maximum(1 - rows @ trial, 0) ** 2)

    for _ in range(20):
        active = rows @ weights < 1
        weighted = rows[active].T * costs[active]
        solved = np.linalg.solve(weighted @ rows[active] + np.diag(ridge), weighted.sum(axis=1))
        step, before = solved - weights, loss(weights)
        while (after := loss(weights + step)) > before and np.abs(step).max() > 1e-6:
            step /= 2
        weights = weights + step
        if after > 0.999 * before:
            break
    return weights


def _highest(scores: Trace, n_wanted: int) -> NDArray[np.intp]:
    if len(scores) <= n_wanted:
        return np.arange(len(scores))
    return np.argpartition(scores, -n_wanted)[-n_wanted:]


def _stack(learnt: list[tuple[Trace, float]]) -> tuple[Trace, Trace]:
    templates, biases = zip(*learnt, strict=True)
    return np.array(templates), np.array(biases, np.float32)


def _ratio(motifs: Scores, notes: Scores) -> float:
    return float(motifs.mean() / notes.mean()) if notes.mean() > 0 else np.inf
