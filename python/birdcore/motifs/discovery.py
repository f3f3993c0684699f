"""Suggesting an example: the run of different syllables that accounts for most of the singing."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from birdcore.errors import InputError, UsageError
from birdcore.io.recordings import Channel, OneRecording, Recording
from birdcore.motifs.example import Example, common_grid, load_example
from birdcore.motifs.features import Floats, Times, search_grid
from birdcore.motifs.matching import sounding_spans
from birdcore.motifs.template import (
    Stretch,
    find_in_sample,
    lone_motif,
    sample_stretches,
    sampled_s,
)

_MOST_SYLLABLES = 2500
_N_SLICES = 6  # every syllable is squeezed to this many frames
_ALIKE = 0.65  # correlation of two renditions of a syllable
_LONGEST_GAP_S, _LONGEST_MOTIF_S = 0.15, 1.5
_FEWEST_REPEATS = 5
_MARGIN_S = 0.01
_SHARE_KEPT = 0.85  # of the renditions, when the example grows by a syllable
_PRESENT = 0.5  # correlation of an added syllable that is really there


@dataclass(frozen=True, eq=False)
class _Syllables:
    """Every sound in a sample, in order."""

    stretches: Sequence[Stretch]
    spans_s: Times
    shapes: Floats  # unit vectors
    joined: Sequence[bool]  # whether the next sound follows closely

    def example(self, run: range) -> Example:
        stretch = self.stretches[run[0]]
        end_s = (stretch.first + len(stretch.frames) - 1) * stretch.grid.hop_s
        from_s = max(float(self.spans_s[run[0], 0]) - _MARGIN_S, 0.0)
        to_s = min(float(self.spans_s[run[-1], 1]) + _MARGIN_S, end_s)
        return Example(stretch.recording, round(from_s, 3), round(to_s, 3), stretch.grid.high_hz)


def choose_example(
    recordings: Sequence[Recording],
    example: OneRecording | None,
    from_s: float | None,
    to_s: float | None,
    *,
    channel: Channel,
) -> tuple[Example, list[Stretch]]:
    """The user's example or else a suggested one, and a sample of the recordings to go with it."""
    if example is not None:
        given = load_example(example, from_s, to_s, channel=channel)
        return given, sample_stretches(recordings, search_grid(given.high_hz))
    if from_s is not None or to_s is not None:
        raise UsageError("--from and --to are times in a file; name that file with --example")
    sample = sample_stretches(recordings, common_grid(recordings))
    return suggest_example(sample), sample


def suggest_example(sample: Sequence[Stretch]) -> Example:
    """A typical, complete rendition of the commonest motif."""
    syllables = _cut_syllables(sample)
    run = _best_run(syllables) if len(syllables.stretches) >= _FEWEST_REPEATS else None
    if run is None:
        raise InputError(
            f"no sound repeats often enough to be a motif in {sampled_s(sample):.0f} s of audio; "
            "check --channel, give recordings with more song, or set --example, --from and --to"
        )
    return syllables.example(_grow(syllables, run, sample))


def _cut_syllables(sample: Sequence[Stretch]) -> _Syllables:
    found = [
        (stretch, start, stop)
        for stretch in sample
        for start, stop in sounding_spans(stretch.frames, stretch.grid)
        if stop - start >= _N_SLICES  # not a click
    ][:_MOST_SYLLABLES]
    spans_s = np.array([(s.first + np.array([a, b])) * s.grid.hop_s for s, a, b in found])
    shapes = np.array([_shape(s.frames[a:b]) for s, a, b in found], dtype=np.float32)
    joined = [
        one is other and start - stop <= one.grid.frames(_LONGEST_GAP_S)
        for (one, _, stop), (other, start, _) in itertools.pairwise(found)
    ]
    return _Syllables([stretch for stretch, _, _ in found], spans_s, shapes, [*joined, False])


def _shape(frames: Floats) -> Floats:
    edges = np.linspace(0, len(frames), _N_SLICES, endpoint=False).astype(int)
    slices = np.add.reduceat(frames, edges) / np.diff(edges, append=len(frames))[:, None]
    shape = (slices[:, 1:] + slices[:, :-1]).ravel()  # blurred a little, as pitch varies
    shape -= shape.mean()
    return np.asarray(shape / (np.linalg.norm(shape) + 1e-9))


def _best_run(syllables: _Syllables) -> range | None:
    """The run of syllables with the highest (summed similarity of its repeats) x (new sound).

    A syllable that repeats an earlier one of its run adds nothing, so neither a string of calls
    or introductory notes nor two motifs in a row can beat one motif.
    """
    onsets_s, offsets_s = syllables.spans_s.T
    lengths_s, joined = offsets_s - onsets_s, np.array(syllables.joined)
    similarity = syllables.shapes @ syllables.shapes.T
    as_long = np.abs(lengths_s[:, None] - lengths_s) <= np.maximum(0.3 * lengths_s[:, None], 0.016)
    alike = (similarity >= _ALIKE) & as_long

    best, best_score = None, 0.0
    for first in range(len(lengths_s)):
        repeats = np.flatnonzero(alike[first])  # where the run so far begins again
        total, new_s, last = similarity[first, repeats], lengths_s[first], first
        while len(repeats) >= _FEWEST_REPEATS:
            length = last - first + 1
            separate = np.diff(repeats, prepend=-length) >= length
            # One syllable alone is more likely a call than a motif.
            score = total[separate].sum() / length * new_s * (1.0 if length > 1 else 0.2)
            if score > best_score:
                best, best_score = range(first, last + 1), score
            if not joined[last] or offsets_s[last + 1] - onsets_s[first] > _LONGEST_MOTIF_S:
                break
            last += 1
            going_on = joined[repeats + length - 1]
            going_on[going_on] = alike[last, repeats[going_on] + length]
            repeats = repeats[going_on]
            total = total[going_on] + similarity[last, repeats + length]
            new_s += 0.0 if alike[last, first:last].any() else lengths_s[last]
    return best


def _grow(syllables: _Syllables, run: range, sample: Sequence[Stretch]) -> range:
    """Add the neighbouring sounds that nearly every rendition has.

    Soft syllables split and merge from one rendition to the next, which cuts a run short.
    The elastic search does not depend on such cuts.
    """

    def count(run: range, end: int) -> int:
        motif = lone_motif(syllables.example(run))
        found = find_in_sample(motif, sample) if motif.pieces else []
        return sum(rendition.correlations[end] >= _PRESENT for _, rendition in found)

    for end in (-1, 0):
        needed = _SHARE_KEPT * count(run, end)
        while syllables.joined[run[-1] if end else run[0] - 1]:
            longer = range(run.start, run.stop + 1) if end else range(run.start - 1, run.stop)
            if (
                syllables.example(longer).duration_s > _LONGEST_MOTIF_S
                or count(longer, end) < needed
            ):
                break
            run = longer
    return run
