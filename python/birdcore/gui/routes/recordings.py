"""One recording: its picture, sound, pitch and triggers."""

import contextlib
import functools
import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query
from fastapi.responses import Response
from numpy.lib.stride_tricks import sliding_window_view

from birdcore._core.columns import NUMBER, TEXT
from birdcore.detect.detector import Detector
from birdcore.errors import UsageError
from birdcore.gui.routes.common import Channel, Json, Seconds, TheFolder, number
from birdcore.io import spectrogram_levels
from birdcore.io.audio.source import Audio, AudioSource
from birdcore.pitch.track import track_pitch
from birdcore.report.page import playable_wav
from birdcore.rig.events import COLUMNS
from birdcore.rig.record.saved_log import read_log

router = APIRouter()

_LONGEST_READ_S = 40.0  # A longer view is drawn from a sample of its windows.
_MOST_SAMPLED_COLUMNS = 300
_MOST_WINDOWS_IN_COLUMN = 3
_LONGEST_PLAYED_S, _LONGEST_TRACKED_S = 120.0, 15.0
_WARM_UP_S = 1.0


def _read(source: AudioSource, start: int, n_samples: int) -> Audio:
    """With silence beyond its ends."""
    audio, part = np.zeros(n_samples, np.float32), source.read(start, start + n_samples)
    audio[max(-start, 0) :][: len(part)] = part
    return audio


def _excerpt(source: AudioSource, from_s: float, to_s: float, longest_s: float) -> Audio:
    if not 0 < to_s - from_s <= longest_s:
        raise UsageError(f"choose a stretch of up to {longest_s:g} s")
    return source.read(round(from_s * source.rate_hz), round(to_s * source.rate_hz))


@router.get("/recording")
def about(file: str, folder: TheFolder) -> Any:
    with folder.recording(file).open(quiet=True) as source:
        return {
            "duration_s": source.duration_s,
            "rate_hz": source.rate_hz,
            "top_hz": spectrogram_levels.top_hz(source.rate_hz),
            "n_channels": source.n_channels,
            "note": source.note and folder.shorten(source.note),
        }


@router.get("/spectrogram")
def spectrogram(
    file: str,
    from_s: Seconds,
    to_s: Seconds,
    n_columns: Annotated[int, Query(ge=1, le=4096)],
    folder: TheFolder,
    channel: Channel = 0,
) -> Response:
    """A byte for each column and frequency. A long view has fewer columns than were asked for."""
    if to_s <= from_s:
        raise UsageError("to_s must be after from_s")
    with folder.recording(file, channel).open(quiet=True) as source:
        rate_hz, n_window = source.rate_hz, spectrogram_levels.window_samples(source.rate_hz)
        is_long = to_s - from_s > _LONGEST_READ_S
        n_columns = min(n_columns, _MOST_SAMPLED_COLUMNS) if is_long else n_columns
        n_each = int(
            np.clip(
                (to_s - from_s) * rate_hz / n_columns / n_window * 2, 1, _MOST_WINDOWS_IN_COLUMN
            )
        )
        centres = from_s + (to_s - from_s) * (np.arange(n_columns * n_each) + 0.5) / (
            n_columns * n_each
        )
        starts = np.round(centres * rate_hz).astype(int) - n_window // 2
        if is_long:
            frames = np.array(
                [_read(source, start, n_each * n_window) for start in starts[::n_each].tolist()]
            )
        else:
            audio = _read(source, int(starts[0]), int(starts[-1] - starts[0]) + n_window)
            frames = sliding_window_view(audio, n_window)[starts - starts[0]]
    levels = spectrogram_levels.levels(frames.reshape(n_columns, n_each, n_window), rate_hz)
    return Response(levels.max(axis=1).tobytes(), media_type="application/octet-stream")


@router.get("/sound")
def sound(
    file: str, from_s: Seconds, to_s: Seconds, folder: TheFolder, channel: Channel = 0
) -> Response:
    with folder.recording(file, channel).open(quiet=True) as source:
        audio = _excerpt(source, from_s, to_s, _LONGEST_PLAYED_S)
        return Response(playable_wav(audio, source.rate_hz), media_type="audio/wav")


@router.get("/pitch")
def pitch(
    file: str, from_s: Seconds, to_s: Seconds, folder: TheFolder, channel: Channel = 0
) -> Json:
    with folder.recording(file, channel).open(quiet=True) as source:
        track = track_pitch(_excerpt(source, from_s, to_s, _LONGEST_TRACKED_S), source.rate_hz)
    voiced = np.isfinite(track.f0_hz)
    return Json(np.column_stack([from_s + track.time_s, track.f0_hz])[voiced].round(4).tolist())


@router.get("/triggers")
def triggers(
    file: str,
    detector: str,
    from_s: Seconds,
    to_s: Seconds,
    folder: TheFolder,
    channel: Channel = 0,
) -> Any:
    """Where a detector would fire."""
    from_s = max(0.0, from_s - _WARM_UP_S)
    with folder.recording(file, channel).open(quiet=True) as source:
        audio, rate_hz = _excerpt(source, from_s, to_s, _LONGEST_PLAYED_S), source.rate_hz
    events = Detector.load(folder.find(detector), rate_hz=rate_hz).process(audio)
    return [{"time_s": from_s + one.sample / rate_hz, "target": one.target} for one in events]


@router.get("/feedback")
def feedback(file: str, folder: TheFolder) -> Any:
    """What the rig did, if a rig saved this recording."""
    path = folder.find(file)
    if len(Path(file).parts) < 3 or not ((run := path.parents[2]) / "run.json").is_file():
        return []
    folder.check_run(run)
    kinds = {**dict.fromkeys(("recording", "bird", "target", "rule", "outcome", "reason"), TEXT)}
    kinds |= dict.fromkeys(("recording_s", "pitch_hz", "start"), NUMBER)
    name, rows = path.relative_to(run).as_posix(), []
    for piece, _ in read_log(run / "events.csv", COLUMNS, kinds, ("recording", "recording_s")):
        piece = piece.where(piece["recording"].is_in(name) & np.isfinite(piece["recording_s"]))
        for n in range(len(piece)):
            rows.append(
                {
                    k: v.values[v.codes[n]] if kinds[k] == TEXT else number(v[n], 5)
                    for k, v in piece.columns.items()
                }
            )
    sound_s = functools.cache(functools.partial(_noise_s, run))
    return [
        row
        | {
            "time_s": row["recording_s"],
            "sound_s": sound_s(int(row["start"] or 1), row["bird"], row["rule"]),
        }
        for row in rows
    ]


def _noise_s(run: Path, start: int, bird: str, rule: str) -> float:
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, StopIteration):
        birds = json.loads((run / f"settings-{start:03}.json").read_bytes())["experiment"]["birds"]
        rules = (r for b in birds if b["name"] == bird for r in b["rules"] if r["name"] == rule)
        return float(next(rules)["sound"]["duration_s"])
    return 0.0
