"""Running a detector over whole recordings."""

import dataclasses
from collections.abc import Iterator

from birdcore.batch.runner import Batch, ExecutorLike, run_batch
from birdcore.detect.detector import Detector, DetectorLike, as_model
from birdcore.detect.model import DetectorModel
from birdcore.io.audio.source import AudioSource
from birdcore.io.recordings import Channel, Recordings
from birdcore.io.tables.table import Table


class _EventJob:
    """Lists one recording's events. Building a detector costs as much as a second of audio, so
    idle ones are kept for the next recording."""

    def __init__(self, model: DetectorModel) -> None:
        self._model = model
        self._idle: dict[float, list[Detector]] = {}

    def __reduce__(self) -> tuple[type["_EventJob"], tuple[DetectorModel]]:
        return type(self), (self._model,)

    def __call__(self, source: AudioSource) -> Iterator[tuple[str, int, float, float]]:
        idle = self._idle.setdefault(source.rate_hz, [])
        try:
            detector = idle.pop()
        except IndexError:
            detector = Detector(self._model, source.rate_hz)
        for block in source.blocks():
            for target, sample, score in detector.process(block):
                yield target, sample, sample / source.rate_hz, score
        detector.reset()
        idle.append(detector)


def event_batch(detector: DetectorLike, *, debounce_s: float | None = None) -> Batch:
    model = as_model(detector)
    if debounce_s is not None:
        targets = tuple(dataclasses.replace(t, debounce_s=debounce_s) for t in model.targets)
        model = dataclasses.replace(model, targets=targets)
    columns = {"target": "s", "sample": "d", "time_s": ".6f", "score": ".6f"}
    return Batch(name="detect", job=_EventJob(model), columns=columns)


def find_events(
    detector: DetectorLike,
    recordings: Recordings,
    *,
    channel: Channel = 0,
    debounce_s: float | None = None,
    jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> Table:
    """Return every trigger, with the columns file, channel, target, sample, time_s and score.

    Args:
        detector: A `Detector` or the path of its file.
        recordings: Files, folders or ``(audio, rate_hz)`` pairs, at any rate.
        channel: Counted from 0, or ``"all"``.
        debounce_s: Replaces the detector's own debounce time.
        jobs: How many recordings to work on at once; by default, one for each core.
        executor: A Dask client or a ``concurrent.futures.Executor`` to do the work instead.
    """
    batch = event_batch(detector, debounce_s=debounce_s)
    return run_batch(batch, recordings, channel=channel, jobs=jobs, executor=executor)
