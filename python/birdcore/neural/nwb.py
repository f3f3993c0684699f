"""A run as a Neurodata Without Borders file. Needs the extra `nwb`."""

from __future__ import annotations

import json
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from birdcore._core import version
from birdcore.errors import InputError, UsageError, warn
from birdcore.io.audio.source import open_audio
from birdcore.io.file_kinds import Kind
from birdcore.io.output import atomic_path, check_output
from birdcore.io.paths import PathLike
from birdcore.neural.nwb_times import SessionClock
from birdcore.neural.saved_run import SavedRun
from birdcore.rig.record.recorder import parse_name
from birdcore.rig.record.saved_log import Columns

_AGE = r"P(?=\d)(\d+Y)?(\d+M)?(\d+W)?(\d+D)?"
_ANY_AGE = "P0D/"  # NWB's way to say "this old or older"
_MEANINGS = {
    "file": "The replayed file; empty in a live run",
    "channel": "The microphone's input, from 0",
    "target": "The moment of the song that was detected, or clock or yoke",
    "sample": "Samples received since the start, or since the beginning of the file",
    "time_s": "The same moment in seconds, with the time lost in dropouts added",
    "score": "The detector's output",
    "bird": "The bird's name",
    "outcome": "delivered, catch or withheld",
    "reason": "Why feedback was not delivered",
    "rule": "The rule that judged the rendition",
    "wall_time": "By the computer's clock",
    "action_sample": "Where the feedback began, or would have in a catch trial",
    "detector": "The fingerprint of the detector",
    "recording": "The saved file that holds the event",
    "recording_s": "The time within that file",
    "start": "1, and one more for each restart",
    "block": "The block in force",
    "bout": "The bout's number",
    "sound": "The file that was played",
    "probe": "Whether feedback was left out",
    "day": "Counted from 1 at the start of the experiment",
}


def export_nwb(
    run: PathLike,
    path: PathLike,
    *,
    audio: bool = False,
    bird: str | None = None,
    species: str | None = None,
    sex: str = "U",
    age: str | None = None,
) -> None:
    """Write a run's events, blocks, sync pulses and settings to a new NWB file.

    Args:
        run: A folder that the rig wrote.
        audio: Add its saved recordings.
        bird: Only this one. NWB has one subject to a file.
        species, sex, age: Such as "Taeniopygia guttata"; "M", "F" or "U" for unknown; and "P120D"
            for 120 days. What is not given is stated as unknown.
    """
    if sex.upper() not in ("M", "F", "U"):
        raise UsageError(f"sex is {sex!r}; give M, F, or U for unknown")
    if age is not None and not re.fullmatch(f"{_AGE}(/({_AGE})?)?", age):
        raise UsageError(f"age is {age!r}; write 120 days as P120D, and a range as P90D/P120D")
    try:
        import pynwb
    except ImportError:
        raise UsageError("NWB needs pynwb: pip install pynwb, or birdcore's extra nwb") from None
    check_output(path, Kind.NWB)
    saved = SavedRun.read(run)
    clock, birds = SessionClock(saved), _birds(saved, bird)
    nwb = pynwb.NWBFile(
        session_description=f"Closed-loop song experiment {saved.folder.resolve().name}",
        identifier=str(uuid.uuid4()),
        session_start_time=clock.start,
        keywords=["songbird", "closed loop"],
        was_generated_by=[["birdcore", version()]],
        # These leave out the warning command, which may hold a password.
        data_collection=json.dumps(
            {name: json.loads(text) for name, text in saved.settings.items()}, indent=1
        ),
        subject=pynwb.file.Subject(
            subject_id=", ".join(birds),
            description="As named in the experiment" + ("" if age else "; the age is not known"),
            species=species,
            sex=sex.upper(),
            age=age or _ANY_AGE,
        ),
    )
    events_s = clock.times_s(saved.events)
    is_chosen = np.isin(saved.events["bird"], birds)
    _add_events(
        nwb, "song_events", "Each target as each rule judged it", saved.events, events_s, is_chosen
    )
    sync_s = clock.times_s(saved.sync)
    _add_events(nwb, "sync_pulses", "The rig's sync pulses", {}, sync_s, np.isfinite(sync_s))
    _add_blocks(nwb, saved, clock, birds)
    with atomic_path(path, Kind.NWB) as temporary, pynwb.NWBHDF5IO(temporary, "w") as file:
        recordings = list(_recordings(saved, clock, events_s, birds)) if audio else []
        if audio and not recordings:
            warn(f"{run} has no saved recordings, so {path} has no audio")
        for recording, start_s in recordings:
            _add_audio(nwb, recording, start_s)
        file.write(nwb)
        for recording, _ in recordings:  # Now that there is room for each, a block at a time.
            _fill_audio(nwb.acquisition[_audio_name(recording)].data.dataset, recording)


def _birds(run: SavedRun, wanted: str | None) -> list[str]:
    starts = sorted({int(name[9:12]) for name in run.settings})
    listed = (run.setting(start, "experiment", "birds") or () for start in starts)
    names = list(
        dict.fromkeys([*(b["name"] for some in listed for b in some), *run.events["bird"]])
    )
    if not names:
        raise InputError(f"{run.folder} is no run of birdcore live, as it names no bird")
    if wanted is not None and wanted not in names:
        raise UsageError(f"bird is {wanted!r}; the run has {', '.join(names)}")
    return names if wanted is None else [wanted]


def _columns(log: Columns, rows: NDArray[np.intp]) -> Iterator[Any]:
    from hdmf.common import VectorData

    for name, values in log.items():
        measure, _, unit = name.rpartition("_")
        meaning = _MEANINGS.get(name) or f"{measure.replace('_', ' ').capitalize()}, in {unit}"
        data = values[rows].tolist() if values.dtype == object else values[rows]
        yield VectorData(name=name, description=meaning, data=data)


def _add_events(
    nwb: Any,
    name: str,
    meaning: str,
    log: Columns,
    times_s: NDArray[np.float64],
    is_chosen: NDArray[np.bool_],
) -> None:
    from pynwb.event import EventsTable, TimestampVectorData

    rows = np.flatnonzero(is_chosen)[np.argsort(times_s[is_chosen], kind="stable")]
    if len(rows):
        about = "Seconds by the sound card's clock, from each start by the computer's"
        times = TimestampVectorData(name="timestamp", description=about, data=times_s[rows])
        columns = [times, *_columns(log, rows)]
        nwb.add_events_table(
            EventsTable(name=name, description=meaning, columns=columns, id=np.arange(len(rows)))
        )


def _add_blocks(nwb: Any, run: SavedRun, clock: SessionClock, birds: list[str]) -> None:
    """Each lasts until the bird's next row or, after a kill, the last row of its start."""
    from hdmf.common import VectorData
    from pynwb.epoch import TimeIntervals

    log, starts_s = run.blocks, clock.times_s(run.blocks)
    stops_s = np.empty(len(starts_s))
    next_s: dict[tuple[str, int], float] = {}
    for row in reversed(range(len(starts_s))):
        key = log["bird"][row], int(log["start"][row])
        stops_s[row], next_s[key] = next_s.get(key, clock.ends_s[key[1]]), starts_s[row]
    is_chosen = (log["block"] != "") & np.isin(log["bird"], birds) & (stops_s > starts_s)
    rows = np.flatnonzero(is_chosen)[np.argsort(starts_s[is_chosen], kind="stable")]
    if len(rows):
        about = {
            "bird": log["bird"],
            "block": log["block"],
            "probe": log["probe"] > 0,
            "day": log["day"].astype(int),
        }
        columns = [
            VectorData(name="start_time", description="In seconds", data=starts_s[rows]),
            VectorData(name="stop_time", description="In seconds", data=stops_s[rows]),
            *_columns(about, rows),
        ]
        nwb.add_time_intervals(
            TimeIntervals(name="blocks", description="Which rules were in force", columns=columns)
        )


def _recordings(
    run: SavedRun, clock: SessionClock, events_s: NDArray[np.float64], birds: list[str]
) -> Iterator[tuple[Path, float]]:
    """Each with its start: by its first event or, with none, by its name."""
    starts_s = dict(
        zip(
            run.events["recording"][::-1], (events_s - run.events["recording_s"])[::-1], strict=True
        )
    )
    for bird in birds:
        for path in sorted((run.folder / "recordings" / bird).glob("*.wav")):
            if (name := path.relative_to(run.folder).as_posix()) in starts_s:
                yield path, float(starts_s[name])
            elif named := parse_name(path):
                yield path, (named[1] - clock.start).total_seconds()
            else:
                warn(f"{path} is left out, as the rig did not save it and its time is unknown")


def _audio_name(path: Path) -> str:
    return f"microphone_{path.stem}"


def _add_audio(nwb: Any, path: Path, start_s: float) -> None:
    from pynwb import H5DataIO, TimeSeries

    with open_audio(path) as source:
        room = H5DataIO(
            shape=(source.n_samples,), dtype=np.float32, compression="gzip", shuffle=True
        )
        rate_hz = float(source.rate_hz)
    about = f"The microphone of {path.parent.name}. It closes up over any dropout"
    series = TimeSeries(
        name=_audio_name(path),
        description=about,
        data=room,
        unit="full scale",
        starting_time=start_s,
        rate=rate_hz,
    )
    nwb.add_acquisition(series)


def _fill_audio(dataset: Any, path: Path) -> None:
    with open_audio(path, quiet=True) as source:
        for start in range(0, len(dataset), 1 << 20):  # A rig may be adding to the file.
            stop = min(start + (1 << 20), len(dataset))
            dataset[start:stop] = source.read(start, stop)
