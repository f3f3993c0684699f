"""Two real birds' test song under seven disturbances, for scoring only."""

import numpy as np

from birdcore import Recording, evaluate
from birdcore.detect.marks.model import Marks
from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings
from support.cage.disturbances import Cage, read

SYLLABLES = {"zebra-G402": "bcd", "bengalese-gy6or6": "cfj"}
_N_FILES = 20


def _cage(recording, seed=0, rate_hz=None):
    rate_hz = rate_hz or int(recording.read()[1])
    return Cage(read(recording.path, rate_hz), rate_hz, list(LabelFinder().find(recording)), seed)


def disturbed(data_dir, bird):
    """For each disturbance, its marked recordings. Bursts come before one target at a time."""
    (other,) = set(SYLLABLES) - {bird}
    songs, others = (find_recordings(data_dir / one / "test")[:_N_FILES] for one in (bird, other))
    calls = [one.path for one in find_recordings(data_dir / "other-sounds/calls")]
    conditions = {}
    for index, recording in enumerate(songs):
        cage = _cage(recording, index)
        singer = _cage(others[index % len(others)], rate_hz=cage.rate_hz)
        heard = [
            ("hiss at -10 dB", cage.hiss(-10), SYLLABLES[bird]),
            ("calls at -10 dB", cage.calls(calls, -10), SYLLABLES[bird]),
            ("calls at 0 dB", cage.calls(calls, 0), SYLLABLES[bird]),
            ("singer at -10 dB", cage.singer(singer, -10), SYLLABLES[bird]),
            ("echo of 0.1 s", cage.echo(0.1), SYLLABLES[bird]),
            ("echo of 0.3 s", cage.echo(0.3), SYLLABLES[bird]),
            *(("bursts", cage.bursts(name), name) for name in SYLLABLES[bird]),
        ]
        labels = LabelFinder().find(recording)
        for condition, audio, names in heard:
            times_s = {f"{name}+30ms": labels.onsets_of(name) + 0.03 for name in names}
            copy = Recording.from_array(np.float32(audio), cage.rate_hz, name=recording.name)
            conditions.setdefault(condition, []).append(Marks(copy, times_s))
    return conditions


def cage_totals(detector, marks):
    """Renditions, misses and false triggers, of the targets that each recording tests."""
    results = evaluate(detector, marks).targets.values()
    return np.sum([(len(one.renditions), one.n_misses, one.n_false) for one in results], axis=0)
