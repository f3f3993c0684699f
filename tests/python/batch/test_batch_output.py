import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile

from birdcore import UsageError, progress, read_labels
from birdcore.batch import workers
from birdcore.batch.runner import Batch
from birdcore.batch.writer import write_batch
from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings
from support.batch_jobs import child_environment, clicks_batch, started, wait_until, write_clicks

RUN_ON_TWO_PROCESSES = """
from pathlib import Path
from birdcore.batch import workers, writer
from birdcore.io.recordings import find_recordings
from support.batch_jobs import clicks_batch

workers._MIN_BYTES_FOR_PROCESSES = 0
batch = clicks_batch(control=Path("control"))
writer.write_batch(batch, find_recordings("in"), Path("out.csv"), jobs=2)
"""


@pytest.fixture
def expected(tmp_path, monkeypatch):
    """Six recordings in the folder ``in``, and their table."""
    monkeypatch.chdir(tmp_path)
    Path("control").mkdir()
    return write_clicks(Path("in"), 6)


def run(output="out.csv", level=0.5, jobs=1, **options):
    """Run a batch, and return the recordings that it worked on."""
    Path("control/started").unlink(missing_ok=True)
    batch = clicks_batch(level=level, control=Path("control"))
    write_batch(batch, find_recordings("in"), output and Path(output), jobs=jobs, **options)
    return sorted(name for name, _ in started(Path("control")))


def interrupt_at(name, **options):
    Path(f"control/{name}.interrupted").touch()
    with pytest.raises(KeyboardInterrupt):
        run(**options)
    Path(f"control/{name}.interrupted").unlink()


def without(name, table):
    return "".join(line for line in table.splitlines(keepends=True) if name not in line)


def test_a_file_and_standard_output_get_the_same_table(expected, capfd):
    Path("control/02.fail").touch()
    run(jobs=3)
    run(None, jobs=3)
    printed = capfd.readouterr()
    assert printed.out == Path("out.csv").read_text() == without("02.wav", expected)
    assert printed.err.count("02.wav: told to fail") == 2
    assert sorted(os.listdir()) == ["control", "in", "out.csv"]


def test_resuming_neither_repeats_work_nor_doubles_rows(expected, capsys):
    Path("out.csv").write_text("yesterday")
    interrupt_at("02")
    interrupt_at("04")
    assert Path("out.csv").read_text() == "yesterday"
    assert run() == ["04", "05"]
    assert Path("out.csv").read_text() == expected
    assert "resuming: 4 of 6 recordings already done" in capsys.readouterr().err
    assert not Path("out.csv.partial").exists()


def test_resuming_notices_changed_new_and_removed_recordings(expected):
    interrupt_at("04")
    soundfile.write("in/01.wav", [0.9], 8000)
    soundfile.write("in/00a.wav", [0, 0.9], 8000)
    Path("in/02.wav").unlink()
    assert run() == ["00a", "01", "04", "05"]
    run("fresh.csv")
    assert Path("out.csv").read_text() == Path("fresh.csv").read_text() != expected


def test_other_settings_start_afresh(expected, capsys):
    interrupt_at("04", level=0.95)
    assert len(run()) == 6
    assert Path("out.csv").read_text() == expected
    assert "made with other settings" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["rows", "journal"])
def test_a_power_cut_at_any_byte_still_gives_the_right_table(expected, name):
    for fraction in np.linspace(0, 0.99, 12):
        interrupt_at("05")
        saved = Path("out.csv.partial", name)
        data = saved.read_bytes()
        n_kept = int(fraction * len(data))
        saved.write_bytes(data[:n_kept] + bytes((len(data) - n_kept) * (n_kept % 2)))
        assert len(run()) > 1
        assert Path("out.csv").read_text() == expected


def is_running(process):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(process)], capture_output=True).stdout
    return state.strip()[:1] not in (b"", b"Z")


def test_a_killed_run_leaves_no_workers_and_resumes(expected):
    Path("control/01.wait").touch()
    journal = Path("out.csv.partial/journal")
    with subprocess.Popen(
        [sys.executable, "-c", RUN_ON_TWO_PROCESSES], env=child_environment()
    ) as first:
        try:
            wait_until(lambda: journal.exists() and journal.read_text().count("]\n") == 5)
            wait_until(lambda: len(started(Path("control"))) == 6)
            processes = {process for _, process in started(Path("control"))}
            with pytest.raises(UsageError, match="another run is using"):
                run()
        finally:
            first.kill()
    assert len(processes - {first.pid}) == 2
    wait_until(lambda: not any(map(is_running, processes)))
    assert not Path("out.csv").exists()
    Path("control/01.wait").unlink()
    assert run() == ["01"]  # Even the files after it in the order were kept.
    assert Path("out.csv").read_text() == expected


def test_a_file_that_kills_its_worker_fails_alone(expected, monkeypatch, capsys):
    monkeypatch.setattr(workers, "_MIN_BYTES_FOR_PROCESSES", 0)
    Path("control/05.crash").touch()
    run(jobs=2)
    assert Path("out.csv").read_text() == without("05.wav", expected)
    assert "05.wav: the worker died" in capsys.readouterr().err


def test_spawned_workers_show_progress_within_a_recording(expected, monkeypatch):
    def advance(meter, amount):
        amounts.append(amount / Path("in/05.wav").stat().st_size)
        if 0.25 in amounts:  # The job waits after the first of its four blocks.
            Path("control/05.wait").unlink(missing_ok=True)

    amounts = []
    monkeypatch.setattr("threading.active_count", lambda: 2)  # Spawn, as on macOS and Windows.
    monkeypatch.setattr(workers, "_MIN_BYTES_FOR_PROCESSES", 0)
    monkeypatch.setattr(progress._Meter, "advance", advance)
    Path("control/05.wait").touch()
    run(jobs=2)
    assert 0.25 in amounts and sum(amounts) == pytest.approx(6)


def test_memory_does_not_grow_with_the_number_of_rows(tmp_path):
    def peak_bytes(n_samples):
        soundfile.write(tmp_path / "a.wav", np.full(n_samples, 0.9), 8000)
        tracemalloc.start()
        write_batch(clicks_batch(), find_recordings(tmp_path), tmp_path / "out.csv")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        lines = (tmp_path / "out.csv").read_text().splitlines()
        assert [int(line.split(",")[2]) for line in lines[1:]] == list(range(n_samples))
        return peak

    assert peak_bytes(60_000) < 1.1 * peak_bytes(20_000)


def test_nothing_is_lost_to_a_wrong_output(expected):
    with pytest.raises(UsageError, match="name of a recording"):
        run("in/00.wav")
    Path("in/00.csv").write_text("onset_s,offset_s,label\n")
    with pytest.raises(UsageError, match="holds a recording's labels"):
        run("in/00.csv")
    assert run("in/01.csv") == run("in/01.csv")  # An earlier result may be replaced.
    Path("out.csv.partial").mkdir()
    Path("out.csv.partial/notes.txt").write_text("mine")
    with pytest.raises(UsageError, match="holds other files"):
        run()
    Path("old.csv").write_text("yesterday")
    write_batch(clicks_batch(), find_recordings("gone.wav"), Path("old.csv"))
    assert Path("old.csv").read_text() == "yesterday"
    assert os.listdir("out.csv.partial") == ["notes.txt"]


@pytest.mark.parametrize(("format", "ending"), [("audacity", "txt"), ("raven", "selections.txt")])
def test_a_folder_gets_one_label_file_for_each_recording(expected, format, ending):
    write_clicks(Path("in/day2"), 1)
    interrupt_at("03", output="labels", format=format)
    assert run("labels", format=format) == ["00", "03", "04", "05"]
    assert len(list(Path("labels").rglob("*"))) == 8
    assert read_labels(f"labels/02.clicks.{ending}").onset_s.tolist() == [12 / 8000, 2502 / 8000]
    assert read_labels(f"labels/day2/00.clicks.{ending}").label == ("click", "click")


def test_one_raven_table_spans_many_recordings(expected):
    run("all.txt", format="raven")
    last = Path("all.txt").read_text().splitlines()[-1].split("\t")
    assert (last[0], float(last[3])) == ("12", 5 * 0.5 + 2505 / 8000)
    labels = LabelFinder("all.txt").find(find_recordings("in")[5])
    assert labels.onset_s.tolist() == [15 / 8000, 2505 / 8000]


def test_a_job_can_give_a_band_and_a_warning(expected):
    with pytest.warns(UserWarning, match="00.wav: narrow"):
        batch = Batch("bands", band_job, dict.fromkeys(("time_s", "low_hz", "high_hz"), ".1f"))
        write_batch(batch, find_recordings("in/00.wav"), Path("out.txt"), format="raven")
    assert "\t0.100000\t500.0\t900.0\tband\t" in Path("out.txt").read_text()


def band_job(source):
    source.note = f"{source.name}: narrow"
    yield 0.1, 500, 900


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_odd_names_stay_text_in_valid_utf8(expected):
    names = ["=1+1.wav", 'a, "b".wav', os.fsdecode(b"caf\xe9.wav")]
    for index, name in enumerate(names):
        Path(f"in/0{index}.wav").rename(name)
    write_batch(clicks_batch(), find_recordings(names), Path("out.csv"))
    cells = [line.split(",0,")[0] for line in Path("out.csv").read_text().splitlines()[1::2]]
    assert cells == ["'=1+1.wav", '"a, ""b"".wav"', "caf\\xe9.wav"]


def test_one_audacity_track_cannot_span_many_recordings(expected):
    with pytest.raises(UsageError, match="-o labels"):
        run("all.txt", format="audacity")
