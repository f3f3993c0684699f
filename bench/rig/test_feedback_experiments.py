"""Whole experiments: real song replayed higher and lower, and a simulated bird that learns."""

import numpy as np
import pytest

from birdcore import SyntheticFinch, train
from support.pitch_experiments import closed_loop, shifted_song

# The steadiest harmonic moment of each song, and a range around it, as seen in train/.
SYLLABLES = {
    "zebra-G402": ("d+120ms", 450, 850),
    "bengalese-gy6or6": ("h+25ms", 1800, 3200),
}


@pytest.mark.parametrize("bird", SYLLABLES)
def test_song_shifted_by_3_percent(data_dir, tmp_path, figure, bird):
    target, min_hz, max_hz = SYLLABLES[bird]
    detector = train(data_dir / bird / "train", [target])
    result = shifted_song(
        tmp_path, detector, target, data_dir / bird / "test", min_hz=min_hz, max_hz=max_hz
    )
    name = f"feedback, {bird} {target}"
    figure(f"{name}: renditions", result.n_renditions)
    figure(f"{name}: threshold", result.median_hz, "Hz")
    figure(f"{name}: high, noise or catch", 100 * result.high_punished, "%", at_least=90)
    figure(f"{name}: low, withheld", 100 * result.low_withheld, "%", at_least=90)
    figure(f"{name}: logged against offline pitch", 100 * result.pitch_error, "%", at_most=1)


@pytest.mark.timeout(3600)
def test_simulated_bird_learns_over_2000_renditions(tmp_path, figure):
    """The detector is trained once, on song from before the shift."""
    bird = SyntheticFinch(seed=0)
    detector = train([bird.bout().recording(f"bout {n}") for n in range(20)], ["c+30ms"])
    # The fixed value serves until there is a history. A threshold lags by half of that history.
    pitch = {"below_percentile": 70, "below_hz": 647, "history": 50, "min_hz": 480, "max_hz": 900}
    run = closed_loop(tmp_path, detector, "c+30ms", pitch, n_renditions=2000, learning_rate=0.0045)
    shift = run.sung_hz[-100:].mean() / run.sung_hz[:100].mean() - 1
    quarters = 100 * run.punished.reshape(4, -1).mean(axis=1)
    name = "simulated loop"
    figure(f"{name}: shift, last 100 against first 100", 100 * shift, "%", at_least=5)
    figure(f"{name}: feedback share", 100 * run.punished.mean(), "%", at_least=65, at_most=75)
    worst = quarters[np.argmax(abs(quarters - 70))]
    figure(f"{name}: feedback share, worst 500", worst, "%", at_least=65, at_most=75)
    figure(f"{name}: detected", 100 * run.detected.mean(), "%", at_least=99)
    figure(f"{name}: detected, last 500", 100 * run.detected[-500:].mean(), "%", at_least=99)
    figure(f"{name}: false triggers", run.n_false)
