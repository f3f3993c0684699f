"""The default recipe, made for a few dozen renditions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from birdcore.detect.marks import Times
from birdcore.detect.model import DetectorModel
from birdcore.detect.scoring import score
from birdcore.detect.training.corpus import Corpus
from birdcore.detect.training.descent import Descent
from birdcore.detect.training.excerpts import NEAR_S, Excerpt
from birdcore.detect.training.lessons import Lessons
from birdcore.detect.training.network import from_model, random_network, to_model
from birdcore.detect.training.settings import Plan
from birdcore.detect.training.song import Song
from birdcore.detect.training.thresholds import neutral_logit, robust_logit

_LESSONS_SHARE = 0.35  # Of the time that training takes.
_MOST_TIMED_S = 300.0


def train_robust(
    corpus: Corpus,
    song: Song,
    plan: Plan,
    rng: np.random.Generator,
    advance: Callable[[float], None],
    start: DetectorModel | None = None,
) -> DetectorModel:
    """Train from random weights, or from those of `start`, whose shape the plan must have."""
    spectrogram = replace(plan.spectrogram, scaling="log", magnitude_floor=song.floor)
    plan = replace(plan, spectrogram=spectrogram)
    effort = max(1.0, math.sqrt(len(plan.targets) / 3))  # More targets share each minibatch.
    lessons = Lessons(corpus.training, song, plan, rng)
    store = lessons.build(effort, lambda done: advance(done * _LESSONS_SHARE))
    descent = Descent(store, plan.hop_s, rng)
    if start is None:
        network = random_network(len(descent.centre), plan, rng)
    else:
        network = from_model(start, descent.centre, store.pooling)
    network = descent.fit(
        network, effort, lambda done: advance(done * (1 - _LESSONS_SHARE)), gently=bool(start)
    )
    export = partial(to_model, network, descent.centre, store.pooling, plan)

    gates = enumerate(descent.gates_at_crossings(network))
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
