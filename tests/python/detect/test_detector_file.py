import dataclasses
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from birdcore import BirdcoreWarning, Detector, InputError, SyntheticFinch, UsageError, read_audio
from birdcore.detect.model import DetectorModel
from birdcore.detect.parts import Target
from support.detectors import PUBLISHED, chirps, plain_scores, random_model

FIXTURE = Path(__file__).parents[2] / "fixtures/detector-v1.txt"
MODEL = random_model(
    spectrogram=dataclasses.replace(PUBLISHED, high_hz=1400, scaling="log", magnitude_floor=1e-4),
    n_frames=3,
    layers=((2, "relu"), (2, "logistic")),
    targets=(Target("c+30ms", 0.25, 0.05), Target(" é=🐦, 100%41\n", 0.75, 0)),
    timing="interpolated",
    lead_s=0.002,
    provenance={"seed": "3", "a = b": "two\r\nlines"},
)
TEXT = MODEL.to_text()
CONVOLUTIONAL = random_model(
    spectrogram=MODEL.spectrogram, convolutions=((4, 3, 1, False), (4, 2, 5, True))
)
LAB_TEXT = random_model(n_frames=2).to_text(lab_keys_only=True)


def edited(text, key, value):
    """With `key` set to `value`, or removed for None."""
    line = "" if value is None else f"{key} = {value}\n"
    changed, count = re.subn(rf"^{re.escape(key)} = .*\n", line, text, flags=re.MULTILINE)
    assert count == 1
    return changed


def test_everything_survives_a_file(tmp_path):
    MODEL.save(tmp_path / "d.txt")
    loaded = DetectorModel.load(tmp_path / "d.txt")
    assert (loaded.targets, loaded.provenance) == (MODEL.targets, MODEL.provenance)
    assert (loaded.timing, loaded.lead_s) == ("interpolated", 0.002)
    assert np.array_equal(Detector(loaded).scores(chirps())[1], Detector(MODEL).scores(chirps())[1])


def test_a_stored_version_1_file_still_finds_its_syllable():
    bout = SyntheticFinch(seed=7).bout(n_motifs=3)
    detector = Detector.load(FIXTURE)
    assert detector.model.to_text() == FIXTURE.read_text()
    times_s = [event.sample / bout.rate_hz for event in detector.process(bout.audio)]
    assert times_s == pytest.approx(bout.labels.onsets_of("c") + 0.010, abs=0.003)


def test_a_stored_version_2_file_still_finds_its_syllable():
    bout, path = SyntheticFinch(seed=7).bout(n_motifs=3), FIXTURE.with_name("detector-v2.txt")
    detector = Detector.load(path)
    assert detector.model.to_text() == path.read_text()
    times_s = [event.sample / bout.rate_hz for event in detector.process(bout.audio)]
    assert times_s == pytest.approx(bout.labels.onsets_of("c") + 0.030, abs=0.003)


def test_only_convolutions_need_version_2_and_they_survive_it():
    text = CONVOLUTIONAL.to_text()
    assert ("formatVersion = 1\n" in TEXT, "formatVersion = 2\n" in text) == (True, True)
    models = DetectorModel.from_text(text), CONVOLUTIONAL
    assert np.array_equal(*(Detector(model).scores(chirps())[1] for model in models))
    with pytest.raises(UsageError, match="no place for this detector's convolutions"):
        CONVOLUTIONAL.to_text(lab_keys_only=True)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("convolutions", None, "the key convolutions is missing"),
        ("convolutions", "1000000", "convolutions is '1000000'"),
        ("convolution0.taps", "2", "convolution0.weights has 36 numbers where 24"),
        ("convolution1.dilation", "0", "dilation is '0'"),
        ("convolution1.dilation", "6", "checksum does not match"),
        ("convolution1.residual", "maybe", "use one of no, yes"),
        ("layer0.inputs", "5", "the last convolution gives 4"),
    ],
)
def test_inconsistent_convolutions_name_their_cause(key, value, words):
    with pytest.raises(InputError, match=words):
        DetectorModel.from_text(edited(CONVOLUTIONAL.to_text(), key, value))


def test_convolutions_are_checked_when_a_model_is_made():
    first, second = CONVOLUTIONAL.convolutions
    for changes, words in (
        ({"n_frames": 9}, "span 8 frames, but the context is 9"),
        ({"input_steps": MODEL.input_steps[:1]}, "no input or output steps"),
        ({"convolutions": (dataclasses.replace(first, is_residual=True), second)}, "is residual"),
    ):
        with pytest.raises(UsageError, match=words):
            dataclasses.replace(CONVOLUTIONAL, **changes)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16-le", "utf-16-be"])
def test_a_file_saved_again_by_an_editor_is_the_same(newline, encoding):
    text = TEXT.replace("\n", newline)
    data = (text if encoding == "utf-8-sig" else "\ufeff" + text).encode(encoding)
    assert DetectorModel.from_text(data).to_text() == TEXT


def test_thresholds_names_and_debounce_may_be_edited_but_not_the_network():
    text = edited(edited(TEXT, "thresholds", "0.5, 0.5"), "target0.name", "new") + "# note = mine\n"
    assert DetectorModel.from_text(text).targets[0] == Target("new", 0.5, 0.05)
    with pytest.raises(InputError, match="checksum does not match"):
        DetectorModel.from_text(edited(TEXT, "layer1.biases", "1, 2"))


def test_a_file_cut_anywhere_is_called_truncated():
    data = TEXT.encode().rstrip()
    for size in range(len(data)):
        with pytest.raises(InputError, match=r"^cut\.txt: .*truncated"):
            DetectorModel.from_text(data[:size], name="cut.txt")


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("formatVersion", "3", "formatVersion 3.*upgrade birdcore"),
        ("formatVersion", None, "formatVersion line is missing"),
        ("timeRange", "4", r"line \d+: layer0.inputs is 9, but freqRange and timeRange give 12"),
        ("timeRange", "3.0", "timeRange is '3.0'; use a whole number"),
        ("layer1.inputs", "3", "the layer before it gives 2"),
        ("layer0.biases", "1", "layer0.biases has 1 numbers where 2 are needed"),
        ("layer0.biases", "1, nan", "'nan', which is not a finite number"),
        ("layer0.biases", "1, 1e39", "not a finite number"),
        ("layer0.transferFunction", "Softmax", "use one of PureLin, TanSig"),
        ("thresholds", "0.5", "thresholds has 1 numbers where 2"),
        ("samplingRate", "44100,0", "decimals take a point"),
        ("samplingRate", "44100 # Hz", "'44100 # Hz', which is not a finite number"),
        ("fourierLength", "300", "power of two"),
        ("windowOverlap", "256", "windowOverlap is '256'"),
        ("freqRange", "8000, 1000", "lower frequency first"),
        ("freqRange", "1040, 1050", "holds no FFT bin"),
        ("scaling", None, "the key scaling is missing"),
        ("target1.name", "c+30ms", "two targets are named"),
        ("target0.debounceSeconds", "-1", "debounce of 'c.30ms' is -1 s"),
    ],
)
def test_an_inconsistent_file_names_its_cause(key, value, words):
    with pytest.raises(InputError, match=words):
        DetectorModel.from_text(edited(TEXT, key, value))


def test_other_files_are_named_for_what_they_are(tmp_path):
    (tmp_path / "song.wav").write_bytes(b"RIFF\xff\x00=\xfe" * 99)
    with pytest.raises(InputError, match=r"song\.wav: it is not a detector file"):
        Detector.load(tmp_path / "song.wav")
    with pytest.raises(InputError, match=r"absent\.txt: no such file"):
        Detector.load(tmp_path / "absent.txt")


def test_a_model_is_checked_when_it_is_made():
    with pytest.raises(UsageError, match=r"2 units x 12 inputs.* has 18 numbers"):
        dataclasses.replace(MODEL, n_frames=4, input_steps=())
    with pytest.raises(UsageError, match="timing is 'soon'"):
        dataclasses.replace(MODEL, timing="soon")


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory with Linux's resource limits")
def test_sizes_past_the_limits_are_refused_under_caps_on_memory_and_time(tmp_path):
    wide = edited(edited(LAB_TEXT, "timeRange", 4000), "layer0.inputs", 164000)
    texts = [
        edited(LAB_TEXT, "fourierLength", 2**30),
        edited(LAB_TEXT, "timeRange", 10**9),
        edited(LAB_TEXT, "windowOverlap", -(10**9)),
        edited(LAB_TEXT, "layers", 10**9),
        edited(LAB_TEXT, "layer0.outputs", 10**9),
        edited(LAB_TEXT, "processInputsCount", 10**30),
        edited(wide, "layer0.outputs", 4000),
        "".join(f"key{i} = 1\n" for i in range(20000)),
    ]
    for i, text in enumerate(texts):
        (tmp_path / f"{i}.txt").write_text(text)
    with (tmp_path / "huge.txt").open("wb") as file:
        file.truncate(1 << 33)
    script = """
import os, resource, sys, time
from birdcore import Detector, InputError
size = int(open("/proc/self/statm").read().split()[0]) * os.sysconf("SC_PAGE_SIZE")
resource.setrlimit(resource.RLIMIT_AS, (size + (50 << 20),) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 3,) * 2)
for path in sys.argv[1:]:
    try:
        Detector.load(path)
    except InputError as error:
        print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", script, *tmp_path.iterdir()], capture_output=True, text=True
    )
    assert ["limit" in line for line in done.stdout.splitlines()] == [True] * 9, done.stderr


def test_a_lab_file_without_its_z_score_loads_with_a_warning():
    text = random_model(n_frames=2, steps=("mapstd",)).to_text(lab_keys_only=True)
    with pytest.warns(BirdcoreWarning, match=r"old\.txt: it lacks the z-score"):
        model = DetectorModel.from_text(text, name="old.txt")
    assert (model.spectrogram.window, model.targets[0].debounce_s) == ("periodic", 0)


def test_the_labs_sample_detector_gives_the_worked_example(data_dir, simd_level):
    t = np.arange(8820) / 44100
    audio = 0.5 * np.sin(2 * np.pi * (1000 * t + 17500 * t**2)) + 0.1 * np.sin(2 * np.pi * 3000 * t)
    detector = Detector.load(data_dir / "lab-files/detectors/sample.txt")
    samples, scores = detector.scores(audio)
    found = dict(zip(samples, scores[:, 0], strict=True))
    expected = {1444: 0.020955, 5140: -0.000566, 6724: 0.615072, 6856: 0.609231, 8704: 0.243634}
    assert len(found) == 56
    assert {sample: found[sample] for sample in expected} == pytest.approx(expected, abs=1e-5)
    detector.reset()
    assert [event.sample for event in detector.process(audio)] == [6724, 6856]


@pytest.mark.parametrize(
    ("name", "geometry", "steps"),
    [
        ("legacy_2015-11_mapinputs.txt", (20000, 256, 60, "linear"), ["l2normalize", "mapminmax"]),
        ("legacy_2016-01_gap_db.txt", (44100, 128, 441, "db"), ["normalize"]),
    ],
)
def test_the_labs_older_dialects_load_and_run(data_dir, name, geometry, steps):
    model = DetectorModel.load(data_dir / "lab-files/detectors" / name)
    s = model.spectrogram
    assert (s.rate_hz, s.window_samples, s.hop_samples, s.scaling) == geometry
    assert [step.function for step in model.input_steps] == steps
    audio, _ = read_audio(data_dir / "zebra-songs/samba.wav")
    audio = audio + chirps(2)[: audio.size] * 0.01  # no digital silence, which has no score
    np.testing.assert_allclose(
        Detector(model).scores(audio)[1], plain_scores(model, audio)[1], atol=2e-4
    )


@pytest.mark.parametrize(("weight", "gain"), [("1e38", "1"), ("1e20", "1e20")])
def test_numbers_too_large_to_run_are_refused_on_loading(weight, gain):
    text = f"""
        samplingRate = 44100
        fourierLength = 64
        windowLength = 64
        windowOverlap = 0
        freqRange = 1000, 2500
        timeRange = 1
        thresholds = 0.5
        scaling = linear
        processInputsCount = 2
        processInputs0.function = normalizestd
        processInputs1.function = mapstd
        processInputs1.xOffsets = 0, 0
        processInputs1.gains = {gain}, 1
        processInputs1.yMean = 0
        processOutputsCount = 0
        layers = 1
        layer0.inputs = 2
        layer0.outputs = 1
        layer0.weights = {weight}, 1
        layer0.biases = 0
        layer0.transferFunction = PureLin
    """
    with pytest.raises(InputError, match=r"huge\.txt.*layer 0 is 1e30 or more"):
        DetectorModel.from_text(text, name="huge.txt")
