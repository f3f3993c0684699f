"""Labelling every syllable of a bird's recordings, with a few labelled files or none."""

from __future__ import annotations

import csv
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from birdcore.batch.label_output import Finished
from birdcore.batch.runner import ExecutorLike, count_of, run_batch
from birdcore.batch.writer import finished_batch
from birdcore.errors import UsageError, warn
from birdcore.io.file_kinds import Kind
from birdcore.io.label_search import LabelFinder
from birdcore.io.labels.model import Labels
from birdcore.io.output import check_output
from birdcore.io.paths import PathLike, local_path
from birdcore.io.recordings import Recording, Recordings, find_recordings
from birdcore.io.tables.table import Table, unguard
from birdcore.motifs.features import Floats
from birdcore.repertoire.clustering import discover, warn_of_two_birds
from birdcore.repertoire.label_files import LabelFolder, ModelLabelFormat, check_names
from birdcore.repertoire.like import Suspect, learn_like
from birdcore.repertoire.model import Repertoire
from birdcore.repertoire.sample import Sample
from birdcore.repertoire.syntax import Syntax
from birdcore.report.repertoire import write_repertoire_page

PAGE_NAME = "repertoire.html"


@dataclass(frozen=True)
class Labelling:
    """What `write_syllable_labels` did.

    Attributes:
        counts: How often each label was given.
        n_written, n_kept: Label files written, and recordings that already had a person's.
        failures: One message for each recording that could not be labelled.
    """

    counts: dict[str, int]
    n_written: int
    n_kept: int
    page: Path
    failures: list[str]


def label_syllables(
    recordings: Recordings,
    *,
    like: Recordings | None = None,
    labels: PathLike | None = None,
    tier: str | None = None,
    channel: int = 0,
    seed: int = 0,
    jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> Table:
    """Find each syllable of one bird, and sort them into types. These labels are a model's.

    Args:
        recordings: Files, folders or `(audio, rate_hz)` pairs.
        like: Labelled recordings, whose types and manner of cutting are taken. Without them the
            types are `a`, `b`, `c` in the order of the song, beside `call` and `noise`.
        labels, tier: Where the labels of `like` are, as for `train`.

    Returns:
        The columns `file`, `channel`, `onset_s`, `offset_s`, `label` and `confidence`. A doubtful
        syllable is `?`.
    """
    found = find_recordings(recordings, channel)
    repertoire, _, _ = _learn(found, like, labels, tier, channel, seed)
    return run_batch(repertoire.batch, found, channel=channel, jobs=jobs, executor=executor)


def write_syllable_labels(
    recordings: Recordings,
    folder: PathLike,
    *,
    like: Recordings | None = None,
    labels: PathLike | None = None,
    tier: str | None = None,
    format: ModelLabelFormat = "csv",
    channel: int = 0,
    seed: int = 0,
    jobs: int | None = None,
    executor: ExecutorLike | None = None,
    progress: bool = False,
) -> Labelling:
    """As `label_syllables`, but into a file for each recording, with a page about the types.

    A recording that has a person's labels in the folder is left as it is. An interrupted call
    resumes. `format` is "csv", "notmat", "audacity", "raven" or "textgrid".
    """
    found = find_recordings(recordings, channel)
    files = LabelFolder(local_path(folder), found, format)
    if (page := files.path / PAGE_NAME).exists():
        check_output(page, Kind.PAGE)
    persons = {one: file for one in found if (file := files.persons_file(one))}
    if len(persons) == len(found):
        raise UsageError(
            f"every recording has labels in {files.path} that are not birdcore's own, such as "
            f"{persons[found[0]].name}; they are never replaced, so choose another folder"
        )
    if persons:
        warn(
            f"kept the labels of {count_of(len(persons), 'recording')} that are not birdcore's own "
            f"or were edited, such as {next(iter(persons.values()))}"
        )
    repertoire, sample, suspects = _learn(found, like, labels, tier, channel, seed)
    check_names(repertoire.names, format)
    files.path.mkdir(parents=True, exist_ok=True)
    to_do, syntax = [one for one in found if one not in persons], Syntax()
    work = finished_batch(
        repertoire.batch, to_do, files.path / "label.partial", jobs, executor, progress=progress
    )
    with work as (finished, summary):
        for each in finished:
            own, confidence = _labels_of(each)
            files.write(each.recording, own, confidence, each.duration_s, each.rate_hz)
            syntax.add(own)
    with threadpool_limits(1):
        write_repertoire_page(page, repertoire, sample, syntax, suspects)
    counts = dict(sorted(syntax.counts.items()))
    return Labelling(counts, summary.n_recordings, len(persons), page, summary.failures)


def _learn(
    recordings: list[Recording],
    like: Recordings | None,
    labels: PathLike | None,
    tier: str | None,
    channel: int,
    seed: int,
) -> tuple[Repertoire, Sample, list[Suspect]]:
    if not isinstance(channel, int | np.integer):
        raise UsageError("types are learnt for one bird; give --channel a number")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise UsageError(f"seed is {seed!r}; give a whole number from 0")
    if like is None and (labels, tier) != (None, None):
        raise UsageError("--labels and --tier say where the labels of --like are; add --like")
    import sklearn  # noqa: F401  (so that its threads are known, and limited, below)

    with threadpool_limits(1):  # Threads would round differently each time, and prevent resuming.
        if like is not None:
            return learn_like(
                find_recordings(like, channel), recordings, LabelFinder(labels, tier), seed
            )
        repertoire, sample = discover(recordings, seed)
        warn_of_two_birds(sample, repertoire.label(sample.sounds)[0])
        return repertoire, sample, []


def _labels_of(finished: Finished) -> tuple[Labels, Floats]:
    rows = list(
        csv.reader(io.StringIO(b"".join(finished.csv).decode(errors="replace"), newline=""))
    )
    onset_s, offset_s, confidence = (np.array([float(row[k]) for row in rows]) for k in (2, 3, 5))
    return Labels(onset_s, offset_s, [unguard(row[4]) for row in rows]), confidence.astype(
        np.float32
    )
