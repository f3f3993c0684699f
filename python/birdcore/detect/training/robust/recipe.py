"""The default recipe, made for a few dozen renditions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from birdcore.detect.evaluation.scoring import score
from birdcore.detect.marks.model import Times
from birdcore.detect.model import DetectorModel
from birdcore.detect.training.corpus import Corpus
from birdcore.detect.training.excerpts import NEAR_S, Excerpt
from birdcore.detect.training.robust.network import from_model, random_network, to_model
from birdcore.detect.training.robust.optimiser import Optimiser
from birdcore.detect.training.robust.training_set import TrainingSetBuilder
from birdcore.detect.training.settings import Plan
from birdcore.detect.training.target_profile import TargetProfile
from birdcore.detect.training.thresholds import neutral_logit, robust_logit

_BUILDING_SHARE = 0.35  # Of the time that training takes.
_MOST_TIMED_S = 300.0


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
    effort = max(1.0, math.sqrt(len(plan.targets) / 3))  # More targets share each minibatch.
    builder = TrainingSetBuilder(corpus.training, profile, plan, rng)
    store = builder.build(effort, lambda done: advance(done * _BUILDING_SHARE))
    optimiser = Optimiser(store, plan.hop_s, rng)
    if start is None:
        network = random_network(len(optimiser.centre), plan, rng)
    else:
        network = from_model(start, optimiser.centre, store.pooling)
    network = optimiser.fit(
        network, effort, lambda done: advance(done * (1 - _BUILDING_SHARE)), fine_tune=bool(start)
    )
    export = partial(to_model, network, optimiser.centre, store.pooling, plan)

    gates = enumerate(optimiser.gates_at_crossings(network))
    neutral = np.array([neutral_logit(one, corpus.n_fitted(k), plan.miss_cost) for k, one in gates])
    # With the clocks set far ahead, the peaks of the output are those of the gates. A gate
    # may open early, for its clock holds the trigger back, so all of NEAR_S is the rendition's.
    gates_alone = export(logits=neutral + 6, delays_s=np.zeros(len(neutral)))
    held_out = score(gates_alone, corpus.held_out_marks(plan.names), tolerance_s=NEAR_S)
    pairs = zip(held_out.targets.values(), neutral, strict=True)
    logits = np.array([robust_logit(result, logit, plan.miss_cost) for result, logit in pairs])
    draft = export(logits=logits, delays_s=np.zeros(len(logits)))
    latencies_s = _latencies_s(draft, corpus.training + corpus.held_out, plan.tolerance_s)
    return export(logits=logits, delays_s=-latencies_s)


def _latencies_s(model: DetectorModel, excerpts: list[Excerpt], tolerance_s: float) -> Times:
    """Each target's mean latency on song as it was recorded, which altered copies can bias."""
    sung = [excerpt for excerpt in excerpts if any(map(len, excerpt.times_s))]
    stride = 1 + int(sum(excerpt.duration_s for excerpt in sung) / _MOST_TIMED_S)
    marks = [excerpt.to_marks(model.target_names) for excerpt in sung[::stride]]
    results = score(model, marks, tolerance_s=tolerance_s).targets.values()
    return np.nan_to_num([result.latency_s for result in results])
