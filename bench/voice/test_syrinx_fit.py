"""How faithful and how quick a fit is, and how long the demo takes."""

import subprocess
import sys
import time

import numpy as np
import pytest

from birdcore import VoiceSettings, fit, synth
from birdcore.syrinx.fitting.pitch_table import pitch_table
from support.voice.syrinx_scores import (
    envelope_correlation,
    gesture_correlations,
    known_gestures,
    motif_spans,
    praat_errors,
)


@pytest.fixture(params=["zebra-songs", "zebra-G402/test"])
def songs(request, data_dir):
    """The folder's name, and (path, from_s, to_s) for each whole song or labelled motif."""
    paths = sorted((data_dir / request.param).glob("*.wav"))
    if request.param == "zebra-songs":
        return request.param, [(path, None, None) for path in paths]
    return request.param, [(path, *span) for path in paths for span in motif_spans(path)]


def fit_all(spans):
    return [fit(path, from_s=from_s, to_s=to_s) for path, from_s, to_s in spans]


def test_copies_of_real_song(songs, figure):
    name, spans = songs
    trios = [(one.features.original[0], one.copy, one.rate_hz) for one in fit_all(spans)]
    errors = np.concatenate([praat_errors(*trio) for trio in trios])
    worst = min(envelope_correlation(*trio) for trio in trios)
    figure(f"fit, {name}: median pitch error", 100 * np.median(errors), "%", at_most=1)
    figure(f"fit, {name}: frames within 10%", 100 * np.mean(errors <= 0.1), "%", at_least=75)
    figure(f"fit, {name}: worst envelope correlation of {len(spans)}", worst, at_least=0.9)


def test_known_gestures(figure):
    truths = [known_gestures(seed) for seed in range(100, 120)]
    scores = [gesture_correlations(g, fit((synth(g), 48_000)).gestures) for g in truths]
    for name, worst in zip(("alpha", "beta"), np.min(scores, axis=0), strict=True):
        figure(f"fit, known gestures: worst {name} correlation of 20", worst, at_least=0.95)


def test_speed_on_real_song(songs, race, figure):
    name, spans = songs
    duration_s = sum(len(one.features.audio) / one.rate_hz for one in fit_all(spans[:12]))
    seconds = race({"fit": lambda: fit_all(spans[:12])}, rounds=3)
    figure(f"fit, {name}: / real time", duration_s / seconds["fit"], "x", at_least=20)


def test_speed_with_refinement(race, figure):
    """Nearly every frame of this song has an alpha to refine, which makes it the slowest kind."""
    song = synth(known_gestures(0, n_syllables=12), rate_hz=44_100), 44_100
    seconds = race({"fit": lambda: fit(song)}, rounds=5)
    figure(
        "fit, known gestures: / real time", len(song[0]) / 44_100 / seconds["fit"], "x", at_least=20
    )


def test_speed_of_the_table(race, figure):
    seconds = race({"table": lambda: pitch_table.__wrapped__(VoiceSettings())}, rounds=3)
    figure("fit: making the table", seconds["table"], "s", at_most=3)


def test_the_demo(tmp_path, figure):
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "birdcore", "demo"], cwd=tmp_path, check=True)
    figure("demo: wall time", time.perf_counter() - start, "s", at_most=60)
