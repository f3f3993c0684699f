"""`adapt = true`: the rig retrains in another process, and every change can be undone."""

import os
import shutil
import time
from types import SimpleNamespace

import numpy as np
import pytest

from birdcore import SyntheticFinch, replay
from birdcore.detect.marks.model import offsets_from_nearest
from birdcore.rig.health.adaptation import RetrainingNeed
from birdcore.rig.health.helper import Helper, HelperError
from birdcore.rig.health.retraining import objection
from support.health import crash, retrain_briefly, warnings_of, write_bird
from support.saved_logs import rows_of


@pytest.fixture(scope="module")
def drift():
    """The song rises by a quarter, and stays there for its last ten bouts."""
    bird = SyntheticFinch(seed=7)
    factors = [*np.geomspace(1, 1.25, 8), *[1.25] * 10]
    return [bird.bout(4, pitch_factor=factor) for factor in factors]


def play(path, bouts, run, retrain, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("birdcore.rig.health.watch.retrain", retrain)
        songs = [bout.recording(f"bout {k}") for k, bout in enumerate(bouts)]
        return replay(path, songs, output=run, **options)


@pytest.fixture(scope="module")
def adapted(tmp_path_factory, detector, drift):
    folder = tmp_path_factory.mktemp("adapted")
    path = write_bird(folder, shutil.copy(detector, folder / "own.txt"), "adapt = true")
    return folder, play(path, drift, folder / "run", retrain_briefly)


def test_the_rig_follows_the_song_and_keeps_the_moment(adapted, detector, drift):
    folder, table = adapted
    assert len(replay(detector, [bout.recording() for bout in drift[-3:]])) <= 3
    errors_s = np.concatenate(
        [
            offsets_from_nearest(
                table["time_s"][table["file"] == f"bout {k}"], drift[k].labels.onsets_of("c") + 0.03
            )
            for k in range(len(drift) - 3, len(drift))
        ]
    )
    assert len(errors_s) >= 10 and abs(errors_s.mean()) < 0.001 and np.abs(errors_s).max() < 0.003
    assert (folder / "own.txt").read_bytes() == detector.read_bytes()
    newest = max((folder / "run/adapted/b1").iterdir())
    assert newest.read_text() == (folder / f"run/detectors/{table['detector'][-1]}.txt").read_text()
    assert any(
        f"changing to adapted/b1/{newest.name}" in text for text in warnings_of(folder / "run")
    )


@pytest.mark.parametrize("how", ["resume", "delete", "adapt = false", "damage"])
def test_a_resumed_run_keeps_the_change_unless_it_is_undone(adapted, tmp_path, bouts, how):
    folder, first = shutil.copytree(adapted[0], tmp_path / "copy"), adapted[1]
    for file in (folder / "run/adapted/b1").iterdir():
        file.unlink() if how == "delete" else file.write_text("x") if how == "damage" else None
    path = write_bird(folder, "own.txt", how if "=" in how else "adapt = true")
    table = play(path, bouts[:1], folder / "run", crash, resume=True)
    assert set(table["detector"]) == {first["detector"][-1 if how == "resume" else 0]}
    assert any("passed over" in text for text in warnings_of(folder / "run")) == (how == "damage")


def test_a_crash_of_the_retraining_costs_nothing_and_it_is_off_by_default(
    tmp_path, detector, drift
):
    plain = play(write_bird(tmp_path, detector), drift[:11], tmp_path / "plain", crash)
    path = write_bird(tmp_path, detector, "adapt = true")
    crashed = play(path, drift[:11], tmp_path / "run", crash)
    assert list(crashed["sample"]) == list(plain["sample"])
    assert len(rows_of(tmp_path / "run/health.csv")) == len(rows_of(tmp_path / "plain/health.csv"))
    said = [
        [text for text in warnings_of(tmp_path / run) if "failed" in text]
        for run in ("plain", "run")
    ]
    assert not said[0] and "the detector stays: its process ended with status" in said[1][0]


@pytest.mark.parametrize(
    ("after", "shift_s", "expected"),
    [
        ([(1, 0, 0), (0, 0, 0)], 0.0005, ""),
        ([(5, 0, 0), (0, 0, 0)], 0, "not clearly better"),
        ([(0, 5, 0), (0, 0, 0)], 0, "not clearly better"),
        ([(0, 0, 0), (2, 0, 0)], 0, "worse on 1"),
        ([(0, 0, 9), (0, 0, 0)], 0, "too many doubtful"),
        ([(0, 0, 0), (0, 0, 0)], -0.0015, "moved the moment"),
    ],
)
def test_a_new_detector_must_be_better_and_on_time(after, shift_s, expected):
    def results(rows):
        return [
            SimpleNamespace(target=k, renditions=range(10), n_misses=a, n_false=b, n_unscored=c)
            for k, (a, b, c) in enumerate(rows)
        ]

    found = objection(results([(6, 0, 0), (0, 0, 0)]), results(after), shift_s)
    assert expected in found and bool(found) == bool(expected)


def test_a_changing_song_is_retrained_sooner_and_repeated_failures_later():
    need = RetrainingNeed()

    def sing(is_found):
        opinion = SimpleNamespace(sung_s=[0.0], is_found=np.array([is_found]), is_false=[])
        need.add(SimpleNamespace(bout=SimpleNamespace(detector="x"), opinions={"c": opinion}))

    def misses_until_due(has_helped):
        count = 0
        while not need.is_due:
            sing(False)
            count += 1
        need.settle(has_helped=has_helped)
        return count

    outcomes = [True, False, False, False, False, True]
    assert [misses_until_due(one) for one in outcomes] == [8, 4, 4, 4, 16, 32]
    for _ in range(50):
        sing(True)
    assert misses_until_due(True) == 8


def test_the_helper_has_low_priority_and_outlives_errors_and_delays():
    helper = Helper(low_priority=True)
    try:
        assert helper.call(60, os.nice, 0) >= 10
        first = helper.call(60, os.getpid)
        with pytest.raises(HelperError, match="ZeroDivisionError"):
            helper.call(60, divmod, 1, 0)
        with pytest.raises(HelperError, match=r"took over 0\.2 s"):
            helper.call(0.2, time.sleep, 60)
        assert helper.call(60, print, "to standard output") is None
        assert helper.call(60, os.getpid) not in (first, os.getpid())
    finally:
        helper.close()
