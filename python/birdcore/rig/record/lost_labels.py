"""Labels for the recordings that a kill left without any."""

import os
from collections import defaultdict
from collections.abc import Iterator, Set
from pathlib import Path

from birdcore._core.columns import NUMBER, TEXT
from birdcore.io.audio.source import open_audio
from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import Recording
from birdcore.io.tables.layout import read_layout
from birdcore.io.tables.long_table import read_pieces
from birdcore.rig.events import COLUMNS
from birdcore.rig.experiment.model import CLOCK, YOKE
from birdcore.rig.record.own_copy import OWN_COPY
from birdcore.rig.record.recorder import parse_name, write_trigger_labels

_KINDS = {"recording": TEXT, "recording_s": NUMBER, "target": TEXT, "reason": TEXT}


def rebuild_labels(folder: Path, *, has_own_copy: bool, only_recorded: Set[str]) -> list[Path]:
    """Write them from the log, and return the recordings. Labels that exist are never touched.

    Birds that are `only_recorded` have no targets, and so no labels.
    """
    unlabelled = {
        path.relative_to(folder).as_posix(): path for path in _unlabelled(folder, only_recorded)
    }
    if not unlabelled:
        return []
    log = folder / (OWN_COPY if has_own_copy else "events.csv")
    triggers: dict[str, set[tuple[float, str]]] = defaultdict(set)
    layout = read_layout(log, COLUMNS, tuple(_KINDS), "the rig's log")
    for piece in read_pieces(log, layout, _KINDS, strict=False):
        is_wanted = piece["recording"].is_in(*unlabelled.keys() & set(piece["recording"].values))
        piece = piece.where(
            is_wanted & ~piece["reason"].is_in("feedback") & ~piece["target"].is_in(CLOCK, YOKE)
        )
        names, targets = (
            [t.values[code] for code in t.codes] for t in (piece["recording"], piece["target"])
        )
        for name, time_s, target in zip(names, piece["recording_s"].tolist(), targets, strict=True):
            triggers[name].add((time_s, target))
    for name, path in unlabelled.items():
        with open_audio(path, quiet=True) as source:
            write_trigger_labels(path, triggers[name], source.duration_s)
    return list(unlabelled.values())


def _unlabelled(folder: Path, only_recorded: Set[str]) -> Iterator[Path]:
    for bird in (folder / "recordings").glob("*/"):
        if bird.name in only_recorded:
            continue
        names, finder = set(os.listdir(bird)), LabelFinder()
        for name in sorted(name for name in names if name.endswith(".wav")):
            if name.removesuffix("wav") + "csv" in names or not (bird / name).stat().st_size:
                continue
            if parse_name(bird / name) and not finder.files_beside(
                Recording.from_file(bird / name)
            ):
                yield bird / name
