"""Phone transcriptions as speech corpora keep them: TIMIT's ``.phn`` and HTK's ``.lab``."""

import re
from pathlib import Path

from birdcore.errors import InputError
from birdcore.io.labels.model import Labels
from birdcore.io.recordings import Recording
from birdcore.io.text import read_text

_ENDINGS = (".phn", ".PHN", "_phone.lab", ".lab", ".LAB")
_HTK_TICKS_PER_S = 1e7
_MAX_BYTES = 16 * 2**20
_OVERRUN_S = 0.1
_LINE = re.compile(r"\s*([0-9]{1,15})\s+([0-9]{1,15})\s+(\S+)")


def _read_phones(path: Path, ticks_per_s: float) -> Labels:
    starts_s, ends_s, phones = [], [], []
    text = read_text(path, what="phone transcription", max_bytes=_MAX_BYTES)
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip():
            continue
        fields = _LINE.match(line)
        if not fields or int(fields[1]) > int(fields[2]):
            raise InputError(
                f"{path}, line {number}: expected a start, an end and a phone, with the times as "
                "whole samples (.phn) or units of 100 ns (.lab)"
            )
        starts_s.append(int(fields[1]) / ticks_per_s)
        ends_s.append(int(fields[2]) / ticks_per_s)
        # HTK writes a phone in its context as before-phone+after.
        phones.append(fields[3].split("+")[0].split("-")[-1] if "+" in fields[3] else fields[3])
    return Labels(starts_s, ends_s, phones)


def phones_beside(recording: Recording) -> Labels | None:
    """Return the transcription named after a recording, or None if there is none."""
    if recording.path is None:
        return None
    paths = (recording.path.with_name(recording.path.stem + ending) for ending in _ENDINGS)
    if (path := next((path for path in paths if path.is_file()), None)) is None:
        return None
    with recording.open(quiet=True) as source:
        rate_hz, duration_s = source.rate_hz, source.duration_s
    phones = _read_phones(path, rate_hz if path.suffix.lower() == ".phn" else _HTK_TICKS_PER_S)
    if phones and not duration_s / 100 < phones.offset_s.max() <= duration_s + _OVERRUN_S:
        raise InputError(
            f"{path}: the phones run to {phones.offset_s.max():g} s, but the recording lasts "
            f"{duration_s:.3f} s; times are samples in .phn and units of 100 ns in .lab"
        )
    return phones
