"""Marks from one example: each target carried into each rendition in which it is sung."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from birdcore.detect.marks.model import Marks
from birdcore.errors import InputError, UsageError
from birdcore.io.audio.source import AudioSource
from birdcore.io.recordings import Recording
from birdcore.io.units import parse_time
from birdcore.motifs.alignment import (
    AFTER_S,
    BEFORE_S,
    REACH_S,
    align,
    foot_offsets,
    frames_at,
    local_weights,
)
from birdcore.motifs.example import Example
from birdcore.motifs.features import (
    Floats,
    Grid,
    Times,
    band_power,
    features,
    search_grid,
    timing_grid,
)
from birdcore.motifs.motif import Motif
from birdcore.motifs.presence import DOUBT_S, RECOGNISABLE, is_sung
from birdcore.motifs.search import scan
from birdcore.motifs.template import (
    FEWEST_RENDITIONS,
    learn_motif,
    sample_stretches,
    too_few_message,
)
from birdcore.progress import progress_bar

_RECENT_S = 0.08  # an onset longer ago than this does not time a target


@dataclass(frozen=True, eq=False)
class _Guess:
    """Roughly where a target lies in recording `index`. A doubtful match has no arrays."""

    index: int
    time_s: float
    clip: Floats | None = None  # the features around it
    level_db: Floats | None = None  # of the same frames, as one column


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
    guesses: dict[str, list[_Guess]] = {target: [] for target in moments_s}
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
    for target, moment_s in moments_s.items():
        refined_s, sure = _refine(example, moment_s, guesses[target])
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
) -> tuple[float, list[tuple[str, _Guess]]]:
    """A recording's duration, and each place in it where a target is or may be sung."""
    grid = timing_grid(motif.grid.high_hz)
    found = []
    with recording.open() as source:
        for rendition in scan(source, motif, partial=True):
            for target, moment_s in moments_s.items():
                time_s = float(motif.locate(rendition, moment_s))
                sung = is_sung(motif, rendition, moment_s)
                if sung is not False and 0 <= time_s < source.duration_s:
                    arrays = _surroundings(source, grid, time_s) if sung else ()
                    found.append((target, _Guess(index, time_s, *arrays)))
        return source.duration_s, found


def _surroundings(source: AudioSource, grid: Grid, time_s: float) -> tuple[Floats, Floats]:
    first, stop = -grid.frames(BEFORE_S + REACH_S) - 1, grid.frames(AFTER_S + REACH_S) + 1
    power = band_power(source, grid, first, stop, origin_s=time_s)
    level_db = 10 * np.log10(power[:, 1:].sum(axis=1, keepdims=True) + 1e-18)  # less the rumble
    return features(source, grid, first, stop, origin_s=time_s), level_db


def _refine(
    example: Example, moment_s: float, guesses: Sequence[_Guess]
) -> tuple[Times, NDArray[np.bool_]]:
    """The exact time of each guess, and whether it is sure.

    Aligning first to the example ties the times to the user's moment. Aligning again, to the
    mean of all, removes the example's own quirks.
    """
    times_s = np.array([guess.time_s for guess in guesses])
    sure = np.array([guess.clip is not None for guess in guesses], dtype=bool)
    clips = [guess.clip for guess in guesses if guess.clip is not None]
    if not clips:
        return times_s, sure
    grid = timing_grid(example.high_hz)
    before, reach = grid.frames(BEFORE_S), grid.frames(REACH_S)
    own = example.features(grid, -before, grid.frames(AFTER_S), at_s=moment_s)
    weights, centre = local_weights(grid, len(own), np.array([before])), np.array([reach + 1])
    template = own
    for _ in range(2):
        lags, correlations = np.hstack([align(template, c, weights, centre, reach) for c in clips])
        total = sum(
            frames_at(c, lag + np.arange(len(own))) for c, lag in zip(clips, lags, strict=True)
        )
        template = (own + total) / (len(clips) + 1)
    levels = [guess.level_db for guess in guesses if guess.level_db is not None]
    recent = np.arange(before - grid.frames(_RECENT_S), before + grid.frames(0.01))
    aligned_db = np.hstack(
        [frames_at(v, lag + recent) for v, lag in zip(levels, lags, strict=True)]
    )
    # Both measures of an onset are noisy, so the mark lies halfway between them.
    times_s[sure] += (lags - centre + foot_offsets(aligned_db.T, grid) / 2) * grid.hop_s
    sure[sure] = (np.abs(lags - centre) < reach) & (
        correlations >= RECOGNISABLE * np.median(correlations)
    )
    return times_s, sure
