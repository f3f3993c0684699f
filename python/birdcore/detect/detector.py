"""The streaming detector, as scripts use it."""

from typing import NamedTuple, TypeAlias

from birdcore._core import detect as _detect
from birdcore.detect.model import DetectorModel
from birdcore.io.paths import PathLike


class Event(NamedTuple):
    """One trigger."""

    target: str
    sample: int  # when the pulse goes out, counted from the first sample given to the detector
    score: float


class Detector(_detect.Detector):
    """Finds trained moments of a song in audio that arrives in blocks of any length.

    `rate_hz` is the audio's sample rate, if it differs from the detector's own. State carries
    over between calls to `process`, and events are the same however the audio is cut.
    """

    def __init__(self, model: DetectorModel, rate_hz: float | None = None) -> None:
        super().__init__(model, model.rate_hz if rate_hz is None else rate_hz, Event)
        self.model = model

    @classmethod
    def load(cls, path: PathLike, *, rate_hz: float | None = None) -> "Detector":
        """Open a detector file: birdcore's, or the Gardner lab's."""
        return cls(DetectorModel.load(path), rate_hz)

    def save(self, path: PathLike) -> None:
        self.model.save(path)

    @property
    def targets(self) -> tuple[str, ...]:
        return self.model.target_names

    def __reduce__(self) -> tuple[type["Detector"], tuple[DetectorModel, float]]:
        """A copy, or one sent to another process, starts afresh."""
        return type(self), (self.model, self.rate_hz)

    def __repr__(self) -> str:
        return f"<Detector of {', '.join(self.targets)} at {self.rate_hz:g} Hz>"


DetectorLike: TypeAlias = Detector | DetectorModel | PathLike


def as_model(detector: DetectorLike) -> DetectorModel:
    if isinstance(detector, Detector):
        return detector.model
    return detector if isinstance(detector, DetectorModel) else DetectorModel.load(detector)
