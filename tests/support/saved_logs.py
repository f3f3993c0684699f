"""What spreadsheets and scripts do to an events.csv."""

import csv
import io

import pandas as pd


def rows_of(path):
    """The rows of a log in any dialect, by Python's own reader."""
    data = path.read_bytes()
    text = data.decode("utf-16" if data.startswith(b"\xff\xfe") else "utf-8-sig")
    separator = max(",;\t", key=text.splitlines()[0].count)
    return list(csv.DictReader(io.StringIO(text, newline=""), delimiter=separator))


def _through_pandas(change=lambda frame: frame, **options):
    def save(data):
        frame = change(pd.read_csv(io.BytesIO(data)))
        return frame.to_csv(**{"index": False} | options).encode()

    return save


# Each turns the bytes that the rig wrote into those that were saved.
SAVES = {
    "CR": lambda data: data.replace(b"\n", b"\r"),
    "Excel": lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n"),
    "UTF-16": lambda data: data.decode().replace(",", "\t").encode("utf-16"),
    "no last line end": lambda data: data.rstrip(b"\n"),
    "semicolons": _through_pandas(sep=";", decimal=","),
    "row numbers": _through_pandas(index=True),
    "sorted": _through_pandas(lambda frame: frame.sort_values("pitch_hz")),
    "notes": _through_pandas(lambda frame: frame.assign(notes='a "hoarse", low one')),
    "rule 1 as 1.0": _through_pandas(lambda frame: frame.assign(rule=1.0)),
    "columns reversed": _through_pandas(lambda frame: frame.iloc[:, ::-1]),
    "column deleted": _through_pandas(lambda frame: frame.drop(columns="score")),
}
