"""Marks from one example: each target carried into each rendition in which it is sung."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from birdcore.detect.marks.model import Marks
from birdcore.errors import InputError, UsageError
from birdcore.io.recordings import Recording
from birdcore.io.units import parse_time
from birdcore.motifs.alignment import AFTER_S, BEFORE_S
from birdcore.motifs.example import Example
from birdcore.motifs.features import (
    Times,
    search_grid,
    timing_grid,
)
from birdcore.motifs.motif import Motif
from birdcore.motifs.presence import DOUBT_S, is_sung
from birdcore.motifs.refinement import Guess, refine
from birdcore.motifs.search import scan
from birdcore.motifs.template import (
    FEWEST_RENDITIONS,
    learn_motif,
    sample_stretches,
    too_few_message,
)
from birdcore.progress import progress_bar


def mark_by_example(
    recordings: Sequence[Recording],
    example: Example,
    targets: Sequence[str],
    *,
    min_renditions: int = FEWEST_RENDITIONS,
    on_failure: Callable[[InputError], None] | None = None,
    progress: bool = False,
) -> list[Marks]:
    """Mark targets such as `150ms`, counted from the example's start. Labels are ignored.

    A target counts wherever it is clearly sung, in a partial motif too. A doubtful match is
    marked unknown, and all other audio is negative. An unreadable recording raises, or is passed
    to `on_failure` and left out.
    """
    moments_s = {target: target_time_s(target, example) for target in targets}
    motif = learn_motif(example, sample_stretches(recordings, search_grid(example.high_hz)))
    guesses: dict[str, list[Guess]] = {target: [] for target in moments_s}
    durations_s: dict[int, float] = {}
    with progress_bar("Finding the motif", len(recordings), show=progress) as advance:
        for index, recording in enumerate(recordings):
            try:
                durations_s[index], found = _guess(recording, index, motif, moments_s)
            except InputError as error:
                if on_failure is None:
                    raise
                on_failure(error)
                found = []
            for target, guess in found:
                guesses[target].append(guess)
            advance(1)

    times_s: dict[int, dict[str, Times]] = {index: {} for index in durations_s}
    unknown_s: dict[int, dict[str, Times]] = {index: {} for index in durations_s}
    grid = timing_grid(example.high_hz)
    for target, moment_s in moments_s.items():
        own = example.features(grid, -grid.frames(BEFORE_S), grid.frames(AFTER_S), at_s=moment_s)
        refined_s, sure = refine(own, grid, guesses[target])
        if sure.sum() < min_renditions:
            message = too_few_message(example, int(sure.sum()), sum(durations_s.values()))
            raise InputError(f"target {target} needs {min_renditions} or more marks, but {message}")
        owners = np.array([guess.index for guess in guesses[target]])
        for index in durations_s:
            times_s[index][target] = np.sort(refined_s[(owners == index) & sure])
            doubtful_s = refined_s[(owners == index) & ~sure]
            unknown_s[index][target] = doubtful_s[:, None] + [-DOUBT_S, DOUBT_S]
    return [Marks(recordings[index], times_s[index], unknown_s[index]) for index in durations_s]


def target_time_s(target: str, example: Example) -> float:
    """The seconds from the example's start to a target, which must lie inside it."""
    try:
        moment_s = parse_time(target)
    except UsageError as error:
        raise UsageError(f"with --example, a target is a time after --from, but {error}") from None
    if not 0 <= moment_s <= example.duration_s + 1e-9:
        raise UsageError(
            f"target {target} lies outside the example; targets count from --from, "
            f"so give one between 0ms and {example.duration_s * 1e3:.0f}ms"
        )
    return moment_s


def _guess(
    recording: Recording, index: int, motif: Motif, moments_s: dict[str, float]
) -> tuple[float, list[tuple[str, Guess]]]:
    """A recording's duration, and each place in it where a target is or may be sung."""
    grid = timing_grid(motif.grid.high_hz)
    found = []
    with recording.open() as source:
        for rendition in scan(source, motif, partial=True):
            for target, moment_s in moments_s.items():
                time_s = float(motif.locate(rendition, moment_s))
                sung = is_sung(motif, rendition, moment_s)
                if sung is not False and 0 <= time_s < source.duration_s:
                    guess = Guess.at(source, grid, index, time_s) if sung else Guess(index, time_s)
                    found.append((target, guess))
        return source.duration_s, found
