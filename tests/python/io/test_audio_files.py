import os
import sys
import time

import numpy as np
import pytest
import soundfile

from birdcore import BirdcoreWarning, InputError, Recording, UsageError, read_audio, write_test_wav
from birdcore.detect.marks.model import Marks
from birdcore.io.audio.source import open_audio, resample, write_wav
from birdcore.rig.record.wav import GrowingWav
from support.audio_files import LOSSLESS_FORMS, LOSSY_FORMS, noise_16_bit, unfinish, write_cbin


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", LOSSLESS_FORMS)
def test_every_lossless_form_gives_the_same_samples(tmp_path, name):
    audio = noise_16_bit(5001, 2)
    LOSSLESS_FORMS[name](tmp_path / name, audio, 44150)
    for channel in (0, 1):
        samples, rate_hz = read_audio(tmp_path / name, channel)
        assert (samples.dtype, rate_hz, type(rate_hz)) == (np.float32, 44150, int)
        np.testing.assert_array_equal(samples, audio[:, channel])
    with open_audio(tmp_path / name, 1) as source:
        np.testing.assert_array_equal(source.read(3000, 9000), audio[3000:, 1])
        np.testing.assert_array_equal(source.frames(10, 20), audio[10:20])
        np.testing.assert_array_equal(np.concatenate(list(source.blocks(777))), audio[:, 1])


@pytest.mark.parametrize("name", LOSSY_FORMS)
def test_lossy_forms_keep_their_time_axis_in_any_block_size(tmp_path, name):
    time_s = np.arange(44100) / 44100
    chirp = 0.5 * np.sin(2 * np.pi * (500 * time_s + 2000 * time_s**2))
    LOSSY_FORMS[name](tmp_path / name, chirp, 44100)
    whole, _ = read_audio(tmp_path / name)
    assert np.corrcoef(whole[: len(chirp)], chirp)[0, 1] > 0.99
    with open_audio(tmp_path / name) as source:
        np.testing.assert_allclose(np.concatenate(list(source.blocks(1000))), whole, atol=1e-6)


@pytest.mark.parametrize("data_bytes", [0, 1200, 0x7FFFFFFF, 0xFFFFFFFF])
@pytest.mark.parametrize(
    "name", ["16 bit.wav", "24 bit.wav", "float.wav", "double.wav", "extensible.wav", "rf64.wav"]
)
def test_an_unfinished_header_is_recovered_with_a_warning(tmp_path, name, data_bytes):
    audio, path = noise_16_bit(4000, 2), tmp_path / name
    LOSSLESS_FORMS[name](path, audio, 32000)
    unfinish(path, data_bytes)
    path.write_bytes(path.read_bytes()[:-1])  # The power failed within a sample.
    with pytest.warns(BirdcoreWarning, match=rf"{name}: the WAV header .* 0\.125 s"):
        samples, _ = read_audio(path, 1)
    np.testing.assert_array_equal(samples, audio[:-1, 1])


def test_a_tag_after_the_audio_is_not_taken_for_audio(tmp_path):
    audio, path = noise_16_bit(1000), tmp_path / "tagged.wav"
    for tag in (b"ID3\3\0" + bytes(300), b"TAG" + bytes(125), b"LIST\4\0\0\0INFO"):
        soundfile.write(path, audio, 32000, "PCM_16")
        path.write_bytes(path.read_bytes() + tag)
        np.testing.assert_array_equal(read_audio(path)[0], audio[:, 0])


def test_cbin_keeps_a_fractional_rate_and_trusts_its_audio(tmp_path):
    path = tmp_path / "tdt.cbin"
    write_cbin(path, noise_16_bit(100), 0, " adfreq = 24414,0625\nCHANS=1\nSamples = 70\n")
    with pytest.warns(BirdcoreWarning, match="holds 100 samples .* says 70"):
        samples, rate_hz = read_audio(path)
    assert (len(samples), rate_hz) == (100, 24414.0625)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("empty.wav", b"", "empty"),
        ("text.wav", b"not audio at all" * 20, "not audio"),
        ("stub.wav", b"RIFF\0\0\0\0WAVEfmt ", "not audio"),
        ("alone.cbin", bytes(100), "alone.rec is missing"),
        ("bare.raw", bytes(100), "convert it to WAV"),
        ("absent.wav", None, "no such file"),
    ],
)
def test_a_broken_file_is_named_with_the_cause(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_audio(tmp_path / name)


def test_a_flac_cut_short_is_not_passed_as_whole(tmp_path):
    path = tmp_path / "cut.flac"
    soundfile.write(path, noise_16_bit(50000), 32000)
    path.write_bytes(path.read_bytes()[:40000])
    with pytest.raises(InputError, match=r"cut\.flac: damaged"):
        read_audio(path)


@pytest.mark.filterwarnings("ignore::birdcore.errors.BirdcoreWarning")
def test_any_damage_to_a_header_gives_audio_or_an_input_error(tmp_path):
    rng, path, outcomes = np.random.default_rng(0), tmp_path / "damaged.wav", set()
    for name in ("16 bit.wav", "extensible.wav", "rf64.wav", "audiomoth.wav"):
        LOSSLESS_FORMS[name](path, noise_16_bit(200), 32000)
        clean = np.frombuffer(path.read_bytes(), np.uint8)
        for _ in range(150):
            data = clean[: rng.integers(len(clean) * 2)].copy()
            if len(data):
                data[rng.integers(min(len(data), 110), size=2)] = rng.choice([0, 1, 127, 255], 2)
            path.write_bytes(data.tobytes())
            try:
                assert len(read_audio(path)[0]) <= 8 * len(data)
                outcomes.add("read")
            except InputError:
                outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_a_channel_that_is_not_there(tmp_path):
    soundfile.write(tmp_path / "stereo.wav", noise_16_bit(10, 2), 32000)
    with pytest.raises(InputError, match="no channel 2; it has channels 0 to 1"):
        read_audio(tmp_path / "stereo.wav", 2)
    with pytest.raises(UsageError, match="counted from 0"):
        read_audio(tmp_path / "stereo.wav", -1)


@pytest.mark.parametrize("from_hz", [24414, 44150, 250000])
def test_resampling_keeps_frequency_and_phase(from_hz):
    def tone(rate_hz):
        return np.sin(2 * np.pi * 3000 * np.arange(rate_hz) / rate_hz)

    resampled = resample(tone(from_hz), from_hz, 44100)
    np.testing.assert_allclose(resampled[500:-500], tone(44100)[500:-500], atol=1e-3)


def test_the_same_audio_is_written_as_the_same_bytes(tmp_path):
    audio = noise_16_bit(100, 2) * 3
    write_wav(tmp_path / "first.wav", audio, 48000)
    time.sleep(1.05)  # libsndfile stamps float files with the second.
    write_wav(tmp_path / "second.wav", audio, 48000)
    assert (tmp_path / "first.wav").read_bytes() == (tmp_path / "second.wav").read_bytes()
    np.testing.assert_array_equal(soundfile.read(tmp_path / "first.wav")[0], audio)


def test_integer_output_clips_instead_of_wrapping(tmp_path):
    write_wav(tmp_path / "loud.wav", [1.5, -1.5], 48000, "PCM_16")
    assert soundfile.read(tmp_path / "loud.wav", dtype="int16")[0].tolist() == [32767, -32768]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_audio_is_written_under_a_folder_whose_name_is_not_utf_8(tmp_path):
    folder, audio = tmp_path / os.fsdecode(b"caf\xe9"), noise_16_bit(1000)[:, 0]
    folder.mkdir()
    write_wav(folder / "whole.wav", audio, 8000)
    growing = GrowingWav(folder / "growing", "-", 8000)
    growing.append(audio)
    growing.close()
    marks = Marks(Recording.from_array(audio, 8000), {"a": np.array([0.05])})
    write_test_wav([marks], folder / "stereo.wav")
    assert [len(read_audio(path)[0]) for path in folder.iterdir()] == [1000] * 3


@pytest.mark.parametrize(("n_expected", "container"), [(0, "WAV"), (2 * 10**9, "RF64")])
def test_a_growing_wav_is_whole_after_every_write(tmp_path, n_expected, container):
    audio = noise_16_bit(900)[:, 0]
    growing = GrowingWav(tmp_path / "take", "-", 8000, n_expected)
    for stop in (300, 600, 900):
        growing.append(audio[stop - 300 : stop])
        np.testing.assert_array_equal(soundfile.read(growing.path)[0], audio[:stop])
    growing.close()
    assert soundfile.info(growing.path).format == container
