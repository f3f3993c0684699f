import random
import shutil
from pathlib import Path

import numpy as np
import pytest

from birdcore import BirdcoreError, InputError, OfflineRig, UsageError
from birdcore.detect.parts import Target
from birdcore.io.audio.source import write_wav
from birdcore.rig.experiment.file import read_experiment
from support.detectors import random_model
from support.whistles import whistle_model, whistles, write_experiment

ROOT = Path(__file__).parents[3]
SECOND_BIRD = '\n[[bird]]\nname = "w2"\ndetector = "whistles.txt"\n'
RULE = 'target = "a"\nactions = ["noise"]\n'  # lines 7 and 8


@pytest.mark.parametrize(
    ("rule", "line", "words"),
    [
        (RULE + "catch_fracton = 0.1", 9, "did you mean 'catch_fraction'"),
        (RULE + "pitch = { abov_hz = 600 }", 9, "(bird 1, rule 1, pitch, abov_hz)"),
        (RULE + "[bird.rule.pitch]\n\nabove_hz = true", 11, "not a number"),
        (RULE + '[[bird.rule]]\ntarget = "d"', 10, "unknown target 'd'; the choices are: a, b, c"),
        (RULE + SECOND_BIRD + '[[bird.rule]]\ntarget = "x"', 14, "(bird 2, rule 1, target)"),
        (RULE + 'after = [\n"b",\n"z",\n]', 9, "unknown target 'z'"),
        ('target = "a"\nactions = ["sound"]\nsound = "no.wav"', 9, "there is no file"),
        ('target = "a"\nactions = ["sound"]', 8, 'add sound = "FILE.wav"'),
        (RULE + 'sound = "whistles.txt"', 9, "whistles.txt"),
        (
            RULE + 'sound = { file = "tone.wav", level_db = -1 }',
            9,
            "would clip; set level_db to -4",
        ),
        (RULE + 'sound = "tone.wav"\n[limits]\nmax_level_db = -20', 9, "above max_level_db"),
        (
            RULE + "noise = { level_db = -10 }\n[limits]\nmax_level_db = -20",
            9,
            "above max_level_db",
        ),
        ('target = "a"\nactions = ["nois"]', 8, "did you mean 'noise'"),
        ('target = "a"', 6, "'actions' is missing"),
        (RULE + "delay_s = 30", 9, "times are in seconds"),
        (RULE + "delay_ms = 30", 9, "did you mean 'delay_s'"),
        (RULE + "delay_s = 30ms", 9, "the key's name gives the unit"),
        (RULE + "delay_s = [0.2, 0.1]", 9, "[shortest, longest]"),
        (RULE + "catch_fraction = nan", 9, "outside 0 to 1"),
        (RULE + "pitch = { above_hz = 2,100 }", 9, "read in two ways"),
        (RULE + "pitch = { above_hz = 700, below_hz = 600 }", 9, "write two rules"),
        (RULE + "pitch = { above_percentile = 0.7 }", 9, "write 70"),
        (RULE + "pitch = { min_hz = 100, window_s = 0.004 }", 9, "too short"),
        ('target = "a"\nactions = ["noise", "pulse"]', 6, "would hear the pulse as a click"),
        (RULE + SECOND_BIRD.replace("w2", "W1"), 11, "another bird is called"),
        (RULE + SECOND_BIRD.replace("w2", "../w2"), 11, "cannot name a folder"),
        (RULE + SECOND_BIRD.replace("whistles.txt", "tone.wav"), 12, "tone.wav"),
        (RULE + SECOND_BIRD + "channel = 1.5", 13, "not a whole number"),
        (RULE + '[limits]\nhours = "8-20"', 10, '"08:00-20:00"'),
        ("target = a", 7, "text needs quotes"),
    ],
)
def test_a_mistake_is_reported_with_its_place(tmp_path, rule, line, words):
    write_wav(tmp_path / "tone.wav", 0.5 * np.sin(np.arange(4000)), 44100)
    path = write_experiment(tmp_path, rule)
    with pytest.raises(InputError) as refusal:
        OfflineRig(path)
    assert str(refusal.value).startswith(f"{path}, line {line}")
    assert words in str(refusal.value)


def test_a_newer_or_huge_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="version 2 needs a newer birdcore"):
        read_experiment(write_experiment(tmp_path, top="format_version = 2\nnew_key = 1"))
    with pytest.raises(InputError, match="too large"):
        read_experiment(write_experiment(tmp_path, top="#" * 300_000))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("0.25", "0,25").replace("620.5", "620,5").encode(),
        lambda text: text.replace('"a"', "\u201ca\u201d").encode(),
        lambda text: (
            text.replace("[[bird", "[[Bird")
            .replace("_hz", "_Hz")
            .replace("noise", "Noise")
            .encode()
        ),
    ],
)
def test_what_editors_do_to_a_file_changes_nothing(tmp_path, spoil):
    path = write_experiment(tmp_path, RULE + "catch_fraction = 0.25\npitch = { above_hz = 620.5 }")
    clean = read_experiment(path).birds[0].rules
    path.write_bytes(spoil(path.read_text()))
    assert read_experiment(path).birds[0].rules == clean


def test_an_accent_may_be_typed_in_two_parts(tmp_path):
    path = write_experiment(tmp_path)
    path.write_text(path.read_text().replace("w1", "Zoe\u0308"), encoding="utf-8")
    assert read_experiment(path).birds[0].name == "Zo\u00eb"


@pytest.fixture
def example(tmp_path):
    targets = tuple(Target(name) for name in ("b+30ms", "c+30ms", "d+30ms"))
    for name in ("g402.txt", "y119.txt"):
        random_model(n_frames=1, layers=((3, "linear"),), targets=targets).save(tmp_path / name)
    write_wav(tmp_path / "call.wav", whistles("a"), 44100)
    return Path(shutil.copy(ROOT / "docs/experiment.toml", tmp_path))


def test_the_commented_example_runs(example):
    assert [len(bird.rules) for bird in read_experiment(example).birds] == [2, 2]
    assert OfflineRig(example).process(np.zeros((100, 2)))[1].shape == (100, 3)


def test_a_mangled_file_loads_or_is_refused_cleanly(example):
    lines = [line for line in example.read_text().split("\n") if line and line[0] != "#"]
    values = [
        "-1",
        "0",
        "1e999",
        "9" * 30,
        '""',
        "[]",
        "{}",
        "[[1]]",
        "[{}]",
        "true",
        "2020-01-01",
        '"~x"',
    ]
    rng, n_refused = random.Random(0), 0
    for _ in range(150):
        mangled = lines.copy()
        at = rng.randrange(len(lines))
        key = lines[at].rpartition("=")[0]
        ending = " }" if "{" in key else ""
        mangled[at] = rng.choice(
            [f"{key}= {rng.choice(values)}{ending}"] * 3 + ["", rng.choice(lines)]
        )
        example.write_text("\n".join(mangled))
        try:
            read_experiment(example)
        except BirdcoreError as error:
            assert str(error).startswith(str(example))
            n_refused += 1
    assert 50 < n_refused < 150


def test_the_stored_first_version_still_reads(tmp_path):
    whistle_model().save(tmp_path / "whistles.txt")
    path = shutil.copy(ROOT / "tests/fixtures/run-v1/experiment-001.toml", tmp_path)
    assert read_experiment(Path(path)).birds[0].rules[0].pitch.criterion.above_percentile == 50


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pins": [7]}, "needs a trigger box"),
        ({"pins": [1], "board": "auto"}, "from 2 to 13"),
        ({"pulse_channels": [0, 1]}, "one for each of a, b, c"),
        ({"rate_hz": float("nan")}, "--rate"),
        ({"record": "all"}, "bouts, continuous, off"),
        ({"devise": 1}, "did you mean 'device'"),
    ],
)
def test_wrong_options_are_named(options, words):
    with pytest.raises(UsageError, match=words):
        OfflineRig(whistle_model(), **options)
