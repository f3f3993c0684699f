"""The prosthesis a day after calibration, on simulated birds that no setting was chosen on."""

import numpy as np
import pytest

from birdcore import InputError, SimulatedPressure, calibrate_prosthesis, synth
from birdcore.rig.prosthesis.run import make_processor
from support.voice.other_pressure import BAR_S, OtherBird, Score, replay_and_score, voiced_s

SEEDS = range(100, 110)

pytestmark = pytest.mark.filterwarnings("ignore::birdcore.errors.BirdcoreWarning")


def calibrated(simulator, seed, method="learnt"):
    if simulator == "second":
        bird = OtherBird(seed)
        song, pressure, from_s, to_s = bird.intact()
    else:
        bird = SimulatedPressure(seed=seed)
        song, pressure = bird.intact()
        from_s, to_s, _ = list(song.labels)[-1]
    options = {"from_s": from_s, "to_s": to_s, "muted": bird.muted(), "method": method}
    return bird, calibrate_prosthesis(song, pressure, **options)


@pytest.mark.parametrize("method", ["learnt", "paper"])
@pytest.mark.parametrize("simulator", ["own", "second"])
def test_accuracy(benchmark, figure, tmp_path, simulator, method):
    scores, sung_shares = [], []

    def try_each_bird():
        for seed in SEEDS:
            try:
                bird, prosthesis = calibrated(simulator, seed, method)
            except InputError:
                continue
            later = bird.muted(n_bouts=30, n_calls=100, day=1, interrupted=0.5)
            scores.append(replay_and_score(prosthesis, later, tmp_path / str(seed)))
            sung_shares.extend(scores[-1].sung_s / voiced_s(prosthesis))

    def record(name, values, **bar):
        bar = bar if method == "learnt" else {}
        figure(f"{prefix} {name}", 100 * np.mean(values), f"% of {np.size(values)}", **bar)

    benchmark.pedantic(try_each_bird, rounds=1)
    prefix, pooled = f"prosthesis ({method}, {simulator} simulator):", Score.pooled(scores)
    record("birds calibrated", np.arange(len(SEEDS)) < len(scores), at_least=100)
    record("started within 25 ms", pooled.start_delays_s <= BAR_S, at_least=95)
    worst = min(scores, key=lambda score: np.mean(score.start_delays_s <= BAR_S))
    record("started within 25 ms, worst bird", worst.start_delays_s <= BAR_S)
    record("false starts on calls", pooled.false_on_calls, at_most=1)
    record("false starts on introductory notes", pooled.false_on_intros)
    record("stopped too soon", pooled.cut_short)
    record("of a whole motif's sound played", sung_shares)
    record("stop logged within 25 ms", pooled.stop_delays_s <= BAR_S)
    record("silent within 25 ms", pooled.silence_delays_s <= BAR_S, at_least=100)
    figure(f"{prefix} median start", 1e3 * np.median(pooled.start_delays_s), "ms")
    figure(f"{prefix} latest silence", 1e3 * pooled.silence_delays_s.max(), "ms")


def test_cost_of_listening(race, figure):
    bird, prosthesis = calibrated("second", SEEDS[0])
    recording = bird.muted(n_bouts=3, n_calls=0, interrupted=0)
    pressure = np.repeat(recording.read()[0], 48)[:, None]
    n_motifs = recording.labels.counts()["motif"]
    processor = make_processor(prosthesis, 48_000)
    seconds = race({
        "prosthesis": lambda: processor.feed(pressure),
        "voice": lambda: [synth(prosthesis.gestures) for _ in range(n_motifs)],
    })  # fmt: skip
    figure(
        "prosthesis: time / synth of the same motifs", seconds["prosthesis"] / seconds["voice"], "x"
    )
    figure(
        "prosthesis: one core, in bouts", 100 * seconds["prosthesis"] * 48_000 / len(pressure), "%"
    )
