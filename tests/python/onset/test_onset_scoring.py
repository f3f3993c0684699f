"""Scores against cases small enough to count by hand."""

import math

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from birdcore import BirdcoreWarning, InputError, Labels, UsageError, score_onsets, score_phones
from birdcore.io.audio.source import write_wav
from birdcore.onset.matching import match_onsets
from birdcore.onset.phones import score_phone_times
from birdcore.onset.scoring import Found, score_times
from support.onset_signals import tone_bursts


def found(times_s, onsets_s, names=None):
    times_s, onsets_s = np.array(times_s, float), np.array(onsets_s, float)
    labels = Labels(onsets_s, onsets_s + 0.05, names or "a" * len(onsets_s))
    return Found(times_s, times_s + 0.004, labels)


def test_matching_makes_as_many_pairs_as_an_optimal_assignment():
    rng = np.random.default_rng(0)
    for _ in range(200):
        a, b = (rng.random(rng.integers(12)) for _ in range(2))
        is_near = abs(a[:, None] - b) <= 0.08
        i, j = match_onsets(a, b, 0.08)
        assert is_near[i, j].all()
        assert len(set(i)) == len(set(j)) == is_near[linear_sum_assignment(~is_near)].sum()


def test_score_of_a_counted_case():
    score = score_times([found([0.1, 0.998, 1.005, 2.004, 2.5, 3.01, 9], [1, 2, 3, 4])])
    assert (score.n_labelled, score.n_found, score.n_matched, score.n_unscored) == (4, 5, 3, 2)
    assert (score.precision, score.recall, score.f1) == pytest.approx((3 / 5, 3 / 4, 2 / 3))
    assert (score.error_s, score.bias_s, score.delay_s) == pytest.approx((0.004, 0.004, 0.008))


def test_scores_of_nothing():
    missed, false = score_times([found([], [1])]), score_times([found([1], [])])
    assert (missed.recall, missed.f1, false.precision, false.n_found) == (0, 0, 0, 1)
    assert math.isnan(missed.precision) and math.isnan(missed.delay_s)


def test_arrays_are_scored_and_need_labels():
    audio, starts_s = tone_bursts(32000, 3000, -20, n=3)
    labelled = audio, 32000, Labels(starts_s, starts_s + 0.2, "aaa")
    with pytest.warns(BirdcoreWarning, match="no labels for 1 recording"):
        assert score_onsets([labelled, (audio, 32000)]).f1 == 1
    with pytest.raises(InputError, match="no labels"):
        score_onsets((audio, 32000))
    with pytest.raises(UsageError, match="tolerance"):
        score_onsets(labelled, tolerance_s=10)


def test_phone_table_of_a_counted_case():
    phones = ["h#", "SH", "IY1", "tcl", "t", "m", "ah", "zz"]
    with pytest.warns(BirdcoreWarning, match="'zz'"):
        score = score_phone_times([found([1.02, 2.03, 3, 4, 6], range(8), phones)])
    assert list(score.n_uttered.values()) == [0, 1, 1, 0, 2, 1]
    assert list(score.n_identified.values()) == [0, 1, 0, 0, 1, 1]
    assert (score.n_false, score.selectivity) == (2, 0.6)
    with pytest.raises(InputError, match="no ARPAbet"):
        score_phone_times([found([1], [1], ["syllable"])])


@pytest.fixture
def utterance(tmp_path):
    write_wav(tmp_path / "a.wav", tone_bursts(16000, 2000, -20)[0], 16000)
    return tmp_path / "a.wav"


@pytest.mark.parametrize(
    ("ending", "text"),
    [
        (".PHN", "0 3200 h#\r\n3200 6400 ax-h\r\n"),
        (".lab", "0 2000000 sil\n\n2000000 4000000 x^sil-iy+t=er@1_2/A:0_0/B:1-1-2\n"),
        (".csv", "onset_s,offset_s,label\n0.2,0.4,iy\n"),
    ],
)
def test_transcriptions_are_found_beside_the_audio(utterance, ending, text):
    utterance.with_suffix(ending).write_text(text)
    score = score_phones(utterance)
    assert score.n_identified["vowel"] == sum(score.n_uttered.values()) == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0.2 0.4 iy", "line 1"),
        ("\n9 3 iy", "line 2"),
        ("3200 6400 iy", "100 ns"),
        ("0 99999999 iy", "lasts"),
    ],
)
def test_a_wrong_transcription_is_named(utterance, text, words):
    utterance.with_suffix(".lab").write_text(text)
    with pytest.raises(InputError, match=rf"a\.lab.*{words}"):
        score_phones(utterance)


def test_every_phone_of_the_real_sentences_has_a_class(data_dir, recwarn):
    score = score_phones(data_dir / "speech")
    assert score.n_recordings == 5
    assert not recwarn.list
    assert score.selectivity > 0.6
