import dataclasses
import warnings

import numpy as np
import pytest

from birdcore import BirdcoreWarning, Detector, InputError, convert
from birdcore.detect.model import DetectorModel
from support.detectors import PUBLISHED, chirps, random_model
from support.lab_files import SwiftProgram, save_mat, trainer_scores, trainer_variables

AUDIO = chirps(0.15)
PERIODIC = dataclasses.replace(PUBLISHED, window="periodic")
quietly = pytest.mark.filterwarnings("ignore::birdcore.errors.BirdcoreWarning")


def assert_same_scores(got, expected, tolerance=1e-4):
    np.testing.assert_array_equal(got[0], expected[0])
    assert np.ptp(expected[1]) > 0.01
    np.testing.assert_allclose(got[1], expected[1], atol=tolerance)


@pytest.mark.parametrize("container", ["v6", "v7", "v7.3"])
@pytest.mark.parametrize("year", ["2017", "mid 2016", "March 2016", "2015"])
def test_every_generation_computes_what_the_trainer_did(tmp_path, year, container):
    variables = trainer_variables(year, n_outputs=2)
    model = DetectorModel.load(save_mat(tmp_path / "d.mat", variables, container))
    assert_same_scores(Detector(model).scores(AUDIO), trainer_scores(variables, AUDIO), 2e-5)
    has_times = year in ("2017", "mid 2016")
    assert model.target_names == (("150ms", "212.5ms") if has_times else ("0", "1"))
    for target, threshold in zip(model.targets, variables["trigger_thresholds"], strict=True):
        assert 0 < target.threshold - threshold < 2e-7


@pytest.mark.parametrize(("window", "hop"), [(128, 22), (300, 66), (512, 176)])
def test_windows_are_padded_as_the_trainer_pads_them(tmp_path, window, hop):
    variables = trainer_variables("2017", window=window, hop=hop)
    model = DetectorModel.load(save_mat(tmp_path / "d.mat", variables))
    assert_same_scores(Detector(model).scores(AUDIO), trainer_scores(variables, AUDIO))


def test_the_listed_bins_win_over_the_stated_band(tmp_path):
    variables = trainer_variables("2017") | {"freq_range": [1200, 7000]}
    assert DetectorModel.load(save_mat(tmp_path / "d.mat", variables)).spectrogram.bins == range(
        6, 47
    )


def test_a_band_up_to_the_nyquist_bin_loads_with_a_warning(tmp_path):
    variables = trainer_variables("2017", band=(1000, 22050))
    with pytest.warns(BirdcoreWarning, match="Nyquist"):
        model = DetectorModel.load(save_mat(tmp_path / "d.mat", variables))
    assert_same_scores(Detector(model).scores(AUDIO), trainer_scores(variables, AUDIO), 0.05)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"layer0": np.ones((369, 4))}, "layer0 is 369 x 4"),
        ({"mapstd_xstd": np.ones(5)}, "mapstd_xstd has 5 values"),
        ({"bias1": np.nan}, "bias1 must hold finite"),
        ({"bias0": "text"}, "bias0 must hold finite"),
        ({"fft_time_shift": 0.0015}, "fft_time_shift is 0.0015"),
        ({"freq_range_ds": [7, 9]}, "consecutive"),
        ({"win_size": 1 << 19}, "16384"),
        ({"samplerate": 0}, "d.mat"),
        ({"scaling": "db"}, "scaling"),
    ],
)
def test_a_faulty_detector_is_refused_by_name(tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        DetectorModel.load(save_mat(tmp_path / "d.mat", trainer_variables("2017") | change))


def test_odd_values_anywhere_load_or_are_refused(tmp_path):
    for year in ("2017", "2015"):
        variables = trainer_variables(year)
        for name in variables.keys() - {"net", "scaling"}:
            for odd in (0, -1, 1e300, 1e-300):
                changed = variables | {name: np.full(np.shape(variables[name]), odd)}
                try:
                    model = DetectorModel.load(save_mat(tmp_path / "d.mat", changed, "v6"))
                except InputError as error:
                    assert "d.mat" in str(error)
                else:
                    assert DetectorModel.from_text(model.to_text()).n_frames == 9


def test_the_reading_of_the_swift_rules_gives_the_known_scores(data_dir):
    t = np.arange(8820) / 44100
    audio = 0.5 * np.sin(2 * np.pi * (1000 * t + 17500 * t**2)) + 0.1 * np.sin(2 * np.pi * 3000 * t)
    swift = SwiftProgram((data_dir / "lab-files/detectors/sample.txt").read_text())
    ends, scores = swift.scores(audio)
    fires = scores[:, 0] >= swift.thresholds[0]
    assert ends[fires].tolist() == [6724, 6856]
    np.testing.assert_allclose(scores[fires, 0], [0.615072, 0.609231], atol=1e-6)


@pytest.mark.parametrize(
    "geometry", [{}, {"window_samples": 128}, {"hop_samples": 441}, {"high_hz": 22050}]
)
def test_swift_runs_a_converted_detector_as_birdcore_does(tmp_path, cli, geometry):
    spectrogram = dataclasses.replace(PERIODIC, **geometry)
    model = random_model(spectrogram=spectrogram, n_frames=5, layers=((8, "tanh"), (2, "linear")))
    model.save(tmp_path / "ours.txt")
    result = cli("convert", tmp_path / "ours.txt", "-o", tmp_path / "swift.txt")
    assert result.status == 0
    assert "only on the first target" in result.stderr and "debounce" in result.stderr
    swift = SwiftProgram((tmp_path / "swift.txt").read_text())
    assert "formatVersion" not in swift.keys
    assert_same_scores(swift.scores(AUDIO), Detector(model).scores(AUDIO))


def test_a_mat_file_goes_to_either_format(tmp_path, cli):
    variables = trainer_variables("2017")
    old, expected = save_mat(tmp_path / "d.mat", variables), trainer_scores(variables, AUDIO)
    assert cli("convert", old, "-o", tmp_path / "ours.txt").status == 0
    ours = Detector.load(tmp_path / "ours.txt")
    assert ours.targets == ("150ms",)
    assert_same_scores(ours.scores(AUDIO), expected)
    result = cli("convert", old, "-o", tmp_path / "swift.txt", "--format", "swift")
    assert "periodic window" in result.stderr
    swift = SwiftProgram((tmp_path / "swift.txt").read_text())
    assert_same_scores(swift.scores(AUDIO), expected, 0.01)


@quietly
@pytest.mark.parametrize("name", ["sample", "legacy_2015-11_mapinputs", "legacy_2016-01_gap_db"])
def test_each_text_dialect_survives_the_round_trip(tmp_path, data_dir, name):
    old, audio = data_dir / f"lab-files/detectors/{name}.txt", chirps(0.3)
    assert convert(old, tmp_path / "ours.txt") == "birdcore"
    assert convert(tmp_path / "ours.txt", tmp_path / "swift.txt") == "swift"
    swift = SwiftProgram((tmp_path / "swift.txt").read_text())
    assert_same_scores(swift.scores(audio), Detector.load(old).scores(audio), 5e-4)


def test_a_missing_z_score_is_warned_of_and_can_be_restored(tmp_path, cli):
    whole = random_model(spectrogram=PERIODIC)
    lacking = dataclasses.replace(whole, input_steps=whole.input_steps[1:])
    old, new = tmp_path / "old.txt", tmp_path / "new.txt"
    old.write_text(lacking.to_text(lab_keys_only=True))
    assert "z-score" in cli("convert", old, "-o", new).stderr
    assert "warning" not in cli("convert", old, "-o", new, "--add-z-score").stderr
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_same_scores(Detector.load(new).scores(AUDIO), Detector(whole).scores(AUDIO))
    assert cli("convert", new, "-o", tmp_path / "twice.txt", "--add-z-score").status == 2


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"layers": ((4, "relu"), (1, "logistic"))}, "ReLU"),
        ({"spectrogram": dataclasses.replace(PERIODIC, scaling="log")}, "log scaling"),
        ({"spectrogram": dataclasses.replace(PERIODIC, scaling="db", magnitude_floor=1)}, "floor"),
        ({"timing": "interpolated"}, "between frames"),
    ],
)
def test_what_swift_cannot_express_is_refused(tmp_path, cli, fields, words):
    random_model(**fields).save(tmp_path / "ours.txt")
    result = cli("convert", tmp_path / "ours.txt", "-o", tmp_path / "swift.txt")
    assert result.status == 1
    assert all(word in result.stderr for word in ("ours.txt", words, "--recipe paper"))
    assert not (tmp_path / "swift.txt").exists()


def test_wrong_calls_lose_nothing(tmp_path, cli):
    ours = tmp_path / "ours.txt"
    random_model().save(ours)
    before = ours.read_bytes()
    assert cli("convert", ours, "-o", ours).status == 2
    assert ours.read_bytes() == before
    assert "network object" in cli("convert", ours, "-o", tmp_path / "new.mat").stderr
    song = save_mat(tmp_path / "song.mat", {"song": np.ones((9, 2)), "fs": 44100})
    assert "birdcore train" in cli("convert", song, "-o", tmp_path / "new.txt").stderr
    assert "no such file" in cli("convert", tmp_path / "absent", "-o", tmp_path / "new.txt").stderr
