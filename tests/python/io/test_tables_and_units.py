import csv
import os
import random
import threading

import numpy as np
import pytest

from birdcore import InputError, Table, UsageError
from birdcore.io.file_kinds import Kind
from birdcore.io.output import atomic_path, check_output, write_text
from birdcore.io.tables.reader import find_sheet
from birdcore.io.tables.table import csv_line, guard, write_table
from birdcore.io.text import read_text
from birdcore.io.units import parse_time


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t1", "-1+1", "＝1"])
def test_formulas_are_guarded(text):
    assert guard(text) == "'" + text


@pytest.mark.parametrize("text", ["c+30ms", "/data/a-b.wav", "../a.wav", "-1.5e-3", "-", "'o", ""])
def test_ordinary_text_is_left_alone(text):
    assert csv_line([text, 1]) == f"{text},1\n"


def test_any_text_comes_back_and_never_begins_a_formula(tmp_path):
    rng, path = random.Random(0), tmp_path / "table.csv"
    texts = [
        "".join(rng.choices("=+-@'\",;#\n a1é", k=rng.randrange(6))).strip() for _ in range(3000)
    ]
    write_table(path, {"text": texts, "row": np.arange(len(texts))})
    assert (
        find_sheet(read_text(path), path, columns={"text": ()}, required=["text"]).texts("text")
        == texts
    )
    with path.open(newline="", encoding="utf-8") as file:
        cells = [row[0] for row in csv.reader(file)]
    assert not [cell for cell in cells if cell.startswith(("=", "@", "+a", "-a", "+=", "-="))]


def test_numbers_blanks_and_a_title(tmp_path):
    path = tmp_path / "table.csv"
    columns = {"time_s": np.array([0.5, -1]), "f0_hz": np.array([np.nan, 440]), "x": [None, "nan"]}
    write_table(path, columns, formats={"time_s": ".3f", "f0_hz": ".1f"})
    assert path.read_text() == "time_s,f0_hz,x\n0.500,,\n-1.000,440.0,nan\n"
    path.write_text('"# v = 1; 2";;\n\nTime (ms);F0_HZ;x\n500;\n\n-1000,0;440\n')
    sheet = find_sheet(
        read_text(path), path, columns={"time_s": (), "f0_hz": (), "gain": ()}, required=["time_s"]
    )
    assert (sheet.lines, sheet.has("gain")) == ([4, 6], False)
    assert sheet.seconds("time_s").tolist() == [0.5, -1]
    assert sheet.numbers("f0_hz", blank=0).tolist() == [0, 440]


def test_table():
    table = Table({"file": ["a", "b"], "sample": [1, 2]})
    assert (len(table), table.columns, table["sample"].sum()) == (2, ("file", "sample"), 3)
    assert list(table) == table.to_pandas().to_dict("records")
    assert next(table.rows()) == {"file": "a", "sample": 1}
    with pytest.raises(KeyError, match="the table has file, sample"):
        table["time"]


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("old")
    with (
        pytest.raises(InputError, match=r"table\.csv: No space"),
        atomic_path(path, Kind.TABLE) as temporary,
    ):
        temporary.write_text("half")
        raise OSError(28, "No space left on device")
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["table.csv"])


def test_links_and_pipes_are_written_through_not_replaced(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    write_text(tmp_path / "link", "new", Kind.NOTE)
    assert (tmp_path / "real").read_text() == "new"
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=write_text, args=(tmp_path / "pipe", "piped", Kind.NOTE))
    writer.start()
    assert (tmp_path / "pipe").read_text() == "piped"
    writer.join()


def test_an_impossible_output_is_refused(tmp_path):
    with pytest.raises(UsageError, match="is a folder"):
        check_output(tmp_path, Kind.TABLE)
    with pytest.raises(UsageError, match="there is no folder"):
        check_output(tmp_path / "missing" / "table.csv", Kind.TABLE)
    (tmp_path / "song.wav").touch()
    (tmp_path / "link.wav").symlink_to(tmp_path / "song.wav")
    with pytest.raises(UsageError, match="also an input"):
        check_output(
            tmp_path / "link.wav", Kind.TABLE, [None, tmp_path / "gone.wav", tmp_path / "song.wav"]
        )


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("30ms", 0.03),
        ("1.2s", 1.2),
        (" -5 MS", -0.005),
        ("0,5s", 0.5),
        ("250µs", 25e-5),
        ("2h", 7200),
    ],
)
def test_times_with_units(text, seconds):
    assert parse_time(text) == seconds


@pytest.mark.parametrize(
    ("text", "message"),
    [("150", "150ms or 150s"), ("5m", "not a time"), ("nans", "not a time"), ("", "not a time"),
     ("1e999s", "too large"), ("1,500ms", "1.500ms or 1500ms")],
)  # fmt: skip
def test_wrong_times(text, message):
    with pytest.raises(UsageError, match=message):
        parse_time(text)
