"""The times of a recorder's rising edges: from audio, from text, or from Open Ephys."""

from __future__ import annotations

import contextlib
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from birdcore.errors import InputError, warn
from birdcore.io.audio.source import AudioSource
from birdcore.io.numbers import parse_number
from birdcore.io.tables.rows import shorten
from birdcore.io.text import read_text
from birdcore.neural.clock_map import Seconds
from birdcore.rig.latency.edges import find_edges

STATE_FILES = ("states.npy", "channel_states.npy")  # The second is that of Open Ephys before 0.6.
_BLOCK_S = 60.0
_CLEAR_S = 0.25  # after the start of a pulse, which is then over, with the next yet to come


def edges_in_audio(source: AudioSource) -> Seconds:
    """Each block begins between two pulses, since its first pulse decides which sign counts."""
    found, start_s = [np.empty(0)], 0.0
    while start_s < source.duration_s:
        first = round(start_s * source.rate_hz)
        block = source.read(first, first + round(_BLOCK_S * source.rate_hz))
        edges_s = first / source.rate_hz + find_edges(block, source.rate_hz)
        if start_s == 0 and len(edges_s) and edges_s[0] < _CLEAR_S / 2:  # perhaps a pulse's end
            start_s = _CLEAR_S
            continue
        found.append(edges_s)
        is_going_on = len(edges_s) and edges_s[-1] > start_s + _BLOCK_S - 2
        start_s = edges_s[-1] + _CLEAR_S if is_going_on else start_s + _BLOCK_S
    return np.concatenate(found)


def edges_in_text(path: Path) -> Seconds:
    """Seconds, one to a line, as SpikeGLX's CatGT writes them. A heading may come first."""
    times_s: list[float] = []
    has_heading = False
    for number, line in enumerate(read_text(path, what="list of edge times").splitlines(), start=1):
        if not (cell := line.partition("#")[0].strip().strip(",;").strip('"')):
            continue
        time_s = parse_number(cell, "," if re.fullmatch(r"[-+]?\d+,\d+", cell) else ".")
        if time_s is not None and np.isfinite(time_s):
            times_s.append(time_s)
        elif times_s or has_heading:
            raise InputError(
                f"{path}, line {number}: {shorten(cell)} is not a time; give the rising edges in "
                "seconds, one to a line"
            )
        else:
            has_heading = True
    return np.array(times_s)


def edges_of_open_ephys(folder: Path) -> dict[int, Seconds]:
    """Those of each line, counted from 1, in a TTL folder of the binary format."""
    states = _load(next(folder / name for name in STATE_FILES if (folder / name).is_file()))
    times = _load(folder / "timestamps.npy")
    if times.dtype.kind != "f":
        times = times / _sample_rate_hz(folder)
    elif len(times) and times.max() < 0:  # A stream that was not synchronised has -1 throughout.
        warn(f"{folder} has no timestamps, so times are its sample numbers over its rate")
        times = _load(folder / "sample_numbers.npy") / _sample_rate_hz(folder)
    if len(times) != len(states):
        raise InputError(f"{folder} has {len(states)} states and {len(times)} times; is it whole?")
    return {
        int(line): times[states == line].astype(np.float64)
        for line in np.unique(states[states > 0])
    }


def _load(path: Path) -> NDArray[Any]:
    try:
        values = np.load(path, mmap_mode="r", allow_pickle=False)
        if values.dtype.kind in "iuf":
            return np.array(values).ravel()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except (ValueError, EOFError, AttributeError):
        pass
    raise InputError(f"{path} is no array of numbers, or is cut short; copy it again")


def _sample_rate_hz(folder: Path) -> float:
    for parent in folder.resolve().parents[:3]:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            for stream in json.loads((parent / "structure.oebin").read_bytes())["events"]:
                if (parent / "events" / stream["folder_name"]).resolve() == folder.resolve():
                    return float(stream["sample_rate"])
    raise InputError(
        f"{folder} has only sample numbers, and no structure.oebin above it gives their rate; keep "
        "the folder within its recording"
    )
