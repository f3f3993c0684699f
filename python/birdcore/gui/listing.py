"""What the folder holds, from its names alone, so that a large one lists at once."""

import os
import re
from pathlib import Path
from typing import Any

from birdcore.gui.folder import Folder
from birdcore.io.file_kinds import AUDIO_SUFFIXES, Kind, kind_by_start
from birdcore.io.labels.file_names import ENDINGS
from birdcore.io.recording_dates import start_by_name
from birdcore.rig.live.control import read_status
from birdcore.rig.record.recorder import parse_name

_LABEL_ENDING = re.compile(
    "|".join(f"{re.escape(end)}$" for end in (*ENDINGS, ".wav.not.mat", ".cbin.not.mat"))
)


def list_folder(folder: Folder) -> dict[str, Any]:
    """Each folder's recordings as [name, time if the name gives one, is labelled]; and the rest."""
    found: dict[str, Any] = {
        "folders": {},
        "detectors": [],
        "experiments": [],
        "runs": [],
        "left_out": [],
    }
    waiting, seen = [str(folder.path)] * folder.path.is_dir(), set()
    while waiting:
        if (real := os.path.realpath(path := waiting.pop())) in seen:
            continue
        seen.add(real)
        files, folders = _entries(folder, path, found["left_out"])
        if "run.json" in files:
            status = (
                read_status(Path(path)) if folder.holds(Path(path, "state/status.json")) else None
            )
            found["runs"].append(
                {"name": folder.name(path), "is_running": bool(status and status["is_running"])}
            )
            files, folders = [], [name for name in folders if name == "recordings"]
        waiting += (os.path.join(path, name) for name in reversed(folders))
        _sort_files(folder, Path(path), files, found)
    return found


def _entries(folder: Folder, path: str, left_out: list[str]) -> tuple[list[str], list[str]]:
    files: list[str] = []
    folders: list[str] = []
    try:
        with os.scandir(path) as entries:
            for entry in (one for one in entries if not one.name.startswith((".", "__MACOSX"))):
                if entry.is_symlink() and not folder.holds(entry.path):
                    left_out.append(f"{folder.name(entry.path)} is a link to outside this folder")
                elif not entry.name.isprintable() and entry.name != os.fsencode(entry.name).decode(
                    errors="replace"
                ):
                    left_out.append(
                        f"{folder.name(entry.path)!a} has a name that is not valid text"
                    )
                else:
                    (folders if entry.is_dir() else files).append(entry.name)
    except OSError as error:
        left_out.append(f"{folder.name(path)} cannot be read: {error.strerror}")
    return sorted(files), sorted(folders)


def _sort_files(folder: Folder, path: Path, files: list[str], found: dict[str, Any]) -> None:
    lowered = [name.lower() for name in files]
    labelled = {name[: end.start()] for name in lowered if (end := _LABEL_ENDING.search(name))}
    recordings, stems = [], set()
    for name, low in zip(files, lowered, strict=True):
        if low.endswith(AUDIO_SUFFIXES):
            stems.add(stem := low.rpartition(".")[0])
            recordings.append(
                [name, _time(name.rpartition(".")[0]), stem in labelled or low in labelled]
            )
    if recordings:
        found["folders"][folder.name(path)] = recordings
    for name, low in zip(files, lowered, strict=True):
        if low.endswith(".toml"):
            found["experiments"].append(folder.name(path / name))
        elif low.endswith(".txt") and low[:-4] not in stems and _is_detector(path / name):
            found["detectors"].append(folder.name(path / name))


def _time(stem: str) -> str:
    saved = parse_name(Path(f"{stem}.wav")) if "T" in stem else None
    time = saved[1] if saved else start_by_name(stem)
    return time.isoformat(" ")[:19] if time else ""


def _is_detector(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            head = file.read(2048)
    except OSError:
        return False
    return kind_by_start(head) is Kind.DETECTOR or b"samplingRate" in head
