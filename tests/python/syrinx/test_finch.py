"""The synthetic finch, and the demo that is built on it."""

import re

import numpy as np
import pytest

from birdcore import SyntheticFinch, UsageError, evaluate, read_labels, synth


def quiet_bird(**options):
    return SyntheticFinch(noise_db=None, echo_db=None, **options)


def decibels(ratio):
    return 20 * np.log10(ratio)


def test_labels_are_exact():
    bout = quiet_bird(seed=1).bout(2)
    assert re.fullmatch("(call)?i{2,4}abcdei?abcde(call)?", "".join(bout.labels.label))
    sounds = np.flatnonzero(bout.audio) / bout.rate_hz
    gaps = np.flatnonzero(np.diff(sounds) > 0.005)
    assert sounds[np.r_[0, gaps + 1]] == pytest.approx(bout.labels.onset_s, abs=1e-4)
    assert sounds[np.r_[gaps, -1]] == pytest.approx(bout.labels.offset_s, abs=1e-4)


def test_the_stack_has_the_pitch_that_was_asked_for():
    wanted_hz = [500, 640, 672, 900]
    bout = SyntheticFinch(seed=2, rate_hz=32_000).bout(pitch_hz=wanted_hz)
    assert bout.pitch_hz.tolist() == wanted_hz
    for onset_s, f0_hz in zip(bout.labels.onsets_of("c"), wanted_hz, strict=True):
        stack = bout.audio[round((onset_s + 0.01) * 32_000) :][:3200]
        spectrum = np.abs(np.fft.rfft(stack * np.hanning(3200), 32_000))
        low = round(3.5 * f0_hz)
        assert (low + spectrum[low : low + f0_hz].argmax()) / 4 == pytest.approx(f0_hz, rel=0.002)


def test_renditions_vary_in_tempo_pitch_and_level():
    bout = quiet_bird(rate_hz=16_000).bout(20)
    motif_s = bout.labels.onsets_of("e") - bout.labels.onsets_of("a")
    levels = [bout.audio[round(t * 16_000) :][:1600].std() for t in bout.labels.onsets_of("c")]
    assert 0.01 < motif_s.std() / motif_s.mean() < 0.04
    assert 0.007 < bout.pitch_hz.std() / bout.pitch_hz.mean() < 0.03
    assert 0.5 < np.std(decibels(levels)) < 2


def test_the_seed_decides_the_song_and_the_cage_only_adds_to_it():
    caged, again, other = (SyntheticFinch(seed=seed).bout(1) for seed in (5, 5, 6))
    assert np.array_equal(caged.audio, again.audio)
    assert caged.labels != other.labels
    dry = quiet_bird(seed=5).bout(1)
    assert dry.labels == caged.labels
    assert decibels(np.median(np.abs(caged.audio[:8000])) / 0.6745) == pytest.approx(-60, abs=2)
    assert decibels((caged.audio - dry.audio).std() / dry.audio.std()) == pytest.approx(-18, abs=3)
    song = synth(dry.gestures, rate_hz=dry.rate_hz)
    assert np.array_equal(song, dry.audio[: len(song)])


def test_impossible_bouts_are_refused():
    with pytest.raises(UsageError, match="pitch_hz"):
        quiet_bird().bout(2, pitch_hz=[600, 600, 600])
    with pytest.raises(UsageError, match="tempo"):
        quiet_bird().bout(tempo=0)


def test_the_demo_prints_what_its_detector_does_on_unseen_bouts(demo_folder):
    train, test = (
        [read_labels(file) for file in (demo_folder / part).glob("*.csv")]
        for part in ("train", "test")
    )
    assert not any(labels in train for labels in test)
    evaluation = evaluate(demo_folder / "detector.txt", demo_folder / "test")
    assert str(evaluation) in (demo_folder.parent / "stdout.txt").read_text()
    result = evaluation.targets["c+30ms"]
    assert result.n_hits == sum(len(labels.onsets_of("c")) for labels in test) >= 24
    assert result.n_false == 0
    assert result.jitter_s < 0.001
    assert (demo_folder / "report.html").read_text(encoding="utf-8").count("<audio") >= 2


def test_the_demo_does_not_overwrite_a_users_files(cli, tmp_path):
    (tmp_path / "detector.txt").write_text("mine")
    result = cli("demo", "-o", tmp_path)
    assert result.status == 2
    assert "already holds detector.txt" in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
