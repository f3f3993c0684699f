"""A disk that fills and empties, a script that falls behind, and what the display shows."""

import errno
import os
import shutil
import tempfile
from types import SimpleNamespace

import numpy as np
import pytest
from rich.console import Console

from birdcore import BirdcoreWarning, BirdStatus, InputError, RigStatus, read_audio, replay
from birdcore._core.board import SerialWriter
from birdcore.cli.live_display import render
from birdcore.rig.engine import Engine
from birdcore.rig.experiment.options import load_experiment
from birdcore.rig.history import History
from birdcore.rig.live.event_feed import EventFeed
from birdcore.rig.record.appended_file import AppendedFile
from birdcore.rig.replay import Replay
from support.whistles import RATE_HZ, read_events, whistles, write_experiment


class SmallDisk:
    """Stands between a log and its file, and takes only so many bytes."""

    def __init__(self, log, n_free):
        self.file, self.n_free = log._file, n_free
        log._file = self

    def write(self, data):
        if self.n_free == 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        n = self.file.write(data[: self.n_free])
        self.n_free -= n
        return n

    def __getattr__(self, name):
        return getattr(self.file, name)


@pytest.mark.parametrize("max_age_s", [60, 1e-9])
def test_a_ttl_is_logged_as_delivered_only_if_it_was_written(tmp_path, max_age_s):
    experiment = load_experiment(write_experiment(tmp_path, 'target = "a"\nactions = ["ttl"]'), {})
    writer = SerialWriter({pin: use.width_s for pin, use in experiment.pins.items()}, max_age_s)
    engine = Engine(experiment, RATE_HZ, History(), board=writer)
    with (tmp_path / "port").open("wb") as port:
        writer.attach(port.fileno(), False)
        engine.feed(whistles("aaa")[:, np.newaxis], 0)
        events = engine.take_events()
        writer.detach()
    expected = ("delivered", "") if max_age_s > 1 else ("withheld", "no_board")
    assert [(event.outcome, event.reason) for event in events] == [expected] * 3
    assert (tmp_path / "port").stat().st_size == (3 if max_age_s > 1 else 0)


def test_lines_wait_for_disk_space_in_order(tmp_path):
    messages = []
    log = AppendedFile(tmp_path / "log", messages.append)
    disk = SmallDisk(log, 6)
    for line in ("one\n", "two\n", "three\n"):
        log.write(line)
    disk.n_free = 100
    assert log.close()
    assert (tmp_path / "log").read_text() == "one\ntwo\nthree\n"
    assert len(messages) == 2
    assert "No space left" in messages[0] and "no line was lost" in messages[1]


def test_events_that_never_fit_are_saved_elsewhere(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    job = Replay(write_experiment(tmp_path), (whistles("aaa"), RATE_HZ), output=tmp_path / "run")
    SmallDisk(job.run._events._copy, 50)
    with pytest.raises(InputError, match="incomplete"), job:
        list(job.play(job.recordings[0]))
    (rescue,) = tmp_path.glob("birdcore-rest-of-*")
    with (tmp_path / "run/state/all-events.csv").open("ab") as file:
        file.write(rescue.read_bytes())
    replay(
        tmp_path / "experiment.toml",
        (whistles(" "), RATE_HZ),
        output=job.run.folder.path,
        resume=True,
    )
    assert [row["outcome"] for row in read_events(tmp_path / "run")] == ["delivered"] * 3


@pytest.mark.parametrize("mode", ["bouts", "continuous"])
def test_recording_pauses_before_the_disk_is_full_and_resumes(tmp_path, monkeypatch, mode):
    disk = SimpleNamespace(free=1 << 40)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: disk)
    audio, run = whistles(("a" + " " * 49) * 6), tmp_path / "run"
    with Replay(write_experiment(tmp_path), (audio, RATE_HZ), output=run, record=mode) as job:
        for piece, _ in enumerate(job.play(job.recordings[0])):
            disk.free = 1000 if 4 <= piece < 16 else 1 << 40  # from 7 s to 25 s
    rows = read_events(run)
    assert [row["outcome"] for row in rows] == ["delivered"] * 6
    assert [bool(row["recording"]) for row in rows[:3] + rows[4:]] == [
        True,
        False,
        False,
        True,
        True,
    ]
    saved, _ = read_audio(run / rows[-1]["recording"])
    at = round(float(rows[-1]["recording_s"]) * RATE_HZ)
    np.testing.assert_array_equal(saved[at:][:100], audio[int(rows[-1]["sample"]) :][:100])
    log = (run / "rig.log").read_text()
    assert log.count("cannot save audio") == log.count("being saved") == 1


def test_a_slow_script_is_told_what_it_skipped():
    feed = EventFeed()
    feed.publish([0, 1])
    assert next(feed.follow()) == 0
    feed.publish(list(range(2, 10_004)))
    feed.end()
    with pytest.warns(BirdcoreWarning, match="skipped 3 events"):
        assert list(feed.follow()) == list(range(4, 10_004))


def test_faults_stay_in_view_however_many_targets_there_are():
    counts = {f"t{n}": {"heard": n, "delivered": 0, "catch": 0} for n in range(20)}
    birds = (BirdStatus("g402", -18.2, 7, counts),)
    status = RigStatus(10, birds, 0, 0, 0.02, 0.1, True, True, "COM3 is not connected")
    console = Console(width=80, height=24, record=True)
    console.print(render(status, 24, "cannot save audio " * 10))
    text = console.export_text()
    assert len(text.splitlines()) <= 24 and "more targets" in text
    assert all(words in text for words in ("NO AUDIO", "not connected", "cannot save", "clipped"))


def test_the_display_shows_level_clipping_counts_dropouts_and_load():
    counts = {"c+30ms": {"heard": 12, "delivered": 9, "catch": 1}}
    bird = BirdStatus("[red]g402", -18.2, 7, counts, 14.2, {"c+30ms": (11, 13)})
    status = RigStatus(3725, (bird,), 3, 0.012, 0.021, 0.13, True, False, "connected to COM3")
    console = Console(width=80, record=True)
    console.print(render(status))
    lines = [" ".join(line.split()) for line in console.export_text().splitlines()]
    assert "[red]g402 ########.... -18 dB 14 s c+30ms 12 9 1 11/13" in lines
    assert "has clipped: [red]g402 (7)" in lines
    assert "1:02:05, dropouts 3 (0.012 s lost), load 2.1% (peak 13%), real-time priority" in lines
