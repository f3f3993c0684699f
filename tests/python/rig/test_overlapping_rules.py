"""The warning for a rule whose target falls inside another rule's sound."""

import dataclasses
import re

import pytest

from birdcore import replay
from support.whistles import RATE_HZ, whistle_model, whistles, write_experiment

RULES = """target = "a"
actions = ["noise"]
noise = {{ duration_s = {duration_s} }}
catch_fraction = {catch}
[[bird.rule]]
target = "b"
actions = []
"""


def warnings_of(caplog, path, song):
    replay(path, (whistles(song), RATE_HZ))
    return [text for text in caplog.messages if "inside the sound" in text]


@pytest.mark.parametrize("catch", [0, 1])
@pytest.mark.parametrize(
    ("duration_s", "song", "n_warnings"),
    [(0.17, "ab  " * 30, 1), (0.1, "ab  " * 30, 0), (0.17, "ab  b b  " * 12, 0)],
)
def test_the_events_show_it(caplog, tmp_path, catch, duration_s, song, n_warnings):
    """b comes 200 ms after a, and the guard is 50 ms."""
    path = write_experiment(tmp_path, RULES.format(duration_s=duration_s, catch=catch))
    found = warnings_of(caplog, path, song)
    assert len(found) == n_warnings
    assert all(re.search(r"b usually comes about (199|20\d) ms after a", text) for text in found)


@pytest.mark.parametrize(("note", "n_warnings"), [('{"0": 0.2}', 1), ('{"0": 0.3}', 0), ("[", 0)])
def test_the_detectors_training_shows_it_before_any_song(caplog, tmp_path, note, n_warnings):
    path = write_experiment(tmp_path, RULES.format(duration_s=0.17, catch=0))
    model = dataclasses.replace(whistle_model(), provenance={"follows1": note})
    model.save(tmp_path / "whistles.txt")
    assert len(warnings_of(caplog, path, " ")) == n_warnings
