"""Marking saved bouts without the detector, and comparing its triggers with those marks."""

from __future__ import annotations

import contextlib
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from birdcore._core.rig import LOUDNESS_HISTORY, LOUDNESS_S
from birdcore.detect.marks.from_templates import Passage
from birdcore.detect.marks.model import Marks, Times, inside_spans, offsets_from_nearest
from birdcore.detect.marks.templates import Template
from birdcore.errors import BirdcoreError
from birdcore.io.audio.source import AudioSource
from birdcore.io.recordings import Recording
from birdcore.motifs.example import band_top_hz, load_example
from birdcore.motifs.features import band_power
from birdcore.rig.events import NOT_SUNG
from birdcore.rig.record.bouts import HeardBout

#: A trigger this near a mark has found it. The search is a few milliseconds unsure itself.
_FOUND_S, _NEAR_S = 0.015, 0.03
_BESIDE_SOUND_S = 0.04
#: Templates are learnt from the rig's own bouts once each target has so many triggers, or after
#: so many bouts.
_AMPLE_TRIGGERS, _MOST_WAITING = 15, 20
_LEAD_IN_S = 0.5


@dataclass(frozen=True, eq=False)
class Opinion:
    """One target in one bout. Times count from the start of the bout's file.

    Attributes:
        sung_s, is_found: The sure renditions, and whether each had its trigger.
        doubtful_s: Places that may be renditions, or are not this bird's.
        is_false: For each trigger that the rules judged, whether nothing like the target is there.
    """

    sung_s: Times
    is_found: NDArray[np.bool_]
    doubtful_s: Times
    is_false: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class CheckedBout:
    """A bout, with an opinion for each target that has a template."""

    bout: HeardBout
    opinions: Mapping[str, Opinion]


def excerpt(bout: HeardBout) -> tuple[Recording, float]:
    """The bout's audio with its context, and when that begins in the file."""
    assert bout.path is not None
    with Recording.from_file(bout.path).open(quiet=True) as source:
        start = max(0, round((bout.span_s[0] - _LEAD_IN_S) * source.rate_hz))
        stop = min(source.n_samples, round((bout.span_s[1] + _LEAD_IN_S) * source.rate_hz))
        audio, rate_hz = source.read(min(start, stop), stop), source.rate_hz
    return Recording.from_array(audio, rate_hz, name=bout.path.name), start / rate_hz


@dataclass(eq=False)
class SecondOpinion:
    """What one bird's song is like by now. It travels to a helper and back with each bout.

    A detector of birdcore 0.1 or of another program has no templates. They are then learnt from
    the first bouts, by the `example` that it names or else by its triggers.
    """

    targets: tuple[str, ...]
    templates: dict[str, Template]
    example: tuple[Recording, float | None, float | None] | None = None
    waiting: list[HeardBout] = field(default_factory=list)
    _has_tried_learning: bool = False
    _loudness_db: dict[str, deque[NDArray[np.float64]]] = field(
        default_factory=lambda: defaultdict(partial(deque, maxlen=LOUDNESS_HISTORY))
    )

    @property
    def is_holding_back(self) -> bool:
        """Whether bouts wait for the first templates."""
        return bool(self.waiting) and not self.templates and not self._has_tried_learning

    def check(
        self, bout: HeardBout | None, faint_db: float | None
    ) -> tuple[SecondOpinion, list[CheckedBout]]:
        """Itself, and the bouts that it can now judge. None says that no more will come."""
        fresh = [] if bout is None else [bout]
        if lacking := [name for name in self.targets if name not in self.templates]:
            self.waiting += fresh
            is_holding = self.is_holding_back
            if self._has_enough(lacking) or (bout is None and is_holding):
                fresh = self.waiting if is_holding else fresh
                self.templates |= self._learnt(self.waiting, lacking)
                self.waiting, self._has_tried_learning = [], True
            elif is_holding:
                fresh = []
        return self, [CheckedBout(one, self._opinions(one, faint_db)) for one in fresh]

    def _has_enough(self, targets: Sequence[str]) -> bool:
        n_fewest = min(
            sum(len(bout.within(bout.triggers_s(name, but=NOT_SUNG))) for bout in self.waiting)
            for name in targets
        )
        is_ample = n_fewest >= _AMPLE_TRIGGERS and not self._has_tried_learning
        return is_ample or len(self.waiting) >= _MOST_WAITING

    def _learnt(self, bouts: Sequence[HeardBout], targets: Sequence[str]) -> dict[str, Template]:
        from birdcore.detect.marks.from_example import mark_by_example
        from birdcore.detect.marks.template_learning import learn_templates

        marks = []
        for bout in bouts:
            recording, start_s = excerpt(bout)
            times_s = {
                name: bout.within(bout.triggers_s(name, but=NOT_SUNG)) - start_s for name in targets
            }
            marks.append(Marks(recording, times_s, complete=False))
        if not marks:
            return {}
        with contextlib.suppress(BirdcoreError):  # The triggers then serve.
            if self.example:
                recordings = [one.recording for one in marks]
                marks = mark_by_example(recordings, load_example(*self.example), targets)
        with marks[0].recording.open() as source:
            return learn_templates(marks, targets, band_top_hz(source.rate_hz))

    def _opinions(self, bout: HeardBout, faint_db: float | None) -> dict[str, Opinion]:
        if not self.templates or bout.path is None:
            return {}
        with Recording.from_file(bout.path).open(quiet=True) as source:
            passages = {
                high_hz: _Heard(source, Passage.read(source, high_hz, bout.span_s, bout.sounds_s))
                for high_hz in {template.high_hz for template in self.templates.values()}
            }
        return {
            name: self._opinion(bout, name, passages[template.high_hz], faint_db)
            for name, template in list(self.templates.items())
        }

    def _opinion(
        self, bout: HeardBout, name: str, heard: _Heard, faint_db: float | None
    ) -> Opinion:
        sure, doubtful_s = heard.passage.search(self.templates[name])
        times_s, own_s = np.array([one.time_s for one in sure]), bout.triggers_s(name, but=NOT_SUNG)
        is_found = np.abs(offsets_from_nearest(times_s, own_s)) <= _FOUND_S
        is_triggered = np.abs(offsets_from_nearest(times_s, bout.triggers_s(name))) <= _FOUND_S
        # No detector can be asked to hear through the rig's own sound, nor to hear a neighbour.
        beside_s = bout.sounds_s + np.array([-_BESIDE_SOUND_S, _BESIDE_SOUND_S])
        is_excused = is_triggered | inside_spans(times_s, beside_s)
        loudness_db, usual_db = heard.loudness_db(times_s), self._loudness_db[name]
        if usual_db and faint_db is not None:
            is_excused |= (loudness_db < np.median(usual_db, axis=0) - faint_db).all(axis=1)
        is_sung = np.isin(times_s, bout.within(times_s)) & (is_found | ~is_excused)
        usual_db.extend(loudness_db[is_sung & is_found])
        sung = [sure[k] for k in np.flatnonzero(is_sung)]
        self.templates[name] = heard.passage.followed(self.templates[name], sung)
        apart_s = offsets_from_nearest(bout.within(own_s), np.sort(np.append(times_s, doubtful_s)))
        doubtful_s = np.append(doubtful_s, times_s[~is_sung])
        return Opinion(times_s[is_sung], is_found[is_sung], doubtful_s, np.abs(apart_s) > _NEAR_S)


class _Heard:
    """A passage with its level, which its features leave out."""

    def __init__(self, source: AudioSource, passage: Passage) -> None:
        self.passage = passage
        power = band_power(source, passage.grid, passage.first, passage.first + len(passage.frames))
        self._levels_db = 10 * np.log10(power[:, 2:].sum(axis=1) + 1e-30)  # less the rumble

    def loudness_db(self, times_s: Times) -> NDArray[np.float64]:
        """[time, 2]: the peak just before each time, and that above the room, as in the engine."""
        grid, levels_db = self.passage.grid, self._levels_db
        ends = np.round(times_s / grid.hop_s).astype(int) - self.passage.first
        peaks_db = levels_db.take(ends[:, None] - np.arange(grid.frames(LOUDNESS_S)), mode="clip")
        sounding_db = levels_db[levels_db > -200]
        room_db = np.percentile(sounding_db, 5) if len(sounding_db) else 0.0
        return np.asarray(peaks_db.max(axis=1, keepdims=True) - np.array([0.0, room_db]))
