"""`evaluate --stress`, and which target is taken for which, on whistles."""

import json

import numpy as np
import pytest

from birdcore import Detector, Labels, Recording, UsageError, evaluate, write_labels
from birdcore.detect.evaluation import stress
from birdcore.io.audio.source import write_wav
from support.whistles import RATE_HZ, whistle_model, whistles


def labelled(song, names=None):
    """Whistles, labelled at their triggers with their own names or with others."""
    audio = whistles(song)
    events = Detector(whistle_model()).process(audio)
    times_s = np.array([event.sample for event in events]) / RATE_HZ
    return audio, RATE_HZ, Labels(times_s, times_s + 0.05, list(names or song.replace(" ", "")))


@pytest.fixture
def folder(tmp_path):
    audio, _, labels = labelled("a b c a b c a", "abcaccb")
    whistle_model().save(tmp_path / "detector.txt")
    write_wav(tmp_path / "song.wav", audio, RATE_HZ)
    write_labels(tmp_path / "song.csv", labels)
    return tmp_path


def test_a_trigger_at_another_targets_moment_is_a_confusion(cli, folder):
    command = "evaluate", folder / "detector.txt", folder / "song.wav"
    assert json.loads(cli(*command, "--json").stdout)["confusions"] == {
        "b": {"a": 1},
        "c": {"b": 1},
    }
    table = cli(*command, "--report", folder / "page.html").stdout.split("\n\n")[1]
    assert table.splitlines()[2].split() == ["c", "b", "1", "of", "3"]
    assert "<td>1 of 3</td>" in (folder / "page.html").read_text()


def test_right_triggers_are_no_confusion():
    assert evaluate(whistle_model(), labelled("abc cab")).confusions == {}


def test_stress_finds_what_this_detector_cannot_bear():
    """It takes the norm of its last 40 ms, so a loud burst within them hides the whistle."""
    song = labelled("a b " * 10)
    results = evaluate(whistle_model("ab"), song, stress=True).stress
    hits = {name: (one["a"].n_hits, one["a"].n_renditions) for name, one in results.items()}
    assert hits["undisturbed"] == hits["noise at -20 dB"] == (10, 10)
    assert hits["burst ending 100 ms before"] == (10, 10)
    assert hits["burst ending 20 ms before"][0] < 5
    assert results == evaluate(whistle_model("ab"), song, stress=True).stress


def test_disturbances_have_their_stated_levels(monkeypatch):
    heard, trace = [], stress.Trace.of
    monkeypatch.setattr(
        stress.Trace, "of", lambda *given: heard.append(given[1].recording) or trace(*given)
    )
    song = labelled("a " * 20)
    evaluate(whistle_model("a"), song, stress=True)
    added = [one.read()[0] - song[0] for one in heard[1:]]
    assert 20 * np.log10([added[3].std(), added[4].std()]) == pytest.approx([-40, -30], abs=0.7)
    assert 20 * np.log10(added[-1][added[-1] != 0].std()) == pytest.approx(-10, abs=0.7)
    assert np.count_nonzero(added[-1]) == pytest.approx(20 * 0.05 * RATE_HZ, abs=20)


def test_a_long_recording_is_stressed_in_pieces_without_losing_a_rendition(monkeypatch):
    monkeypatch.setattr(stress, "_PIECE_S", 0.77)
    one = evaluate(whistle_model("a"), labelled("a" * 40), stress=True).stress["undisturbed"]["a"]
    assert (one.n_renditions, one.n_hits, one.n_false) == (40, 40, 0)


def test_the_command_prints_stress_and_reports_it(cli, folder):
    command = "evaluate", folder / "detector.txt", folder / "song.wav", "--stress"
    assert "echo of 300 ms" in cli(*command, "--report", folder / "page.html").stdout
    assert "echo of 300 ms" in (folder / "page.html").read_text()
    figures = json.loads(cli(*command, "--json").stdout)["stress"]["undisturbed"]["c"]
    assert figures == {"renditions": 3, "hits": 2, "false_triggers": 0}


def test_stress_without_song_is_refused():
    with pytest.raises(UsageError, match="none is sung"):
        evaluate(
            whistle_model(), negatives=Recording.from_array(whistles("b"), RATE_HZ), stress=True
        )
