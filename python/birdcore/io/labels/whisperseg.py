"""The JSON labels of WhisperSeg (Gu et al. 2024): lists of onsets, offsets and clusters."""

import json
import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Any

from birdcore.errors import InputError
from birdcore.io.labels.segment import MAX_LABEL_BYTES, Segment, checked
from birdcore.io.paths import PathLike

_ONSETS = re.compile(rb'"onset"\s*:\s*\[')


def holds_labels(path: Path) -> bool:
    """Whether a JSON file is meant as labels. Recorders keep their settings under the same name."""
    try:
        with path.open("rb") as file:
            return _ONSETS.search(file.read(MAX_LABEL_BYTES).replace(b"\0", b"")) is not None
    except OSError:
        return True  # Reading it will name the cause.


def parse_whisperseg(text: str, path: PathLike, tier: str | None) -> list[Segment]:
    """Times are in seconds. `tier` names another list than "cluster" to take the labels from."""
    fields = _fields(text, path)
    onsets, offsets = fields.get("onset"), fields.get("offset")
    if not isinstance(onsets, list) or not isinstance(offsets, list):
        raise InputError(
            f'{path}: JSON labels need the lists "onset" and "offset", as WhisperSeg\'s'
        )
    labels = fields.get(tier) if tier else fields.get("cluster", [""] * len(onsets))
    if not isinstance(labels, list):
        raise InputError(f"{path}: there is no list {tier or 'cluster'!r} to take the labels from")
    if not len(onsets) == len(offsets) == len(labels):
        raise InputError(
            f"{path}: {len(onsets)} onsets, {len(offsets)} offsets and {len(labels)} labels; "
            "there must be one of each for every segment"
        )
    segments = []
    for number, (*times_s, label) in enumerate(zip(onsets, offsets, labels, strict=True), start=1):
        place = f"{path}, segment {number}"
        if any(type(time_s) not in (int, float) or abs(time_s) > 1e12 for time_s in times_s):
            raise InputError(f"{place}: onset and offset must be numbers, in seconds")
        name = "" if label is None else unicodedata.normalize("NFC", str(label))
        segments.append(checked(Segment(float(times_s[0]), float(times_s[1]), name), place))
    return segments


def _fields(text: str, path: PathLike) -> dict[str, Any]:
    def each_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1:
                raise InputError(f"{path}: the key {key!r} is given {count} times; keep one")
        return dict(pairs)

    try:
        fields = json.loads(text, object_pairs_hook=each_once)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON ({error}); copy it again, or mend it") from None
    return fields if isinstance(fields, dict) else {}
