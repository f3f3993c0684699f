"""`birdcore train`: what it refuses before any long work, and whole trainings cut short."""

import dataclasses
import warnings
from pathlib import Path

import numpy as np
import pytest

from birdcore import (
    BirdcoreWarning,
    Detector,
    InputError,
    Labels,
    SyntheticFinch,
    TrainingSettings,
    evaluate,
    read_audio,
    train,
    write_labels,
)
from birdcore.detect.intervals import usual_interval_s
from birdcore.detect.model import DetectorModel
from birdcore.detect.training.robust import recipe
from birdcore.io.audio.source import write_wav
from support.lab_files import save_mat
from support.training import delta_song, totals

pytestmark = pytest.mark.usefixtures("brief_training")
RELEASE = Path(__file__).parents[2] / "fixtures/release-0.1"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """About 30 motifs of the synthetic bird."""
    path = tmp_path_factory.mktemp("bird")
    SyntheticFinch(seed=1).write(path, 10)
    return path


def bouts(n_bouts, seed, **changes):
    bird = SyntheticFinch(seed=seed)
    return [bird.bout(**changes).recording(f"bout {k}") for k in range(n_bouts)]


@pytest.fixture(scope="module")
def early(folder, brief_training):
    return train(folder, ["c+30ms"], lead_s=0.005)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("--target z+30ms", 1, "no syllable is labelled 'z'; the labels are"),
        ("--target c+30ms --target c+30ms", 2, "repeated"),
        ("--target c+30s", 1, "too few renditions to train on: c+30s has 0"),
        ("--target c --channel 3", 1, "channel"),
        ("--target c --from 1s", 2, "name it with --example"),
        ("--target c --lead 2s", 2, "--lead (lead_s) is 2 s; give 0 to 0.1 s"),
        ("--target c --miss-cost nan", 2, "--miss-cost"),
        ("--target c --band 1000 30000", 2, "within 0 to 22050 Hz"),
        ("--target c --band 1040 1050", 2, "band"),
        ("--target c --hidden 256 --context 500ms --fft-size 8192", 2, "the limit is 262,144"),
        (
            "--target c --recipe paper --hidden 256 --context 500ms --fft-size 512",
            2,
            "the limit is 4,000,000",
        ),
        ("--target c --every-syllable 30ms", 2, "not both"),
        ("--every-syllable 2s", 2, "give 0 to 1 s"),
        ("--target c --negatives nowhere", 1, "nowhere"),
        ("--start-from nowhere.txt", 1, "nowhere.txt"),
    ],
)
def test_faults_are_named_before_training(
    cli, folder, tmp_path, monkeypatch, arguments, status, message
):
    monkeypatch.setattr(recipe, "fit", lambda *_: pytest.fail("training began"))
    done = cli("train", folder, *arguments.split(), "-o", tmp_path / "detector.txt")
    assert (done.status, list(tmp_path.iterdir())) == (status, [])
    assert message in done.stderr


def test_too_few_renditions_and_silence_are_refused():
    with pytest.raises(InputError, match=r"d\+5ms has 9; each target needs at least 10"):
        train(delta_song(9, 0), ["d+5ms"])
    with pytest.raises(InputError, match="the audio before it is digital silence"):
        train(delta_song(20, 0), ["d-10ms"])


def test_a_lead_makes_the_pulse_early_by_that_much(early):
    (bout,) = bouts(1, seed=2, n_motifs=4)
    early.reset()
    pulses_s = np.array([event.sample for event in early.process(bout.read()[0])]) / 44100
    assert pulses_s == pytest.approx(bout.labels.onsets_of("c") + 0.025, abs=0.002)
    assert abs(early.held_out.targets["c+30ms"].latency_s) < 0.001


def test_the_command_repeats_a_seed_and_names_a_broken_file(cli, folder, early, tmp_path):
    (tmp_path / "empty.wav").touch()
    path = tmp_path / "detector.txt"
    done = cli(
        "train", folder, tmp_path / "empty.wav", "--target", "c+30ms", "--lead", "5ms", "-o", path
    )
    assert (done.status, done.stdout) == (1, f"{early.held_out}\n")
    assert "empty.wav" in done.stderr
    assert path.read_text() == early.model.to_text()
    assert DetectorModel.load(path).provenance["seed"] == "0"


def test_retraining_on_a_runs_triggers_follows_a_drifting_song(cli, early, tmp_path):
    """The run is 8% higher and lacks a label in each bout; the song then goes on to 15%."""
    early.save(tmp_path / "old.txt")
    for k, bout in enumerate(bouts(14, seed=3, pitch_factor=1.08, n_motifs=3)):
        audio = bout.read()[0]
        pulses_s = np.array([e.sample for e in Detector(early.model).process(audio)])[1:] / 44100
        write_wav(tmp_path / f"{k}.wav", audio, 44100)
        labels = Labels(pulses_s, pulses_s + 0.001, ["c+30ms"] * len(pulses_s))
        write_labels(tmp_path / f"{k}.csv", labels)
    done = cli("train", tmp_path, "--start-from", tmp_path / "old.txt", "-o", tmp_path / "new.txt")
    assert done.status == 0
    new = DetectorModel.load(tmp_path / "new.txt")
    assert (new.lead_s, new.provenance["retrainings"]) == (0.005, "1")
    later = bouts(4, seed=4, pitch_factor=1.15, n_motifs=3)
    before, after = (evaluate(model, later).targets["c+30ms"] for model in (early, new))
    assert after.n_misses < before.n_misses
    assert (after.n_misses <= 3, after.n_false) == (True, 0)
    assert abs(after.latency_s) < 0.0025


def test_retraining_keeps_targets_and_shape(cli, folder, early, tmp_path):
    early.save(tmp_path / "old.txt")
    command = "train", folder, "--start-from", tmp_path / "old.txt", "-o", tmp_path / "new.txt"
    assert "has the targets c+30ms" in cli(*command, "--target", "a").stderr
    assert "keeps its shape" in cli(*command, "--context", "50ms").stderr


def test_a_detector_of_the_first_release_is_a_start_for_todays_network(folder):
    old = DetectorModel.load(RELEASE / "detector.txt")
    with pytest.warns(BirdcoreWarning, match="today's network is trained afresh"):
        new = train(folder, start_from=old).model
    assert (new.target_names, new.n_frames, new.lead_s) == (
        old.target_names,
        old.n_frames,
        old.lead_s,
    )
    assert new.spectrogram.bins == old.spectrogram.bins and new.convolutions
    n_renditions, *errors = totals(evaluate(new, bouts(3, seed=6, n_motifs=3)))
    assert (n_renditions, errors) == (9 * len(old.targets), [0, 0])


def test_every_common_syllable_gets_a_target(cli, folder, tmp_path):
    done = cli("train", folder, "--every-syllable", "20ms", "-o", tmp_path / "all.txt")
    assert (done.status, "no target for 'call'" in done.stderr) == (0, True)
    model = DetectorModel.load(tmp_path / "all.txt")
    assert model.target_names == tuple(f"{name}+20ms" for name in "abcdei")
    unseen = bouts(3, seed=6, n_motifs=3)
    n_renditions, *errors = totals(evaluate(model, unseen))
    assert max(errors) <= 0.05 * n_renditions
    b_to_c_s = unseen[0].labels.onsets_of("c") - unseen[0].labels.onsets_of("b")
    assert usual_interval_s(model, "b+20ms", "c+20ms") == pytest.approx(b_to_c_s.mean(), abs=0.01)


def test_one_example_serves_instead_of_labels(cli, folder, tmp_path):
    (bout,) = bouts(1, seed=5)
    write_wav(tmp_path / "example.wav", *bout.read())
    from_s, c_s = bout.labels.onsets_of("a")[0] - 0.02, bout.labels.onsets_of("c")[0]
    example = (
        "--example",
        tmp_path / "example.wav",
        "--from",
        f"{from_s}s",
        "--to",
        f"{from_s + 0.72}s",
    )
    path = tmp_path / "detector.txt"
    assert (
        cli("train", folder, *example, "--target", f"{c_s + 0.03 - from_s:.4f}s", "-o", path).status
        == 0
    )
    assert cli("evaluate", path, folder).stdout.splitlines()[1].split()[2:4] == ["0", "0"]
    (tmp_path / "example.wav").unlink()
    assert f"--example FILE --from {from_s}s" in cli("evaluate", path, folder).stderr
    model = DetectorModel.load(path)
    renamed = dataclasses.replace(
        model, targets=(dataclasses.replace(model.targets[0], name="c+30ms"),)
    )
    assert totals(evaluate(renamed, bouts(3, seed=6, n_motifs=3))) == (9, 0, 0)


def test_repeats_closer_than_the_usual_debounce_are_all_detected():
    detector = train(delta_song(100, 0, gap_s=(0.05, 0.15)), ["d+5ms"])
    evaluation = evaluate(detector, delta_song(50, 1, gap_s=(0.05, 0.15)))
    assert totals(evaluation) == (50, 0, 0)
    assert evaluation.targets["d+5ms"].jitter_s < 0.0005


def test_a_target_that_nothing_foretells_is_called_unreliable():
    with pytest.warns(BirdcoreWarning, match="target d-10ms is not reliably detectable"):
        train(delta_song(40, 0, noise=1e-3), ["d-10ms"])


def test_song_mat_with_the_paper_recipe(cli, tmp_path):
    rng = np.random.default_rng(0)
    song, nonsong = rng.normal(0, 1e-3, (2, 6000, 40))
    time_s = np.arange(1500) / 44100
    song[3000:4500] += 0.2 * np.sin(2 * np.pi * (2000 + 60_000 * time_s) * time_s)[:, None]
    path = save_mat(tmp_path / "song.mat", {"song": song, "nonsong": nonsong, "fs": 44100.0})
    (tmp_path / "params.m").write_text("times_of_interest_ms = 95;\ntime_window_ms = 30;\n")
    output, wav = tmp_path / "detector.txt", tmp_path / "stereo.wav"
    options = "--recipe", "paper", "--hidden", 2, "--test-wav", wav, "-o", output
    assert cli("train", path, *options).status == 0
    model = DetectorModel.load(output)
    assert (model.target_names, model.n_frames, len(model.layers[0].biases)) == (("95ms",), 20, 2)
    assert totals(evaluate(model, path)) == (40, 0, 0)
    assert np.count_nonzero(read_audio(wav, channel=1)[0]) == 40
    assert cli("convert", output, "-o", tmp_path / "swift.txt").status == 0
    refused = cli("train", path, "--target", "500ms", "-o", output)
    assert (refused.status, "between 0ms and 136ms" in refused.stderr) == (2, True)


def test_the_shortest_window_is_padded_to_an_fft_that_the_core_has(folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BirdcoreWarning)  # of how well so poor a choice does
        detector = train(folder, ["c+30ms"], settings=TrainingSettings(fft_size=32))
    frames = detector.model.spectrogram
    assert (frames.window_samples, frames.fft_size) == (32, 64)
