"""Saving one bird's audio, around song or all of it, with a label at each target."""

from __future__ import annotations

import contextlib
import re
import shutil
import unicodedata
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from birdcore.errors import BirdcoreError
from birdcore.io.audio.source import Audio
from birdcore.io.labels.model import Labels, write_labels
from birdcore.rig.experiment.model import RecordingPlan
from birdcore.rig.record.wav import MAX_SAMPLES, GrowingWav

RESERVE_BYTES = 50 << 20
"""Audio is not saved once the disk has less than this free, so that events still can be."""

_LATE_S = 2.5  # a rule that waits for the end of a syllable reports its target at most this late
_LABEL_S = 0.001
_NAME = re.compile(r"(.+)_(\d{8}T\d{6}\.\d{3}[+-]\d{4})(?:_\d+)?")


def parse_name(path: Path) -> tuple[str, datetime] | None:
    """The bird and starting time of a recording that a rig saved."""
    if found := _NAME.fullmatch(unicodedata.normalize("NFC", path.stem)):
        with contextlib.suppress(ValueError):
            return found[1], datetime.strptime(found[2], "%Y%m%dT%H%M%S.%f%z")
    return None


def write_trigger_labels(
    recording: Path, triggers: Iterable[tuple[float, str]], end_s: float
) -> None:
    """Label each (time, target) that lies within the recording."""
    inside = sorted(trigger for trigger in triggers if trigger[0] < end_s)
    onsets_s, targets = [time_s for time_s, _ in inside], [target for _, target in inside]
    offsets_s = [min(onset_s + _LABEL_S, end_s) for onset_s in onsets_s]
    write_labels(recording.with_suffix(".csv"), Labels(onsets_s, offsets_s, targets))


class SavedFile(NamedTuple):
    """A recording, and the engine's count at its first sample."""

    path: Path
    first_sample: int


@dataclass
class _Take:
    """One file. Positions are the engine's sample counts."""

    start: int
    end: int
    written: int
    path: Path | None = None
    file: GrowingWav | None = None  # None once the disk has refused it
    marks: set[tuple[int, str]] = field(default_factory=set)
    n_labelled: int = -1


class Recorder:
    """Call `hold` with new audio, `mark` for each event and song, then `write`."""

    def __init__(
        self,
        folder: Path,
        plan: RecordingPlan,
        rate_hz: float,
        first_sample: int,
        time_of: Callable[[int], datetime],
        report: Callable[[str], None],
        *,
        has_targets: bool,
    ) -> None:
        self._has_targets = has_targets
        self._folder, self._rate_hz = folder, rate_hz
        self._time_of, self._report = time_of, report
        self._continuous = plan.mode == "continuous"
        self._n_before = round(plan.pre_roll_s * rate_hz)
        self._n_after = round(plan.post_roll_s * rate_hz)
        self._n_longest = min(round(plan.max_file_s * rate_hz), MAX_SAMPLES)
        self._n_kept = self._n_before + round(_LATE_S * rate_hz)
        self._held: deque[tuple[int, Audio]] = deque()
        self._held_until = self._planned_until = first_sample
        self._takes: deque[_Take] = deque()
        self._failing = False

    def hold(self, audio: Audio) -> None:
        """Take the audio that follows the last."""
        if len(audio):
            self._held.append((self._held_until, audio))
            self._held_until += len(audio)
            self._plan_continuous(self._held_until - 1)

    def _plan_continuous(self, sample: int) -> None:
        while self._continuous and self._planned_until <= sample:
            self._begin(self._planned_until, self._planned_until + self._n_longest)

    def mark(self, sample: int, label: str | None) -> SavedFile | None:
        """Make sure that this moment is saved, and return its file."""
        last = self._takes[-1] if self._takes else None
        if self._continuous:
            self._plan_continuous(sample - 1)
        elif last and sample - self._n_before <= last.end and sample - last.start < self._n_longest:
            last.end = self._planned_until = max(last.end, sample + self._n_after)
        elif not last or sample + self._n_after > last.end:
            oldest = self._held[0][0] if self._held else self._held_until
            start = max(sample - self._n_before, self._planned_until, oldest)
            self._begin(start, max(start + 1, sample + self._n_after))
        for take in reversed(self._takes):
            if take.start <= sample <= take.end and take.path and take.file:
                if label is not None:
                    take.marks.add((sample, label))
                return SavedFile(take.path, take.start)
        return None

    def write(self) -> None:
        """Write what is due, and forget the audio that no bout can need any more."""
        for take in self._takes:
            self._write_take(take)
        while self._takes and self._takes[0].end + self._n_kept <= self._held_until:
            self._finish(self._takes.popleft())
        while len(self._held) > 1 and self._held[1][0] <= self._held_until - self._n_kept:
            self._held.popleft()
        if self._continuous and self._takes and self._takes[-1].file is None:
            take = self._takes[-1]  # try again soon, instead of at the next file
            take.end = self._planned_until = min(take.end, take.written + 5 * self._n_kept)

    def close(self) -> None:
        """Finish every file."""
        self.write()
        while self._takes:
            self._finish(self._takes.popleft())

    def _begin(self, start: int, end: int) -> None:
        take = _Take(start, end, written=start)
        self._takes.append(take)
        self._planned_until = end
        time = self._time_of(start)
        stem = f"{self._folder.name}_{time:%Y%m%dT%H%M%S}.{time.microsecond // 1000:03}{time:%z}"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._check_space()
            take.file = GrowingWav(self._folder / stem, "_", self._rate_hz)
            take.path = take.file.path
        except OSError as error:
            self._give_up(take, error)

    def _check_space(self) -> None:
        if shutil.disk_usage(self._folder).free < RESERVE_BYTES:
            raise OSError(f"the disk is nearly full: under {RESERVE_BYTES >> 20} MB free")

    def _write_take(self, take: _Take) -> None:
        if take.file is None:
            return
        try:
            if take.written < min(take.end, self._held_until):
                self._check_space()
                due = (
                    audio[max(0, take.written - start) : take.end - start]
                    for start, audio in self._held
                    if start + len(audio) > take.written and start < take.end
                )
                take.file.append(np.concatenate(list(due)))
                take.written = take.start + take.file.n_samples
                self._recovered()
            if take.written == take.end or take.n_labelled >= 0:  # The bird may have sung on.
                self._write_labels(take)
        except (OSError, BirdcoreError) as error:
            self._give_up(take, error)

    def _write_labels(self, take: _Take) -> None:
        if take.path is None or not self._has_targets or take.n_labelled == len(take.marks):
            return
        triggers = [((at - take.start) / self._rate_hz, label) for at, label in take.marks]
        write_trigger_labels(take.path, triggers, (take.written - take.start) / self._rate_hz)
        take.n_labelled = len(take.marks)

    def _finish(self, take: _Take) -> None:
        if take.file is None:
            return
        try:
            self._write_labels(take)
            take.file.close()
        except (OSError, BirdcoreError) as error:
            self._give_up(take, error)

    def _give_up(self, take: _Take, error: Exception) -> None:
        file, take.file = take.file, None
        if file and take.path:
            with contextlib.suppress(OSError, BirdcoreError):
                file.close()
                self._write_labels(take) if take.written > take.start else take.path.unlink()
        if not self._failing:
            self._failing = True
            cause = getattr(error, "strerror", None) or error
            self._report(
                f"cannot save audio in {self._folder} ({cause}). Triggers go on; "
                "recording resumes when there is disk space"
            )

    def _recovered(self) -> None:
        if self._failing and self._takes[-1].file is not None:
            self._failing = False
            self._report(f"audio is being saved in {self._folder} again")
