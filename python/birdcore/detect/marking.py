"""From what the user gave (labels, one example, or marks) to marks, for train and evaluate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from birdcore.detect.marks import Marks, marks_from_labels
from birdcore.errors import InputError, UsageError, warn
from birdcore.io.label_search import LabelFinder
from birdcore.io.labels import Labels
from birdcore.io.recordings import OneRecording, Recording, Recordings, find_recordings, one_recording
from birdcore.io.text import PathLike

MarkedRecordings: TypeAlias = Recordings | Sequence[Marks]


@dataclass(frozen=True, kw_only=True)
class Marker:
    """Finds the marks of recordings. One that cannot be read is named and left out."""

    channel: int = 0
    labels: PathLike | None = None
    tier: str | None = None
    example: OneRecording | None = None
    from_s: float | None = None
    to_s: float | None = None
    failures: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.example is None and (self.from_s, self.to_s) != (None, None):
            raise UsageError("--from and --to say where the example is; name it with --example")
        if self.example is not None and (self.labels, self.tier) != (None, None):
            raise UsageError("with --example labels are ignored; leave out --labels and --tier")

    def marks(
        self,
        recordings: MarkedRecordings,
        targets: Sequence[str],
        *,
        negatives: Recordings | None,
        for_training: bool,
        lead_s: float = 0.0,
    ) -> list[Marks]:
        """The marks of `recordings`, then those of `negatives`, in which no target is sung."""
        unsung = [] if negatives is None else self._readable(negatives)
        if isinstance(recordings, list | tuple) and all(isinstance(r, Marks) for r in recordings):
            marks = [one for one in recordings if isinstance(one, Marks)]
        else:
            # A folder of negatives may lie inside the folder of song.
            paths = {recording.path for recording in unsung} - {None}
            found = [one for one in self._readable(recordings) if one.path not in paths]  # type: ignore[arg-type]
            marks = self._mark(found, targets, for_training, lead_s) if found else []
        if not marks and not unsung:
            raise UsageError("no recordings were given; give files or folders")
        return marks + [Marks.negative(recording, targets) for recording in unsung]

    def leave_out(self, error: InputError) -> None:
        """Note that one recording has failed."""
        if str(error) not in self.failures:
            self.failures.append(str(error))
            warn(f"left out {error}")

    def describe_example(self) -> str:
        """The example's name and span."""
        assert self.example is not None
        name = one_recording(self.example, self.channel).name
        return f"{name} from {self.from_s or 0:g} s" + (f" to {self.to_s:g} s" if self.to_s else "")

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

    def _leave_out_all(self, errors: Sequence[InputError], *, fatal: bool) -> None:
        if fatal and errors:
            raise errors[0]
        for error in errors:
            self.leave_out(error)

    def _mark(
        self, recordings: list[Recording], targets: Sequence[str], for_training: bool, lead_s: float
    ) -> list[Marks]:
        if self.example is not None:
            from birdcore.detect.motifs.example import load_example
            from birdcore.detect.motifs.marking import mark_by_example

            example = load_example(self.example, self.from_s, self.to_s, channel=self.channel)
            fewest = {} if for_training else {"min_renditions": 1}
            return mark_by_example(recordings, example, targets, on_failure=self.leave_out, **fewest)
        finder = LabelFinder(self.labels, self.tier)
        labelled: list[tuple[Recording, Labels | None]] = []
        errors = []
        for recording in recordings:
            try:
                labelled.append((recording, finder.find(recording)))
            except InputError as error:
                errors.append(error)
        self._leave_out_all(errors, fatal=all(labels is None for _, labels in labelled))
        return marks_from_labels(labelled, targets, lead_s=lead_s, trust_absence=not for_training)
