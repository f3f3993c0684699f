import contextlib
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from birdcore import BirdcoreWarning, InputError
from birdcore.io.gardner.song import read_song
from birdcore.io.matfile import read_variables
from support.detectors import chirps
from support.lab_files import save_mat

RATE_HZ = 8000
SONG = np.stack([chirps(0.3, seed, RATE_HZ) for seed in range(6)], axis=1).astype(float)
NONSONG = np.random.default_rng(0).normal(0, 0.01, (len(SONG), 9))
USUAL = {"song": SONG, "nonsong": NONSONG, "fs": np.uint16(RATE_HZ), "extract_filename": "a.wav"}


@pytest.mark.parametrize("container", ["v6", "v7", "v7.3"])
def test_every_container_and_form_gives_the_same_clips(tmp_path, container):
    file = read_song(save_mat(tmp_path / "song.mat", USUAL, container))
    np.testing.assert_array_equal(file.song, SONG.T.astype(np.float32))
    np.testing.assert_array_equal(file.nonsong, NONSONG.T.astype(np.float32))
    assert (file.rate_hz, file.targets, file.song.dtype) == (RATE_HZ, (), np.float32)
    for variables in ({"MIC_DATA": SONG, "fs": 8000.0}, USUAL | {"nonsong": np.empty((0, 0))}):
        older = read_song(save_mat(tmp_path / "song.mat", variables, container))
        np.testing.assert_array_equal(older.song, file.song)
        assert older.nonsong.shape == (0, len(SONG))


def test_converter_counts_are_scaled_together(tmp_path):
    counts = {name: np.int16(USUAL[name] * 30000) for name in ("song", "nonsong")}
    file = read_song(save_mat(tmp_path / "song.mat", USUAL | counts))
    assert np.abs(file.song).max() == 1
    assert file.nonsong.std() / file.song.std() == pytest.approx(NONSONG.std() / SONG.std(), 0.01)


def test_the_parameter_file_crops_and_chooses(tmp_path):
    path = save_mat(tmp_path / "song.mat", USUAL)
    (tmp_path / "params.m").write_text(
        "song_crop_region = [50 250]; times_of_interest_ms = [150 212.5] - song_crop_region(1);"
        "nonsinging_fraction = 0.75; n_whitenoise = 2;"
    )
    file = read_song(path)
    assert file.targets == ("100ms", "162.5ms")
    np.testing.assert_allclose(file.song, SONG[400:2001].T)
    np.testing.assert_allclose(file.nonsong[:-2], NONSONG[400:2001, :4].T)
    assert file.nonsong[-2:].var() == pytest.approx(file.song.var(), rel=0.1)
    (tmp_path / "params.m").write_text("nonsinging_fraction = 5;")
    with pytest.warns(BirdcoreWarning, match="its 9 non-song clips"):
        assert len(read_song(path).nonsong) == 9
    (tmp_path / "params.m").write_text("song_crop_region = [400 Inf];")
    with pytest.raises(InputError, match=r"params.m: song_crop_region.* 0 to 300"):
        read_song(path)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"song": SONG.T, "nonsong": NONSONG.T}, "columns of song look swapped: it is 6 x 2400"),
        ({"song": SONG[:, 0]}, "columns of song look swapped"),
        ({"nonsong": NONSONG.T}, "columns of nonsong look swapped"),
        ({"song": np.where(np.arange(6) == 2, np.nan, SONG)}, "column 3 of song holds NaN"),
        ({"song": 0 * SONG}, "silent"),
        ({"song": SONG * 1j}, "real numbers"),
        ({"song": np.array([SONG, 1], object)}, "cell array"),
        ({"song": np.ones((400, 2, 2))}, "more dimensions"),
        ({"fs": 44.1}, "fs must be"),
        ({"fs": None}, "no variable fs"),
        ({"song": None}, "no variable song"),
    ],
)
def test_faults_are_named(tmp_path, change, words):
    variables = {name: value for name, value in (USUAL | change).items() if value is not None}
    with pytest.raises(InputError, match=f"song.mat: .*{words}"):
        read_song(save_mat(tmp_path / "song.mat", variables))


@pytest.mark.parametrize(("n_samples", "n_songs"), [(800, 1200), (1200, 800)])
def test_a_swap_is_told_from_the_sound_when_either_shape_is_plausible(tmp_path, n_samples, n_songs):
    rng = np.random.default_rng(0)
    song = SONG[:n_samples, :1] * rng.uniform(0.5, 1, n_songs) + rng.normal(
        0, 0.01, (n_samples, n_songs)
    )
    path = save_mat(tmp_path / "song.mat", {"song": song, "fs": RATE_HZ}, "v6")
    assert read_song(path).song.shape == (n_songs, n_samples)
    with pytest.raises(InputError, match="swapped"):
        read_song(save_mat(path, {"song": song.T, "fs": RATE_HZ}, "v6"))


def test_files_written_by_matlab_read_as_scipy_reads_them():
    folder = Path(scipy.io.__file__).parent / "matlab/tests/data"
    n_compared = 0
    for path in [*folder.glob("test*_[67].[1-5]*.mat"), *folder.glob("*_endian.mat")]:
        if "hdf5" in path.name:
            continue
        expected = scipy.io.loadmat(path)
        for name, got in read_variables(path, expected, what="file", max_bytes=1 << 20).items():
            plain = isinstance(expected[name], np.ndarray) and expected[name].dtype.kind in "fiu"
            if plain and name:
                np.testing.assert_array_equal(got, expected[name])
                n_compared += 1
            elif "teststring_" in path.name:
                assert got == expected[name][0]
    assert n_compared > 15
    # This one holds objects of the kind that a detector's `net` is, among plain numbers.
    beside_objects = read_variables(
        folder / "some_functions.mat", ["a", "b"], what="", max_bytes=99
    )
    assert (beside_objects["a"].item(), beside_objects["b"].item()) == (-3.9, 52)


@pytest.mark.parametrize("container", ["v6", "v7"])
def test_damage_is_refused_and_never_changes_packed_sound(tmp_path, container):
    small = {"fs": RATE_HZ, "song": SONG[:200, :2]}
    path = save_mat(tmp_path / "song.mat", small, container)
    whole, rng = path.read_bytes(), np.random.default_rng(3)
    for at in [*range(120, 330), *rng.integers(330, len(whole), 60)]:
        path.write_bytes(whole[:at])
        with pytest.raises(InputError, match=r"song\.mat"):
            read_song(path)
        path.write_bytes(whole[:at] + rng.bytes(1) + whole[at + 1 :])
        with contextlib.suppress(InputError):
            song = read_song(path).song
            assert container == "v6" or np.allclose(song, small["song"].T)


UNDER_A_CAP = """
import resource, sys
from birdcore import Detector
from birdcore import InputError
from birdcore.io.gardner.params import read_params
from birdcore.io.gardner.song import read_song
import h5py
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + (200 << 20),) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (10, 10))
for path in sys.argv[1:]:
    try:
        read_mat = read_song if "song" in path[-12:] else Detector.load
        (read_params if path.endswith(".m") else read_mat)(path)
    except InputError as error:
        print(error)
"""


def packed_claim(name, shape):
    """A small level 5 file whose one variable claims an enormous shape."""
    fields = struct.pack("<8I2I", 6, 8, 6, 0, 5, 8, *shape, 1, len(name)) + name.ljust(8, b"\0")
    packed = zlib.compress(struct.pack("<2I", 14, 2**32 - 8) + fields + bytes(1 << 20))
    return b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + struct.pack("<2I", 15, len(packed)) + packed


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_oversized_input_is_refused_under_a_cap_on_memory_and_time(tmp_path):
    scripts = {
        "range.m": "nruns = 1:1e12;",
        "doubling.m": "nruns = 1;" + "nruns = [nruns nruns];" * 60,
        "nested.m": "nruns = " + "([" * 50_000,
        "busy.m": "nruns = 1:1000; nruns = 1" + "+nruns" * 20_000 + "; nruns = 1:1001",
    }
    for name, text in scripts.items():
        (tmp_path / name).write_text(text)
    with open(tmp_path / "huge.m", "wb") as file:
        file.truncate(1 << 32)
    (tmp_path / "net.mat").write_bytes(packed_claim(b"layer0", (20_000, 20_000)))
    (tmp_path / "song.mat").write_bytes(packed_claim(b"song", (2**31 - 1, 2**31 - 1)))
    with h5py.File(save_mat(tmp_path / "song73.mat", {"fs": 44100}, "v7.3"), "r+") as file:
        file.create_dataset("song", (10**6, 10**6), float, chunks=(100, 100))
    paths = sorted(tmp_path.iterdir())
    run = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP, *paths], capture_output=True, text=True, check=True
    )
    for path, message in zip(paths, run.stdout.splitlines(), strict=True):
        assert message.startswith(str(path)) and "limit" in message
