"""Short forms of the experiments in bench/rig/test_feedback_experiments.py."""

import pytest

from birdcore import Detector, train
from birdcore.demo import TARGET
from support.pitch_experiments import closed_loop, shifted_song


def test_real_song_gets_noise_when_higher_and_none_when_lower(data_dir, tmp_path, brief_training):
    detector = train(data_dir / "zebra-G402/train", ["d+120ms"])
    songs = data_dir / "zebra-G402/test"
    result = shifted_song(tmp_path, detector, "d+120ms", songs, min_hz=450, max_hz=850)
    assert result.n_renditions > 30
    assert result.high_punished >= 0.9 and result.low_withheld >= 0.9
    assert result.pitch_error <= 0.01


@pytest.mark.parametrize(("rule", "direction"), [("below_percentile", 1), ("above_percentile", -1)])
def test_a_simulated_bird_is_driven_away_from_the_noise(demo_folder, tmp_path, rule, direction):
    """Few renditions need a quick learner, and so a short history for the threshold to keep up."""
    detector = Detector.load(demo_folder / "detector.txt")
    pitch = {rule: 50, "history": 20, "min_history": 10, "min_hz": 480, "max_hz": 900}
    run = closed_loop(tmp_path, detector, TARGET, pitch, n_renditions=120, learning_rate=0.04)
    assert direction * (run.sung_hz[-30:].mean() / run.sung_hz[:30].mean() - 1) > 0.015
    assert not run.punished[:10].any()
    assert run.punished[-60:].mean() == pytest.approx(0.5, abs=0.15)
    assert run.detected.mean() >= 0.99 and run.n_false == 0
