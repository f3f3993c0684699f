"""Choosing targets without labels: the analysis, and the page that shows it."""

import os

from birdcore.detect.target_suggestion import Suggestion, suggest
from birdcore.io.file_kinds import Kind
from birdcore.io.output import check_output
from birdcore.io.recordings import OneRecording, Recordings
from birdcore.report.targets import write_targets_page


def suggest_targets(
    recordings: Recordings,
    example: OneRecording | None = None,
    *,
    from_s: float | None = None,
    to_s: float | None = None,
    channel: int = 0,
    page: str | os.PathLike[str] | None = None,
    detector: str | os.PathLike[str] = "detector.txt",
) -> Suggestion:
    """Suggest the moments of a motif that a detector can best recognise and time.

    Args:
        recordings: Files, folders or `(audio, rate_hz)` pairs, or the Gardner lab's `song.mat`.
            A few minutes of them are read.
        example: A recording that holds the motif from `from_s` to `to_s`. By default, a typical
            motif is picked from the recordings.
        page: Where to write a page that shows the choice.
        detector: The file that the suggested command writes.
    """
    if page is not None:
        check_output(page, Kind.PAGE)
    suggestion, profile, command = suggest(recordings, example, from_s, to_s, channel, detector)
    if page is not None:
        write_targets_page(page, suggestion, profile, command)
    return suggestion
