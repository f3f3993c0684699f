"""Real files from many programs, checked against readers that share no code with ours."""

import warnings

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from birdcore import read_audio, read_labels
from birdcore.io.audio.source import open_audio
from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings


@pytest.fixture(scope="module")
def crowsetta():
    import crowsetta

    return crowsetta.formats


def assert_same(ours, theirs):
    theirs = sorted(theirs, key=lambda segment: segment[0])
    assert list(ours.label) == [str(label).strip() for _, _, label in theirs]
    np.testing.assert_allclose([s[:2] for s in ours], [s[:2] for s in theirs], rtol=0, atol=1e-9)


def from_sequence(annotation):
    sequence = annotation.to_seq(round_times=False)
    return zip(sequence.onsets_s, sequence.offsets_s, sequence.labels, strict=True)


def files(data_dir, pattern, n_files):
    found = sorted(data_dir.glob(pattern))
    assert len(found) == n_files
    return found


def test_audacity(data_dir, crowsetta):
    for path in files(data_dir, "annotations/audacity/*", 5):
        assert_same(read_labels(path), from_sequence(crowsetta.seq.AudSeq.from_file(path)))
    for path in files(data_dir, "annotations/audacity-bbox/*", 2):
        boxes = crowsetta.bbox.AudBBox.from_file(path).to_bbox()
        assert_same(read_labels(path), [(box.onset, box.offset, box.label) for box in boxes])


def test_csv_and_raven(data_dir):
    import pandas as pd

    for path in files(data_dir, "annotations/csv/*", 5):
        table = pd.read_csv(path)
        columns = ["start_seconds", "stop_seconds", "name"] if "name" in table else table.columns
        assert_same(read_labels(path), table[columns].to_numpy().tolist())
    for path in files(data_dir, "annotations/raven/*", 5):
        table = pd.read_csv(path, sep="\t")[["Begin Time (s)", "End Time (s)", "Species"]]
        assert_same(read_labels(path), table.to_numpy().tolist())


def test_every_tier_of_every_textgrid(data_dir, crowsetta):
    for path in files(data_dir, "annotations/textgrid*/*", 18):
        for tier in crowsetta.seq.TextGrid.from_file(path).tiers:
            if hasattr(tier, "intervals"):
                theirs = [(i.xmin, i.xmax, i.text) for i in tier.intervals if i.text.strip()]
            else:
                theirs = [(point.number, point.number, point.mark) for point in tier.points]
            assert_same(read_labels(path, tier=tier.name), theirs)


@pytest.mark.filterwarnings("error::birdcore.errors.BirdcoreWarning")
def test_notmat_beside_its_audio(data_dir, crowsetta):
    folders = ("lab-files/moove", "lab-files/one-segment", "bengalese-gy6or6/other-day")
    recordings = find_recordings([data_dir / folder for folder in folders])
    assert len(recordings) == 12
    for recording in recordings:
        theirs = crowsetta.seq.NotMat.from_file(recording.name + ".not.mat")
        segments = zip(*map(np.ravel, (theirs.onsets, theirs.offsets, theirs.labels)), strict=True)
        assert_same(LabelFinder().find(recording), segments)


def test_cbin(data_dir):
    (path,) = files(data_dir, "lab-files/one-segment/*.cbin", 1)
    frames = np.fromfile(path, ">i2").reshape(31968, 2)
    for channel in (0, 1):
        audio, rate_hz = read_audio(path, channel)
        assert rate_hz == 32000
        np.testing.assert_array_equal(audio * 32768, frames[:, channel])


@pytest.mark.filterwarnings("error::birdcore.errors.BirdcoreWarning")
def test_wav_against_scipy(data_dir):
    paths = files(data_dir, "other-sounds/wild/*.[wW][aA][vV]", 14)
    for path in [*paths, data_dir / "lab-files/moove/bout_1.wav"]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)
            rate_hz, frames = wavfile.read(path)
        if frames.dtype.kind == "i":
            frames = frames / -float(np.iinfo(frames.dtype).min)
        with open_audio(path) as source:
            assert source.rate_hz == rate_hz
            np.testing.assert_allclose(source.frames(), frames.reshape(len(frames), -1), atol=1e-7)


def ogg_rate_and_length(data):
    """The rate in the Vorbis header, and the sample count on the last page."""
    header, last_page = data.index(b"\1vorbis"), data.rindex(b"OggS")
    fields = data[header + 12 : header + 16], data[last_page + 6 : last_page + 14]
    return [int.from_bytes(field, "little") for field in fields]


def mp3_rate_and_length(data):
    """Count MPEG-1 layer III frames, which hold 1152 samples each."""
    kilobits = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
    at = n_frames = 0
    if data[:3] == b"ID3":
        at = 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(data[6:10])))
    while data[at : at + 2] in (b"\xff\xfb", b"\xff\xfa"):
        rate_hz = (44100, 48000, 32000)[data[at + 2] >> 2 & 3]
        at += 144_000 * kilobits[data[at + 2] >> 4] // rate_hz + (data[at + 2] >> 1 & 1)
        n_frames += 1
    return rate_hz, 1152 * n_frames


@pytest.mark.parametrize(
    ("suffix", "n_files", "container", "slack_samples"),
    [("ogg", 2, ogg_rate_and_length, 0), ("mp3", 3, mp3_rate_and_length, 3 * 1152)],
)
def test_compressed_against_the_container(data_dir, suffix, n_files, container, slack_samples):
    """An MP3's tag frame, encoder delay and padding are not audio, hence its slack."""
    for path in files(data_dir, f"other-sounds/wild/*.{suffix}", n_files):
        audio, rate_hz = read_audio(path)
        expected_rate_hz, n_samples = container(path.read_bytes())
        assert rate_hz == expected_rate_hz
        assert 0 <= n_samples - len(audio) <= slack_samples
        in_one_call = soundfile.read(path, dtype="float32", always_2d=True)[0][:, 0]
        np.testing.assert_allclose(audio, in_one_call, atol=1e-6)
