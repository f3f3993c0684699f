"""What the song is like at its targets: its level, and which other sounds resemble it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from birdcore.detect.marks.model import Times
from birdcore.detect.training.excerpts import NEAR_S, Excerpt, spans_around
from birdcore.detect.training.frames import Floats, frame_times_s, input_moments, magnitudes
from birdcore.detect.training.settings import Plan
from birdcore.errors import InputError

_FLOOR_BELOW_SONG_DB, _TEMPLATE_FLOOR_BELOW_SONG_DB = 64.0, 46.0
_MOST_RENDITIONS = 200
_HAMMING_MEAN_SQUARE = 0.397


class TargetProfile:
    """A summary of the inputs at the true moments.

    Attributes:
        rms: The level of those inputs within the band, gaps included.
        song_power: The mean power of a bin during the syllables around the targets.
        song_rms: That power, over the band, as a level of audio.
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
        self.song_power = _song_power(excerpts, plan)
        self.song_rms = float(np.sqrt(self.song_power * band_fraction / gain))
        self._template_floor = magnitude * 10 ** (-_TEMPLATE_FLOOR_BELOW_SONG_DB / 20)
        floor = float(f"{magnitude * 10 ** (-_FLOOR_BELOW_SONG_DB / 20):.3g}")
        self.floor = settings.magnitude_floor or floor
        self._templates = [_Template(self.log(frames)) for frames in inputs]
        recent = [frames[:, -max(1, round(NEAR_S / plan.hop_s)) :] for frames in inputs]
        self._timbres = [_Template(_timbre(self.log(frames))) for frames in recent]
        strongest = np.concatenate([frames.mean(axis=1).argmax(axis=1) for frames in recent])
        self.peaks_hz = (settings.bins.start + strongest) * settings.rate_hz / settings.fft_size

    def log(self, frames: Floats) -> Floats:
        """Log magnitudes in which the background counts for little, for comparing sounds."""
        return np.log(frames * np.float32(1 / self._template_floor) + 1)

    def look_alikes(self, frames: Floats) -> NDArray[np.bool_]:
        """[frame, target]: near a match as good as a rendition. A reversed click is a click."""
        frames = self.log(frames)
        gains = input_moments(frames, self._plan.n_frames)[1]
        is_alike = np.zeros((len(frames), len(self._templates)), dtype=bool)
        for k, (whole, timbre) in enumerate(zip(self._templates, self._timbres, strict=True)):
            is_alike[:, k] = whole.correlations(frames, gains) >= 0.97 * whole.low
            # The right rhythm alone makes the whole input match. Where the target has a timbre
            # of its own, that must match too.
            if is_alike[:, k].any() and timbre.median > 0.5:
                is_alike[:, k] &= timbre.correlations(_timbre(frames)) >= 0.85 * timbre.low
        if is_alike.any():
            n_near = round(NEAR_S / self._plan.hop_s)
            is_alike = maximum_filter1d(is_alike, 2 * n_near + 1, axis=0)
        return is_alike

    def ignore_unmarked(self, excerpt: Excerpt) -> Excerpt:
        """Where marks are incomplete, mark as unknown whatever could be a missed rendition."""
        if excerpt.complete:
            return excerpt
        frames, times_s = self._frames(excerpt)
        alike = [one.correlations(frames) >= 0.85 * one.median for one in self._templates]
        return excerpt.ignoring([spans_around(times_s[mask]) for mask in alike])

    def _frames(self, excerpt: Excerpt) -> tuple[Floats, Times]:
        frames = self.log(magnitudes(excerpt.audio, self._plan.spectrogram))
        return frames, frame_times_s(len(frames), self._plan.spectrogram) + self._plan.lead_s


def _timbre(frames: Floats) -> Floats:
    """Log spectra without their levels."""
    return np.asarray(frames - frames.mean(axis=-1, keepdims=True))


class _Template:
    """The mean of z-scored inputs [rendition, frame, bin], and how well they correlate with it."""

    def __init__(self, inputs: Floats) -> None:
        centred = inputs - inputs.mean(axis=(1, 2), keepdims=True)
        scored = centred / (centred.std(axis=(1, 2), keepdims=True) + 1e-20)
        mean = scored.mean(axis=0)
        self._pattern = mean / (mean.std() * mean.size + 1e-20)
        self.low, self.median = np.quantile(np.tensordot(scored, self._pattern), [0.1, 0.5])

    def correlations(self, frames: Floats, gains: Floats | None = None) -> Floats:
        """The correlation of the input that ends at each frame; 0 where there is none.

        `gains` are those of `input_moments`, if they are at hand.
        """
        n_frames = len(self._pattern)
        total = np.zeros(len(frames), dtype=np.float32)
        if len(frames) >= n_frames:
            windows = sliding_window_view(self._pattern @ frames.T, len(frames) - n_frames + 1, 1)
            total[n_frames - 1 :] = np.einsum("iit->t", windows)  # Row i meets frame i.
        return total * (input_moments(frames, n_frames)[1] if gains is None else gains)


def loud_power(powers: Floats) -> float:
    """The mean power [frame, bin] of the sounds, leaving out the silences between them."""
    by_frame = powers.mean(axis=1, dtype=np.float64)
    return float(by_frame[by_frame >= 0.01 * by_frame.mean()].mean())


def _song_power(excerpts: Sequence[Excerpt], plan: Plan) -> float:
    """The loud power within half a second of the targets."""
    places = [(one, time_s) for one in excerpts for time_s in np.concatenate(one.times_s)]
    frames = []
    for excerpt, time_s in places[:: 1 + len(places) // _MOST_RENDITIONS]:
        start, stop = (max(0, round((time_s + s) * excerpt.rate_hz)) for s in (-0.5, 0.5))
        frames.append(magnitudes(excerpt.audio[start:stop], plan.spectrogram))
    return loud_power(np.square(np.concatenate(frames)))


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
