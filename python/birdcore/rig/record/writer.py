"""The record of a run, live or replayed: events, audio, settings and messages."""

from __future__ import annotations

import contextlib
import hashlib
import logging
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from birdcore._core import version
from birdcore.errors import BirdcoreError, InputError
from birdcore.io.audio.source import Audio
from birdcore.io.paths import PathLike, local_path
from birdcore.rig.engine import Engine
from birdcore.rig.events import COLUMNS, FIRST_COLUMNS, RigEvent, event_line
from birdcore.rig.experiment.model import Bird, DetectorCopy, Experiment
from birdcore.rig.history import History
from birdcore.rig.overlap import OverlapWatch
from birdcore.rig.record.appended_file import AppendedFile
from birdcore.rig.record.bouts import HeardBout
from birdcore.rig.record.event_log import EventLog
from birdcore.rig.record.folder import RunFolder, check_run_format
from birdcore.rig.record.history_file import HistoryFile, read_history, run_name
from birdcore.rig.record.lost_labels import rebuild_labels
from birdcore.rig.record.own_copy import OWN_COPY
from birdcore.rig.record.song_record import SongRecord
from birdcore.rig.record.time_logs import TimeLogs
from birdcore.rig.record.warning_command import WarningCommand

logger = logging.getLogger("birdcore.rig")
WARNING = "warning: "
"""What a fault's line of rig.log has after its time."""
STOPPED = "stopped: "
"""Likewise, of the line with which a live run ends."""


def _columns_of(folder: RunFolder) -> tuple[str, ...]:
    """A log keeps the columns that it began with."""
    with contextlib.suppress(FileNotFoundError), (folder.path / OWN_COPY).open("rb") as copy:
        return FIRST_COLUMNS if copy.readline().endswith(b",start\n") else COLUMNS
    return FIRST_COLUMNS if (folder.path / "events.csv").exists() else COLUMNS


class Run:
    """Takes what an engine produces and keeps it. With no `output`, it only counts."""

    def __init__(
        self,
        experiment: Experiment,
        kind: str,
        *,
        output: PathLike | None,
        resume: bool,
        history: PathLike | None,
    ) -> None:
        self.experiment = experiment
        self.history = History()
        self._counts: Counter[tuple[str, str, str]] = Counter()
        self._latest_heard: dict[tuple[str, str], deque[tuple[str, int]]] = defaultdict(
            lambda: deque(maxlen=8)  # A rule that waits for a syllable's end has its row later.
        )
        self.folder: RunFolder | None = None
        self._events: EventLog | None = None
        self._log: AppendedFile | None = None
        self._history_file: HistoryFile | None = None
        self._song: SongRecord | None = None
        self.bouts: deque[HeardBout] = deque()
        """Those that are over, for another thread to take."""
        self._command = WarningCommand(lambda text: self.note(text, logging.WARNING))
        self._n_lost, self._n_edits = (0, 0), 0
        self._about: dict[str, Any] = {}
        earlier = None if history is None else local_path(history)
        if earlier is not None:
            check_run_format(earlier)
        if output is not None:
            self.folder = RunFolder(output, kind, resume=resume)
        self.times = TimeLogs(self.folder, self.note, self.fault)
        self.on_audio: Callable[[Engine, Audio, list[RigEvent]], None] | None = None
        self.n_taken_samples = 0
        """Of the input since the engine's origin, if the engine passes that on."""
        self._columns = COLUMNS
        self._cuts_db: dict[str, float] = {}
        try:
            self._open(earlier, live=kind == "live")
            self._overlaps = OverlapWatch(experiment, self.fault)
        except BaseException:
            self.close(undo=True)
            raise

    def _open(self, earlier: Path | None, *, live: bool) -> None:
        """All that could refuse the run is read before anything is written."""
        folder = self.folder
        is_resumed = is_kept = folder is not None and folder.has_run
        if folder and is_resumed:
            self.history = read_history(folder.path, live=live)
        if earlier is not None and run_name(earlier) not in self.history.runs:
            before = read_history(earlier, live=live)
            self.history, is_kept = (
                before.followed_by(self.history) if is_resumed else before,
                False,
            )
        if folder:
            self._log = folder.open_log("rig.log", logger.warning)
            has_own_copy = (folder.path / OWN_COPY).exists()
            self._history_file = HistoryFile(folder, self.history, self.fault, is_kept=is_kept)
            self._columns = _columns_of(folder)
            self._events = EventLog(folder, self._columns, self.fault)
            if "block" not in self._columns and any(bird.blocks for bird in self.experiment.birds):
                self.fault(
                    "this folder's events.csv has no column for the block, which only blocks.csv "
                    f"will give; to have one, start a new folder with --history {folder.path}"
                )
            self._rebuild_labels(folder, has_own_copy)
        for bird, rule in self.experiment.rules() if is_resumed or earlier else ():
            if any(criterion.is_adaptive for criterion in rule.criteria):
                n = self.history.rules[bird.name, rule.target, rule.name].n_renditions
                say = self.note if n else self.fault
                say(f"{bird.name}, rule {rule.name}: resuming after {n} earlier renditions")

    def _rebuild_labels(self, folder: RunFolder, has_own_copy: bool) -> None:
        bare = {bird.name for bird in self.experiment.birds if not bird.targets}
        try:
            for path in rebuild_labels(folder.path, has_own_copy=has_own_copy, only_recorded=bare):
                self.note(f"{path.name} had no labels, as after a kill; they were rebuilt")
        except (BirdcoreError, OSError) as error:
            self.fault(f"some recordings have no labels, which could not be rebuilt: {error}")

    @property
    def keeps_audio(self) -> bool:
        """Whether the engine must pass its input on."""
        return self.folder is not None and self.experiment.recording.mode != "off"

    def counts(self, bird: Bird) -> dict[str, dict[str, int]]:
        """For each target, how often it was heard and how often each outcome came of it."""
        kinds = ("heard", "delivered", "catch", "withheld")
        return {
            target: {kind: self._counts[bird.name, target, kind] for kind in kinds}
            for target in dict.fromkeys(
                [*bird.targets, *(r.target for r in bird.rules if r.every_s[1] or r.yoke)]
            )
        }

    def note(self, text: str, level: int = logging.INFO) -> None:
        """Put a line in rig.log and on the logger `birdcore.rig`. Any thread may."""
        if self._log:
            now = datetime.now().astimezone().isoformat(timespec="milliseconds")
            self._log.write(f"{now} {WARNING if level >= logging.WARNING else ''}{text}\n")
        logger.log(level, text)

    def fault(self, text: str) -> None:
        """Note something that the user should act on."""
        self.note(text, logging.WARNING)
        if command := self.experiment.warnings.command:
            self._command.send(command, self.experiment.warnings.folder, text)

    def keep_settings(self, **about: Any) -> None:
        """Store all that is needed to repeat the run."""
        if not self.folder:
            return
        experiment, self._about = self.experiment, about
        edit = f"-{self._n_edits + 1}" if self._n_edits else ""
        detectors = {bird.name: bird.detector for bird in experiment.birds if bird.detector}
        settings = {
            "birdcore": version(),
            "started": datetime.now().astimezone().isoformat(),
            **about,
            "detectors": {name: detector.fingerprint for name, detector in detectors.items()},
            "experiment": experiment,
        }
        self.folder.keep_settings(settings, edit)
        if experiment.text is not None:
            self.folder.keep(f"experiment-{self.folder.start:03}{edit}.toml", experiment.text)
        for detector in detectors.values():
            self.keep_detector(detector)
        for path in {sound.path for _, rule in experiment.rules() for sound in rule.recordings}:
            digest = hashlib.sha256(path.read_bytes()).hexdigest()[:8]
            self.folder.keep(f"sounds/{digest}-{path.name}", path)

    def change_experiment(self, experiment: Experiment) -> None:
        """Store the settings again, as they are after an edit of the experiment file."""
        self.experiment, self._n_edits = experiment, self._n_edits + 1
        self.keep_settings(**self._about)
        self._overlaps = OverlapWatch(experiment, self.fault)

    def keep_detector(self, detector: DetectorCopy) -> None:
        """Store it under the name that events.csv gives it."""
        if self.folder:
            self.folder.keep(f"detectors/{detector.fingerprint}.txt", detector.text)

    def begin_recording(self, engine: Engine) -> None:
        """Start on audio that begins at the engine's origin."""
        folder = self.folder.path if self.folder and self.keeps_audio else None
        self._song, self.n_taken_samples = SongRecord(engine, folder, self.fault), 0

    def end_recording(self) -> None:
        """Finish the files that are open."""
        song, self._song = self._song, None
        if song:
            self.bouts += song.close()

    def drain(
        self, engine: Engine, publish: Callable[[list[RigEvent]], None] | None = None
    ) -> list[RigEvent]:
        """Store what the engine has produced. `publish` gets the events before audio is written."""
        song, start = self._song, self.folder.start if self.folder else 1
        assert song is not None
        audio = song.hold()
        self.n_taken_samples += len(audio)
        events = [song.place(replace(event, start=start)) for event in engine.take_events()]
        for event in events:
            if event.reason != "faint":
                self._overlaps.add(event)
            key = event.bird, event.target
            self._counts[*key, event.outcome] += 1
            self._counts[*key, "heard"] += self._is_first_row(event)
        if self._events:
            self._events.write("".join(event_line(event, self._columns) for event in events))
        if self._history_file:
            self._history_file.flush()
        if publish and events:
            publish(events)
        if self.on_audio:
            self.on_audio(engine, audio, events)
        self.times.drain(engine)
        self._report_howls(engine)
        self.bouts += song.write()
        if self._log:
            self._log.flush()
        return events

    def _report_howls(self, engine: Engine) -> None:
        for index, bird in enumerate(self.experiment.birds):
            cut_db = engine.playback_cut_db(index)
            if cut_db > self._cuts_db.get(bird.name, 0):
                self.fault(
                    f"{bird.name}: the microphone's playback began to howl, or was too loud, and "
                    f"stays {cut_db:.0f} dB below gain_db; lower that, or move the speaker away"
                )
            self._cuts_db[bird.name] = cut_db

    def _is_first_row(self, event: RigEvent) -> bool:
        """A target with several rules has several rows, of which one counts as hearing it."""
        latest, place = self._latest_heard[event.bird, event.target], (event.file, event.sample)
        if place in latest:
            return False
        latest.append(place)
        return True

    def report_losses(self, engine: Engine) -> None:
        """Say what has gone missing since the last call."""
        n_lost = engine.losses()
        n_rows, n_samples = (a - b for a, b in zip(n_lost, self._n_lost, strict=True))
        self._n_lost = n_lost
        if n_rows > 0:
            self.fault(f"{n_rows} events came faster than they could be logged, and are missing")
        if n_samples > 0:
            self.fault(
                f"the disk fell behind: {n_samples / engine.rate_hz:.3f} s of the recordings are "
                "silence. Triggers were not affected"
            )
        for bird, sample in engine.take_undelivered():
            self.fault(
                f"{self.experiment.birds[bird].name}: the delayed delivery for sample {sample}, "
                "logged as delivered, was dropped because the audio or the board stopped first"
            )

    def close(self, *, undo: bool = False) -> None:
        """Finish every file. Raises InputError if events.csv could not be completed."""
        self.end_recording()
        complete = self._events is None or self._events.close()
        self.times.close()
        if self._history_file:
            self._history_file.close()
        self._command.close()
        if self._log:
            self._log.close()
        if self.folder:
            self.folder.release(undo=undo)
            if not complete and not undo:
                raise InputError(
                    f"{self.folder.path / 'events.csv'} is incomplete: the disk is full"
                )
