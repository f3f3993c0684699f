import dataclasses
import json

import numpy as np
import pytest

from birdcore import (
    BirdcoreWarning,
    Detector,
    InputError,
    Labels,
    Recording,
    evaluate,
    read_audio,
    write_labels,
)
from birdcore.detect.evaluation.scoring import match_triggers
from birdcore.detect.marks.model import Marks
from birdcore.io.audio.source import write_wav
from support.detectors import plain_scores
from support.whistles import RATE_HZ, whistle_model, whistles

MODEL = whistle_model("a")
AUDIO = whistles("abaaaa")
TRIGGERS_S = np.array([event.sample for event in Detector(MODEL).process(AUDIO)]) / RATE_HZ
# Of five triggers, the first three are hits. The fourth is 15 ms off, and the last has no mark.
MOMENTS_S = TRIGGERS_S[:4] - [0.001, 0.002, 0.006, 0.015]


def result_for(model=MODEL, **marks):
    recording = Recording.from_array(AUDIO, RATE_HZ)
    return evaluate(model, [Marks(recording, {"a": MOMENTS_S}, **marks)]).targets["a"]


@pytest.fixture
def folder(tmp_path):
    MODEL.save(tmp_path / "detector.txt")
    write_wav(tmp_path / "song.wav", AUDIO, RATE_HZ)
    write_labels(tmp_path / "song.csv", Labels(MOMENTS_S, MOMENTS_S + 0.05, ["a"] * 4))
    return tmp_path


@pytest.mark.parametrize("seed", range(20))
def test_matching_agrees_with_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    triggers, moments = (np.sort(rng.uniform(0, 0.3, rng.integers(0, 20))) for _ in range(2))
    expected = np.full(len(moments), np.nan)
    for trigger in triggers if len(moments) else ():
        nearest = np.argmin(abs(trigger - moments))
        if abs(trigger - moments[nearest]) <= 0.01 and np.isnan(expected[nearest]):
            expected[nearest] = trigger - moments[nearest]
    latencies, is_hit = match_triggers(triggers, moments, 0.01)
    np.testing.assert_array_equal(latencies, expected)
    assert is_hit.sum() == np.isfinite(expected).sum()


def test_figures_of_known_triggers():
    result = result_for()
    assert (result.n_hits, result.n_misses, result.n_false) == (3, 1, 2)
    assert result.latency_s == pytest.approx(0.003)
    assert result.jitter_s == pytest.approx(np.std([0.001, 0.002, 0.006], ddof=1))
    assert result.false_per_hour == pytest.approx(2 * 3600 / 1.6)
    assert [one.time_s for one in result.false_triggers] == pytest.approx(TRIGGERS_S[3:])


def test_false_frames_are_counted_as_in_the_paper():
    samples, scores = plain_scores(MODEL, AUDIO)
    negative = np.abs(samples[:, None] / RATE_HZ - MOMENTS_S).min(axis=1) > 0.01
    assert result_for().false_frame_fraction == pytest.approx(np.mean(scores[negative] >= 1))


def test_triggers_where_the_truth_is_unknown_are_not_scored():
    result = result_for(unknown_s={"a": np.array([[1.2, 1.6]])})
    assert (result.n_false, result.n_unscored) == (1, 1)
    assert result.duration_s == pytest.approx(1.2, abs=0.005)


def test_the_lead_is_allowed_for():
    assert result_for(dataclasses.replace(MODEL, lead_s=0.002)).latency_s == pytest.approx(0.005)


def test_the_threshold_curve_runs_from_false_triggers_to_misses():
    n_misses, n_false = result_for().threshold_curve(np.array([-1e3, 1.0, 1e3]))
    assert n_misses.tolist() == [0, 1, 4]
    assert n_false[0] > n_false[1] > n_false[2] == 0


def test_negatives_alone_at_another_rate():
    result = evaluate(MODEL, negatives=(whistles("aab", rate_hz=32000), 32000)).targets["a"]
    assert (len(result.renditions), result.n_false) == (0, 2)
    assert result.to_dict()["jitter_ms"] is None


def test_recordings_that_cannot_be_scored_are_named():
    low = (np.zeros(8000), 8000)
    with pytest.warns(BirdcoreWarning, match="array 1.*8000"):
        evaluation = evaluate(MODEL, negatives=[(AUDIO[:10], RATE_HZ), low])
    assert len(evaluation.marks) == len(evaluation.failures) == 1
    with pytest.raises(InputError, match=r"no labels were found.*--negatives"):
        evaluate(MODEL, (AUDIO, RATE_HZ))


def test_command_prints_a_table_or_json(cli, folder):
    table = cli("evaluate", folder / "detector.txt", folder)
    assert table.status == 0
    assert table.stdout.splitlines()[1].split()[:4] == ["a", "3/4", "1", "2"]
    done = cli("evaluate", folder / "detector.txt", folder, "--json", "--tolerance", "20ms")
    figures = json.loads(done.stdout)["targets"]["a"]
    assert (figures["hits"], figures["misses"], figures["false_triggers"]) == (4, 0, 1)
    assert figures["latency_ms"] == pytest.approx(6, abs=0.01)


def test_command_goes_on_past_a_broken_file(cli, folder):
    (folder / "broken.wav").write_bytes(b"")
    done = cli("evaluate", folder / "detector.txt", folder)
    assert done.status == 1
    assert "broken.wav" in done.stderr
    assert "3/4" in done.stdout


def test_command_writes_the_report_and_the_test_wav(cli, folder):
    page, wav = folder / "report.html", folder / "stereo.wav"
    arguments = folder / "detector.txt", folder / "song.wav", "--report", page, "--test-wav", wav
    assert cli("evaluate", *arguments).status == 0
    assert "song.wav" in page.read_text(encoding="utf-8")
    clicks, rate_hz = read_audio(wav, channel=1)
    assert np.flatnonzero(clicks) / rate_hz == pytest.approx(MOMENTS_S, abs=1e-4)
