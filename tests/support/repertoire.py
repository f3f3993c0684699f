"""A model's labels beside the true ones."""

import numpy as np

from birdcore.io.label_search import LabelFinder

NONE = "(none)"


def label_pairs(table, recordings):
    """(true, given) for each syllable of either, matched by onsets within 10 ms."""
    pairs, finder = [], LabelFinder()
    for recording in recordings:
        rows = table["file"] == recording.name
        onsets_s, given = table["onset_s"][rows], list(table["label"][rows])
        is_free = np.ones(len(given), bool)
        for onset_s, _, label in finder.find(recording):
            near = np.flatnonzero(is_free & (abs(onsets_s - onset_s) <= 0.01))[:1]
            is_free[near] = False
            pairs.append((label, given[near[0]] if len(near) else NONE))
        pairs += [(NONE, given[k]) for k in np.flatnonzero(is_free)]
    return pairs
