"""What an existing file is, judged by its content, so that no output takes the place of data."""

import enum
import re
from pathlib import Path

import numpy as np

AUDIO_SUFFIXES = (
    ".wav", ".wave", ".rf64", ".w64", ".bwf", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif",
    ".aiff", ".aifc", ".au", ".caf", ".sph", ".nist", ".cbin",
)  # fmt: skip
RUN_NAMES = (
    *("run.json", "events.csv", "health.csv", "blocks.csv", "sync.csv", "rig.log"),
    *("recordings", "detectors", "adapted", "sounds", "state"),
)
"""What a run's folder holds, beside its numbered settings."""


class Kind(enum.Enum):
    """Each value completes the sentence "the file holds ..."."""

    # What birdcore writes.
    DETECTOR = "a detector"
    PROSTHESIS = "a prosthesis"
    GESTURES = "gestures"
    LABELS = "labels"
    SYNTHETIC_SONG = "song from birdcore synth"
    SYNTHETIC_RECORDING = "a simulated bird's recording"
    TEST_SIGNAL = "a stereo test signal"
    TABLE = "a table"
    RESULTS = "a list of results"
    PAGE = "a page"
    PICTURE = "a plot"
    NOTE = "a note"
    NWB = "an NWB file"  # No file is ever taken for this, as people add neural data to it.
    # What it never replaces.
    RECORDING = "a recording"
    RUN_RECORD = "the record of a run"
    LAB_DATA = "labels, a log or other data of yours"
    # None of those.
    UNKNOWN = "something that birdcore did not write"


CHEAP_TO_REMAKE = (Kind.RESULTS, Kind.PAGE, Kind.PICTURE, Kind.NOTE)
WAV_KINDS = (Kind.SYNTHETIC_SONG, Kind.SYNTHETIC_RECORDING, Kind.TEST_SIGNAL)

_HEAD_BYTES = 1 << 16
_MOST_LABEL_BYTES = 64 << 20
_AUDIO_START = re.compile(
    rb"RIF[FX]|RF64|riff|fLaC|OggS|ID3|FORM|\.snd|caff|NIST_1A|\xff[\xe2-\xfb]"
)
_DATA_SUFFIXES = (
    ".rec",
    ".raw",
    ".mat",
    ".m",
    ".textgrid",
    ".phn",
    ".lab",
    ".toml",
    ".xlsx",
    ".ods",
    ".nwb",
    ".npy",
)

_TIME = rb"-?\d+\.\d{6}"
_RAVEN = (
    rb"Selection\tView\tChannel\tBegin Time \(s\)\tEnd Time \(s\)\tLow Freq \(Hz\)\t"
    rb"High Freq \(Hz\)\tAnnotation%b\n(?:\d+\tSpectrogram 1\t\d+\t" + _TIME + rb"\t.*\n)*+"
)
_BY_START = {
    rb"# Syllable detector written by birdcore|(?:#.*\n)*formatVersion *=": Kind.DETECTOR,
    rb'\{\s*"kind": "birdcore': Kind.PROSTHESIS,
    rb"time_s,alpha,beta,gain,(?:\w+,)*voice\n.*format=": Kind.GESTURES,
    rb"file,channel,(?:target,sample,time_s,score|time_s,f0_hz(?:,aperiodicity)?(?:,sci)?|"
    rb"time_s,reported_s,low_hz,high_hz,level_db|onset_s,offset_s,score)\n": Kind.RESULTS,
    rb"[\d,]+ recordings?, \d+ labelled onsets|phone class +uttered": Kind.RESULTS,
    rb'\{\n  "n_recordings"': Kind.RESULTS,
    rb"(?:.*\.\w+\n)*0,\d+,[\d.e-]+,[^\n,]+[\n,]": Kind.RESULTS,  # the Swift program's lines
    rb'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><meta http-equiv="C': Kind.PAGE,
    rb"(?s)(?:\x89PNG|<\?xml).{0,1000}Matplotlib|%PDF-1.4\n%\xac\xdc \xab\xba": Kind.PICTURE,
    rb"Written by birdcore": Kind.NOTE,
}
# Labels may have been added or retyped anywhere, so these must fit the whole file.
_LABELS_AS_CSV = rb"onset_s,offset_s,label\n(?:%b,%b,[^\r\n]*\n)*+" % (_TIME, _TIME)
_LOOK_ALIKES = {
    Kind.RESULTS: (
        rb"(?:(%b)\t(?:\1\t[^\r\n]*|%b\tmotif)\n)++" % (_TIME, _TIME),
        _RAVEN % rb"\tBegin Path\tFile Offset \(s\)",
    ),
    Kind.LABELS: (rb"(?:%b\t%b\t[^\r\n]*\n)++" % (_TIME, _TIME), _RAVEN % b""),
}
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?"
_DATA_IN_TEXT = re.compile(
    rf"^\W*{_NUMBER}\W*$|{_NUMBER}\"?[,;|\t ]+\"?{_NUMBER}|(?:^|[,;|\t])\W?\d+[.,]\d|"  # numbers
    r"(?:^|[,;|\t\"])(?:onset|start|begin|outcome)[\w ()]*[,;|\t\"]|"  # or only their headings
    r"ootextfile|^\W*\[\[bird|^\s*samplingRate *=|^\d{4}-\d\d-\d\dT",
    re.IGNORECASE | re.MULTILINE,
)


def kind_of(path: Path) -> Kind:
    """What a file that is not empty holds. A label track counts as someone's own; see below."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if kind := kind_by_start(head):
        return kind
    if _AUDIO_START.match(head) or path.suffix.lower() in AUDIO_SUFFIXES:
        return _kind_of_audio(path, head)
    if head.startswith(b"onset_s,") and _fits(_LABELS_AS_CSV, path):
        return Kind.LABELS
    text = head.replace(b"\0", b"").decode("latin-1").replace("\r", "\n")
    is_data = path.suffix.lower() in _DATA_SUFFIXES or head.startswith((b"MATLAB", b"\x89HDF"))
    return Kind.LAB_DATA if is_data or _DATA_IN_TEXT.search(text) else Kind.UNKNOWN


def kind_by_start(head: bytes) -> Kind | None:
    """The kind of a result whose first bytes say what it is."""
    return next((kind for pattern, kind in _BY_START.items() if re.match(pattern, head)), None)


def is_laid_out_like(path: Path, kind: Kind) -> bool:
    """Whether it is an Audacity track or a Raven table such as birdcore writes for that kind.

    Those programs, and people, can write the very same bytes.
    """
    return any(_fits(pattern, path) for pattern in _LOOK_ALIKES.get(kind, ()))


def _fits(pattern: bytes, path: Path) -> bool:
    is_small = path.stat().st_size <= _MOST_LABEL_BYTES
    return is_small and re.fullmatch(pattern, path.read_bytes()) is not None


def wav_comment(kind: Kind) -> str:
    """What a WAV file of birdcore's says of itself."""
    return f"birdcore wrote {kind.value}"


def _kind_of_audio(path: Path, head: bytes) -> Kind:
    header = head.partition(b"data")[0]
    for kind in WAV_KINDS:
        if wav_comment(kind).encode() in header:
            return kind
    if b"LIST" not in header:  # Release 0.1 wrote no comment.
        if re.search(rb"(?s)PEAK\x10\0\0\0\x01\0\0\0\0\0\0\0", header):  # dated 1970 on purpose
            return Kind.SYNTHETIC_SONG
        if header[20:24] + header[32:] == b"\x01\0\x02\0\x04\0\x10\0" and _has_only_marks(path):
            return Kind.TEST_SIGNAL
    return Kind.RECORDING


def _has_only_marks(path: Path) -> bool:
    """Whether the right channel of a plain 16-bit WAV begins as single full-scale samples."""
    right = np.fromfile(path, "<i2", count=1 << 23, offset=44)[1::2]
    marks = np.flatnonzero(right)
    return bool(len(marks) and np.all(right[marks] == 32767) and np.all(np.diff(marks) > 1))


def belongs_to_run(path: Path) -> bool:
    """Whether a rig keeps this file. The labels of its recordings are people's to edit."""
    for entry in (path, *path.parents[:2]):
        is_kept = entry.name in RUN_NAMES or re.match(r"(settings|experiment)-\d{3}", entry.name)
        if is_kept and (entry.parent / "run.json").is_file():
            return entry.name != "recordings" or path.suffix == ".wav"
    return False
