"""The plan, the held-out split, altered copies and thresholds."""

import dataclasses

import numpy as np
import pytest
from scipy.special import expit

from birdcore import Recording, SyntheticFinch, TargetResult, TrainingSettings
from birdcore.detect.cage.echo import reverberate
from birdcore.detect.cage.sounds import synthetic_sounds
from birdcore.detect.evaluation.results import Rendition
from birdcore.detect.marks.model import Marks, inside_spans
from birdcore.detect.training import corpus as corpus_module
from birdcore.detect.training.corpus import Source, load_corpus, usual_rate_hz
from birdcore.detect.training.excerpts import Excerpt
from birdcore.detect.training.frames import frame_times_s, magnitudes
from birdcore.detect.training.robust.augment import Augmenter
from birdcore.detect.training.robust.minibatches import Minibatches
from birdcore.detect.training.robust.other_syllables import with_other_syllables
from birdcore.detect.training.robust.take import Take, join
from birdcore.detect.training.settings import make_plan
from birdcore.detect.training.target_profile import TargetProfile
from birdcore.detect.training.thresholds import neutral_logit, paper_thresholds, robust_logit
from support.training import delta_song
from support.whistles import whistle_model, whistles


def marked(recording):
    return Marks(recording, {"d": recording.labels.onset_s + 0.005})


def plan_for(marks, rate_hz=44100, **settings):
    options = {"recipe": "robust", "lead_s": 0, "settings": TrainingSettings(**settings)}
    return make_plan(marks, ["d"], rate_hz, **options)


def corpus_of(recordings):
    marks = [marked(recording) for recording in recordings]
    sources = [Source.open(one) for one in marks]
    plan = plan_for(marks, usual_rate_hz(sources, ["d"]))
    return load_corpus(sources, plan, np.random.default_rng(0), pytest.fail), plan


def n_moments(excerpts):
    return sum(len(excerpt.times_s[0]) for excerpt in excerpts)


def click_lags_s(excerpt):
    """How long before each true moment the loudest nearby sample comes."""
    ends = np.round(excerpt.times_s[0] * excerpt.rate_hz).astype(int)
    steps = np.abs(np.diff(excerpt.audio, prepend=0))
    return np.array([steps[end : end - 400 : -1].argmax() / excerpt.rate_hz for end in ends])


@pytest.mark.parametrize("rate_hz", [8000, 16000, 24414, 32000, 44150, 96000, 250_000])
def test_the_plan_keeps_time_frequency_and_cost_at_any_rate(rate_hz):
    plan = plan_for([marked(delta_song(10, 0))], rate_hz)
    settings = plan.spectrogram
    assert 0.004 < settings.window_samples / rate_hz < 0.0095
    assert plan.hop_s == pytest.approx(0.0015, abs=1 / rate_hz)
    assert settings.high_hz <= min(8000, rate_hz / 2)
    assert plan.n_first_taps * len(settings.bins) * plan.n_first_units <= 8000


def test_debounce_and_context_fit_the_song():
    assert plan_for([marked(delta_song(10, 0))]).targets[0].debounce_s == 0.1
    assert (
        0.03
        < plan_for([marked(delta_song(10, 0, gap_s=(0.06, 0.07)))]).targets[0].debounce_s
        < 0.05
    )
    assert 0.03 < plan_for([Marks(None, {"d": np.array([0.06])})]).span_s < 0.055


@pytest.mark.parametrize(("n_files", "n_each"), [(20, 3), (2, 30), (1, 60), (1, 10), (10, 1)])
def test_each_rendition_is_either_fitted_or_held_out(n_files, n_each):
    corpus, _ = corpus_of([delta_song(n_each, seed) for seed in range(n_files)])
    assert n_moments(corpus.training) + n_moments(corpus.held_out) == n_files * n_each
    assert 0.1 <= n_moments(corpus.held_out) / (n_files * n_each) <= 0.25
    if n_files >= 10:
        assert all(" from " not in name for name in corpus.held_out_names)  # Whole recordings.


@pytest.mark.parametrize("seed", range(5))
def test_a_rare_target_sung_in_runs_is_held_out_too(seed):
    recording = Recording.from_array(np.zeros(60 * 16000), 16000)
    runs_s = np.ravel(np.array([[10], [30], [50]]) + 0.08 * np.arange(5))
    marks = Marks(recording, {"d": np.arange(1, 59, 0.5), "e": runs_s})
    options = {"recipe": "robust", "lead_s": 0, "settings": TrainingSettings()}
    plan = make_plan([marks], ["d", "e"], 16000, **options)
    corpus = load_corpus([Source.open(marks)], plan, np.random.default_rng(seed), pytest.fail)
    assert 12 <= corpus.n_fitted(1) <= 13


def test_mixed_rates_are_brought_to_the_usual_one_with_their_times():
    rates_hz = [48000, 32000, 32000, 96000, 32000]
    corpus, plan = corpus_of([delta_song(25, k, rate_hz=rate) for k, rate in enumerate(rates_hz)])
    assert plan.spectrogram.rate_hz == 32000
    lags_s = np.concatenate([click_lags_s(one) for one in corpus.training + corpus.held_out])
    assert lags_s == pytest.approx(np.full(125, 0.005), abs=1e-4)


def test_no_more_audio_is_read_than_the_budget(monkeypatch):
    monkeypatch.setattr(corpus_module, "_BUDGET_SAMPLES", 30 * 44100)
    corpus, _ = corpus_of([delta_song(600, 0)])
    assert 20 < sum(one.duration_s for one in corpus.training + corpus.held_out) < 32


def test_marks_follow_the_sound_through_joins_and_alterations():
    corpus, plan = corpus_of([delta_song(40, 0)])
    cuts = [Take.of(one, plan.spectrogram.hop_samples).cut(0.05, 0.9) for one in corpus.training]
    take = join(cuts[:4], 0.05)
    augmenter, original = Augmenter(plan, 0.005, np.random.default_rng(0)), take.audio.copy()
    lags_s, lengths = [], []
    for powers, offsets_s, has_echo in (augmenter.alter(take) for _ in range(60)):
        levels = powers.sum(axis=1)
        is_click = (levels > np.roll(levels, 1)) & (levels > np.roll(levels, -1))
        is_click &= levels > 0.2 * levels.max()
        lengths.append(len(powers))
        if not has_echo:
            lags_s.append(np.nanmedian(offsets_s[is_click]))
    # A click is loudest half a window before a frame's end, and the crossing is aimed a hop early.
    assert np.median(lags_s) == pytest.approx(128 / 44100 + plan.hop_s - 0.005, abs=3e-4)
    assert np.ptp(np.quantile(lags_s, [0.1, 0.9])) < 0.001
    assert max(lengths) / min(lengths) > 1.1
    np.testing.assert_array_equal(take.audio, original)


@pytest.mark.parametrize(("rt60_s", "level_db"), [(0.1, 0), (0.3, -6)])
def test_an_echo_has_the_stated_energy_and_decay(rt60_s, level_db):
    click = np.eye(1, 44100, dtype=np.float32)[0]
    powers = reverberate(click, 44100, rt60_s, level_db, np.random.default_rng(0)) ** 2
    assert (powers[0], powers[1:].sum()) == pytest.approx((1, 10 ** (level_db / 10)), rel=1e-3)
    n = round(rt60_s / 3 * 44100)
    fall_db = 10 * np.log10(powers[200:][:n].sum() / powers[200 + n :][:n].sum())
    assert fall_db == pytest.approx(20, abs=1.5)


def finch_corpus(*, labelled, negatives=()):
    bird, marks = SyntheticFinch(seed=0), []
    for bout in (bird.bout(4) for _ in range(10)):
        times_s = {"d": bout.labels.onsets_of("c") + 0.03}
        marks.append(Marks(bout.recording(), times_s, syllables=bout.labels if labelled else None))
    marks += [Marks.negative(Recording.from_array(audio, 44100), ["d"]) for audio in negatives]
    plan, rng = plan_for(marks), np.random.default_rng(0)
    corpus = load_corpus([Source.open(one) for one in marks], plan, rng, pytest.fail)
    return corpus, TargetProfile(corpus.training, plan), plan, rng


def test_the_other_syllables_are_found_with_labels_and_without():
    labelled, found = (with_other_syllables(*finch_corpus(labelled=x)) for x in (True, False))
    assert len(labelled[0].times_s) >= 6 <= len(found[0].times_s)
    errors_s = [
        abs(np.concatenate(other.times_s[1:]) - time_s).min()
        for one, other in zip(labelled, found, strict=True)
        for time_s in np.concatenate(one.times_s[1:])
    ]
    assert np.mean(np.array(errors_s) < 0.005) > 0.8
    for one in labelled + found:  # The target's own syllable is not learnt twice.
        assert np.all(abs(np.concatenate(one.times_s[1:])[:, None] - one.times_s[0]) > 0.01)


def test_the_users_negatives_are_mixed_over_the_song():
    """A faint steady whistle, which nothing synthetic resembles, turns up over renditions."""
    whistle = 1e-3 * np.sin(2 * np.pi * 44 / 256 * np.arange(44100))
    corpus, profile, plan, rng = finch_corpus(labelled=False, negatives=[whistle])
    shares = []
    for negatives in corpus.negatives(), []:
        source = Minibatches(corpus.training, negatives, profile, plan, rng)
        batches = [source.draw()[0] for _ in range(6)]
        inputs = np.vstack([b.inputs[(abs(b.offsets_s) < 0.003).any(axis=(2, 3))] for b in batches])
        above = inputs[:, :, 44 - 6] - inputs[:, :, 44 - 9]
        shares.append(np.mean(np.quantile(above, 0.25, axis=1) > 1))
    assert shares[0] > 0.04 > 0.02 > shares[1]


@pytest.mark.parametrize("rate_hz", [8000, 44100, 250_000])
def test_invented_sounds_are_finite_and_of_about_unit_level(rate_hz):
    audio = synthetic_sounds(3.0, rate_hz, np.array([0.0, 3000.0]), np.random.default_rng(0))
    assert (audio.dtype, len(audio)) == (np.float32, 3 * rate_hz)
    assert 0.1 < audio.std() < 5


def test_twins_of_the_target_and_a_rigs_misses_are_not_negatives():
    corpus, plan = corpus_of([delta_song(40, 0, noise=1e-4)])
    song, unmarked = TargetProfile(corpus.training, plan), delta_song(10, 1, noise=1e-4)
    clicks = Excerpt.negative(unmarked.read()[0], 44100, 1)
    moments_s = unmarked.labels.onset_s + 0.005
    assert len(song.ignore_unmarked(clicks).unknown_s[0]) == 0
    ignored = song.ignore_unmarked(dataclasses.replace(clicks, complete=False))
    assert inside_spans(moments_s, ignored.unknown_s[0]).all()
    assert not inside_spans(moments_s + 0.1, ignored.unknown_s[0]).any()
    is_alike = song.look_alikes(magnitudes(clicks.audio, plan.spectrogram))[:, 0]
    times_s = frame_times_s(len(is_alike), plan.spectrogram)
    assert is_alike[np.searchsorted(times_s, moments_s)].all()
    assert not is_alike[np.searchsorted(times_s, moments_s + 0.1)].any()


def logit_for(renditions, rivals, miss_cost=1.0):
    """The chosen logit for peak logits, all of them relative to the neutral one."""
    gates = np.full(100, 10.0)
    neutral = neutral_logit(gates, 100, 1.0)
    sung = [Rendition(None, 0, 0, expit(neutral + logit)) for logit in renditions]
    result = TargetResult("d", 0.5, sung, [], expit(neutral + np.array(rivals)), 1, 1, 0, 0)
    return robust_logit(result, neutral_logit(gates, 100, miss_cost), miss_cost) - neutral


def test_the_threshold_moves_only_when_held_out_scores_or_the_cost_ask_for_it():
    assert logit_for([6, 7], [-6]) == pytest.approx(0)
    assert logit_for([6, 7], [0.5]) > 0.5
    assert logit_for([-0.5, 7], [-6]) < -0.5
    assert logit_for([0, 7], [0.2], miss_cost=3) < 0 < logit_for([0, 7], [0.2], miss_cost=0.3)


def test_the_papers_threshold_weighs_false_frames_against_misses():
    model = whistle_model("a", threshold=0.5)
    recording = Recording.from_array(whistles("aa"), 44100)
    marks = [Marks(recording, {"a": np.array([0.25])})]  # The second whistle is all false frames.
    (layer,) = model.layers
    model = dataclasses.replace(
        model, layers=(dataclasses.replace(layer, weights=layer.weights / 2),)
    )
    (shy,), (eager,) = (paper_thresholds(model, marks, cost, 0.01) for cost in (1, 1000))
    assert eager < shy < 1
