"""The core's reader of long logs, against Python's csv module."""

import csv
import io
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from birdcore import InputError
from birdcore._core.columns import NO_TIME, NUMBER, TEXT, UTC_TIME
from birdcore.io.tables import long_table
from birdcore.io.tables.layout import read_layout

KINDS = {"name": TEXT, "level_db": NUMBER, "when": UTC_TIME}
EPOCH = datetime.fromtimestamp(0, UTC)


def read(path):
    layout = read_layout(path, list(KINDS), (), "a log")
    pieces = list(long_table.read_pieces(path, layout, KINDS))
    names = [piece["name"].values[code] for piece in pieces for code in piece["name"].codes]
    return names, *(np.concatenate([p[name] for p in pieces]) for name in ("level_db", "when"))


@pytest.mark.parametrize("seed", range(40))
def test_any_dialect_gives_the_values_that_were_written(tmp_path, monkeypatch, seed):
    rng, n_rows = np.random.default_rng(seed), 200
    monkeypatch.setattr(long_table, "_PIECE_BYTES", int(rng.integers(100, 3000)))
    separator, line_end = rng.choice([",", ";", "\t"]), rng.choice(["\n", "\r\n", "\r"])
    mark = "." if separator == "," else rng.choice([".", ","])
    letters = [*'ab ,;\t"é鳥', "\n"]
    names = ["x" + "".join(rng.choice(letters, rng.integers(6))) + "x" for _ in range(n_rows)]
    levels = np.round(rng.normal(0, 1, n_rows) * 10.0 ** rng.integers(-6, 18, n_rows), 7)
    levels[rng.random(n_rows) < 0.1] = np.nan
    times_us = np.where(rng.random(n_rows) < 0.1, NO_TIME, rng.integers(0, 4 * 10**15, n_rows))
    names[:3], levels[:3] = "xyz", 0.25  # A header is looked for among the first lines.

    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]).item()
    writer = csv.writer(text, delimiter=separator, lineterminator="\r\n", quoting=quoting)
    writer.writerow(["note", *KINDS])
    for name, level, time_us in zip(names, levels.tolist(), times_us.tolist(), strict=True):
        zone = timezone(timedelta(minutes=30 * int(rng.integers(-20, 20))))
        when = time_us != NO_TIME and (EPOCH + timedelta(microseconds=time_us)).astimezone(zone)
        number = rng.choice(["", "NA"]) if np.isnan(level) else repr(level).replace(".", mark)
        writer.writerow(["", name, number, when.isoformat() if when else ""])
    saved = text.getvalue().replace("\r\n", line_end)
    saved = saved.removesuffix(line_end) if rng.random() < 0.5 else saved
    (tmp_path / "t.csv").write_bytes(saved.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))

    found = read(tmp_path / "t.csv")
    assert found[0] == names
    np.testing.assert_array_equal(found[1], levels)
    np.testing.assert_array_equal(found[2], times_us)


def test_a_bad_cell_is_named_with_its_line(tmp_path):
    (tmp_path / "t.csv").write_text('name,level_db,when\n"two\nlines",1.5,\n\nb,loud,\n')
    with pytest.raises(InputError, match="line 5: level_db is 'loud'"):
        read(tmp_path / "t.csv")
