"""The default recipe, made for a few dozen renditions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from birdcore.detect.marks import Times
from birdcore.detect.model import DetectorModel
from birdcore.detect.scoring import score
from birdcore.detect.training.corpus import Corpus
from birdcore.detect.training.descent import Descent
from birdcore.detect.training.excerpts import Excerpt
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
    store = Lessons(corpus.training, song, plan, rng).build(
        lambda done: advance(done * _LESSONS_SHARE)
    )
    descent = Descent(store, plan.hop_s, rng)
    centre, pooling = descent.centre, store.pooling
    network = (
        from_model(start, centre, pooling) if start else random_network(len(centre), plan, rng)
    )
    network = descent.fit(
        network, lambda done: advance(done * (1 - _LESSONS_SHARE)), gently=start is not None
    )

    neutral = np.full(len(plan.targets), neutral_logit(plan.miss_cost))
    draft = to_model(network, centre, pooling, plan, logits=neutral, delays_s=0 * neutral)
    delays_s = -_latencies_s(draft, corpus.training, plan.tolerance_s)
    # With the clocks far ahead of any threshold, the peaks of the output are those of the gates.
    gates = to_model(network, centre, pooling, plan, logits=neutral + 4, delays_s=delays_s)
    held_out = corpus.held_out_marks(plan.names)
    results = score(gates, held_out, tolerance_s=plan.tolerance_s).targets.values()
    logits = [robust_logit(result, plan.miss_cost) for result in results]
    return to_model(network, centre, pooling, plan, logits=logits, delays_s=delays_s)


def _latencies_s(model: DetectorModel, excerpts: list[Excerpt], tolerance_s: float) -> Times:
    """Each target's mean latency on song as it was recorded, which altered copies can bias."""
    sung = [excerpt for excerpt in excerpts if any(map(len, excerpt.times_s))]
    stride = 1 + int(sum(excerpt.duration_s for excerpt in sung) / _MOST_TIMED_S)
    marks = [excerpt.to_marks(model.target_names) for excerpt in sung[::stride]]
    results = score(model, marks, tolerance_s=tolerance_s).targets.values()
    return np.nan_to_num([result.latency_s for result in results])
