"""Scoring onsets against phone boundaries, as in table 1 of Smith and Fraser (2004)."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from birdcore.batch.runner import ExecutorLike, count_of
from birdcore.errors import InputError, warn
from birdcore.io.label_search import LabelFinder
from birdcore.io.labels.model import Labels
from birdcore.io.paths import PathLike
from birdcore.io.recordings import Recording, Recordings, find_recordings
from birdcore.onset.matching import match_onsets
from birdcore.onset.phone_files import phones_beside
from birdcore.onset.scoring import Found, check_tolerance, find_in_labelled, ratio

TOLERANCE_S = 0.028  # the paper's

# ARPAbet symbols in TIMIT's classes.
_PHONES = {
    "affricative": "jh ch",
    "fricative": "s sh z zh f th v dh",
    "nasal": "m n ng em en eng nx",
    "semivowel": "l r w y hh hv el",
    "vowel": "iy ih eh ey ae aa aw ay ah ao oy ow uh uw ux er ax ix axr ax-h",
    "stop": "b d g p t k dx q",
}
_CLASS_OF = {phone: name for name, phones in _PHONES.items() for phone in phones.split()}
_SILENCES = {"", "h#", "pau", "epi", "sil", "sp", "bcl", "dcl", "gcl", "pcl", "tcl", "kcl"}


@dataclass(frozen=True)
class PhoneScore:
    """How many phones of each class began with an onset."""

    n_recordings: int
    n_uttered: dict[str, int]
    n_identified: dict[str, int]
    n_false: int
    """Onsets, anywhere in the recordings, that belong to no phone's start."""
    selectivity: float
    """Identified phones as a share of all onsets."""
    tolerance_s: float
    failures: tuple[str, ...] = ()
    """Why recordings could not be scored."""

    def __str__(self) -> str:
        lines = [f"{'phone class':<12}{'uttered':>9}{'identified':>12}{'% correct':>11}"]
        for name, n_uttered in self.n_uttered.items():
            share = f"{100 * self.n_identified[name] / n_uttered:.1f}" if n_uttered else "-"
            lines.append(f"{name:<12}{n_uttered:>9}{self.n_identified[name]:>12}{share:>11}")
        lines.append(
            f"{sum(self.n_uttered.values())} phones in {count_of(self.n_recordings, 'recording')}, "
            f"tolerance {self.tolerance_s * 1e3:g} ms: {count_of(self.n_false, 'false positive')}, "
            f"selectivity {self.selectivity:.3f}"
        )
        return "\n".join(lines)


def score_phone_times(
    recordings: list[Found], tolerance_s: float = TOLERANCE_S, failures: Iterable[str] = ()
) -> PhoneScore:
    """Score onsets from any source. Pauses and the closures of stops are not phones."""
    uttered: Counter[str] = Counter()
    identified: Counter[str] = Counter()
    unknown: set[str] = set()
    for time_s, _, labels in recordings:
        symbols = [label.strip().lower().rstrip("012") for label in labels.label]  # without stress
        unknown |= set(symbols) - _SILENCES - set(_CLASS_OF)
        classes = [_CLASS_OF[symbol] for symbol in symbols if symbol in _CLASS_OF]
        starts_s = labels.onset_s[np.array([symbol in _CLASS_OF for symbol in symbols], bool)]
        uttered.update(classes)
        identified.update(classes[i] for i in match_onsets(time_s, starts_s, tolerance_s)[1])
    examples = ", ".join(map(repr, sorted(unknown)[:8])) or "only pauses"
    if not uttered:
        raise InputError(f"the labels ({examples}) hold no ARPAbet phones, such as 'sh' or 'iy'")
    if unknown:
        warn(f"left out labels that are not ARPAbet phones: {examples}")
    n_onsets = sum(len(found.time_s) for found in recordings)
    return PhoneScore(
        n_recordings=len(recordings),
        n_uttered={name: uttered[name] for name in _PHONES},
        n_identified={name: identified[name] for name in _PHONES},
        n_false=n_onsets - identified.total(),
        selectivity=ratio(identified.total(), n_onsets),
        tolerance_s=tolerance_s,
        failures=tuple(failures),
    )


def score_phones(
    recordings: Recordings,
    *,
    preset: str = "speech",
    tolerance_s: float = TOLERANCE_S,
    labels: PathLike | None = None,
    tier: str | None = None,
    channel: int = 0,
    jobs: int | None = None,
    executor: ExecutorLike | None = None,
    **settings: float,
) -> PhoneScore:
    """Find onsets and count, by class, the phones that begin with one.

    Phones are ARPAbet symbols in a ``.phn`` or ``.lab`` file beside the audio, or in labels of any
    other form. The arguments are those of `score_onsets`.
    """
    check_tolerance(tolerance_s)
    listed, finder = find_recordings(recordings, channel), LabelFinder(labels, tier)

    def phones_of(recording: Recording) -> Labels | None:
        is_given = labels is not None or tier is not None or recording.labels is not None
        return (None if is_given else phones_beside(recording)) or finder.find(recording)

    found, failures = find_in_labelled(
        listed, finder, phones_of, preset, settings, jobs=jobs, executor=executor
    )
    return score_phone_times(found, tolerance_s, failures)
