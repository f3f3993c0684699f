"""People's labels as the truth for motif search."""

import re

import numpy as np

from birdcore.io.label_search import LabelFinder


def labelled_motifs(recording, motif):
    """(n, len(motif), 2) onsets and offsets. Untyped segments within a motif do not break it."""
    typed = [row for row in LabelFinder().find(recording) if row[2] != "-"]
    starts = [match.start() for match in re.finditer(motif, "".join(row[2] for row in typed))]
    spans_s = [[row[:2] for row in typed[start : start + len(motif)]] for start in starts]
    return np.array(spans_s).reshape(-1, len(motif), 2)


def first_example(recordings, motif):
    """The first labelled motif as keyword arguments, and each syllable's onset within it."""
    recording = next(r for r in recordings if len(labelled_motifs(r, motif)))
    spans_s = labelled_motifs(recording, motif)[0]
    example = {"example": recording, "from_s": spans_s[0, 0], "to_s": spans_s[-1, 1]}
    return example, dict(zip(motif, spans_s[:, 0] - spans_s[0, 0], strict=True))


def count_found(table, recordings, motif):
    """How many motifs are labelled, how many of them the table has, and how many others."""
    n_labelled = n_found = 0
    for recording in recordings:
        rows = table["file"] == recording.name
        found_s = np.column_stack([table["onset_s"][rows], table["offset_s"][rows]])
        for spans_s in labelled_motifs(recording, motif):
            errors_s = np.abs(found_s - [spans_s[0, 0], spans_s[-1, 1]])
            n_labelled += 1
            n_found += bool((errors_s < 0.05).all(axis=1).any())
    return n_labelled, n_found, len(table) - n_found
