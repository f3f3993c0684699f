"""Air-sac pressure at the prosthesis's rate, and the labels that go with it."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from birdcore._core.prosthesis import RATE_HZ as RATE_HZ
from birdcore._core.prosthesis import decimate
from birdcore.io.file_kinds import AUDIO_SUFFIXES
from birdcore.io.label_search import LabelFinder
from birdcore.io.labels.model import Labels, read_labels
from birdcore.io.recordings import Recording
from birdcore.io.traces import check_pressure_rate

Trace = NDArray[np.float32]
"""Pressure at RATE_HZ. Sample k is the mean from k / RATE_HZ to (k + 1) / RATE_HZ."""


def read_trace(recording: Recording) -> Trace:
    """The whole recording at 500 Hz, exactly as the prosthesis hears it."""
    with recording.open() as source:
        check_pressure_rate(source.name, source.rate_hz)
        if source.rate_hz % 1:
            return _without_gaps(decimate(source.read(), source.rate_hz))
        whole_seconds = int(source.rate_hz) * max(1, 2**20 // int(source.rate_hz))
        pieces = [decimate(block, source.rate_hz) for block in source.blocks(whole_seconds)]
    return _without_gaps(np.concatenate([np.empty(0, np.float32), *pieces]))


def _without_gaps(trace: Trace) -> Trace:
    known = np.flatnonzero(np.isfinite(trace))
    if not len(known):
        return np.zeros_like(trace)
    return np.interp(np.arange(len(trace)), known, trace[known]).astype(np.float32)


def find_labels(recording: Recording, finder: LabelFinder, *, has_table: bool) -> Labels | None:
    """A pressure table NAME.csv cannot be its own label file, so NAME.labels.csv is looked for."""
    if has_table or recording.path is None or recording.path.suffix.lower() in AUDIO_SUFFIXES:
        return finder.find(recording)
    files = [file for file in finder.files_beside(recording) if file.name != recording.path.name]
    if not files:
        return None
    return finder.find(dataclasses.replace(recording, labels=read_labels(files[0])))
