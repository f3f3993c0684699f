"""Ogg and MP3, where libsndfile seeks inexactly, guesses lengths and passes over damage."""

import re

import numpy as np
import pytest
import soundfile

from birdcore import BirdcoreWarning, InputError, read_audio
from birdcore.batch.runner import Batch, run_batch
from birdcore.io.audio import decoders
from birdcore.io.audio.source import open_audio

pytestmark = pytest.mark.filterwarnings("error")

LOW_RATE = {"bitrate_mode": "CONSTANT", "compression_level": 0.85}
VARIABLE = {"bitrate_mode": "VARIABLE", "compression_level": 0.3}


def song(duration_s, rate_hz):
    time_s = np.arange(duration_s * rate_hz) / rate_hz
    sweep = np.sin(2 * np.pi * (1500 * time_s + 100 * time_s**2)) * (time_s % 0.2 < 0.1)
    return 0.3 * sweep + 0.02 * np.random.default_rng(2).standard_normal(len(time_s))


def write_untagged(path, audio, n_dropped=1, **settings):
    """An MP3 at 44.1 kHz without its first frames, of which the very first is the tag."""
    soundfile.write(path, audio, 44100, **settings)
    data = path.read_bytes()
    for _ in range(n_dropped):
        kbit_per_s = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
        data = data[144000 * kbit_per_s[data[2] >> 4] // 44100 + (data[2] >> 1 & 1) :]
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("name", "duration_s", "rate_hz", "settings"),
    [
        ("vorbis.ogg", 16, 22050, {}),
        ("short.ogg", 2, 44100, {}),
        ("opus.ogg", 2, 48000, {"subtype": "OPUS"}),
        ("low.mp3", 3, 22050, LOW_RATE),
    ],
)
def test_any_span_equals_that_slice_of_the_whole(
    tmp_path, monkeypatch, name, duration_s, rate_hz, settings
):
    monkeypatch.setattr(decoders, "_VORBIS_PAGE_SAMPLES", 1 << 17)  # so that a short file seeks
    soundfile.write(tmp_path / name, song(duration_s, rate_hz), rate_hz, **settings)
    whole, _ = read_audio(tmp_path / name)
    n = len(whole)
    with open_audio(tmp_path / name) as source:
        for start in [n - 9000, *np.random.default_rng(0).integers(n, size=25), n - 1300, 0]:
            span = source.read(start, start + 9000)
            np.testing.assert_allclose(span, whole[start : start + 9000], atol=1e-4)


def lose_a_page(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 200] = bytes(200)
    path.write_bytes(data)


def cut_in_half(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


@pytest.mark.parametrize(("name", "spoil"), [("a.ogg", lose_a_page), ("a.mp3", cut_in_half)])
def test_missing_audio_gives_one_warning(tmp_path, name, spoil):
    soundfile.write(tmp_path / name, song(3, 44100), 44100)
    spoil(tmp_path / name)
    with pytest.warns(BirdcoreWarning) as caught, open_audio(tmp_path / name) as source:
        missing_s = 3 - len(source.read()) / 44100
        source.read()
    assert len(caught) == 1
    assert f"{name}: {missing_s:.3f} s of its 3.000 s are missing" in str(caught[0].message)

    def job(source):
        source.note = f"{source.name}: narrow"
        yield (len(source.read()),)

    with pytest.warns(BirdcoreWarning, match=f"{name}: narrow; .* are missing"):
        run_batch(Batch("lengths", job, {"n": "d"}), tmp_path / name)


def test_an_untagged_mp3_is_read_whole_or_refused(tmp_path):
    path = tmp_path / "untagged.mp3"
    loud_then_quiet = np.concatenate([song(1, 44100), np.zeros(44100)])
    write_untagged(path, loud_then_quiet, **VARIABLE)
    with pytest.raises(InputError, match=r"untagged\.mp3: .* of its 2\.0.* convert it to WAV"):
        read_audio(path)
    write_untagged(path, loud_then_quiet[::-1], **VARIABLE)  # The guess is now too long.
    with open_audio(path) as source:
        assert 88200 <= len(source.read()) == source.n_samples < 88200 + 3 * 1152


@pytest.mark.parametrize("n_dropped", [1, 2, 3])  # The guess depends on the first frame's padding.
def test_a_constant_bit_rate_needs_no_tag(tmp_path, n_dropped):
    path = tmp_path / "constant.mp3"
    write_untagged(path, song(3, 44100), n_dropped, bitrate_mode="CONSTANT", compression_level=0.6)
    picture = np.random.default_rng(0).bytes(900)
    id3 = b"ID3\3\0\0\0\0\1\0" + bytes(128)
    for data in (path.read_bytes(), id3 + path.read_bytes() + b"APETAGEX" + picture):
        path.write_bytes(data)
        assert len(read_audio(path)[0]) == pytest.approx(3 * 44100, abs=3 * 1152)


def test_joined_mp3s_are_not_cut_short_in_silence(tmp_path):
    path = tmp_path / "joined.mp3"
    soundfile.write(path, song(1, 44100), 44100)
    path.write_bytes(2 * path.read_bytes())
    with pytest.warns(BirdcoreWarning, match=re.escape("only 1.000 s of its 2.")):
        read_audio(path)
