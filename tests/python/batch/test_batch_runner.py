import threading
import time
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np
import pytest

from birdcore import BirdcoreWarning, InputError, UsageError, progress
from birdcore.batch.runner import Batch, run_batch
from support.audio_files import unfinish
from support.batch_jobs import clicks_batch, write_clicks


def as_csv(table, tmp_path):
    table.write(tmp_path / "table.csv")
    return (tmp_path / "table.csv").read_text()


@pytest.mark.parametrize("jobs", [1, 3, None])
def test_the_table_is_the_same_for_any_number_of_workers(tmp_path, jobs):
    expected = write_clicks(tmp_path / "in", 40)
    table = run_batch(clicks_batch(), tmp_path / "in", jobs=jobs)
    assert as_csv(table, tmp_path) == expected
    assert (table["sample"].dtype, table.failures) == (np.int64, ())


def test_order_does_not_depend_on_who_finishes_first():
    last_is_done = threading.Event()

    def job(source):
        if source.n_samples == 1:
            assert last_is_done.wait(60)
        yield (source.n_samples,)
        if source.n_samples == 3:
            last_is_done.set()

    with ThreadPoolExecutor(2) as pool:
        recordings = [(np.zeros(n_samples), 8000) for n_samples in (1, 2, 3)]
        table = run_batch(Batch("lengths", job, {"n": "d"}), recordings, executor=pool)
        assert pool.submit(abs, -1).result() == 1  # The caller's executor stays open.
    assert table["n"].tolist() == [1, 2, 3]


def test_rows_and_chunks_mix_and_a_reused_buffer_is_copied():
    def job(source):
        yield 1.0, "row"
        buffer = np.zeros(1)
        for buffer[0] in (2, 3):
            yield {"x": buffer, "kind": ["chunk"]}

    table = run_batch(Batch("mixed", job, {"x": ".1f", "kind": "s"}), (np.zeros(1), 8000))
    assert (table["x"].tolist(), table["kind"].tolist()) == ([1, 2, 3], ["row", "chunk", "chunk"])


def test_each_channel_and_a_table_without_rows():
    audio = np.zeros((100, 3))
    audio[[7, 9], [2, 0]] = 1
    table = run_batch(clicks_batch(), (audio, 8000), channel="all")
    assert (table["channel"].tolist(), table["sample"].tolist()) == ([0, 2], [9, 7])
    silent = run_batch(clicks_batch(), (audio, 8000), channel=1)
    assert (len(silent), silent.columns) == (0, ("file", "channel", "sample", "time_s"))


def test_broken_files_are_named_and_give_no_rows(tmp_path):
    expected = write_clicks(tmp_path / "in", 5)
    (tmp_path / "in/01.wav").write_bytes(b"")
    (tmp_path / "02.fail").touch()  # After it has yielded a row.
    unfinish(tmp_path / "in/03.wav")
    with pytest.warns(BirdcoreWarning) as caught:
        table = run_batch(clicks_batch(control=tmp_path), tmp_path / "in")
    kept = [line for line in expected.splitlines() if "01.wav" not in line and "02.wav" not in line]
    assert as_csv(table, tmp_path).splitlines() == kept
    empty, failed, recovered = (str(warning.message) for warning in caught)
    assert table.failures == (empty, failed)
    assert "01.wav: the file is empty" in empty and "02.wav: told to fail" in failed
    assert "03.wav: the WAV header was never finished" in recovered


def test_it_is_an_error_when_nothing_could_be_read(tmp_path):
    with pytest.raises(InputError, match=r"gone\.wav: no such file"):
        run_batch(clicks_batch(), tmp_path / "gone.wav")


def test_an_interruption_stops_the_other_threads(tmp_path):
    begun, finished, another_has_begun = [], [], threading.Event()
    deadline_s = time.monotonic() + 60

    def job(source):
        begun.append(source.name)
        if source.name.endswith("00.wav"):
            another_has_begun.wait(60)
            raise KeyboardInterrupt
        another_has_begun.set()
        while time.monotonic() < deadline_s:  # A recording that outlasts the test.
            list(source.blocks(1000))
        finished.append(source.name)
        yield (0,)

    write_clicks(tmp_path, 60)
    with pytest.raises(KeyboardInterrupt):
        run_batch(Batch("endless", job, {"n": "d"}), tmp_path, jobs=2)
    assert 1 < len(begun) < 60 and not finished
    assert not [t for t in threading.enumerate() if t.name.startswith("birdcore-batch")]


def test_an_executor_that_is_broken_for_good_is_not_blamed_on_the_recordings():
    class Broken:
        def submit(self, function):
            raise BrokenProcessPool("the pool is not usable")

    with pytest.raises(InputError, match="workers could not go on: the pool is not usable"):
        run_batch(clicks_batch(), (np.zeros(10), 8000), executor=Broken())


@pytest.mark.parametrize("options", [{"jobs": 0}, {"executor": "tcp://host"}, {"channel": "left"}])
def test_wrong_options(options):
    with pytest.raises(UsageError, match=next(iter(options))):
        run_batch(clicks_batch(), (np.zeros(10), 8000), **options)


@pytest.mark.parametrize("on_terminal", [False, True])
def test_progress_moves_within_one_long_recording(capsys, monkeypatch, on_terminal):
    for name in ("_FIRST_LINE_S", "_LINE_INTERVAL_S", "_BAR_DELAY_S", "_BAR_INTERVAL_S"):
        monkeypatch.setattr(progress, name, 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: on_terminal)
    monkeypatch.setenv("TERM", "xterm")
    run_batch(clicks_batch(), (np.zeros(4000), 8000), progress=True)
    shown = capsys.readouterr()
    assert shown.out == ""
    assert all(text in shown.err for text in ("clicks, 1 recording", "25%", "75%", "100%"))
    assert ("\x1b[" in shown.err) == on_terminal
