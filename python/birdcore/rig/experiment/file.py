"""Reading an experiment file. Whatever is wrong is reported with its place, before any audio."""

from __future__ import annotations

import os
import re
import shutil
import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import Any

from birdcore.errors import BirdcoreError
from birdcore.io.text import read_text
from birdcore.rig.experiment.blocks import read_blocks, read_hours
from birdcore.rig.experiment.connections import connect
from birdcore.rig.experiment.model import (
    MAX_CHANNEL,
    NEVER_FAINT,
    ONSET,
    PINS,
    RECORD_MODES,
    Bird,
    DetectorCopy,
    Experiment,
    Faint,
    Hardware,
    Limits,
    Onsets,
    RecordingPlan,
    Sync,
    Warnings,
)
from birdcore.rig.experiment.rules import read_rule
from birdcore.rig.experiment.toml_section import Section, numeric_keys

FORMAT_VERSION = 1
MAX_BYTES = 256 << 10
MAX_BIRDS = 64
MAX_RULES = 64
RATES_HZ = (1000, 1_000_000)
BLOCKS = (0, 65536)
LATENCIES_S = (0.0001, 1.0)
SEEDS = (0, 2**63 - 1)

_FOLDER_NAME = re.compile(r"\w([\w .+#()-]{0,62}[\w)])?")


def read_experiment(path: Path, text: str | None = None) -> Experiment:
    """The experiment, with its detectors and sounds loaded. `text` stands in for the file's."""
    if text is None:
        text = read_text(path, what="experiment file", max_bytes=MAX_BYTES)
    top = Section.parse(text, path)
    version = top.integer("format_version", FORMAT_VERSION, 1, 1_000_000)
    if version > FORMAT_VERSION:
        top.fail("format_version", f"version {version} needs a newer birdcore; this one reads 1")
    top.allow(
        "bird",
        "audio",
        "board",
        "limits",
        "recording",
        "warnings",
        "sync",
        "seed",
        "format_version",
    )
    sections = top.tables("bird")
    if not 1 <= len(sections) <= MAX_BIRDS:
        top.fail(None, f"has {len(sections)} birds; give 1 to {MAX_BIRDS} [[bird]] tables")
    limits = _limits(top, Limits())
    sync = top.table("sync", "pulse_channel", "pin", *numeric_keys(Sync))
    experiment = Experiment(
        sync=_sync(sync) if "sync" in top else None,
        hardware=_hardware(top),
        recording=_recording(top),
        warnings=_warnings(top),
        birds=tuple(_bird(section, limits) for section in sections),
        seed=top.integer("seed", Experiment.seed, *SEEDS),
        text=text,
    )
    return connect(experiment, sections, sync)


def refuse_new_wiring(old: Experiment, new: Experiment, path: Path, advice: str) -> None:
    """Name the line of the first change to devices, recording, or who is on which channel."""
    top = Section.parse(new.text or "", path)
    for was, now in ((old.hardware, new.hardware), (old.recording, new.recording)):
        for name in (name for name, value in vars(was).items() if value != vars(now)[name]):
            table = "board" if name in ("board", "max_age_s") else "audio"
            table = "recording" if was is old.recording else table
            within = top.table(table, *(key.lower() for key in top.values.get(table, ())))
            within.fail(
                name.replace("board", "port"), f"this cannot change while the rig runs; {advice}"
            )
    if (old.sync and replace(old.sync, place="")) != (new.sync and replace(new.sync, place="")):
        top.fail("sync", f"this cannot change while the rig runs; {advice}")
    sections = top.tables("bird")
    if len(old.birds) != len(new.birds):
        sections[-1].fail(None, f"birds cannot come or go while the rig runs; {advice}")
    for before, after, section in zip(old.birds, new.birds, sections, strict=True):
        for name in ("name", "channel", "speaker_channel", "onsets", "detector"):
            values = [getattr(bird, name) for bird in (before, after)]
            if name == "detector":  # Its content may change.
                values = [value and os.path.abspath(value.path) for value in values]
            if values[0] != values[1]:
                section.fail(name, f"this cannot change while the rig runs; {advice}")


def _hardware(top: Section) -> Hardware:
    audio = top.table(
        "audio", "device", "output_device", "rate_hz", "block_samples", "latency_s", "realtime"
    )
    board = top.table("board", "port", "max_age_s")
    return Hardware(
        device=audio.optional_text("device"),
        output_device=audio.optional_text("output_device"),
        rate_hz=audio.optional_number("rate_hz", *RATES_HZ),
        block_samples=audio.integer("block_samples", Hardware.block_samples, *BLOCKS),
        latency_s=audio.optional_number("latency_s", *LATENCIES_S),
        realtime=audio.flag("realtime", Hardware.realtime),
        board=board.text("port", "auto") if "board" in top else None,
        max_age_s=board.number("max_age_s", Hardware.max_age_s, 0.001, 60),
    )


def _sync(table: Section) -> Sync:
    if "pin" not in table and "pulse_channel" not in table:
        table.fail(None, "needs an output; add pulse_channel = N, or pin = N")
    return Sync(
        pin=table.optional_integer("pin", *PINS),
        pulse_channel=table.optional_integer("pulse_channel", 0, MAX_CHANNEL),
        place=table.place("pulse_channel"),
        **table.numbers(Sync),
    )


def _recording(top: Section) -> RecordingPlan:
    table = top.table("recording", "mode", *numeric_keys(RecordingPlan))
    mode = table.check_choice("mode", table.text("mode", RecordingPlan.mode), RECORD_MODES)
    return RecordingPlan(mode, **table.numbers(RecordingPlan))


def _warnings(top: Section) -> Warnings:
    table = top.table("warnings", "command", *numeric_keys(Warnings))
    if not isinstance(table.values.get("command", []), list):
        table.fail("command", 'no shell reads it, so give a list, as in ["notify-send", "rig 2"]')
    if command := table.texts("command"):
        name = os.path.expanduser(command[0])
        beside = os.path.abspath(top.path.parent / name)
        if (program := shutil.which(beside) or shutil.which(name)) is None:
            table.fail("command", f"{name!r} is no program beside this file or on the PATH")
        if program.lower().endswith((".bat", ".cmd")):
            table.fail("command", "a batch file would run the warning's text; use another script")
        command[0] = os.path.abspath(program)
    return Warnings(tuple(command), top.path.parent.absolute(), **table.numbers(Warnings))


def _limits(parent: Section, usual: Limits) -> Limits:
    table = parent.table("limits", "hours", *numeric_keys(Limits))
    hours_s = read_hours(table) if "hours" in table else usual.hours_s
    return replace(usual, hours_s=hours_s, **table.numbers(Limits))


def _bird(section: Section, limits: Limits) -> Bird:
    section.allow(
        *("name", "channel", "detector", "rule", "speaker_channel"),
        *("onsets", "limits", "faint", "adapt", "block"),
    )
    name = unicodedata.normalize("NFC", section.text("name"))  # macOS types accents in two parts
    if not _FOLDER_NAME.fullmatch(name):
        section.fail(
            "name",
            f"{name!r} cannot name a folder; use up to 64 letters, digits, spaces and "
            ". + - _ # ( ), beginning and ending with a letter or digit",
        )
    channel = section.integer("channel", 0, 0, MAX_CHANNEL)
    may_lack_one = "onsets" in section or all("target" not in t for t in section.tables("rule"))
    bird = Bird(
        name=name,
        channel=channel,
        speaker_channel=section.integer("speaker_channel", channel, 0, MAX_CHANNEL),
        detector=_detector(section) if "detector" in section or not may_lack_one else None,
        onsets=_onsets(section) if "onsets" in section else None,
        limits=_limits(section, limits),
        faint=_faint(section),
        blocks=read_blocks(section),
        adapt=section.flag("adapt", Bird.adapt),
        place=section.place("channel"),
        speaker_place=section.place("speaker_channel"),
    )
    if bird.adapt and bird.detector is None:
        section.fail("adapt", 'there is no detector to retrain; add detector = "..."')
    if bird.targets.count(ONSET) > 1:
        section.fail("onsets", f"the detector has its own target {ONSET!r}; rename that one")
    tables = section.tables("rule")
    if len(tables) > MAX_RULES:
        section.fail("rule", f"there are {len(tables)} rules; the limit is {MAX_RULES} per bird")
    rules = [read_rule(table, number, bird) for number, table in enumerate(tables, start=1)]
    for index, rule in enumerate(rules):
        if rule.name in (earlier.name for earlier in rules[:index]):
            tables[index].fail("name", f"another rule is called {rule.name!r}; rename one")
    return replace(bird, rules=tuple(rules))


def _detector(bird: Section) -> DetectorCopy:
    path = bird.file("detector")
    try:
        return DetectorCopy.of(path)
    except BirdcoreError as error:
        bird.fail("detector", str(error))


def _faint(bird: Section) -> Faint:
    if not isinstance(bird.values.get("faint"), dict):
        return Faint() if bird.flag("faint", True) else NEVER_FAINT
    table = bird.table("faint", *numeric_keys(Faint))
    off: dict[str, Any] = {key: None for key, value in table.values.items() if value is False}
    margins = replace(table, values={k: v for k, v in table.values.items() if k not in off})
    return Faint(**off, **margins.numbers(Faint))


def _onsets(bird: Section) -> Onsets:
    table = bird.table("onsets", "preset", *numeric_keys(Onsets))
    preset = table.text("preset", Onsets.preset)
    return Onsets(
        preset=table.check_choice("preset", preset, ("birdsong", "speech", "paper")),
        **table.numbers(Onsets),
    )
