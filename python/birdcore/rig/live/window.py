"""The rig's own end of the files through which other processes watch and control it."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from birdcore.io import spectrogram_levels
from birdcore.io.audio.source import Audio
from birdcore.rig.engine import Engine
from birdcore.rig.events import RigEvent
from birdcore.rig.health.watch import HealthWatch
from birdcore.rig.live.control import (
    COLUMN_BYTES,
    COLUMNS,
    CONTROL,
    MARKS,
    N_COLUMNS,
    STATUS,
    WATCHED,
    paused_birds,
    read_json,
    write_json,
)
from birdcore.rig.record.writer import Run

_STATUS_EVERY_S = 0.5
# Each delivery of columns costs the viewer a redraw of every bird. A trigger does not wait for one.
_COLUMNS_EVERY_S, _MORE_FOR_EACH_BIRD_S, _LONGEST_WAIT_S = 0.06, 0.065, 0.55
_WATCHED_S = 5.0  # A viewer touches its file more often than this, or no columns are made.


class Window:
    """One thread calls `check` a few times a second, and one `add`. Neither ever fails the rig."""

    def __init__(self, run: Run, health: HealthWatch, stop: Callable[[], None]) -> None:
        assert run.folder is not None
        self._run, self._health, self._stop = run, health, stop
        self._folder, self._start = run.folder.path, run.folder.start
        self._paused: set[str] = set()
        self._told_at = -math.inf
        self._is_watched = False
        self._held: list[Audio] = []
        self._events: list[RigEvent] = []
        self._n_columns = 0
        self._column_s = (
            0.005 if len(run.experiment.birds) <= 2 else 0.0125
        )  # More are shown smaller.
        self._peaks = self._loudest = np.zeros(len(run.experiment.birds))
        self._status: dict[str, Any] = {}
        run.on_audio = self.add

    def obey(self, engine: Engine) -> bool:
        """Do what has been asked. Returns whether any bird's pause has changed."""
        request, before = read_json(self._folder / CONTROL), self._paused
        if request.get("stop") == self._start:
            self._stop()
        self._paused = set(paused_birds(request)) if request else before
        for index, bird in enumerate(self._run.experiment.birds):
            engine.pause(index, is_paused := bird.name in self._paused)
            if is_paused and bird.name not in before:
                self._run.fault(
                    f"{bird.name}: feedback is paused, until birdcore control resumes it"
                )
            elif bird.name in before and not is_paused:
                self._run.note(f"{bird.name}: feedback is resumed")
        return self._paused != before

    def check(self, engine: Engine, about: Callable[[], dict[str, Any]]) -> None:
        """Obey, and say how things are. `about` adds to the status."""
        if not self.obey(engine) and time.monotonic() - self._told_at < _STATUS_EVERY_S:
            return
        self._told_at = time.monotonic()
        self._status = {"start": self._start, "birds": self._birds(), **about()}
        self._status["column_s"] = self._column_s
        self._status["top_hz"] = spectrogram_levels.top_hz(engine.rate_hz)
        with contextlib.suppress(OSError):
            write_json(self._folder / STATUS, self._status | {"time_s": time.time()})
            self._is_watched = (
                abs(time.time() - (self._folder / WATCHED).stat().st_mtime) < _WATCHED_S
            )

    def begin_closing(self) -> None:
        """Finishing the files can take a while, in which the rig says nothing more."""
        with contextlib.suppress(OSError):
            if self._status:
                last = {"health": "stopping", "time_s": time.time(), "is_closing": True}
                write_json(self._folder / STATUS, self._status | last)

    def close(self) -> None:
        """Say that the rig has stopped. Call it once the folder is free for another."""
        with contextlib.suppress(OSError):
            if self._status:
                last = {"birds": self._birds(), "time_s": time.time(), "has_stopped": True}
                write_json(self._folder / STATUS, self._status | last)
            (self._folder / COLUMNS).unlink(missing_ok=True)

    def _birds(self) -> list[dict[str, Any]]:
        peaks, self._peaks = self._peaks, np.zeros_like(self._peaks)
        self._loudest = np.maximum(self._loudest, peaks)
        return [
            {
                "name": bird.name,
                "targets": list(counts := self._run.counts(bird)),
                "counts": counts,
                "found": dict(health.found),
                "song_s": health.song_s,
                "peak_db": 20 * math.log10(max(float(peak), 1e-6)),
                "loudest_db": 20 * math.log10(max(float(loudest), 1e-6)),
                "is_paused": bird.name in self._paused,
                "block": block and block.block + " (probe)" * block.is_probe,
            }
            for bird, health, peak, loudest in zip(
                self._run.experiment.birds, self._health.birds, peaks, self._loudest, strict=True
            )
            for block in [self._run.times.blocks.get(bird.name)]
        ]

    def add(self, engine: Engine, audio: Audio, events: Sequence[RigEvent]) -> None:
        """The input that has come since the last call, and its events."""
        channels = [bird.channel for bird in self._run.experiment.birds]
        if len(audio):
            peaks = np.nan_to_num(np.abs(audio.T[channels]).max(axis=1), posinf=1)
            self._peaks = np.maximum(self._peaks, peaks)
        if not self._is_watched:
            self._held, self._events = [], []
            return
        self._held.append(audio)
        self._events += events
        n_window, n_hop = (
            spectrogram_levels.window_samples(engine.rate_hz),
            max(1, round(self._column_s * engine.rate_hz)),
        )
        wait_s = min(
            _COLUMNS_EVERY_S + _MORE_FOR_EACH_BIRD_S * (len(channels) - 1), _LONGEST_WAIT_S
        )
        wait_s = _COLUMNS_EVERY_S if self._events else wait_s
        if sum(map(len, self._held)) < n_window + wait_s * engine.rate_hz:
            return
        held = np.concatenate(self._held)[-N_COLUMNS * n_hop :]
        frames = sliding_window_view(held[:, channels], n_window, axis=0)[::n_hop]
        columns = np.zeros((*frames.shape[:2], COLUMN_BYTES), np.uint8)
        columns[..., :-3] = spectrogram_levels.levels(frames, engine.rate_hz)
        first_sample = self._run.n_taken_samples - len(held) + n_window // 2
        for event in self._events:
            self._mark(columns, event, (event.sample - first_sample) // n_hop)
        self._held, self._events = [held[len(frames) * n_hop :]], []
        with contextlib.suppress(OSError):
            self._append(columns)

    def _mark(self, columns: NDArray[np.uint8], event: RigEvent, column: int) -> None:
        birds = self._run.experiment.birds
        index = next(i for i, bird in enumerate(birds) if bird.name == event.bird)
        marks, mark = (
            columns[min(max(column, 0), len(columns) - 1), index, -3:],
            MARKS.index(event.outcome),
        )
        targets = list(self._run.counts(birds[index]))
        sound_s = max(
            (rule.sound_s for rule in birds[index].rules if rule.name == event.rule), default=0
        )
        if mark > marks[0] and event.target in targets:
            marks[:] = mark, targets.index(event.target), min(255, round(sound_s / self._column_s))

    def _append(self, columns: NDArray[np.uint8]) -> None:
        path = self._folder / COLUMNS
        with path.open("r+b" if self._n_columns and path.exists() else "wb", buffering=0) as ring:
            at = self._n_columns % N_COLUMNS
            for place, part in ((at, columns[: N_COLUMNS - at]), (0, columns[N_COLUMNS - at :])):
                ring.seek(8 + place * columns[0].size)
                ring.write(part.tobytes())
            self._n_columns += len(columns)
            ring.seek(0)
            ring.write(self._n_columns.to_bytes(8, "little"))
