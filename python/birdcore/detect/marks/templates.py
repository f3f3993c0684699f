"""What a detector file keeps of its targets' sound, so that a rig can mark song without it."""

from __future__ import annotations

import base64
import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from birdcore.errors import InputError
from birdcore.motifs.alignment import AFTER_S, BEFORE_S
from birdcore.motifs.context import N_FRAMES, Context, context_grid
from birdcore.motifs.features import HIGH_HZ, LOW_HZ, Floats, timing_grid
from birdcore.motifs.matching import Piece

#: The provenance key of target k's template is this and k.
TEMPLATE_KEY = "template"
MOST_CONTEXTS = 6
_VERSION = 1
_SEARCH_STEP, _TIMING_STEP = 1 / 8, 1 / 64  # Features are stored as bytes, in these units.


@dataclass(frozen=True, eq=False)
class Template:
    """One target's usual contexts.

    Attributes:
        high_hz: The top of the band that is compared.
        timing: The mean sound around the moment, in fine frames. It defines the moment for good.
        unmatched_share: Of the renditions that it was learnt from, those like none of its contexts.
    """

    high_hz: float
    contexts: tuple[Context, ...]
    timing: Floats
    unmatched_share: float


def template_notes(templates: Mapping[str, Template], names: Sequence[str]) -> dict[str, str]:
    """The entries for a detector's provenance. `names` are its targets."""
    return {
        f"{TEMPLATE_KEY}{k}": _text(templates[name])
        for k, name in enumerate(names)
        if name in templates
    }


def read_templates(notes: Mapping[str, str], names: Sequence[str]) -> dict[str, Template]:
    """The templates of those targets that have one."""
    texts = {name: notes.get(f"{TEMPLATE_KEY}{k}") for k, name in enumerate(names)}
    try:
        return {name: _template(json.loads(text)) for name, text in texts.items() if text}
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError, zlib.error):
        raise InputError(
            "the templates of its targets are damaged, or from a newer birdcore"
        ) from None


def _text(template: Template) -> str:
    contexts = [
        {
            "threshold": round(one.threshold, 3),
            "pieces": [astuple(piece) for piece in one.pieces],
            "usual": [round(value, 3) for value in one.usual.tolist()],
            "frames": _packed(one.frames, _SEARCH_STEP),
            **({} if one.recent is None else {"recent": _packed(one.recent, _SEARCH_STEP)}),
        }
        for one in template.contexts
    ]
    fields = {
        "version": _VERSION,
        "high_hz": template.high_hz,
        "unmatched_share": round(template.unmatched_share, 3),
        "timing": _packed(template.timing, _TIMING_STEP),
        "contexts": contexts,
    }
    return json.dumps(fields, separators=(",", ":"))


def _template(fields: Any) -> Template:
    high_hz, contexts = float(fields["high_hz"]), fields["contexts"]
    if fields["version"] != _VERSION or not LOW_HZ < high_hz <= HIGH_HZ:
        raise ValueError
    if not 1 <= len(contexts) <= MOST_CONTEXTS:
        raise ValueError
    fine = timing_grid(high_hz)
    shape = fine.frames(BEFORE_S) + fine.frames(AFTER_S), fine.n_bands
    return Template(
        high_hz,
        tuple(_context(one, context_grid(high_hz).n_bands) for one in contexts),
        _unpacked(fields["timing"], _TIMING_STEP, shape),
        float(fields["unmatched_share"]),
    )


def _context(fields: Any, n_bands: int) -> Context:
    pieces = tuple(Piece(*map(int, piece)) for piece in fields["pieces"])
    starts = [piece.start for piece in pieces]
    is_sound = all(0 <= p.start < p.stop <= N_FRAMES and 0 <= p.slack <= N_FRAMES for p in pieces)
    if not (is_sound and 0 < len(pieces) <= N_FRAMES and starts == sorted(starts)):
        raise ValueError
    frames, recent = (
        _unpacked(fields[key], _SEARCH_STEP, (N_FRAMES, n_bands)) if key in fields else None
        for key in ("frames", "recent")
    )
    if frames is None:
        raise ValueError
    usual = np.array(fields["usual"], np.float32).reshape(len(pieces))
    return Context(frames, pieces, usual, float(fields["threshold"]), recent)


def _packed(frames: Floats, step: float) -> str:
    levels = np.clip(np.round(frames / step), 0, 255).astype(np.uint8)
    return base64.b64encode(zlib.compress(levels.tobytes())).decode()


def _unpacked(text: str, step: float, shape: tuple[int, int]) -> Floats:
    data = zlib.decompressobj().decompress(base64.b64decode(text), shape[0] * shape[1] + 1)
    return np.frombuffer(data, np.uint8).reshape(shape) * np.float32(step)
