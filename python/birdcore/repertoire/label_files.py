"""Writing a model's labels in a folder, where they replace and hide none of a person's."""

from __future__ import annotations

import hashlib
import io
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from birdcore.errors import InputError, UsageError
from birdcore.io.file_kinds import belongs_to_run
from birdcore.io.label_search import LabelFinder
from birdcore.io.labels.model import RAVEN_HEADINGS, Labels, audacity_line, raven_line
from birdcore.io.output import encode, replace_whole
from birdcore.io.recordings import Recording
from birdcore.io.tables.table import csv_blocks
from birdcore.motifs.features import HIGH_HZ, LOW_HZ, Floats
from birdcore.repertoire.model import CALL, COLUMNS, DOUBTFUL, NOISE

ModelLabelFormat: TypeAlias = Literal["csv", "notmat", "audacity", "raven", "textgrid"]

ENDINGS = {
    "csv": ".csv",
    "notmat": ".not.mat",
    "audacity": ".audacity.txt",
    "raven": ".Table.1.selections.txt",
    "textgrid": ".TextGrid",
}
LIST_NAME = "model-labelled.log"
MODEL = "birdcore's model"
_LIST_HEADING = (
    "# These label files were made by birdcore label. They are a model's, not a person's.\n"
    "# One that no longer has its SHA-256 has been edited, and birdcore never replaces it.\n"
)
_ONE_CHARACTER = {CALL: "@", NOISE: "#"}


def check_names(names: Sequence[str], format: ModelLabelFormat) -> None:
    """Refuse types that the format cannot hold."""
    long = [name for name in names if len(_ONE_CHARACTER.get(name, name)) > 1]
    if format == "notmat" and long:
        raise UsageError(
            f"a .not.mat has one character for each label, and {long[0]!r} has more; choose "
            "another --format"
        )


class LabelFolder:
    """The recordings' own folders are repeated in it. It lists what birdcore has written there."""

    def __init__(
        self, path: Path, recordings: Sequence[Recording], format: ModelLabelFormat
    ) -> None:
        if format not in ENDINGS:
            raise UsageError(f"format is {format!r}; choose from {', '.join(ENDINGS)}")
        if path.exists() and not path.is_dir():
            raise UsageError(f"{path} is a file; the labels need a folder")
        if (path / "run.json").exists() or belongs_to_run(path / LIST_NAME):
            raise UsageError(f"{path} is a run's own folder; give the labels another")
        self.path, self._format = path, format
        self._places = _places(recordings, path)
        self._finder, self._ours = LabelFinder(), set()
        if (path / LIST_NAME).exists():
            text = (path / LIST_NAME).read_bytes().decode(errors="replace")
            if not text.startswith(_LIST_HEADING[:40]):
                raise UsageError(
                    f"{path / LIST_NAME} is not birdcore's; move it, or choose another folder"
                )
            self._ours = {line[:64] for line in text.splitlines()}
        if len({os.path.normcase(self.file_of(one)) for one in recordings}) < len(recordings):
            raise UsageError("two recordings differ only in their ending; label them separately")

    def file_of(self, recording: Recording) -> Path:
        """Where its labels go. evsonganaly keeps the recording's ending in the name."""
        place = self._places[recording]
        return place.with_name(
            (place.name if self._format == "notmat" else place.stem) + ENDINGS[self._format]
        )

    def persons_file(self, recording: Recording) -> Path | None:
        """Its labels in any format, if birdcore did not write them or they have been edited."""
        place = self._places[recording]
        files = self._finder.files_beside(
            replace(recording, name=str(place), path=place.absolute())
        )
        for file in [*files, self.file_of(recording)]:
            if os.path.lexists(file) and not self._is_ours(file):
                return file
        return None

    def write(
        self,
        recording: Recording,
        labels: Labels,
        confidence: Floats,
        duration_s: float,
        rate_hz: float,
    ) -> None:
        """Store one recording's labels, unless a person's have appeared meanwhile."""
        path = self.file_of(recording)
        if os.path.lexists(path) and not self._is_ours(path):
            raise InputError(f"{path} has been saved while birdcore was labelling, and is kept")
        data = {
            "csv": lambda: _csv(labels, confidence),
            "notmat": lambda: _notmat(labels, confidence, recording, rate_hz),
            "audacity": lambda: encode("".join(f"{audacity_line(*row)}\n" for row in labels)),
            "raven": lambda: _raven(labels, confidence, recording.channel, rate_hz),
            "textgrid": lambda: _textgrid(labels, duration_s),
        }[self._format]()
        path.parent.mkdir(parents=True, exist_ok=True)
        if (digest := hashlib.sha256(data).hexdigest()) not in self._ours or not path.exists():
            with (self.path / LIST_NAME).open("ab") as listing:
                line = f"{digest}  {path.relative_to(self.path).as_posix()}\n"
                listing.write(encode(line if listing.tell() else _LIST_HEADING + line))
            self._ours.add(digest)
        replace_whole(path, data)

    def _is_ours(self, file: Path) -> bool:
        if not file.is_file():
            return False
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest() in self._ours


def _places(recordings: Sequence[Recording], folder: Path) -> dict[Recording, Path]:
    """Where each recording would lie in the folder, or does."""
    paths = [Path(os.path.abspath(one.path or one.name)) for one in recordings]
    root = Path(os.path.abspath(folder))
    if not all(path.is_relative_to(root) for path in paths):
        root = Path(os.path.commonpath([path.parent for path in paths]))
    return {
        one: folder / path.relative_to(root) for one, path in zip(recordings, paths, strict=True)
    }


def _csv(labels: Labels, confidence: Floats) -> bytes:
    values = labels.onset_s, labels.offset_s, labels.label, confidence, [MODEL] * len(labels)
    columns = dict(zip([*COLUMNS, "labelled_by"], values, strict=True))
    return encode(",".join(columns) + "\n") + b"".join(csv_blocks(columns, COLUMNS))


def _notmat(labels: Labels, confidence: Floats, recording: Recording, rate_hz: float) -> bytes:
    from scipy.io import savemat

    variables = {
        "onsets": 1e3 * labels.onset_s[:, None],
        "offsets": 1e3 * labels.offset_s[:, None],
        "labels": "".join({**_ONE_CHARACTER, DOUBTFUL: "-"}.get(one, one) for one in labels.label),
        "Fs": float(rate_hz),
        "fname": Path(recording.name).name,
        # evsonganaly wants these, and uses them only when it is asked to cut the song again.
        "threshold": 1000.0,
        "min_int": 5.0,
        "min_dur": 20.0,
        "sm_win": 2.0,
        "confidence": np.float64(confidence)[:, None],  # type: ignore[index]
        "labelled_by": MODEL,
    }
    savemat(buffer := io.BytesIO(), variables)
    return f"MATLAB 5.0 MAT-file, labelled by {MODEL}".encode().ljust(116) + buffer.getvalue()[116:]


def _raven(labels: Labels, confidence: Floats, channel: int, rate_hz: float) -> bytes:
    lines, band_hz = (
        [f"{RAVEN_HEADINGS}\tConfidence\tLabelled by"],
        (LOW_HZ, min(HIGH_HZ, rate_hz / 2)),
    )
    for number, ((onset_s, offset_s, label), sure) in enumerate(
        zip(labels, confidence, strict=True), start=1
    ):
        lines.append(
            raven_line(number, channel, (onset_s, offset_s), band_hz, label)
            + f"\t{sure:.3f}\t{MODEL}"
        )
    return encode("\n".join(lines) + "\n")


def _textgrid(labels: Labels, duration_s: float) -> bytes:
    """Praat's long form. Its intervals must fill the whole time."""
    intervals, end_s = [], 0.0
    for onset_s, offset_s, label in [*labels, (duration_s, duration_s, "")]:
        onset_s, offset_s = (max(round(one, 6), end_s) for one in (onset_s, offset_s))
        intervals += [
            one for one in ((end_s, onset_s, ""), (onset_s, offset_s, label)) if one[0] < one[1]
        ]
        end_s = offset_s
    lines = [
        'File type = "ooTextFile"',
        'Object class = "TextGrid"',
        "",
        "xmin = 0",
        f"xmax = {end_s}",
    ]
    lines += ["tiers? <exists>", "size = 2", "item []:"]
    tiers = {"syllables": intervals, "labelled by": [(0.0, end_s, MODEL)]}
    for number, (name, rows) in enumerate(tiers.items(), start=1):
        lines += [
            f"    item [{number}]:",
            '        class = "IntervalTier"',
            f'        name = "{name}"',
        ]
        lines += [
            "        xmin = 0",
            f"        xmax = {end_s}",
            f"        intervals: size = {len(rows)}",
        ]
        for index, (from_s, to_s, text) in enumerate(rows, start=1):
            quoted = text.replace('"', '""')
            lines += [
                f"        intervals [{index}]:",
                f"            xmin = {from_s}",
                f"            xmax = {to_s}",
            ]
            lines.append(f'            text = "{quoted}"')
    return encode("\n".join(lines) + "\n")
