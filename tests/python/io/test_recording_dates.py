"""The dates that Sound Analysis Pro and EvTAF put in names and files."""

from datetime import datetime
from pathlib import Path

import pytest

from birdcore import replay
from birdcore.io.audio.source import write_wav
from birdcore.io.recording_dates import stated_start
from support.health import warnings_of
from support.whistles import RATE_HZ, whistles, write_experiment


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Y8_44813.29519485_9_9_8_11_59.flac", "2022-09-09 08:11:59.485"),
        ("a_b_43362,23322048_9_19_6_28_42.wav", "2018-09-19 06:28:42.048"),
        ("old_39000.123_10_10_14_5_6.wav", "2006-10-10 14:05:06"),
        ("Yellow119_December_20_2013_29664384.wav", "2013-12-20 08:14:24.384"),
        ("gy6or6_baseline_240312_0811.1165.cbin", "2012-03-24 08:11"),
        ("bk57_010212_081159.-3.cbin", "2012-02-01 08:11:59"),
        ("bird_999999_0811.1165.cbin", None),
        ("bird_44813.1_13_9_8_11_59.wav", None),
        ("take_abc_20_2013_1.wav", None),
        ("bout001.wav", None),
    ],
)
def test_names(name, expected):
    assert stated_start(Path(name)) == (expected and datetime.fromisoformat(expected).astimezone())


def test_a_rec_file_has_the_seconds(tmp_path):
    (tmp_path / "306_270814_0750.3443.rec").write_text(
        "File created: Wed, Aug 27, 2014, 07:50:18\n"
    )
    found = stated_start(tmp_path / "306_270814_0750.3443.cbin")
    assert found == datetime(2014, 8, 27, 7, 50, 18).astimezone()


def test_a_replay_goes_by_those_dates_and_says_when_they_run_backwards(tmp_path):
    for name in ("b_010412_2100.2.wav", "b_300312_0900.1.wav"):
        write_wav(tmp_path / name, whistles("a"), RATE_HZ)
    path = write_experiment(tmp_path, top='[limits]\nhours = ["08:00-20:00"]')
    table = replay(path, sorted(tmp_path.glob("*.wav")), output=tmp_path / "run")
    assert [time[:19] for time in table["wall_time"]] == [
        "2012-04-01T21:00:00",
        "2012-03-30T09:00:00",
    ]
    assert list(table["reason"]) == ["hours", ""]
    assert "is older than the recording before it" in warnings_of(tmp_path / "run")[0]
