"""The default recipe, made for a few dozen renditions and a noisy cage."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import logit
from threadpoolctl import threadpool_limits

from birdcore.detect.evaluation.scoring import score
from birdcore.detect.marks.model import Marks
from birdcore.detect.model import DetectorModel
from birdcore.detect.training.corpus import Corpus
from birdcore.detect.training.excerpts import NEAR_S
from birdcore.detect.training.robust.heads import Affine, PerTarget, to_model
from birdcore.detect.training.robust.minibatches import Minibatches
from birdcore.detect.training.robust.mistakes import find_mistakes
from birdcore.detect.training.robust.network import Network
from birdcore.detect.training.robust.optimiser import Task, fit
from birdcore.detect.training.robust.other_syllables import with_other_syllables
from birdcore.detect.training.settings import Plan
from birdcore.detect.training.target_profile import TargetProfile
from birdcore.detect.training.thresholds import neutral_logit, robust_logit

N_STEPS = 4500  # For up to three targets.
#: Factors on the steps and on the learning rates, for a network that is already trained.
_FINE_TUNING = 0.6, 0.5
_MOST_TIMED_S = 300.0
_FAR_AHEAD = 12.0  # With the clocks set this many hops ahead, the outputs are the gates.


def train_robust(
    corpus: Corpus,
    profile: TargetProfile,
    plan: Plan,
    rng: np.random.Generator,
    advance: Callable[[float], None],
    start: DetectorModel | None = None,
) -> DetectorModel:
    """Train from random weights, or from those of `start`, whose shape the plan must have."""
    spectrogram = replace(plan.spectrogram, scaling="log", magnitude_floor=profile.floor)
    plan = replace(plan, spectrogram=spectrogram)
    network, n_targets = Network.for_plan(plan), len(plan.targets)

    def export(layers: list[Affine], logits: PerTarget, delays_s: PerTarget = 0.0) -> DetectorModel:
        convolutions = network.convolutions(layers, profile.floor)
        return to_model(convolutions, layers[-1], plan, logits, delays_s)

    def seek_mistakes(layers: list[Affine]) -> None:
        batches.supply.mistakes = find_mistakes(export(layers, _FAR_AHEAD), batches.supply.recorded)

    excerpts = with_other_syllables(corpus, profile, plan, rng)
    n_columns = len(excerpts[0].times_s)
    if start is None:
        layers, (effort, rate_factor) = network.random_layers(plan, n_columns, rng), (1.0, 1.0)
    else:
        layers, (effort, rate_factor) = network.layers_of(start, n_columns, rng), _FINE_TUNING
    effort *= min(max(1, math.sqrt(n_targets / 3)), 2)  # More targets share each minibatch.
    task = Task(network, n_targets, plan.hop_s, round(effort * N_STEPS), rate_factor)
    with threadpool_limits(1):  # Idle BLAS threads spin, on the cores that JAX needs.
        batches = Minibatches(excerpts, corpus.negatives(), profile, plan, rng)
        layers = fit(task, layers, batches, seek_mistakes, advance)

    sung = _sung_marks(corpus, plan)
    logits = _logits(export(layers, _FAR_AHEAD), sung, corpus, plan)
    # Altered copies can bias the clocks, so they are set by the song as it was recorded.
    timed = score(export(layers, logits), sung, tolerance_s=plan.tolerance_s).targets.values()
    return export(layers, logits, -np.nan_to_num([result.latency_s for result in timed]))


def _sung_marks(corpus: Corpus, plan: Plan) -> list[Marks]:
    """A sample of the excerpts that hold renditions, fitted or not."""
    sung = [one for one in corpus.training + corpus.held_out if any(map(len, one.times_s))]
    stride = 1 + int(sum(excerpt.duration_s for excerpt in sung) / _MOST_TIMED_S)
    return [excerpt.to_marks(plan.names) for excerpt in sung[::stride]]


def _logits(gates: DetectorModel, sung: list[Marks], corpus: Corpus, plan: Plan) -> list[float]:
    """Each target's threshold. `gates` is the detector whose outputs are its gates."""
    # A gate may open early, for its clock holds the trigger back: all of NEAR_S is the rendition's.
    seen, held_out = (
        score(gates, marks, tolerance_s=NEAR_S).targets.values()
        for marks in (sung, corpus.held_out_marks(plan.names))
    )
    logits = []
    for k, (result, held) in enumerate(zip(seen, held_out, strict=True)):
        peaks = logit(np.clip([one.score for one in result.renditions], 1e-6, 1 - 1e-6))
        neutral = neutral_logit(peaks, corpus.n_fitted(k), plan.miss_cost)
        logits.append(robust_logit(held, neutral, plan.miss_cost))
    return logits
