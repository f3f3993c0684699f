"""The page about a bird's types: examples to see and hear, their map, and their order."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from birdcore.errors import BirdcoreError
from birdcore.io.audio.source import Audio, resample
from birdcore.io.recordings import Recording
from birdcore.motifs.features import read_padded
from birdcore.repertoire.like import Suspect
from birdcore.repertoire.model import CALL, DOUBTFUL, NOISE, UNLABELLED, Names, Repertoire
from birdcore.repertoire.sample import Sample
from birdcore.repertoire.syntax import Syntax, song_order
from birdcore.report import repertoire_plots
from birdcore.report.page import Html, audio_player, figure, image, table, tag, write_page

_N_EXAMPLES, _MOST_SUSPECTS = 8, 12
_MARGIN_S, _LONGEST_S = 0.02, 0.4
_OTHERS = {CALL: "Calls", NOISE: "Noise", DOUBTFUL: "Doubtful syllables, ?"}


def write_repertoire_page(
    path: Path, repertoire: Repertoire, sample: Sample, syntax: Syntax, suspects: Sequence[Suspect]
) -> None:
    """The pictures are of the sample, and the counts of all the recordings."""
    labels = repertoire.label(sample.sounds)[0]
    is_typed = ~np.isin(labels, [UNLABELLED, *_OTHERS])
    bouts = np.split(labels[is_typed], np.flatnonzero(np.diff(sample.runs[is_typed])) + 1)
    types = song_order(bout.tolist() for bout in bouts)
    types += sorted(syntax.counts.keys() - {*types, *_OTHERS})
    n_doubtful, n_all = syntax.counts[DOUBTFUL], syntax.counts.total()
    body = [
        tag(
            "p",
            f"{n_all} sounds were labelled by a model, not by a person: {len(types)} types, with "
            f"{n_doubtful} left doubtful. Check that each type below is one sound, "
            "and that no sound has two types.",
        ),
        *_suspects(suspects),
        tag("h2", "Map"),
        figure(
            repertoire_plots.draw_map(sample.places, labels, types),
            f"Each dot is a sound, of {np.count_nonzero(labels != UNLABELLED)} in the sample. "
            "Like sounds lie together (t-SNE); the distance between two groups means little.",
        ),
        tag("h2", "Order"),
        figure(
            repertoire_plots.draw_transitions(syntax, types),
            "Arrows are as thick as their share of what follows a type. A ring marks a branch "
            "point, and × the mean number in a row. What the shares leave is mostly the end of a "
            "bout.",
        ),
        table(
            ("Type", "Count", "Median duration", "Repeats", "Followed by"),
            [_row(name, syntax, sample, labels) for name in types],
        ),
    ]
    rng = np.random.default_rng(0)
    for name in [*types, *_OTHERS]:
        chosen = rng.permutation(np.flatnonzero(labels == name))[:_N_EXAMPLES]
        places = [(sample.recordings[k], tuple(sample.sounds.spans_s[k])) for k in chosen]
        if places:
            body.append(tag("h2", f"{_OTHERS.get(name, f'Type {name}')} ({syntax.counts[name]})"))
            body += _examples(places, f"Random examples of {name}")
    write_page(path, "Repertoire", *body)


def _row(name: str, syntax: Syntax, sample: Sample, labels: Names) -> list[str]:
    durations_s = np.diff(sample.sounds.spans_s[labels == name])
    lengths = list(syntax.repeats[name].elements()) or [1]
    low, usual, high = np.percentile(lengths, [5, 50, 95], method="nearest")
    branches = syntax.branches(name)
    return [
        name,
        str(syntax.counts[name]),
        f"{1e3 * np.median(durations_s):.0f} ms" if len(durations_s) else "–",
        f"{usual} ({low} to {high})" if high > 1 else "–",
        "branch: " * (len(branches) > 1)
        + ", ".join(f"{to} {share:.0%}" for to, share in branches.items()),
    ]


def _suspects(suspects: Sequence[Suspect]) -> Iterator[Html]:
    if suspects:
        yield tag("h2", "Your labels that look wrong")
        yield tag("ol", *(tag("li", str(one)) for one in suspects), class_="warning")
        places = [(one.recording, one.span_s) for one in suspects[:_MOST_SUSPECTS]]
        yield from _examples(places, "The first of those syllables")


def _examples(
    places: Sequence[tuple[Recording, tuple[float, ...]]], description: str
) -> Iterator[Html]:
    clips: list[Audio] = []
    rate_hz = 0.0
    for recording, (onset_s, offset_s) in places:
        with contextlib.suppress(BirdcoreError), recording.open(quiet=True) as source:
            edges_s = onset_s - _MARGIN_S, min(offset_s, onset_s + _LONGEST_S) + _MARGIN_S
            clip = read_padded(source, *(round(one * source.rate_hz) for one in edges_s))
            rate_hz = rate_hz or source.rate_hz
            clips.append(resample(clip, source.rate_hz, rate_hz))
    if clips:
        yield image(repertoire_plots.draw_examples(clips, rate_hz), description)
        pause = np.zeros(round(0.15 * rate_hz), np.float32)
        yield audio_player(
            np.concatenate([part for clip in clips for part in (clip - clip.mean(), pause)]),
            rate_hz,
        )
