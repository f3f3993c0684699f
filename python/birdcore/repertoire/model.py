"""A bird's types, as a rule that labels any of its sounds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from birdcore.batch.task import Batch, Chunk
from birdcore.io.audio.source import AudioSource
from birdcore.motifs.features import Floats
from birdcore.repertoire.cutting import Cutting
from birdcore.repertoire.sounds import Sounds, find_sounds

CALL, NOISE, DOUBTFUL = "call", "noise", "?"
UNLABELLED = ""
"""The class of sounds that a person left out, and that birdcore then leaves out too."""

COLUMNS = {"onset_s": ".6f", "offset_s": ".6f", "label": "s", "confidence": ".3f"}
_N_COMPONENTS, _SHRINKAGE = 40, 0.2
_LEAST_CONFIDENCE = 0.5
#: A sound this many times as far from its type's centre as is usual is an even bet.
_OUTLYING, _OUTLYING_WIDTH = 2.7, 0.2
_TEMPERATURE = 3.0  # Discriminants of so few examples are far too sure.

Names = NDArray[np.object_]


def principal_axes(vectors: Floats, n_most: int) -> Floats:
    """[feature, component]"""
    from sklearn.decomposition import PCA

    pca = PCA(min(n_most, *vectors.shape), svd_solver="randomized", random_state=0).fit(vectors)
    return np.asarray(pca.components_.T, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Classifier:
    """Linear discriminants between classes, and how far a member lies from its class's centre."""

    weights: Floats
    biases: Floats
    centres: Floats
    radii: Floats

    @classmethod
    def fit(cls, vectors: Floats, classes: NDArray[np.intp], others: Floats) -> Classifier:
        """Classes count from 0. `others` are further sounds, which show how the sounds vary."""
        axes = principal_axes(np.concatenate([vectors, others]), _N_COMPONENTS)
        counts = np.bincount(classes)
        centres = np.array([vectors[classes == k].mean(axis=0) for k in range(len(counts))])
        residuals = vectors - centres[classes]
        covariance = np.atleast_2d(np.cov((residuals @ axes).T, bias=True))
        size = np.trace(covariance) / len(covariance) + 1e-4
        covariance += _SHRINKAGE * (size * np.eye(len(covariance)) - covariance)
        weights = np.linalg.solve(covariance, (centres @ axes).T)
        biases = np.log(counts) - np.sum(weights * (centres @ axes).T, axis=0) / 2
        # A member's distance from the centre of the others is what a new sound can expect.
        distances = (
            np.linalg.norm(residuals, axis=1) * (counts / np.maximum(counts - 1, 1))[classes]
        )
        usual = np.median(distances[distances > 0]) if distances.any() else 1.0
        radii = [
            np.median(np.append(distances[classes == k], [usual] * 3)) for k in range(len(counts))
        ]
        return cls(*(np.float32(one) for one in (axes @ weights, biases, centres, radii)))  # type: ignore[arg-type]

    def judge(self, vectors: Floats) -> tuple[Floats, Floats]:
        """The probability [sound, class], and how surely each belongs to its best class at all."""
        scores = (vectors @ self.weights + self.biases) / _TEMPERATURE
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        best = scores.argmax(axis=1)
        far = np.linalg.norm(vectors - self.centres[best], axis=1) / self.radii[best]
        fit = (1 - np.tanh((far - _OUTLYING) / (2 * _OUTLYING_WIDTH))) / 2
        return odds / odds.sum(axis=1, keepdims=True), fit


@dataclass(frozen=True, eq=False)
class Repertoire:
    """All that labelling needs. `names` has each class's label, which several may share."""

    high_hz: float
    cutting: Cutting
    classifier: Classifier
    names: Sequence[str]
    #: Whether calls and noise get labels of their own. After a person's example, they do not.
    names_other_sounds: bool

    def label(self, sounds: Sounds) -> tuple[Names, Floats]:
        """Each sound's label, and the confidence in it."""
        by_class, fit = self.classifier.judge(sounds.vectors)
        names, owners = np.unique(np.array(self.names, dtype=object), return_inverse=True)
        by_name = by_class @ (owners[:, None] == np.arange(len(names)))
        labels, confidence = names[by_name.argmax(axis=1)], by_name.max(axis=1) * fit
        is_doubtful = confidence < _LEAST_CONFIDENCE
        is_noise = ~sounds.is_vocal & (is_doubtful | (labels == CALL))
        is_call = is_doubtful & ~sounds.is_in_bout
        other: Any = np.where(is_noise, NOISE, CALL) if self.names_other_sounds else UNLABELLED
        is_doubtful &= ~np.isin(labels, [UNLABELLED, NOISE]) | sounds.is_in_bout
        return np.where(
            is_noise | is_call, other, np.where(is_doubtful, DOUBTFUL, labels)
        ), confidence

    def __call__(self, source: AudioSource) -> Iterator[Chunk]:
        """As the job of a batch."""
        for sounds in find_sounds(source, self.high_hz, self.cutting):
            labels, confidence = self.label(sounds)
            columns = (*sounds.spans_s.T, labels, confidence)
            yield {
                name: one[labels != UNLABELLED] for name, one in zip(COLUMNS, columns, strict=True)
            }

    @property
    def batch(self) -> Batch:
        """Labelling as a batch."""
        return Batch(name="label", job=self, columns=COLUMNS)
