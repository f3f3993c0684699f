"""Training a detector, from recordings to the model and its held-out accuracy."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from birdcore._core import version
from birdcore.detect.detector import Detector, DetectorLike, as_model
from birdcore.detect.evaluation.results import Evaluation, TargetResult
from birdcore.detect.evaluation.scoring import score
from birdcore.detect.intervals import interval_notes
from birdcore.detect.limits import check_setting
from birdcore.detect.marks.model import Marks
from birdcore.detect.marks.sources import MarkedRecordings, Marker, MarkOptions
from birdcore.detect.marks.template_learning import learn_templates
from birdcore.detect.marks.templates import template_notes
from birdcore.detect.model import DetectorModel
from birdcore.detect.training.corpus import (
    Corpus,
    Source,
    check_counts,
    load_corpus,
    usual_rate_hz,
)
from birdcore.detect.training.robust.retraining import check_same_targets, continued_plan
from birdcore.detect.training.settings import Plan, Recipe, TrainingSettings, make_plan
from birdcore.detect.training.target_profile import TargetProfile
from birdcore.errors import InputError, UsageError, warn
from birdcore.io.paths import PathLike
from birdcore.io.recordings import OneRecording, Recordings
from birdcore.motifs.example import band_top_hz
from birdcore.progress import progress_bar

_MOST_TARGETS = 32
# Beyond these, on held-out recordings, a target is called unreliable.
_MOST_ERROR_FRACTION, _MOST_JITTER_S = 0.05, 0.004


class TrainedDetector(Detector):
    """A new detector, which also knows how its training went.

    Attributes:
        held_out: Its accuracy on the recordings that were held out.
        marks: The marks of all the recordings, held out or not.
        failures: One message for each recording that could not be used.
    """

    def __init__(
        self, held_out: Evaluation, marks: Sequence[Marks], failures: Sequence[str]
    ) -> None:
        super().__init__(held_out.model)
        self.held_out, self.marks, self.failures = held_out, marks, failures

    def __reduce__(self) -> tuple[type[Detector], tuple[DetectorModel, float]]:
        """A copy is a plain detector, which leaves the recordings behind."""
        return Detector, (self.model, self.rate_hz)


def train(
    recordings: MarkedRecordings,
    targets: Sequence[str] = (),
    *,
    negatives: Recordings | None = None,
    recipe: Recipe = "robust",
    seed: int = 0,
    lead_s: float | None = None,
    start_from: DetectorLike | None = None,
    settings: TrainingSettings | None = None,
    channel: int = 0,
    labels: PathLike | None = None,
    tier: str | None = None,
    example: OneRecording | None = None,
    from_s: float | None = None,
    to_s: float | None = None,
    progress: bool = False,
    every_syllable_s: float | None = None,
    from_triggers: bool = False,
) -> TrainedDetector:
    """Train a detector for chosen moments of a song.

    Args:
        recordings: Labelled files, folders or `(audio, rate_hz, labels)`, or the Gardner lab's
            `song.mat`, whose `params.m` gives the defaults.
        targets: Such as `"c+30ms"`, 30 ms after each onset labelled `c`. With an example or
            `song.mat`, such as `"150ms"` from its start.
        negatives: Recordings in which no target is sung.
        recipe: `"robust"`, or `"paper"` for that of Pearre et al. (2017).
        lead_s: Fire this much before each moment, to cancel the delay of the rig.
        start_from: A detector to retrain. Its targets, lead and shape are the defaults.
        labels: One table of labels for all recordings; `tier` picks a tier or column.
        example: Instead of labels, a recording with one motif from `from_s` to `to_s`.
        every_syllable_s: Instead of `targets`, one this long after the onset of each common type.
        from_triggers: Instead of labels, the moments at which EvTAF fired, from the `.rec` files.
            The targets are `"template0"` and so on: all, or those in `targets`.
    """
    start = None if start_from is None else as_model(start_from)
    options = MarkOptions(recordings, negatives, channel, labels, tier, example, from_s, to_s)
    marker = Marker(options, start, for_training=True, progress=progress)
    settings = settings or TrainingSettings()
    if lead_s is None:
        lead_s = start.lead_s if start else 0.0
    if from_triggers:
        if every_syllable_s is not None:
            raise UsageError("give --from-triggers or --every-syllable, not both")
        fired = marker.from_triggers()
        if unknown := [name for name in targets if name not in fired]:
            raise UsageError(f"target {unknown[0]}: EvTAF's triggers give {', '.join(fired)}")
        targets = targets or (start.target_names if start else fired)
    if every_syllable_s is not None:
        if targets:
            raise UsageError("give --target or --every-syllable, not both")
        check_setting("every_syllable_s", every_syllable_s)
        targets = marker.every_syllable(every_syllable_s, _MOST_TARGETS)
    if start is not None:
        targets = targets or start.target_names
    elif (lab := marker.song_file) is not None:
        targets = targets or lab.targets
        settings = TrainingSettings(**{**lab.params.settings, **settings.given()})
    names = _check_call(targets, recipe, seed, lead_s)
    if start is not None:
        check_same_targets(start, names)
        names = start.target_names
    marks = marker.marks(names)
    sources = [Source.open(one) for one in marks]
    check_counts(sources, names)
    rate_hz = usual_rate_hz(sources, names)
    plan = make_plan(marks, names, rate_hz, recipe=recipe, lead_s=lead_s, settings=settings)
    if start is not None:
        plan, start = continued_plan(start, plan, settings)
    rng = np.random.default_rng(seed)
    sources = _fast_enough(sources, plan, marker)
    corpus = load_corpus(sources, plan, rng, marker.leave_out)
    with progress_bar("training", 1, show=progress) as advance:
        held_out = _fit(corpus, plan, start, rng, advance)
    for result in held_out.targets.values():
        _warn_if_unreliable(result)
    origin = {"recipe": recipe, "seed": str(seed), **marker.provenance()}
    origin |= interval_notes(marks, names)
    high_hz = band_top_hz(min(source.rate_hz for source in sources))
    origin |= template_notes(learn_templates([one.marks for one in sources], names, high_hz), names)
    provenance = _provenance(origin, settings, start, corpus, held_out)
    model = replace(held_out.model, provenance=provenance)
    return TrainedDetector(replace(held_out, model=model), marks, marker.failures)


def _fit(
    corpus: Corpus,
    plan: Plan,
    start: DetectorModel | None,
    rng: np.random.Generator,
    advance: Callable[[float], None],
) -> Evaluation:
    """Run the plan's recipe, and evaluate the result. JAX is not imported until here."""
    profile = TargetProfile(corpus.training, plan)
    corpus = corpus.map(profile.ignore_unmarked)
    if plan.recipe == "paper":
        from birdcore.detect.training.paper.recipe import train_paper

        model = train_paper(corpus, profile, plan, rng, advance)
    else:
        from birdcore.detect.training.robust.recipe import train_robust

        model = train_robust(corpus, profile, plan, rng, advance, start)
    return score(model, corpus.held_out_marks(plan.names), tolerance_s=plan.tolerance_s)


def _check_call(targets: Sequence[str], recipe: str, seed: int, lead_s: float) -> tuple[str, ...]:
    """The targets' names, once the arguments that need no recordings are known to be sound."""
    names = (targets,) if isinstance(targets, str) else tuple(targets)
    if not 1 <= len(names) <= _MOST_TARGETS:
        raise UsageError(f"give 1 to {_MOST_TARGETS} targets, such as --target c+30ms")
    for name in names:
        if not isinstance(name, str) or not name.strip() or names.count(name) > 1:
            raise UsageError(
                f"target {name!r} is empty, repeated or not text; write it like c+30ms"
            )
    if recipe not in get_args(Recipe):
        raise UsageError(f"recipe is {recipe!r}; give 'robust' or 'paper'")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise UsageError(f"seed is {seed!r}; give a whole number from 0")
    check_setting("lead_s", lead_s)
    return names


def _fast_enough(sources: Sequence[Source], plan: Plan, marker: Marker) -> list[Source]:
    """The recordings whose rate can hold the detector's band."""
    high_hz, kept = plan.spectrogram.high_hz, []
    for source in sources:
        if source.rate_hz >= 2 * high_hz:
            kept.append(source)
            continue
        cause = f"its rate of {source.rate_hz:g} Hz is too low for a band up to {high_hz:g} Hz"
        marker.leave_out(InputError(f"{source.marks.recording.name}: {cause}; lower --band"))
    check_counts(kept, plan.names)
    return kept


def _warn_if_unreliable(result: TargetResult) -> None:
    n_renditions = len(result.renditions)
    allowed = _MOST_ERROR_FRACTION * n_renditions
    if n_renditions == 0:
        warn(f"target {result.target} is untested: none of its renditions could be held out")
    elif max(result.n_misses, result.n_false) > allowed or result.jitter_s > _MOST_JITTER_S:
        jitter = f", and jitter was {1e3 * result.jitter_s:.1f} ms" if result.n_hits > 1 else ""
        warn(
            f"target {result.target} is not reliably detectable: on held-out recordings "
            f"{result.n_misses} of {n_renditions} were missed, with {result.n_false} false"
            f"{jitter}. Check the labels, add recordings, or choose a moment just after a "
            "distinctive sound"
        )


def _provenance(
    origin: dict[str, str],
    settings: TrainingSettings,
    start: DetectorModel | None,
    corpus: Corpus,
    held_out: Evaluation,
) -> dict[str, str]:
    """What the detector file says of its making."""
    notes = {
        **origin,
        "version": version(),
        "settings": json.dumps(settings.given(), default=float),
    }
    if start is not None:
        count = start.provenance.get("retrainings", "")
        notes["retrainings"] = str(int(count) + 1 if count.isdecimal() else 1)
    for k, result in enumerate(held_out.targets.values()):
        notes[f"summary{k}"] = (
            f"{corpus.n_fitted(k)} renditions fitted; held out: {result.n_hits} of "
            f"{len(result.renditions)} hit, {result.n_false} false, "
            f"latency {1e3 * result.latency_s:.2f} ms, "
            f"jitter {1e3 * result.jitter_s:.2f} ms"
        )
    return notes
