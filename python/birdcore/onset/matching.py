"""Pairing found onsets with labelled ones."""

import numpy as np
from numpy.typing import NDArray


def match_onsets(
    found_s: NDArray[np.float64], labelled_s: NDArray[np.float64], tolerance_s: float
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the indices of the pairs in each array. An onset is in at most one pair.

    Giving each label, in order of time, the earliest onset that is still free makes as many pairs
    as can be made.
    """
    order = np.argsort(found_s, kind="stable")
    times_s = found_s[order].tolist()
    tolerance_s += 1e-9  # so that a difference of exactly the tolerance counts despite rounding
    found, labelled = [], []
    position = 0
    for label in np.argsort(labelled_s, kind="stable").tolist():
        time_s = float(labelled_s[label])
        while position < len(times_s) and times_s[position] < time_s - tolerance_s:
            position += 1
        if position < len(times_s) and times_s[position] <= time_s + tolerance_s:
            found.append(position)
            labelled.append(label)
            position += 1
    return order[np.array(found, np.intp)], np.array(labelled, np.intp)
