"""From what the user gave (labels, one example, song.mat) to marks, for train and evaluate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias, cast

from birdcore.detect.marks import Marks, marks_from_labels
from birdcore.detect.song_file import song_marks, song_path
from birdcore.errors import InputError, UsageError, warn
from birdcore.io.label_search import LabelFinder
from birdcore.io.labels import Labels
from birdcore.io.recordings import (
    OneRecording,
    Recording,
    Recordings,
    find_recordings,
    one_recording,
)
from birdcore.io.text import PathLike

if TYPE_CHECKING:
    from birdcore.io.gardner.song import SongFile

MarkedRecordings: TypeAlias = Recordings | Sequence[Marks]


@dataclass(frozen=True, eq=False, kw_only=True)
class Marker:
    """Finds the marks of recordings. One that cannot be read is named and left out."""

    recordings: MarkedRecordings
    negatives: Recordings | None
    channel: int
    labels: PathLike | None
    tier: str | None
    example: OneRecording | None
    from_s: float | None
    to_s: float | None
    failures: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.example is None and (self.from_s, self.to_s) != (None, None):
            raise UsageError("--from and --to say where the example is; name it with --example")
        has_labels = (self.labels, self.tier) != (None, None)
        if self.example is not None and has_labels:
            raise UsageError("with --example labels are ignored; leave out --labels and --tier")
        if (path := song_path(self.recordings)) and (has_labels or self.example is not None):
            raise UsageError(f"{path} is already aligned; leave out --example, --labels and --tier")

    @cached_property
    def song_file(self) -> SongFile | None:
        """The Gardner lab's training file, if that is what was given."""
        if (path := song_path(self.recordings)) is None:
            return None
        from birdcore.io.gardner.song import read_song

        return read_song(path)

    def marks(self, targets: Sequence[str], *, for_training: bool, lead_s: float) -> list[Marks]:
        """The marks of the recordings, then those of the negatives, in which no target is sung.

        `lead_s` is that of the detector whose triggers the labels may be.
        """
        given = self.recordings
        unsung = [] if self.negatives is None else self._readable(self.negatives)
        if self.song_file is not None:
            marks = song_marks(self.song_file, str(song_path(given)), targets)
        elif isinstance(given, list | tuple) and all(isinstance(one, Marks) for one in given):
            marks = cast(list[Marks], list(given))
        else:
            # A folder of negatives may lie inside the folder of song.
            paths = {recording.path for recording in unsung} - {None}
            found = [r for r in self._readable(cast(Recordings, given)) if r.path not in paths]
            if not found:
                marks = []
            elif self.example is not None:
                marks = self._by_example(found, self.example, targets, for_training)
            else:
                labelled = self._with_labels(found)
                marks = marks_from_labels(
                    labelled, targets, lead_s=lead_s, trust_absence=not for_training
                )
        if not marks and not unsung:
            raise UsageError("no recordings were given; give files or folders")
        return marks + [Marks.negative(recording, targets) for recording in unsung]

    def leave_out(self, error: InputError) -> None:
        """Note that one recording has failed."""
        if str(error) not in self.failures:
            self.failures.append(str(error))
            warn(f"left out {error}")

    def describe_example(self) -> str:
        """The example's name and span, or nothing."""
        if self.example is None:
            return ""
        name = one_recording(self.example, self.channel).name
        return f"{name} from {self.from_s or 0:g}s" + (f" to {self.to_s:g}s" if self.to_s else "")

    def _readable(self, recordings: Recordings) -> list[Recording]:
        readable, errors = [], []
        for recording in find_recordings(recordings, self.channel):
            try:
                with recording.open(quiet=True):
                    readable.append(recording)
            except InputError as error:
                errors.append(error)
        self._leave_out_all(errors, fatal=not readable)
        return readable

    def _with_labels(self, recordings: list[Recording]) -> list[tuple[Recording, Labels | None]]:
        finder = LabelFinder(self.labels, self.tier)
        labelled, errors = [], []
        for recording in recordings:
            try:
                labelled.append((recording, finder.find(recording)))
            except InputError as error:
                errors.append(error)
        self._leave_out_all(errors, fatal=all(labels is None for _, labels in labelled))
        return labelled

    def _by_example(
        self,
        recordings: list[Recording],
        example: OneRecording,
        targets: Sequence[str],
        for_training: bool,
    ) -> list[Marks]:
        from birdcore.detect.motifs.example import load_example
        from birdcore.detect.motifs.marking import mark_by_example

        motif = load_example(example, self.from_s, self.to_s, channel=self.channel)
        fewest = {} if for_training else {"min_renditions": 1}
        return mark_by_example(recordings, motif, targets, on_failure=self.leave_out, **fewest)

    def _leave_out_all(self, errors: Sequence[InputError], *, fatal: bool) -> None:
        if fatal and errors:
            raise errors[0]
        for error in errors:
            self.leave_out(error)
