"""What a retrained detector keeps of the one that it starts from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from birdcore.detect.model import DetectorModel
from birdcore.detect.training.settings import Plan, TrainingSettings
from birdcore.errors import UsageError, warn


def check_same_targets(start: DetectorModel, names: Sequence[str]) -> None:
    """Refuse targets other than those of the detector to start from."""
    if set(names) != set(start.target_names):
        raise UsageError(
            f"the detector to start from has the targets {', '.join(start.target_names)}; leave "
            "out --target to keep them, or --start-from to train others"
        )


def continued_plan(
    start: DetectorModel, plan: Plan, settings: TrainingSettings
) -> tuple[Plan, DetectorModel | None]:
    """The plan for retraining, and the detector if its weights can be carried on from."""
    if plan.recipe != "robust" or not _is_robust(start):
        warn(
            "only the robust recipe can carry on from old weights, and only from its own; the "
            "targets and the lead are kept, and the network is trained afresh"
        )
        return plan, None
    if settings.given().keys() - {"miss_cost", "tolerance_s", "debounce_s"}:
        raise UsageError(
            "a retrained detector keeps its shape; with --start-from leave out --rate, --fft-size, "
            "--frame-interval, --band, --context, --hidden and --target-width"
        )
    targets = start.targets if settings.debounce_s is None else plan.targets
    plan = replace(plan, spectrogram=start.spectrogram, n_frames=start.n_frames, targets=targets)
    if _has_layers_of(start, plan):
        return plan, start
    warn(
        "the detector to start from has another kind of network, such as that of birdcore 0.1; its "
        "targets, lead, frames and context are kept, and today's network is trained afresh"
    )
    return replace(plan, spectrogram=replace(start.spectrogram, magnitude_floor=0.0)), None


def _is_robust(model: DetectorModel) -> bool:
    """Whether a detector has the frames and the heads that the robust recipe gives it."""
    return (
        [layer.activation for layer in model.layers[-2:]] == ["relu", "logistic"]
        and model.spectrogram.scaling == "log"
        and model.spectrogram.magnitude_floor > 0
        and len(model.layers[-2].biases) == 3 * len(model.targets)
    )


def _has_layers_of(model: DetectorModel, plan: Plan) -> bool:
    """Whether a detector's convolutions are those that the plan calls for."""
    expected = [(plan.n_first_taps, 1), *((2, lag * plan.stride) for lag in plan.lags)]
    return (
        len(model.layers) == 2
        and [(one.n_taps, one.dilation) for one in model.convolutions] == expected
        and all(
            one.is_residual == (one.weights.shape[2] == len(one.biases))
            for one in model.convolutions[1:]
        )
    )
