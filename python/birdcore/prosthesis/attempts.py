"""A muted bird's attempts to sing: its labelled motifs, and the calls and notes between them."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from birdcore.errors import InputError, warn
from birdcore.io.label_search import LabelFinder
from birdcore.io.paths import PathLike
from birdcore.io.recordings import Recording
from birdcore.prosthesis.pressure import RATE_HZ, Trace, find_labels, read_trace

Indices = NDArray[np.intp]

MOTIF_LABEL = "motif"
MIN_MOTIFS = 4
MIN_NOTES = 4

_PADDING = 3 * RATE_HZ  # of held pressure around each recording, so that no excerpt runs off it
_NOTE_PROMINENCE = 0.3  # of the motif's swing
_MIN_SWING_IN_NOISE = 4  # the swing of pure noise is 2.6 standard deviations


@dataclass(frozen=True, eq=False)
class Attempts:
    """All the recordings joined into one trace. Places are indices into it."""

    pressure: Trace  #: Rising when the bird breathes out.
    inverted: bool  #: Whether it had to be turned over for that.
    onsets: NDArray[np.float64]  #: The sample that ends at each motif's onset, with its fraction.
    offsets: Indices
    notes: Indices  #: The peak of each call and introductory note.
    in_motif: NDArray[np.bool_]

    @property
    def starts(self) -> Indices:
        """The onsets, rounded."""
        return np.round(self.onsets).astype(np.intp)

    def excerpts(self, firsts: Indices, n_samples: int) -> Trace:
        """Shaped like `firsts`, with one more axis of this length."""
        return sliding_window_view(self.pressure, n_samples)[firsts]

    def rest_near(self, place: int) -> float:
        """The pressure of quiet breathing in the seconds around a place."""
        near = slice(max(0, place - _PADDING), place + _PADDING)
        quiet = self.pressure[near][~self.in_motif[near]]
        return commonest(quiet if len(quiet) > RATE_HZ // 5 else self.pressure[near])


def commonest(values: Trace) -> float:
    """The middle of the narrowest range that holds half the values."""
    ordered = np.sort(values)
    half = len(ordered) // 2
    first = np.argmin(ordered[half:] - ordered[: len(ordered) - half])
    return float(ordered[first : first + half + 1].mean())


def swing(pressure: Trace) -> float:
    """From the breaths between syllables to the syllables."""
    low, high = np.quantile(pressure, [0.1, 0.9])
    return float(high - low)


def check_not_flat(motifs: list[Trace], name: str) -> float:
    """The usual swing of these motifs, which must stand clear of their noise."""
    usual = float(np.median([swing(motif) for motif in motifs]))
    noise = 0.605 * float(np.median(np.abs(np.concatenate([np.diff(m, 2) for m in motifs]))))
    if not usual > _MIN_SWING_IN_NOISE * noise:
        raise InputError(
            f"{name}: the pressure is flat during the motif (it swings by {usual:.2g}, in noise of "
            f"{noise:.2g}); check the sensor, its cannula and the channel"
        )
    return usual


def read_attempts(
    recordings: list[Recording], *, motif_s: float, labels: PathLike | None
) -> Attempts:
    """`motif_s` is taken as the length of a motif whose label is only a point."""
    name = recordings[0].name + (" and the others" if len(recordings) > 1 else "")
    pressure, spans = _join(recordings, motif_s, labels)
    if len(spans) < MIN_MOTIFS:
        raise InputError(
            f"{name}: {len(spans)} segments are labelled {MOTIF_LABEL!r}; label at least "
            f"{MIN_MOTIFS}, and better 20, in NAME.csv beside NAME.wav or in NAME.labels.csv "
            "beside NAME.csv, with the columns onset_s,offset_s,label"
        )
    bounds = np.round(spans).astype(np.intp)
    motifs = [pressure[first : last + 1] for first, last in bounds]
    usual_swing = check_not_flat(motifs, name)
    in_motif = np.zeros(len(pressure), np.bool_)
    for first, last in bounds:
        in_motif[first : last + 1] = True

    rises = [pressure[at + 5 : at + 20].mean() - pressure[at - 10 : at].mean() for at, _ in bounds]
    inverted = bool(np.median(rises) < 0)  # a motif begins by breathing out
    pressure = -pressure if inverted else pressure

    peaks = _pulses(pressure, _NOTE_PROMINENCE * usual_swing)
    notes = peaks[~in_motif[peaks]]
    if len(notes) < MIN_NOTES:
        raise InputError(
            f"{name}: only {len(notes)} calls or introductory notes lie outside the motifs, so "
            "no threshold can be set; give recordings with 50 or more"
        )
    return Attempts(pressure, inverted, spans[:, 0], bounds[:, 1], notes, in_motif)


def _pulses(pressure: Trace, prominence: float) -> Indices:
    from scipy.signal import find_peaks

    smooth = np.convolve(pressure, np.full(5, 0.2), "same")
    options = {"distance": 30, "wlen": 300, "plateau_size": (1, 250)}  # padding is no pulse
    return np.asarray(find_peaks(smooth, prominence=prominence, **options)[0])


def _join(
    recordings: list[Recording], motif_s: float, table: PathLike | None
) -> tuple[Trace, NDArray[np.float64]]:
    """One trace, and the (n, 2) spans of its motifs in samples."""
    finder = LabelFinder(table)
    pieces, spans, unlabelled = [np.zeros(1, np.float32)], [], []
    n_samples = 1
    for recording in recordings:
        labels = find_labels(recording, finder, has_table=table is not None)
        trace = np.empty(0, np.float32) if labels is None else read_trace(recording)
        if labels is None or not len(trace):
            unlabelled.append(recording.name)
            continue
        for onset_s, offset_s, label in labels:
            if label.strip().lower() == MOTIF_LABEL:
                offset_s = offset_s if offset_s - onset_s > 0.01 else onset_s + motif_s
                spans.append(n_samples + _PADDING + np.array([onset_s, offset_s]) * RATE_HZ - 1)
        pieces.append(np.pad(trace - trace[0] + pieces[-1][-1], _PADDING, mode="edge"))
        n_samples += len(pieces[-1])
    finder.check_table_was_used()
    if unlabelled and spans:
        warn(f"left out {len(unlabelled)} recording(s) without labels, such as {unlabelled[0]}")
    pieces.append(np.full(round(2 * motif_s * RATE_HZ), pieces[-1][-1]))
    return np.concatenate(pieces), np.reshape(spans, (-1, 2))
