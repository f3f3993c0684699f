"""The bird's other syllables, as auxiliary targets that training learns and the detector drops.

A network that must tell all the syllables apart, and time them all, learns more of what this bird
sounds like than a few dozen renditions of one target can teach it. Without labels, the syllables
are cut at a threshold of level and sorted by k-means.
"""

from __future__ import annotations

import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2

from birdcore.detect.marks.model import Times, offsets_from_nearest
from birdcore.detect.training.corpus import Corpus, Origin
from birdcore.detect.training.excerpts import Excerpt
from birdcore.detect.training.frames import Floats, frame_times_s, magnitudes
from birdcore.detect.training.settings import Plan
from birdcore.detect.training.target_profile import TargetProfile
from birdcore.io.labels.model import UNTYPED_LABELS

#: A syllable's auxiliary moment is this long after its onset.
AFTER_ONSET_S = 0.03
MOST_TYPES = 10
_FEWEST_RENDITIONS = 8
_RENDITIONS_PER_CLUSTER = 15
_SAME_MOMENT_S = 0.012
_BELOW_SONG_DB, _ABOVE_BACKGROUND_DB = 22.0, 6.0
_SHORTEST_GAP_S, _SHORTEST_SYLLABLE_S = 0.004, 0.02
_N_SPECTRA, _SPECTRUM_S = 4, 0.009  # What k-means sees of a syllable's beginning.

#: The onsets in one excerpt, and the type of each.
Syllables = tuple[Times, NDArray[np.str_]]


def with_other_syllables(
    corpus: Corpus, profile: TargetProfile, plan: Plan, rng: np.random.Generator
) -> list[Excerpt]:
    """The training excerpts, with a further target for each common type of syllable."""
    found = [_labelled(*pair) for pair in zip(corpus.training, corpus.origins, strict=True)]
    if not (types := _common_types(found)):
        found = _clustered(corpus.training, profile, plan, rng)
        types = _common_types(found)
    extended = []
    for excerpt, origin, (onsets_s, own) in zip(
        corpus.training, corpus.origins, found, strict=True
    ):
        times_s = tuple(onsets_s[own == name] + AFTER_ONSET_S for name in types)
        is_known = len(onsets_s) > 0 or origin.is_negative
        unknown_s = np.concatenate(excerpt.unknown_s) if is_known else np.array([[0, np.inf]])
        extended.append(
            replace(
                excerpt,
                times_s=excerpt.times_s + times_s,
                unknown_s=excerpt.unknown_s + (unknown_s,) * len(types),
            )
        )
    return extended


def _common_types(found: list[Syllables]) -> list[str]:
    counts = Counter(name for _, names in found for name in names if name not in UNTYPED_LABELS)
    return [name for name, n in counts.most_common(MOST_TYPES) if n >= _FEWEST_RENDITIONS]


def _is_other(onsets_s: Times, excerpt: Excerpt) -> NDArray[np.bool_]:
    """Which syllables have their auxiliary moment in the excerpt, and not at a target's."""
    moments_s, targets_s = onsets_s + AFTER_ONSET_S, np.sort(np.concatenate(excerpt.times_s))
    is_apart = abs(offsets_from_nearest(moments_s, targets_s)) > _SAME_MOMENT_S
    return np.asarray(is_apart & (onsets_s > 0) & (moments_s < excerpt.duration_s))


def _labelled(excerpt: Excerpt, origin: Origin) -> Syllables:
    if (labels := origin.marks.syllables) is None:
        return np.empty(0), np.empty(0, dtype=str)
    onsets_s = labels.onset_s - origin.start_s
    kept = np.flatnonzero(_is_other(onsets_s, excerpt))
    return onsets_s[kept], np.array([labels.label[k] for k in kept], dtype=str)


def _clustered(
    excerpts: list[Excerpt], profile: TargetProfile, plan: Plan, rng: np.random.Generator
) -> list[Syllables]:
    onsets_s, sounds = zip(*(_segmented(one, profile, plan) for one in excerpts), strict=True)
    all_sounds = np.concatenate(sounds)
    n_types = min(MOST_TYPES, len(np.unique(all_sounds, axis=0)) // _RENDITIONS_PER_CLUSTER)
    types = np.zeros(len(all_sounds), dtype=int)
    if n_types > 1:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of an empty cluster
            types = kmeans2(all_sounds, n_types, minit="++", seed=rng)[1]
    by_excerpt = np.split(types.astype(str), np.cumsum([len(some) for some in onsets_s])[:-1])
    return list(zip(onsets_s, by_excerpt, strict=True))


def _segmented(excerpt: Excerpt, profile: TargetProfile, plan: Plan) -> tuple[Times, Floats]:
    """The onsets of the other syllables in an excerpt of song, and how each one begins."""
    n_bins, n_each = len(plan.spectrogram.bins), max(1, round(_SPECTRUM_S / plan.hop_s))
    is_song = any(map(len, excerpt.times_s))
    if not is_song or len(frames := magnitudes(excerpt.audio, plan.spectrogram)) < 2:
        return np.empty(0), np.empty((0, _N_SPECTRA * n_bins), dtype=np.float32)
    levels_db = 10 * np.log10(np.square(frames).mean(axis=1) + profile.floor**2)
    threshold_db = max(
        10 * np.log10(profile.song_power) - _BELOW_SONG_DB,
        np.quantile(levels_db, 0.1) + _ABOVE_BACKGROUND_DB,
    )
    is_sound = levels_db > threshold_db
    edges = 1 + np.flatnonzero(np.diff(is_sound))[int(is_sound[0]) :]
    starts, stops = edges[:-1:2], edges[1::2]
    is_syllable = (
        ((starts - np.append(0, stops)[:-1]) * plan.hop_s >= _SHORTEST_GAP_S)
        & ((stops - starts) * plan.hop_s >= _SHORTEST_SYLLABLE_S)
        & (starts + _N_SPECTRA * n_each <= len(frames))
    )
    starts = starts[is_syllable]
    late = (levels_db[starts] - threshold_db) / (levels_db[starts] - levels_db[starts - 1])
    half_window_s = plan.spectrogram.window_samples / plan.spectrogram.rate_hz / 2
    onsets_s = frame_times_s(len(frames), plan.spectrogram)[starts] - late * plan.hop_s
    onsets_s -= half_window_s
    is_kept = _is_other(onsets_s, excerpt)
    rows = frames[starts[is_kept, None] + np.arange(_N_SPECTRA * n_each)]
    spectra = profile.log(rows.reshape(-1, _N_SPECTRA, n_each, n_bins).mean(axis=2))
    sounds = spectra.reshape(-1, _N_SPECTRA * n_bins)
    return onsets_s[is_kept], sounds - sounds.mean(axis=1, keepdims=True)
