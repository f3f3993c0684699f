"""Labelled stretches of a recording, read from any format and written in three."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from birdcore.errors import InputError, UsageError, warn
from birdcore.io.file_kinds import Kind
from birdcore.io.labels.file_names import name_parts
from birdcore.io.labels.segment import Segment, without_repeats
from birdcore.io.output import encode
from birdcore.io.paths import PathLike
from birdcore.io.tables.table import csv_blocks, guard, text_cell, write_blocks

LabelFormat: TypeAlias = Literal["csv", "audacity", "raven"]

UNTYPED_LABELS = frozenset({"", "-", "?"})
"""What annotation programs call a segment that nobody has given a type."""

RAVEN_HEADINGS = (
    "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)\t"
    "Annotation"
)


class Labels:
    """Labelled stretches of one recording, sorted by onset.

    Iterating gives ``(onset_s, offset_s, label)``. A point label ends where it begins.
    """

    def __init__(self, onset_s: ArrayLike, offset_s: ArrayLike, label: Iterable[str]) -> None:
        onsets = np.asarray(onset_s, dtype=np.float64).ravel()
        offsets = np.asarray(offset_s, dtype=np.float64).ravel()
        names = [str(name) for name in label]
        if not len(onsets) == len(offsets) == len(names):
            raise UsageError(
                f"{len(onsets)} onsets, {len(offsets)} offsets and {len(names)} labels; "
                "give one of each for every segment"
            )
        if len(bad := np.flatnonzero(~(np.isfinite(onsets + offsets) & (onsets <= offsets)))):
            raise UsageError(
                f"segment {bad[0] + 1} runs from {onsets[bad[0]]:g} s to {offsets[bad[0]]:g} s; "
                "times must be finite, with no offset before its onset"
            )
        order = np.argsort(onsets, kind="stable")
        self.onset_s: NDArray[np.float64] = onsets[order]
        self.offset_s: NDArray[np.float64] = offsets[order]
        self.label: tuple[str, ...] = tuple(names[index] for index in order)

    def __len__(self) -> int:
        return len(self.label)

    def __iter__(self) -> Iterator[tuple[float, float, str]]:
        return zip(self.onset_s.tolist(), self.offset_s.tolist(), self.label, strict=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Labels) and list(self) == list(other)

    def __hash__(self) -> int:
        return hash(self.label)

    def __repr__(self) -> str:
        return f"<Labels: {len(self)} segments, {self.counts()}>"

    def onsets_of(self, label: str) -> NDArray[np.float64]:
        """Return the onsets of the segments with this label."""
        return np.compress([name == label for name in self.label], self.onset_s)

    def counts(self) -> dict[str, int]:
        """Return how often each label occurs, in alphabetical order."""
        return dict(sorted(Counter(self.label).items()))


def read_labels(path: PathLike, *, tier: str | None = None) -> Labels:
    """Read the labels of one recording.

    Args:
        path: A ``.not.mat``, Audacity, Raven, Praat TextGrid, WhisperSeg JSON or CSV file.
        tier: The TextGrid tier, or the column of a table, that holds the labels.
    """
    from birdcore.io.labels.any_format import read_segments

    segments = read_segments(path, tier)
    if len(files := {tuple(name_parts(segment.file)) for segment in segments}) > 1:
        raise InputError(
            f"{path}: holds the labels of {len(files)} recordings; give it as the table of "
            "labels (--labels) together with the recordings"
        )
    if len(channels := {segment.channel for segment in segments} - {None}) > 1:
        warn(f"{path}: holds the labels of {len(channels)} channels, which are returned together")
    return labels_of(segments, path)


def labels_of(segments: list[Segment], place: object) -> Labels:
    """The segments of one recording, however they spell its name."""
    segments = without_repeats([Segment(*segment[:3]) for segment in segments], place)
    return Labels(
        [s.onset_s for s in segments], [s.offset_s for s in segments], [s.label for s in segments]
    )


def tab_cell(text: str) -> str:
    """Return text as a cell of an Audacity or Raven file, quoted only if it has to be."""
    text = guard(" ".join(text.replace("\t", " ").splitlines()))
    return text_cell(text) if text.startswith('"') else text


def audacity_line(onset_s: float, offset_s: float, label: str) -> str:
    """Return one line of an Audacity label track."""
    return f"{onset_s:.6f}\t{offset_s:.6f}\t{tab_cell(label)}"


def raven_line(
    number: int, channel: int, span_s: tuple[float, float], band_hz: tuple[float, float], label: str
) -> str:
    """Return one selection under `RAVEN_HEADINGS`. Raven counts channels from 1."""
    times = f"{span_s[0]:.6f}\t{span_s[1]:.6f}"
    band = f"{band_hz[0]:.1f}\t{band_hz[1]:.1f}"
    return f"{number}\tSpectrogram 1\t{channel + 1}\t{times}\t{band}\t{tab_cell(label)}"


def write_labels(
    path: PathLike | None,
    labels: Labels,
    *,
    format: LabelFormat = "csv",
    high_hz: float = 10_000,
    overwrite: bool = False,
) -> None:
    """Write labels as CSV, an Audacity label track or a Raven selection table.

    ``high_hz`` is the top of the boxes that Raven draws. A path of None is standard output.
    A label file that a person or another program saved is replaced only with ``overwrite``.
    """
    if format == "csv":
        columns = {"onset_s": labels.onset_s, "offset_s": labels.offset_s, "label": labels.label}
        rows = csv_blocks(columns, {"onset_s": ".6f", "offset_s": ".6f"})
        lines = ["onset_s,offset_s,label", *(block.decode().removesuffix("\n") for block in rows)]
    elif format == "audacity":
        lines = [audacity_line(*segment) for segment in labels]
    elif format == "raven":
        lines = [RAVEN_HEADINGS]
        for number, (onset_s, offset_s, label) in enumerate(labels, start=1):
            lines.append(raven_line(number, 0, (onset_s, offset_s), (0, high_hz), label))
    else:
        raise UsageError(f"format is {format!r}; choose csv, audacity or raven")
    text = encode("".join(f"{line}\n" for line in lines))
    write_blocks(path, [text], Kind.LABELS, overwrite=overwrite)
