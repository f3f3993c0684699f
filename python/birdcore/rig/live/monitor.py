"""The state of a running rig, and the faults of its audio."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

from birdcore.devices.stream import AudioStream
from birdcore.devices.trigger_box import TriggerBoard
from birdcore.rig.engine import Engine
from birdcore.rig.health.watch import HealthWatch
from birdcore.rig.record.writer import Run

SIGN_OF_LIFE_S = 3600.0
"""A running rig writes to its log this often, so that a report can tell when it has died."""

_N_RECENT = 10  # checks that levels and load are taken over: about a second
_MAX_DROPOUT_LINES = 10  # a minute; further dropouts are summed
_MINUTE_S = 60.0
_CLOCK_STEP_S = 1.0  # Time servers slew the clock for far less.


@dataclass(frozen=True)
class BirdStatus:
    """One microphone, and what was heard on it."""

    name: str
    peak_db: float
    """Of the last second, relative to full scale."""
    n_clipped_samples: int
    counts: dict[str, dict[str, int]]
    """For each target: heard, delivered, catch and withheld."""
    song_s: float = 0.0
    """How much the bird has sung."""
    found: dict[str, tuple[int, int]] | None = None
    """For each target: how many renditions were found, and how many the second opinion counts."""


@dataclass(frozen=True)
class RigStatus:
    """The state of a running rig. Load is the share of a block's period that the engine uses."""

    elapsed_s: float
    birds: tuple[BirdStatus, ...]
    n_dropouts: int
    lost_s: float
    load: float
    peak_load: float
    realtime: bool
    stalled: bool
    board: str | None

    @property
    def health(self) -> str:
        """One line on the stream."""
        minutes, seconds = divmod(int(self.elapsed_s), 60)
        return (
            f"{minutes // 60}:{minutes % 60:02}:{seconds:02}{' NO AUDIO' if self.stalled else ''}, "
            f"dropouts {self.n_dropouts} ({self.lost_s:.3f} s lost), "
            f"load {self.load:.1%} (peak {self.peak_load:.0%})"
        )

    def __str__(self) -> str:
        birds = (
            f"{bird.name}: peak {bird.peak_db:.0f} dB, {bird.n_clipped_samples} clipped, "
            + describe_counts(bird.counts, bird.song_s, bird.found or {})
            for bird in self.birds
        )
        return "; ".join([self.health, *birds])


def describe_counts(
    counts: dict[str, dict[str, int]], song_s: float, found: Mapping[str, tuple[int, int]]
) -> str:
    """Such as "c+30ms 12 (9 delivered, 1 catch), 14 s of song, found 12 of 13 c+30ms"."""
    parts = [
        f"{target} {n['heard']} ({n['delivered']} delivered"
        + (f", {n['catch']} catch)" if n["catch"] else ")")
        for target, n in counts.items()
    ]
    shares = [f"found {n} of {n_sung} {target}" for target, (n, n_sung) in found.items() if n_sung]
    return ", ".join([*parts, f"{song_s:.0f} s of song", *shares])


def _clock_reading() -> tuple[float, int]:
    """How far the wall clock is ahead of one that is never set, and local time of UTC."""
    while True:
        before_s, wall_s, after_s = time.monotonic(), time.time(), time.monotonic()
        if after_s - before_s < _CLOCK_STEP_S / 4:  # else the thread was held up in between
            return wall_s - before_s, time.localtime().tm_gmtoff


class Monitor:
    """Logs what goes wrong with the audio. One thread calls `check`; any may ask for `status`."""

    def __init__(
        self,
        engine: Engine,
        run: Run,
        stream: AudioStream,
        board: TriggerBoard | None,
        health: HealthWatch,
    ) -> None:
        self._health = health
        self._engine, self._run, self._stream, self._board = engine, run, stream, board
        self._birds = engine.experiment.birds
        self._latest = engine.status()
        self._recent = deque([self._latest], maxlen=_N_RECENT)
        self._peaks = [deque([0.0], maxlen=_N_RECENT) for _ in self._birds]
        self._priority_told = False
        self._hour_began = self._minute_began = self._second_began = time.monotonic()
        self._minute_peaks = [0.0] * len(self._birds)
        self._clock = _clock_reading()
        self._told: dict[str, str] = {}
        self._n_dropouts_this_minute = self._n_untold_samples = 0

    def check(self) -> None:
        """Call a few times a second."""
        self._check_clock()
        self._sample()
        now = time.monotonic()
        if now - self._second_began > 1:
            self._second_began = now
            self._run.report_losses(self._engine)
        if now - self._minute_began > _MINUTE_S:
            self._minute_began = now
            self._sum_up_dropouts()
            self._check_microphones()
        if now - self._hour_began > SIGN_OF_LIFE_S:
            self._hour_began = now
            self._run.note(f"running: {self.status()}")

    def finish(self) -> None:
        """Log what is left, once the stream has closed."""
        self._sample()
        self._sum_up_dropouts()
        self._run.report_losses(self._engine)

    def _check_clock(self) -> None:
        (ahead_s, offset_s), self._clock = self._clock, _clock_reading()
        if abs(step_s := self._clock[0] - ahead_s) > _CLOCK_STEP_S:
            self._run.fault(
                f"the computer's clock stepped by {step_s:+.1f} s near sample "
                f"{self._engine.n_samples}; wall_time and hours follow it, and time_s does not"
            )
        if self._clock[1] != offset_s:  # as when summer time begins
            self._engine.set_utc_offset(self._clock[1])
            self._run.note(f"the local clock is now {self._clock[1] / 3600:+g} h from UTC")

    def _sample(self) -> None:
        engine, rate_hz = self._engine, self._engine.rate_hz
        self._latest = engine.status()
        self._recent.append(self._latest)
        for index, peaks in enumerate(self._peaks):
            peaks.append(engine.take_peak(index))
            self._minute_peaks[index] = max(self._minute_peaks[index], peaks[-1])
        if self._latest.n_samples > 0 and not self._priority_told:
            self._priority_told = True
            self._tell_priority()
        for dropout in engine.take_dropouts():
            self._n_dropouts_this_minute += 1
            if self._n_dropouts_this_minute > _MAX_DROPOUT_LINES:
                self._n_untold_samples += dropout.lost_samples
            else:
                lost_ms = 1e3 * dropout.lost_samples / rate_hz
                self._run.fault(f"dropout at sample {dropout.sample}: about {lost_ms:.1f} ms lost")

    def _tell_priority(self) -> None:
        if self._latest.realtime:
            self._run.note("the audio thread has real-time priority")
        elif self._engine.experiment.hardware.realtime:
            self._run.fault(
                "real-time priority was refused, so a busy computer may cause dropouts; on Linux, "
                "allow rtprio in /etc/security/limits.d"
            )
        else:
            self._run.note("real-time priority is turned off")

    def _sum_up_dropouts(self) -> None:
        if (n_untold := self._n_dropouts_this_minute - _MAX_DROPOUT_LINES) > 0:
            self._run.fault(
                f"{n_untold} more dropouts within a minute, about "
                f"{self._n_untold_samples / self._engine.rate_hz:.3f} s lost; try a longer latency"
            )
        self._n_dropouts_this_minute = self._n_untold_samples = 0

    def _check_microphones(self) -> None:
        for bird, peak in zip(self._birds, self._minute_peaks, strict=True):
            fault = ""
            if peak >= 0.999:
                fault = "the input is clipping; lower the microphone's gain"
            elif peak == 0 and not self._stream.stalled:
                fault = f"channel {bird.channel} gives digital silence; is it muted?"
            if fault and fault != self._told.get(bird.name):
                self._run.fault(f"{bird.name}: {fault}")
            self._told[bird.name] = fault
        self._minute_peaks = [0.0] * len(self._birds)

    def status(self) -> RigStatus:
        """As of the last check; the counts are up to date."""
        recent, rate_hz = list(self._recent), self._engine.rate_hz
        first, last = recent[0], recent[-1]
        audio_s = (last.n_samples - first.n_samples) / rate_hz
        birds = (
            BirdStatus(
                name=bird.name,
                peak_db=20 * math.log10(peak)
                if (peak := max(self._peaks[i].copy()))
                else -math.inf,
                n_clipped_samples=self._engine.n_clipped(i),
                counts=self._run.counts(bird),
                song_s=health.song_s,
                found=dict(health.found),
            )
            for i, (bird, health) in enumerate(zip(self._birds, self._health.birds, strict=True))
        )
        return RigStatus(
            elapsed_s=(last.n_samples + last.lost_samples) / rate_hz,
            birds=tuple(birds),
            n_dropouts=last.n_dropouts,
            lost_s=last.lost_samples / rate_hz,
            load=(last.busy_s - first.busy_s) / audio_s if audio_s else 0.0,
            peak_load=max(status.peak_load for status in recent),
            realtime=last.realtime,
            stalled=self._stream.stalled,
            board=self._board.status.description if self._board else None,
        )
