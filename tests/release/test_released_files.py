"""What release 0.1 trained, detected and pickled. Its fixtures were written by that release."""

import pickle
from pathlib import Path

import pytest

import birdcore

RELEASE = Path(__file__).parents[1] / "fixtures/release-0.1"


def test_its_trained_detector_gives_the_same_table(cli, simd_level, monkeypatch):
    monkeypatch.chdir(RELEASE)
    assert cli("detect", "detector.txt", "song.flac").stdout == Path("events.csv").read_text()


def test_the_rig_fires_on_the_same_samples():
    lines = (RELEASE / "events.csv").read_text().splitlines()[1:]
    table = birdcore.replay(RELEASE / "detector.txt", RELEASE / "song.flac")
    rows = [[row["target"], str(row["sample"]), f"{row['score']:.6f}"] for row in table]
    assert rows == [[line.split(",")[column] for column in (2, 3, 5)] for line in lines]


def test_its_pickled_detector_is_that_detector(tmp_path):
    detector = pickle.loads((RELEASE / "detector.pickle").read_bytes())
    audio, _ = birdcore.read_audio(RELEASE / "song.flac")
    events = detector.process(audio)
    assert len(events) == 6
    assert events == birdcore.Detector.load(RELEASE / "detector.txt").process(audio)
    detector.save(tmp_path / "again.txt")
    assert (tmp_path / "again.txt").read_bytes() == (RELEASE / "detector.txt").read_bytes()


def test_its_pickled_results_open_whole():
    results = pickle.loads((RELEASE / "results.pickle").read_bytes())
    assert all(type(result).__name__ == name for name, result in results.items())
    assert all(str(result) for result in results.values())
    evaluation = results["Evaluation"]
    assert evaluation.to_dict()["targets"]["a"]["renditions"] == 1
    assert evaluation.marks[0].recording.read()[1] == 44100
    assert len(evaluation.targets["a"].threshold_curve([0.5])) == 2
    assert results["LoopLatency"].latency_s == pytest.approx(0.0015)
    assert list(results["Labels"]) == [(0.005, 0.04, "a")]
    assert results["Table"]["sample"][0] == results["RigEvent"].sample
    assert len(results["Fit"].copy) > 0
