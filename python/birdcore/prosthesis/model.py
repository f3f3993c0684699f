"""A calibrated prosthesis, and the JSON file that holds it."""

import dataclasses
import json
import math
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from birdcore._core import prosthesis as core
from birdcore.errors import BirdcoreError, InputError
from birdcore.io.file_kinds import Kind
from birdcore.io.output import write_text
from birdcore.io.paths import PathLike
from birdcore.io.text import read_text
from birdcore.prosthesis.pressure import RATE_HZ
from birdcore.syrinx.gestures import Gestures

FORMAT_VERSION = 1

Method = Literal["learnt", "paper"]

_KIND = "birdcore prosthesis"
_MAX_FILE_BYTES = 16 << 20


@dataclass(frozen=True, kw_only=True)
class Listening:
    """How the pressure is read. cpp/src/prosthesis/pressure_listener.hpp explains each field."""

    inverted: bool
    templates: list[list[float]]
    biases: list[float]
    threshold: float
    restart_threshold: float
    join_samples: int
    spread: float
    min_spread: float
    min_rise: float
    contour: list[float]
    scatter: float
    level: float
    max_doubt: float
    check_samples: int

    def __post_init__(self) -> None:
        core.listen(self, np.empty(0, np.float32))  # the core checks the values


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """What the muted recordings showed. The two fractions are estimates from normal fits."""

    method: Method
    n_motifs: int
    n_notes: int  #: Calls and introductory notes.
    max_delay_s: float
    template_delay_s: float  #: How much of the motif the template includes.
    correlation_ratio: float | None  #: Motifs' mean over the notes'; None if that is not positive.
    miss_fraction: float
    false_fraction: float


@dataclass(frozen=True, eq=False)
class Prosthesis:
    """One bird's motif, and how to tell from its pressure when to play it."""

    gestures: Gestures  #: With the motif's onset at time 0.
    listening: Listening
    calibration: Calibration

    def __str__(self) -> str:
        found, listening = self.calibration, self.listening
        ratio = found.correlation_ratio
        templates = listening.templates
        length_ms = 1e3 * len(templates[0]) / RATE_HZ
        source = "the intact pressure" if found.method == "paper" else "the muted motifs"
        return "\n".join([
            f"muted pressure     {found.n_motifs} motifs, {found.n_notes} calls and notes",
            f"template           {len(templates)} of {length_ms:.0f} ms from {source}, "
            f"ending {1e3 * found.template_delay_s:.0f} ms into the motif",
            f"correlation ratio  {'unbounded' if ratio is None else f'{ratio:.2f}'} "
            "(mean at motifs over mean at calls and notes)",
            f"threshold          {listening.threshold:.3f}",
            f"usual delay        {1e3 * listening.join_samples / RATE_HZ:.0f} ms",
            f"estimated misses   {found.miss_fraction:.2%} of motifs",
            f"estimated false    {found.false_fraction:.2%} of calls and notes",
        ])  # fmt: skip

    def to_text(self) -> str:
        """The content of the file."""
        fields = {
            "kind": _KIND,
            "format_version": FORMAT_VERSION,
            "calibration": dataclasses.asdict(self.calibration),
            "listening": dataclasses.asdict(self.listening),
            "gestures": self.gestures.to_text().splitlines(),
        }
        return json.dumps(fields, indent=1, allow_nan=False) + "\n"

    def save(self, path: PathLike) -> None:
        """Write the file, whole or not at all."""
        write_text(path, self.to_text(), Kind.PROSTHESIS)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` or `birdcore prosthesis calibrate` wrote."""
        text = read_text(path, what="prosthesis file", max_bytes=_MAX_FILE_BYTES)
        advice = "`birdcore prosthesis calibrate` writes one"
        try:
            fields = json.loads(text, parse_constant=int)  # NaN and Infinity raise ValueError
            if fields["kind"] != _KIND:
                raise KeyError("kind")
            if fields["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path}: has format version {fields['format_version']}, and this birdcore "
                    f"reads up to {FORMAT_VERSION}; upgrade birdcore"
                )
            gestures = Gestures.from_text("\n".join(fields["gestures"]), f"{path}, gestures")
            return cls(
                gestures, Listening(**fields["listening"]), _calibration(fields["calibration"])
            )
        except InputError:
            raise
        except BirdcoreError as error:
            raise InputError(f"{path}: {error}") from None
        except (ValueError, TypeError, KeyError, RuntimeError, OverflowError):
            raise InputError(f"{path}: not a whole prosthesis file; {advice}") from None


def _calibration(fields: dict[str, Any]) -> Calibration:
    found = Calibration(**fields)
    counts = [found.n_motifs, found.n_notes]
    numbers = [*counts, found.miss_fraction, found.false_fraction, found.correlation_ratio or 0]
    in_range = 0 <= found.template_delay_s <= found.max_delay_s <= 0.15
    if (
        found.method not in ("learnt", "paper")
        or not in_range
        or not all(map(math.isfinite, numbers))
    ):
        raise ValueError(found)
    return found
