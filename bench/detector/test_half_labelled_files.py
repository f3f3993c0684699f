"""How often a half-typed file is noticed, and how often people's complete labels are doubted."""

import warnings
from collections import Counter

import pytest

from birdcore import Labels, Recording
from birdcore.detect.marks.from_labels import marks_from_labels
from birdcore.detect.marks.look_alikes import LookAlikes
from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings

# The thresholds were chosen on the last two, and on the train/ folders of the others.
FOLDERS = [
    *("zebra-G402/test", "bengalese-gy6or6/test", "bengalese-gy6or6/other-day"),
    *("bengalese-bl26lb16", "canary-llb3"),
]


def is_doubted(labelled, syllable):
    """Whether any file gets a warning, with this syllable as the target."""
    with warnings.catch_warnings(action="ignore"):
        marks = marks_from_labels(labelled, [f"{syllable}+10ms"], trust_absence=True)
    with warnings.catch_warnings(action="always", record=True) as caught:
        check = LookAlikes(labelled)
        check.ignore_unlabelled(check.ignore_untyped(marks))
    return bool(caught)


def retyped(labels, names):
    return Labels(labels.onset_s, labels.offset_s, names)


@pytest.mark.parametrize("folder", FOLDERS)
def test_half_labelled_files(data_dir, figure, folder):
    finder = LabelFinder()
    labelled = [
        (Recording.from_array(*one.read(), name=one.name), finder.find(one))
        for one in find_recordings(data_dir / folder)
    ]
    counts = Counter(name for _, labels in labelled for name in labels.label)
    types = [name for name, n in counts.most_common(11) if n >= 10 and name not in "0-?"]

    noticed = []
    for syllable in types:
        for recording, labels in labelled[:6]:
            if labels.label.count(syllable) >= 2:
                typed = labels.label[: labels.label.index(syllable) + 1]
                half = retyped(labels, [*typed, *"0" * (len(labels) - len(typed))])
                noticed.append(is_doubted([(recording, half)], syllable))
    figure(f"half-labelled, {folder}: noticed of {len(noticed)}", sum(noticed))

    n_doubted = sum(is_doubted(labelled, syllable) for syllable in types)
    figure(f"half-labelled, {folder}: targets doubted of {len(types)}", n_doubted, at_most=0)

    mistaken = []
    for zero in types:
        swap = {zero: "0", "0": "zero"}
        renamed = [(r, retyped(x, [swap.get(n, n) for n in x.label])) for r, x in labelled[:4]]
        present = {name for _, labels in renamed for name in labels.label}
        mistaken += [is_doubted(renamed, other) for other in types if other in present]
    figure(f"half-labelled, {folder}: a true 0 doubted of {len(mistaken)}", sum(mistaken))
