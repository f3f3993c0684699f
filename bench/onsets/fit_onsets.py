"""Fits the constants of the preset `birdsong`, on the training folders only.

    BIRDCORE_DATA=... PYTHONPATH=tests python bench/onsets/fit_onsets.py

The first layer's spikes are computed once, and CMA-ES fits the second layer and the confirming cell
on them, in ten minutes on two cores. It prints the constants of OnsetConfig. `--first-layer` goes
on to try other values for that layer one at a time, refitting the rest for each.
"""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cma
import numpy as np
from onset_material import noises, song_sets, whistles

from birdcore._core import onset as core
from birdcore.batch.workers import usable_cores
from birdcore.onset.matching import match_onsets
from birdcore.onset.settings import onset_config

TOLERANCE_S = 0.010
WANTED_DELAY_S = 0.0066  # at the median of every set; the aim is 7 ms on any bird
WEIGHTS = {"tones and noise": 3, "bengalese, cluttered": 2, "zebra, cluttered": 1.5}
NEVER = 2**62

FIRST_LAYER = {  # the starting value, then the others to try
    "floor_margin_db": (4, 6),
    "recovery_per_s": (60, 30),
    "release_fraction": (0.3, 0.5),
    "weight_per_s": (6000, 4000),
    "spread_bands": (3, 6),
}
SECOND_LAYER = {  # the starting value, and one step of the search as a factor
    "merge_spread_bands": (30, 1.4),
    "merge_spikes": (20, 1.5),
    "merge_leak_s": (0.008, 1.4),
    "fatigue_db": (6, 1.5),
    "start_lead_s": (0.003, 1.15),
    "gap_weight": (0.7, 1.2),
    "gap_fall_s": (0.004, 1.3),
    "gap_rise_s": (0.014, 1.4),
    "gap_depth_db": (34, 1.07),
    "rise_db": (3, 1.2),
    "rise_weight": (4, 1.3),
    "rise_smoothing_s": (0.0012, 1.4),
    "masking_weight": (0.05, 1.5),
    "confirm_s": (0.0027, 1.3),
    "confirm_patience_s": (0.02, 1.2),
    "confirm_smoothing_s": (0.007, 1.3),
    "confirm_db": (2, 1.7),
    "confirm_weight": (0.9, 1.3),
    "song_range_db": (38, 1.08),
    "growth_weight": (0.3, 1.6),
    "decay_weight": (7, 1.4),
}


def second_layer(steps):
    steps = np.clip(steps, -3, 3)  # keeps every setting within its limits
    return {
        name: type(start)(start * factor**step) if name.endswith("bands") else start * factor**step
        for (name, (start, factor)), step in zip(SECOND_LAYER.items(), steps, strict=True)
    }


def first_layer_spikes(clips, settings):
    config = onset_config("birdsong", np.inf, **settings)
    traces = (core.trace(config, clip.rate_hz, clip.audio, NEVER) for clip in clips)
    return [(cells[0], cells[1], activity_db) for _, cells, activity_db, _ in traces]


def score(config, clips, spikes):
    """F1, the mean squared timing error in tolerances, and the delays."""
    n_onsets, errors_s, delays_s = 0, [], []
    for clip, clip_spikes in zip(clips, spikes, strict=True):
        times_s = core.merge(config, clip.rate_hz, *clip_spikes).reshape(-1, 2) / clip.rate_hz
        times_s = times_s[(clip.scored_s[0] <= times_s[:, 0]) & (times_s[:, 0] <= clip.scored_s[1])]
        found, labelled = match_onsets(times_s[:, 0], clip.onsets_s, TOLERANCE_S)
        n_onsets += len(times_s) + len(clip.onsets_s)
        errors_s.append(times_s[found, 0] - clip.onsets_s[labelled])
        delays_s.append(times_s[found, 1] - clip.onsets_s[labelled])
    errors = np.concatenate(errors_s) / TOLERANCE_S
    if not len(errors):
        return 0, 1, [1]
    return 2 * len(errors) / n_onsets, np.mean(errors**2), np.concatenate(delays_s)


def fit_second_layer(sets, first, steps, n_tries):
    """Returns the loss and the steps from the starting values."""
    spikes = {name: first_layer_spikes(clips, first) for name, clips in sets.items()}

    def scores(steps):
        config = onset_config("birdsong", np.inf, **second_layer(steps))
        return {name: score(config, sets[name], spikes[name]) for name in sets}

    def loss(steps):
        total = 2e-4 * np.sum(np.square(steps))  # among equals, prefer moderate values
        for name, (f1, error, delays_s) in scores(steps).items():
            late_s = np.median(delays_s) - WANTED_DELAY_S
            total += (1 - f1) * WEIGHTS.get(name, 1)
            total += 0.1 * error + 60 * max(0, late_s) + np.mean(delays_s)
        return total

    options = {"seed": 1, "verbose": -9, "maxfevals": n_tries}
    search = cma.CMAEvolutionStrategy(steps, 0.5, options)
    with ThreadPoolExecutor(usable_cores()) as threads:
        while not search.stop():
            tries = search.ask()
            search.tell(tries, list(threads.map(loss, tries)))
    steps = search.result.xfavorite
    f1s = "; ".join(
        f"{name} {f1:.3f} in {np.median(delays_s) * 1e3:.1f} ms"
        for name, (f1, _, delays_s) in scores(steps).items()
    )
    constants = ", ".join(f"{name} {value:.3g}" for name, value in second_layer(steps).items())
    print(f"{first}\n  {constants}\n  loss {loss(steps):.4f}; F1: {f1s}", flush=True)
    return loss(steps), steps


def main():
    sets = song_sets(Path(os.environ["BIRDCORE_DATA"]))
    sets["tones and noise"] = whistles(90) + noises(9)
    first = {name: values[0] for name, values in FIRST_LAYER.items()}
    best, steps = fit_second_layer(sets, first, np.zeros(len(SECOND_LAYER)), 1600)
    for name, (_, *others) in FIRST_LAYER.items() if "--first-layer" in sys.argv else ():
        for value in others:
            loss, new_steps = fit_second_layer(sets, first | {name: value}, steps, 250)
            if loss < best:
                best, steps, first = loss, new_steps, first | {name: value}


if __name__ == "__main__":
    main()
