"""The spikes inside the onset model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from birdcore._core import onset as core
from birdcore.errors import UsageError
from birdcore.io.audio.source import Audio
from birdcore.io.recordings import OneRecording, one_recording
from birdcore.onset.detector import Onset
from birdcore.onset.settings import onset_config

MAX_SPAN_S = 60.0  # a loud second has a quarter of a million nerve spikes
_WARM_UP_S = 10.0  # several times the memory of any preset


class Spikes(NamedTuple):
    """One entry per spike, in order of time. Bands and levels count from 0."""

    time_s: NDArray[np.float64]
    band: NDArray[np.int16]
    level: NDArray[np.int16]


@dataclass(frozen=True, eq=False)
class OnsetSpikes:
    """What each stage of the model did. Times and samples count from the recording's start."""

    name: str
    audio: Audio
    """The span that was asked for."""
    rate_hz: float
    from_s: float
    centres_hz: NDArray[np.float64]
    n_levels: int
    nerve: Spikes
    """One entry per upward zero crossing: the fibre of ``level`` fired, as did all below it."""
    cells: Spikes
    """The first layer's spikes, dated by the end of their step."""
    onsets: list[Onset]


def onset_spikes(
    recording: OneRecording,
    *,
    preset: str = "birdsong",
    channel: int = 0,
    from_s: float | None = None,
    to_s: float | None = None,
    **settings: float,
) -> OnsetSpikes:
    """Return the nerve spikes, cell spikes and onsets of a recording, or of up to 60 s of it.

    The model first hears up to 10 s before ``from_s``, so that it knows the noise floor.
    """
    found = one_recording(recording, channel)
    with found.open(quiet=True) as source:
        rate_hz, duration_s = source.rate_hz, source.duration_s
        config = onset_config(preset, rate_hz, **settings)
        from_s = from_s or 0.0
        span_s = min(duration_s if to_s is None else to_s, duration_s) - from_s
        if span_s > MAX_SPAN_S:
            raise UsageError(
                f"{found.name}: spikes are kept for at most {MAX_SPAN_S:g} s, not {span_s:.1f} s; "
                "choose a span with --from and --to (from_s and to_s in Python)"
            )
        audio, _ = found.read(from_s, to_s)
        start = round(from_s * rate_hz)
        # Starting on the model's own grid gives the onsets of a run over the whole recording.
        grid = core.frame_samples(config, rate_hz)
        warm_up_samples = round(max(_WARM_UP_S, 2 * config.floor_memory_s) * rate_hz)
        first = max(start - warm_up_samples, 0) // grid * grid
        heard = np.concatenate([source.read(first, start), audio])
    nerve, cells, _, onsets = core.trace(config, rate_hz, heard, start - first)

    def spikes(
        sample: NDArray[np.int64], band: NDArray[np.int16], level: NDArray[np.int16]
    ) -> Spikes:
        kept = slice(np.searchsorted(sample, start - first), None)
        return Spikes((sample[kept] + first) / rate_hz, band[kept], level[kept])

    return OnsetSpikes(
        name=found.name,
        audio=audio,
        rate_hz=rate_hz,
        from_s=start / rate_hz,
        centres_hz=config.centres_hz(),
        n_levels=config.n_levels,
        nerve=spikes(*nerve),
        cells=spikes(*cells),
        onsets=[Onset(o[0] + first, o[1] + first, *o[2:]) for o in onsets if o[1] + first > start],
    )
