"""The stereo test file of Pearre et al.: song on the left, a mark at each true moment on the right.

Played into a rig, it lets an oscilloscope compare the trigger with the truth.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence

import numpy as np

from birdcore.detect.marks.model import Marks
from birdcore.errors import UsageError
from birdcore.io.audio.source import BLOCK_SAMPLES, Audio, AudioSource, write_wav_blocks
from birdcore.io.file_kinds import Kind
from birdcore.io.output import check_output

_FULL_SCALE = 32767
_FADE_S = 0.002  # so that a join between recordings makes no click


def write_test_wav(
    marks: Sequence[Marks], path: str | os.PathLike[str], *, target: str | None = None
) -> None:
    """Write the recordings end to end as 16-bit stereo, scaled together to full scale.

    The right channel is zero but for one full-scale sample at each true moment of `target`
    (by default the first). The rate is that of the first recording. Where the truth is unknown
    the song is silenced, so that every trigger without a mark is a false one.
    """
    check_output(path, Kind.TEST_SIGNAL, [one.recording.path for one in marks])
    names = list(dict.fromkeys(name for one in marks for name in one.times_s))
    target = names[0] if target is None and names else target
    if target is None or target not in names:
        raise UsageError(f"target {target} has no marks; choose one of: {', '.join(names)}")
    marks = [one for one in marks if target in one.times_s]
    rates_hz, peak, duration_s = [], 1e-9, 0.0
    for one in marks:
        with one.recording.open(quiet=True) as source:
            rates_hz.append(round(source.rate_hz))
            duration_s += source.duration_s
            for block in _blocks_at(source, rates_hz[0]):
                peak = max(peak, float(np.abs(block).max(initial=0)))
    blocks = (
        np.round(block * _FULL_SCALE).astype(np.int16)
        for one in marks
        for block in _stereo_blocks(one, target, rates_hz[0], 1 / peak)
    )
    shape = (round(duration_s * rates_hz[0]), 2)
    write_wav_blocks(path, blocks, shape, rates_hz[0], "PCM_16", Kind.TEST_SIGNAL)


def _blocks_at(source: AudioSource, rate_hz: int) -> Iterator[Audio]:
    """The finite samples of a recording at another rate, with no shift in time."""
    import soxr

    blocks = (
        np.nan_to_num(block, posinf=0.0, neginf=0.0) for block in source.blocks(BLOCK_SAMPLES)
    )
    if source.rate_hz == rate_hz:
        yield from blocks
        return
    stream = soxr.ResampleStream(source.rate_hz, rate_hz, 1)
    yield from map(stream.resample_chunk, blocks)
    yield stream.resample_chunk(np.empty(0, dtype=np.float32), last=True)


def _stereo_blocks(marks: Marks, target: str, rate_hz: int, gain: float) -> Iterator[Audio]:
    moments_s = marks.times_s[target]
    marked = np.round(moments_s * rate_hz).astype(np.int64)
    start = 0
    with marks.recording.open(quiet=True) as source:
        silent_s = [(-1.0, 0.0), (source.duration_s, np.inf)]
        silent_s += [
            (a, b)
            for a, b in marks.unknown_spans(target)
            if not np.any((moments_s > a) & (moments_s < b + 0.1))  # keep a mark's own context
        ]
        for block in _blocks_at(source, rate_hz):
            stereo = np.zeros((len(block), 2), dtype=np.float32)
            stereo[:, 0] = block * gain
            stop = start + len(block)
            times_s = np.arange(start, stop) / rate_hz
            for a, b in silent_s:
                if a - _FADE_S < stop / rate_hz and b + _FADE_S > start / rate_hz:
                    stereo[:, 0] *= np.clip(np.maximum(a - times_s, times_s - b) / _FADE_S, 0, 1)
            stereo[marked[(marked >= start) & (marked < stop)] - start, 1] = 1
            start = stop
            yield stereo
