"""Checking every bird's bouts as they end, and keeping health.csv."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

from birdcore.errors import BirdcoreError
from birdcore.io.tables.table import csv_line
from birdcore.rig.engine import Engine
from birdcore.rig.experiment.model import DetectorCopy
from birdcore.rig.health.bird import BirdHealth
from birdcore.rig.health.helper import Helper, HelperError
from birdcore.rig.health.retraining import Candidate, retrain
from birdcore.rig.health.second_opinion import CheckedBout
from birdcore.rig.record.event_log import EventLog
from birdcore.rig.record.writer import Run

HEALTH_LOG = "health.csv"
HEALTH_COLUMNS = (
    *("wall_time", "bird", "target", "n_sung", "n_found", "n_false"),
    *("song_s", "level_db", "start", "file", "sample"),
)

_LONGEST_CHECK_S, _LONGEST_RETRAINING_S = 300.0, 3600.0
_LONGEST_CLOSE_S = 20.0
_MOST_WAITING_BOUTS = 1000
_KEEP_EVERY_S = 600.0


class HealthWatch:
    """One thread calls `check`, often, and then `close`.

    Live, the searches and retrainings run in other processes, at low priority. A replay searches
    in its own, and waits for each retraining until `is_stopping` says otherwise.
    """

    def __init__(self, run: Run, *, is_live: bool, is_stopping: Callable[[], bool]) -> None:
        self._run, self._is_live, self._is_stopping = run, is_live, is_stopping
        self.birds = [BirdHealth(run, i, is_live=is_live) for i in range(len(run.experiment.birds))]
        self._log = run.folder and EventLog(run.folder, HEALTH_COLUMNS, run.fault, HEALTH_LOG)
        self._searcher, self._trainer = Helper(low_priority=True), Helper(low_priority=is_live)
        self._waiter = ThreadPoolExecutor(1, "rig retraining")
        self._retraining: tuple[BirdHealth, DetectorCopy, Future[Candidate]] | None = None
        self._heard: tuple[Engine, int] | None = None
        self._kept_at, self._give_up_at = time.monotonic(), math.inf
        self._is_behind = False
        for health in self.birds:
            if health.own and run.folder and not run.keeps_audio:
                health.note("recording is off, so the rig cannot tell what it misses")
            elif health.bird.adapt and not run.folder:
                health.warn("adapt needs a folder for the run, and is off without one")

    def check(self, engine: Engine) -> None:
        """Judge the bouts that have ended, and see to any retraining."""
        self._listen(engine)
        while self._run.bouts and not (self._is_live and self._is_stopping()):
            self._check_next()
            self._retrain()
        self._retrain()
        if self._log:
            self._log.write("")
        if time.monotonic() - self._kept_at > _KEEP_EVERY_S:
            self._kept_at = time.monotonic()
            for health in self.birds:
                health.keep_templates()

    def close(self) -> None:
        """Judge what is left, as far as that is quick, and give up any retraining."""
        self._trainer.close()
        self._waiter.shutdown()
        if self._retraining:
            self._retraining[0].note("the retraining is given up, as the rig is stopping")
        self._give_up_at = time.monotonic() + _LONGEST_CLOSE_S
        try:
            while self._run.bouts:
                self._check_next()
            for health in self.birds:
                self._record(health, health.check(None, self._search))
                health.keep_templates()
        finally:
            self._searcher.close()
            if self._log:
                self._log.close()

    def _listen(self, engine: Engine) -> None:
        before = self._heard[1] if self._heard and self._heard[0] is engine else 0
        self._heard = engine, engine.n_samples
        duration_s, now = (self._heard[1] - before) / engine.rate_hz, engine.time_of(self._heard[1])
        for index, health in enumerate(self.birds):
            if duration_s and engine.origin.bird in (None, health.bird.name):
                room_db, health.now = 10 * math.log10(engine.room_power(index)), now
                limits = self._run.experiment.warnings
                health.alarms.listen(duration_s, now, room_db, health.bird, limits)

    def _check_next(self) -> None:
        bout = self._run.bouts.popleft()
        health, was_behind = self.birds[bout.bird], self._is_behind
        self._is_behind = len(self._run.bouts) > _MOST_WAITING_BOUTS - 10 * was_behind
        if self._is_behind and not was_behind:
            self._run.fault("the computer cannot keep up, so some bouts get no second opinion")
        checked = [CheckedBout(bout, {})] if self._is_behind else health.check(bout, self._search)
        self._record(health, checked)

    def _search(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if not self._is_live:
            from threadpoolctl import threadpool_limits

            with threadpool_limits(1):  # On products this small, BLAS's threads only wait.
                return function(*arguments)
        if (left_s := self._give_up_at - time.monotonic()) <= 0:
            raise HelperError("the rig stopped first")
        return self._searcher.call(min(left_s, _LONGEST_CHECK_S), function, *arguments)

    def _record(self, health: BirdHealth, bouts: list[CheckedBout]) -> None:
        for checked in bouts:
            song_s = health.count(checked)
            if self._log and self._run.folder:
                self._log.write(_lines(checked, health, song_s, self._run.folder.start))

    def _retrain(self) -> None:
        for health in self.birds:
            if (
                self._retraining is None
                and not self._is_stopping()
                and (due := health.retraining())
            ):
                call = self._trainer.call
                future = self._waiter.submit(call, _LONGEST_RETRAINING_S, retrain, *due[1])
                self._retraining = health, due[0], future
        if self._retraining is None:
            return
        health, own, future = self._retraining
        while not (self._is_live or future.done() or self._is_stopping()):
            wait([future], 0.2)
        if future.done():
            self._retraining = None
            self._trainer.stop()
            try:
                health.conclude(own, future.result())
            except BirdcoreError as error:
                health.conclude(own, error)


def _lines(checked: CheckedBout, health: BirdHealth, song_s: float, start: int) -> str:
    """A row for each target. The first alone has the song, so that every column can be summed."""
    bout, lines = checked.bout, []
    when = bout.wall_time.isoformat(timespec="milliseconds")
    song = [f"{song_s:.2f}", f"{bout.level_db:.1f}" if song_s else ""]
    for target in health.own.targets if health.own else [""]:
        counts = [0, 0, 0]
        if opinion := checked.opinions.get(target):
            counts = [len(opinion.sung_s), int(opinion.is_found.sum()), int(opinion.is_false.sum())]
        place = start, bout.file, bout.sample
        lines.append(csv_line([when, health.bird.name, target, *counts, *song, *place]))
        song = ["0", ""]
    return "".join(lines)
