"""The experiment's form, the pitches behind its threshold, and trying the hardware."""

import hashlib
import json
import secrets
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import tomlkit
from fastapi import APIRouter
from pydantic import Field

from birdcore.devices.serial_ports import list_serial_devices
from birdcore.errors import InputError, UsageError
from birdcore.gui.experiment_text import check_files, form_values, with_values
from birdcore.gui.folder import Folder
from birdcore.gui.jobs import command_line
from birdcore.gui.routes.common import Form, Json, TheFolder, number, writing
from birdcore.io.file_kinds import belongs_to_run
from birdcore.io.output import encode, replace_whole
from birdcore.io.recordings import find_recordings
from birdcore.io.text import read_text
from birdcore.rig.events import NOT_JUDGED
from birdcore.rig.experiment.file import MAX_BYTES, read_experiment
from birdcore.rig.experiment.model import Bird, Noise
from birdcore.rig.live.control import read_status
from birdcore.rig.offline import OfflineRig

router = APIRouter()

_LONGEST_MEASURED_S = 1800.0
_PATIENCE_S = 60.0
# PortAudio lists its devices once in a process, so a card that is plugged in later needs a new one.
_LIST_DEVICES = """
import birdcore, json
found = birdcore.list_devices()
cards, boards = found.sound_cards, found.boards
print(json.dumps({"cards": list(cards), "boards": list(boards), "failures": cards.failures}))
"""


class Draft(Form):
    """The form's values, for the file as it was at `version`. A new file's version is empty."""

    file: str
    version: str
    values: dict[str, Any]


class Measuring(Draft):
    bird: Annotated[int, Field(ge=0)]
    rule: Annotated[int, Field(ge=0)]
    files: Annotated[list[str], Field(min_length=1, max_length=2000)]
    channel: Annotated[int, Field(ge=0)] = 0


class Trial(Draft):
    bird: Annotated[int, Field(ge=0)]
    part: Literal["microphone", "speaker", "board"]


def _text(path: Path) -> str:
    return read_text(path, what="experiment file", max_bytes=MAX_BYTES) if path.exists() else ""


def _version(text: str) -> str:
    return hashlib.sha256(encode(text)).hexdigest()[:16] if text else ""


def _described(folder: Folder, path: Path) -> dict[str, Any]:
    text = _text(path)
    return {
        "file": folder.name(path),
        "version": _version(text),
        "text": text,
        "values": form_values(text, path),
    }


def _edited(folder: Folder, sent: Draft) -> tuple[Path, str]:
    """The file's path, and the text that it would get."""
    path = folder.new(sent.file, ".toml")
    if belongs_to_run(path):
        raise UsageError(f"{sent.file} is the record of a run, and stays as it is")
    if _version(old := _text(path)) != sent.version:
        changed = "was changed in another tab or on the disk" if sent.version else "exists already"
        raise StaleError(
            f"{sent.file} {changed}, so it was left as it is. Your changes are still in the form."
        )
    text = with_values(old, path, sent.values)
    if len(encode(text)) > MAX_BYTES:
        raise UsageError(f"an experiment file has at most {MAX_BYTES >> 10} kB")
    values = form_values(text, path)
    check_files(folder, path, values)
    port, old_port = (_port(one) for one in (values, form_values(old, path)))
    if port not in (None, "auto", old_port, *(one.port for one in list_serial_devices())):
        raise UsageError(
            f"{port!r} is no USB serial port of this computer; choose one that is listed"
        )
    return path, text


def _port(values: dict[str, Any]) -> Any:
    return board.get("port") if isinstance(board := values.get("board"), dict) else None


class StaleError(UsageError):
    """The file is not the one that the form was filled from."""


@router.get("/experiment")
def read(file: str, folder: TheFolder) -> Json:
    if not (path := folder.new(file, ".toml")).is_file():
        raise InputError(f"{file} is not there; it may have been moved")
    return Json(_described(folder, path))


@router.put("/experiment")
def save(sent: Draft, folder: TheFolder) -> Json:
    with writing:
        try:
            path, text = _edited(folder, sent)
        except StaleError as error:
            return Json({"error": str(error)}, 409)
        read_experiment(path, text)
        replace_whole(path.resolve(), encode(text))
        return Json(_described(folder, path))


def _pick(items: Any, index: int) -> Any:
    if index >= len(items):
        raise UsageError("that bird or rule is not in the form")
    return items[index]


@router.post("/pitches")
def pitches(sent: Measuring, folder: TheFolder) -> Any:
    """Of the renditions that one rule would judge, with nothing delivered."""
    path, text = _edited(folder, sent)
    bird = _pick(read_experiment(path, text).birds, sent.bird)
    rule = _pick(bird.rules, sent.rule)
    if not (bird.detector and bird.detector.path and rule.target in bird.detector.targets):
        raise UsageError("choose a detector and one of its targets first")
    window = {
        key: value
        for key in ("window_s", "min_hz", "max_hz")
        if (value := getattr(rule.pitch, key))
    }
    order = {"sequence": rule.sequence} if rule.sequence else {"after": list(rule.after)}
    own = {
        "target": rule.target,
        "pitch": window,
        "max_gap_s": rule.max_gap_s,
        "actions": [],
        **order,
    }
    alone = {"name": "bird", "detector": str(bird.detector.path), "rule": [own]}
    trial, found, heard_s = folder.own(f"pitches-{secrets.token_hex(6)}.toml"), [], 0.0
    try:
        trial.write_bytes(encode(tomlkit.dumps({"bird": [alone]})))
        recordings = find_recordings([folder.recording(file, sent.channel) for file in sent.files])
        for recording in recordings:
            with recording.open(quiet=True) as source:
                rig = OfflineRig(trial, rate_hz=source.rate_hz)
                for block in source.blocks():
                    found += [e for e in rig.process(block)[0] if e.reason not in NOT_JUDGED]
                heard_s += source.duration_s
            if heard_s > _LONGEST_MEASURED_S:
                break
    finally:
        trial.unlink(missing_ok=True)
    return {"pitches_hz": [number(event.pitch_hz) for event in found]}


def _python(*words: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            [sys.executable, "-P", "-X", "utf8", *words],
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_PATIENCE_S,
            check=False,
            stdin=subprocess.DEVNULL,
        )
    except subprocess.TimeoutExpired:
        raise InputError("the device did not answer within a minute") from None


@router.get("/devices")
def devices() -> Any:
    done = _python("-c", _LIST_DEVICES)
    if done.returncode:
        raise InputError(f"the devices could not be listed: {done.stderr[-300:]}")
    return json.loads(done.stdout.splitlines()[-1]) | {"command": command_line(["devices"])}


def _trial_level_db(bird: Bird) -> float:
    """No louder than any noise or recording that its rules play."""
    levels_db = [rule.sound.level_db for rule in bird.rules if isinstance(rule.sound, Noise)]
    levels_db += [sound.level_db for rule in bird.rules for sound in rule.recordings]
    return min([-20, bird.limits.max_level_db, *levels_db])


@router.post("/trial")
def try_hardware(sent: Trial, folder: TheFolder) -> Any:
    """Run a rig for two seconds that only listens, or gives three bursts or TTLs."""
    path, text = _edited(folder, sent)
    bird, values = _pick(read_experiment(path, text).birds, sent.bird), form_values(text, path)
    alone = {"name": bird.name, "channel": bird.channel, "speaker_channel": bird.speaker_channel}
    trial: dict[str, Any] = {"audio": values.get("audio", {}), "bird": [alone]}
    if sent.part == "speaker":
        noise = {"level_db": _trial_level_db(bird)}
        alone["rule"] = [{"every_s": 0.6, "actions": ["noise"], "noise": noise}]
    elif sent.part == "board":
        if (
            not (pins := sorted({rule.pin for rule in bird.rules if rule.pin}))
            or "board" not in values
        ):
            raise UsageError("choose a trigger box, and give a rule the action TTL")
        trial["board"] = values["board"]
        alone["rule"] = [{"every_s": 0.6, "actions": ["ttl"], "pin": pin} for pin in pins]
    (place := folder.own(f"trial-{secrets.token_hex(6)}")).mkdir()
    try:
        (place / "trial.toml").write_bytes(encode(tomlkit.dumps(trial)))
        words = ["live", str(place / "trial.toml"), "-o", str(place / "run"), "--duration", "2s"]
        done, status = _python("-m", "birdcore", *words), read_status(place / "run")
    finally:
        shutil.rmtree(place, ignore_errors=True)
    lines = [
        line.partition(" ")[2].partition(" ")[2] if line[:2] == "20" else line
        for line in done.stderr.splitlines()
    ]
    if done.returncode or not status:
        raise InputError(
            (lines or ["the rig failed"])[-1]
            .removeprefix("error: ")
            .replace(f"{place / 'trial.toml'}, ", "")
        )
    counts = status["birds"][0]["counts"].get("clock", {})
    return {
        "lines": lines,
        "n_delivered": counts.get("delivered", 0),
        "peak_db": status["birds"][0]["loudest_db"],
    }
