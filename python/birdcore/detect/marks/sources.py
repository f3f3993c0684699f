"""From what the user gave (labels, one example, song.mat) to marks, for train and evaluate."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias, cast

from birdcore.detect.marks import from_triggers as evtaf
from birdcore.detect.marks.every_syllable import every_syllable
from birdcore.detect.marks.from_labels import marks_from_labels
from birdcore.detect.marks.from_song_mat import song_marks, song_path
from birdcore.detect.marks.look_alikes import LookAlikes
from birdcore.detect.marks.model import FEWEST_RENDITIONS, Marks, split_target
from birdcore.detect.model import DetectorModel
from birdcore.errors import InputError, UsageError, warn
from birdcore.io.label_search import LabelFinder
from birdcore.io.labels.model import Labels
from birdcore.io.paths import PathLike
from birdcore.io.recordings import (
    OneRecording,
    Recording,
    Recordings,
    find_recordings,
    one_recording,
)

if TYPE_CHECKING:
    from birdcore.io.gardner.song import SongFile

MarkedRecordings: TypeAlias = Recordings | Sequence[Marks]

FROM_TRIGGERS = "EvTAF's triggers"
_EXAMPLE_KEYS = ("example_file", "example_channel", "example_from_s", "example_to_s")


@dataclass(frozen=True, eq=False)
class MarkOptions:
    """Which recordings there are and where their marks come from, as `train` describes."""

    recordings: MarkedRecordings
    negatives: Recordings | None
    channel: int
    labels: PathLike | None
    tier: str | None
    example: OneRecording | None
    from_s: float | None
    to_s: float | None

    def __post_init__(self) -> None:
        if self.example is None and (self.from_s, self.to_s) != (None, None):
            raise UsageError("--from and --to say where the example is; name it with --example")
        has_labels = (self.labels, self.tier) != (None, None)
        if self.example is not None and has_labels:
            raise UsageError("with --example labels are ignored; leave out --labels and --tier")
        if (path := song_path(self.recordings)) and (has_labels or self.example is not None):
            raise UsageError(f"{path} is already aligned; leave out --example, --labels and --tier")


@dataclass(eq=False)
class Marker:
    """Finds the marks of recordings. One that cannot be read is named and left out."""

    options: MarkOptions
    #: The detector being tested or retrained. Labels may be its triggers; it may name an example.
    detector: DetectorModel | None
    for_training: bool
    progress: bool
    failures: list[str] = field(default_factory=list)
    _look_alikes: LookAlikes = field(default_factory=lambda: LookAlikes([]))
    _is_fully_typed: bool = False
    _trigger_marks: list[Marks] | None = None

    @cached_property
    def song_file(self) -> SongFile | None:
        """The Gardner lab's training file, if that is what was given."""
        if (path := song_path(self.options.recordings)) is None:
            return None
        from birdcore.io.gardner.song import read_song

        return read_song(path)

    def every_syllable(self, offset_s: float, most: int) -> list[str]:
        """A target for each common type. A recording that lacks a type then does not have it."""
        given = self.options
        if given.example is not None or self.song_file is not None:
            raise UsageError(
                "--every-syllable needs labels; with an example or song.mat, use --target"
            )
        labelled, errors = self._labels_of(self._readable(cast(Recordings, given.recordings)))
        found = [(one, labels) for one, labels in labelled if labels is not None]
        self._leave_out_all(errors, fatal=not found)
        self._is_fully_typed = True
        return every_syllable(found, offset_s, most)

    def from_triggers(self) -> list[str]:
        """A target for each of EvTAF's templates that fired often enough."""
        given = self.options
        if (given.example, given.labels, given.tier, self.song_file) != (None,) * 4:
            raise UsageError(
                "--from-triggers takes its marks from .rec files alone; leave out --example, "
                "--labels, --tier or song.mat"
            )
        found = evtaf.read_triggers(self._sung(), self.leave_out)
        targets = evtaf.all_targets(found)
        self._trigger_marks = evtaf.marks_from_triggers(found, targets)
        return evtaf.common_targets(self._trigger_marks, targets)

    def marks(self, targets: Sequence[str]) -> list[Marks]:
        """The marks of the recordings, then those of the negatives, in which no target is sung."""
        given = self.options.recordings
        unsung = self._unsung
        if self._trigger_marks is not None:
            marks = self._trigger_marks
        elif self.song_file is not None:
            marks = song_marks(self.song_file, str(song_path(given)), targets)
        elif isinstance(given, list | tuple) and all(isinstance(one, Marks) for one in given):
            marks = cast(list[Marks], list(given))
        else:
            marks = self._mark(found, targets) if (found := self._sung()) else []
        if not marks and not unsung:
            raise UsageError("no recordings were given; give files or folders")
        return marks + [Marks.negative(recording, targets) for recording in unsung]

    def warn_of_unlabelled_song(self, marks: Sequence[Marks]) -> None:
        """For evaluation, which must not excuse a trigger just because the sound is similar."""
        self._look_alikes.ignore_unlabelled(marks, "counts against the detector")

    def leave_out(self, error: InputError) -> None:
        """Note that one recording has failed."""
        if str(error) not in self.failures:
            self.failures.append(str(error))
            warn(f"left out {error}")

    def provenance(self) -> dict[str, str]:
        """What a detector file keeps, so that other recordings can be marked in the same way."""
        return self._example_notes() if self._trigger_marks is None else {"marks": FROM_TRIGGERS}

    def _example_notes(self) -> dict[str, str]:
        if self.options.example is None:
            old = self.detector.provenance if self.detector else {}
            return {key: text for key, text in old.items() if key in _EXAMPLE_KEYS}
        recording = one_recording(self.options.example, self.options.channel)
        values = recording.path, recording.channel, self.options.from_s, self.options.to_s
        pairs = zip(_EXAMPLE_KEYS, values, strict=True)
        return {key: str(value) for key, value in pairs if recording.path and value is not None}

    @cached_property
    def _unsung(self) -> list[Recording]:
        return [] if self.options.negatives is None else self._readable(self.options.negatives)

    def _sung(self) -> list[Recording]:
        """A folder of negatives may lie inside the folder of song."""
        paths = {recording.path for recording in self._unsung} - {None}
        given = cast(Recordings, self.options.recordings)
        return [one for one in self._readable(given) if one.path not in paths]

    def _readable(self, recordings: Recordings) -> list[Recording]:
        readable, errors = [], []
        for recording in find_recordings(recordings, self.options.channel):
            try:
                with recording.open(quiet=True):
                    readable.append(recording)
            except InputError as error:
                errors.append(error)
        self._leave_out_all(errors, fatal=not readable)
        return readable

    def _mark(self, recordings: list[Recording], targets: Sequence[str]) -> list[Marks]:
        given = self.options
        if given.example is not None:
            return self._by_example(recordings, targets, given.example, given.from_s, given.to_s)
        labelled, errors = self._labels_of(recordings)
        wanted = {*targets, *(split_target(target)[0] for target in targets)}
        named = any(wanted.intersection(labels.label) for _, labels in labelled if labels)
        if not named and self.detector and self.detector.provenance.get("marks") == FROM_TRIGGERS:
            self._trigger_marks = evtaf.marks_from_triggers(
                evtaf.read_triggers(recordings, self.leave_out), targets
            )
            return self._trigger_marks
        if not named and (notes := self._example_notes()):
            return self._by_example(recordings, targets, *remembered_example(notes))
        self._leave_out_all(errors, fatal=all(labels is None for _, labels in labelled))
        self._finder.check_table_was_used()
        lead_s = self.detector.lead_s if self.detector else 0.0
        trust_absence = self._is_fully_typed or not self.for_training
        marks = marks_from_labels(labelled, targets, lead_s=lead_s, trust_absence=trust_absence)
        self._look_alikes = LookAlikes(
            [(one, labels) for one, labels in labelled if labels is not None]
        )
        marks = self._look_alikes.ignore_untyped(marks)
        return self._look_alikes.ignore_unlabelled(marks) if self.for_training else marks

    @cached_property
    def _finder(self) -> LabelFinder:
        return LabelFinder(self.options.labels, self.options.tier)

    def _labels_of(
        self, recordings: list[Recording]
    ) -> tuple[list[tuple[Recording, Labels | None]], list[InputError]]:
        labelled, errors = [], []
        for recording in recordings:
            try:
                labelled.append((recording, self._finder.find(recording)))
            except InputError as error:
                errors.append(error)
        return labelled, errors

    def _by_example(
        self,
        recordings: list[Recording],
        targets: Sequence[str],
        example: OneRecording,
        from_s: float | None,
        to_s: float | None,
    ) -> list[Marks]:
        from birdcore.detect.marks.from_example import mark_by_example
        from birdcore.motifs.example import load_example

        return mark_by_example(
            recordings,
            load_example(example, from_s, to_s, channel=self.options.channel),
            targets,
            min_renditions=FEWEST_RENDITIONS if self.for_training else 1,
            on_failure=self.leave_out,
            progress=self.progress,
        )

    def _leave_out_all(self, errors: Sequence[InputError], *, fatal: bool) -> None:
        if fatal and errors:
            raise errors[0]
        for error in errors:
            self.leave_out(error)


def remembered_example(notes: Mapping[str, str]) -> tuple[Recording, float | None, float | None]:
    """The example that a detector was trained with."""
    file, channel, *span = (notes.get(key) for key in _EXAMPLE_KEYS)
    with contextlib.suppress(ValueError):  # Provenance may have been edited.
        from_s, to_s = (None if text is None else float(text) for text in span)
        if file and os.path.isfile(file):
            return Recording.from_file(file, int(channel or 0)), from_s, to_s
    flags = [f"{flag} {text}s" for flag, text in zip(("--from", "--to"), span, strict=True) if text]
    raise InputError(
        f"the detector's targets count from a motif in {file}, which cannot be found; give its "
        f"new place with {' '.join(['--example FILE', *flags])}"
    )
