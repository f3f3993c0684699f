"""What the song is like at its targets: its level, and which other sounds resemble it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from birdcore.detect.marks.model import Times
from birdcore.detect.training.excerpts import NEAR_S, Excerpt, spans_around
from birdcore.detect.training.frames import Floats, frame_times_s, input_moments, magnitudes
from birdcore.detect.training.settings import Plan
from birdcore.errors import InputError

_FLOOR_BELOW_SONG_DB = 46.0
_MOST_RENDITIONS = 200
_HAMMING_MEAN_SQUARE = 0.397


class TargetProfile:
    """A summary of the inputs at the true moments.

    Attributes:
        rms: The level of the song within the band.
        floor: Added to magnitudes before the logarithm, to hide what is far fainter than song.
        peaks_hz: The strongest frequency just before the moment, in each rendition.
    """

    def __init__(self, excerpts: Sequence[Excerpt], plan: Plan) -> None:
        self._plan = plan
        settings = plan.spectrogram
        inputs = [_inputs_at_moments(excerpts, plan, k) for k in range(len(plan.targets))]
        powers = np.square(np.concatenate(inputs), dtype=np.float64).mean(axis=(1, 2))
        magnitude = float(np.sqrt(np.median(powers[powers > 0])))
        band_fraction = 2 * len(settings.bins) / settings.fft_size
        gain = _HAMMING_MEAN_SQUARE * settings.window_samples  # Parseval's theorem
        self.rms = magnitude * float(np.sqrt(band_fraction / gain))
        floor = float(f"{magnitude * 10 ** (-_FLOOR_BELOW_SONG_DB / 20):.3g}")
        self.floor = settings.magnitude_floor or floor
        self._templates = [_Template(self.log(frames)) for frames in inputs]
        recent = [frames[:, -max(1, round(NEAR_S / plan.hop_s)) :] for frames in inputs]
        self._timbres = [_Template(_timbre(self.log(frames))) for frames in recent]
        strongest = np.concatenate([frames.mean(axis=1).argmax(axis=1) for frames in recent])
        self.peaks_hz = (settings.bins.start + strongest) * settings.rate_hz / settings.fft_size

    def log(self, frames: Floats) -> Floats:
        """The detector's ln(magnitude + floor), less a constant that its z-score removes."""
        return np.log(frames * np.float32(1 / self.floor) + 1)

    def ignore_look_alikes(self, negative: Excerpt) -> Excerpt:
        """Mark as unknown what matches as well as real renditions: a reversed click is a click."""
        frames, times_s = self._frames(negative)
        spans_s = []
        for whole, timbre in zip(self._templates, self._timbres, strict=True):
            is_alike = whole.correlations(frames) >= 0.97 * np.quantile(whole.usual, 0.1)
            # The right rhythm alone makes the whole input match. Where the target has a timbre
            # of its own, that must match too.
            if is_alike.any() and np.median(timbre.usual) > 0.5:
                least = 0.85 * np.quantile(timbre.usual, 0.1)
                is_alike &= timbre.correlations(_timbre(frames)) >= least
            spans_s.append(spans_around(times_s[is_alike]))
        return negative.ignoring(spans_s)

    def ignore_unmarked(self, excerpt: Excerpt) -> Excerpt:
        """Where marks are incomplete, mark as unknown whatever could be a missed rendition."""
        if excerpt.complete:
            return excerpt
        frames, times_s = self._frames(excerpt)
        alike = [one.correlations(frames) >= 0.85 * np.median(one.usual) for one in self._templates]
        return excerpt.ignoring([spans_around(times_s[mask]) for mask in alike])

    def _frames(self, excerpt: Excerpt) -> tuple[Floats, Times]:
        frames = self.log(magnitudes(excerpt.audio, self._plan.spectrogram))
        return frames, frame_times_s(len(frames), self._plan.spectrogram) + self._plan.lead_s


def _timbre(frames: Floats) -> Floats:
    """Log spectra without their levels."""
    return np.asarray(frames - frames.mean(axis=-1, keepdims=True))


class _Template:
    """The mean of z-scored inputs [rendition, frame, bin], and each one's correlation with it."""

    def __init__(self, inputs: Floats) -> None:
        centred = inputs - inputs.mean(axis=(1, 2), keepdims=True)
        scored = centred / (centred.std(axis=(1, 2), keepdims=True) + 1e-20)
        mean = scored.mean(axis=0)
        self._pattern = mean / (mean.std() * mean.size + 1e-20)
        self.usual: NDArray[np.float64] = np.tensordot(scored, self._pattern).astype(np.float64)

    def correlations(self, frames: Floats) -> Floats:
        """The correlation of the input that ends at each frame; 0 where there is none."""
        n_frames = len(self._pattern)
        total = np.zeros(len(frames), dtype=np.float32)
        if len(frames) >= n_frames:
            for row, product in enumerate(self._pattern @ frames.T):
                total[n_frames - 1 :] += product[row : len(frames) - n_frames + 1 + row]
        return total * input_moments(frames, n_frames)[1]


def _inputs_at_moments(excerpts: Sequence[Excerpt], plan: Plan, target: int) -> Floats:
    """[rendition, frame, bin]: the magnitudes that the detector has seen when it must fire."""
    settings = plan.spectrogram
    n_samples = round(plan.span_s * settings.rate_hz)
    moments = [(excerpt, time_s) for excerpt in excerpts for time_s in excerpt.times_s[target]]
    # Frames fall anywhere within half a hop of a moment.
    phases_s = plan.hop_s * (0.618 * np.arange(len(moments)) % 1 - 0.5)
    ends = [
        (excerpt, end)
        for (excerpt, time_s), phase_s in zip(moments, phases_s, strict=True)
        if n_samples
        <= (end := round((time_s + phase_s - plan.lead_s) * settings.rate_hz))
        <= len(excerpt.audio)
    ]
    if not ends:
        raise InputError(
            f"target {plan.names[target]}: the recordings begin less than "
            f"{1e3 * (plan.span_s + plan.lead_s):.0f} ms before it; choose a later moment, or a "
            "shorter --context or --lead"
        )
    ends = ends[:: 1 + len(ends) // _MOST_RENDITIONS]
    inputs = np.array([magnitudes(one.audio[end - n_samples : end], settings) for one, end in ends])
    if not inputs.any():
        raise InputError(
            f"target {plan.names[target]}: the audio before it is digital silence; choose a later "
            "moment or a shorter --lead, or check --channel"
        )
    return inputs
