"""Any text is either refused with an InputError that names the file, or gives usable values."""

import sys

import atheris

from birdcore.errors import InputError

with atheris.instrument_imports(include=["birdcore.io.audio.evtaf_rec", "birdcore.io.numbers"]):
    from birdcore.io.audio.evtaf_rec import parse_rec


def check(data):
    text = data.decode("utf-8", "replace")
    try:
        rec = parse_rec(text, "song.rec")
    except InputError as error:
        assert str(error).startswith("song.rec") and len(str(error)) < 1000
        return
    assert 1 <= rec.rate_hz <= 1e7
    assert type(rec.n_channels) is int and 1 <= rec.n_channels <= 1024
    assert rec.n_samples is None or (type(rec.n_samples) is int and rec.n_samples >= 0)
    assert parse_rec(text.replace("\n", "\r\n")) == rec


if __name__ == "__main__":
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
