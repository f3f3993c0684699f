"""Audio files in the forms that recorders write, made without birdcore's own code."""

import struct

import numpy as np
import soundfile


def noise_16_bit(n_samples, n_channels=1, seed=0):
    """Noise that every lossless format holds exactly."""
    shape = (n_samples, n_channels)
    return (np.random.default_rng(seed).integers(-20000, 20000, shape) / 32768).astype(np.float32)


def write_cbin(path, audio, rate_hz, rec=None):
    frames = np.reshape(audio, (len(audio), -1))
    path.write_bytes(np.round(frames * 32768).astype(">i2").tobytes())
    rec = (
        rec or f"ADFREQ = {rate_hz:.9e}\r\nChans = {frames.shape[1]}\r\nSamples = {len(frames)}\r\n"
    )
    path.with_suffix(".rec").write_text(rec)


def write_audiomoth(path, audio, rate_hz):
    """A comment before the samples, and GUANO metadata after them."""
    soundfile.write(path, audio, rate_hz, "PCM_16")
    plain = path.read_bytes()
    comment = b"Recorded at 04:00:00 02/05/2021 (UTC) by AudioMoth, data ok\0"
    info = b"INFO" + _chunk(b"ICMT", comment)
    body = plain[8:36] + _chunk(b"LIST", info) + plain[36:] + _chunk(b"guan", b"GUANO|Version:1.0")
    path.write_bytes(_chunk(b"RIFF", body))


def _chunk(kind, body):
    return kind + struct.pack("<I", len(body)) + body + b"\0" * (len(body) % 2)


def unfinish(path, data_bytes=0):
    """Put back the sizes that a recorder leaves in the header when it loses power."""
    data = bytearray(path.read_bytes())
    at = data.index(b"data") + 4
    if data[:4] == b"RF64":
        struct.pack_into("<QQQ", data, data.index(b"ds64") + 8, 0, data_bytes, 0)
    else:
        struct.pack_into("<I", data, at, data_bytes)
        struct.pack_into("<I", data, 4, min(at - 4 + data_bytes, 0xFFFFFFFF))
    path.write_bytes(data)


def _libsndfile(container, subtype):
    return lambda path, audio, rate_hz: soundfile.write(
        path, audio, rate_hz, subtype, format=container
    )


LOSSLESS_FORMS = {
    "16 bit.wav": _libsndfile("WAV", "PCM_16"),
    "24 bit.wav": _libsndfile("WAV", "PCM_24"),
    "32 bit.wav": _libsndfile("WAV", "PCM_32"),
    "float.wav": _libsndfile("WAV", "FLOAT"),
    "double.wav": _libsndfile("WAV", "DOUBLE"),
    "extensible.wav": _libsndfile("WAVEX", "PCM_24"),
    "rf64.wav": _libsndfile("RF64", "PCM_16"),
    "sphere.wav": _libsndfile("NIST", "PCM_16"),
    "CAPITALS.WAV": _libsndfile("WAV", "PCM_16"),
    "lossless.flac": _libsndfile("FLAC", "PCM_16"),
    "apple.aiff": _libsndfile("AIFF", "PCM_16"),
    "é, 'two' dots.1.wav": _libsndfile("WAV", "PCM_16"),
    "audiomoth.wav": write_audiomoth,
    "evtaf.138.cbin": write_cbin,
}
LOSSY_FORMS = {
    "vorbis.ogg": _libsndfile("OGG", "VORBIS"),
    "layer3.mp3": _libsndfile("MP3", "MPEG_LAYER_III"),
}
