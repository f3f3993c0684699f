"""Pitch errors beside Praat, aubio and librosa. No setting was chosen on these seeds or files."""

import dataclasses
from collections import defaultdict

import numpy as np
import pytest
import soxr

from birdcore import PitchErrors, PitchMeter, pitch_errors, read_audio, read_labels, track_pitch
from peers import pitch_peers
from support import pitch_set
from support.tones import stack
from support.voice.resynthesis import resynthesise

SEEDS = (101, 102, 103)
REAL_SONG = {
    "zebra finch": ("zebra-G402/test/*.wav", "zebra-Yellow119/*.wav"),
    "Bengalese finch": ("bengalese-gy6or6/test/*.flac", "bengalese-bl26lb16/*.flac"),
    "wild birds": ("other-sounds/wild/2021-B32*", "other-sounds/wild/*robin*"),
}


def errors(time_s, f0_hz, truth_hz, truth_rate_hz):
    at = np.clip(np.rint(time_s * truth_rate_hz).astype(int), 0, len(truth_hz) - 1)
    return pitch_errors(f0_hz, truth_hz[at])


def mean(all_errors):
    return PitchErrors(*np.nanmean([dataclasses.astuple(each) for each in all_errors], axis=0))


def contest(clips):
    """Mean errors of auto, and each peer's FFE with or without the echo gate, whichever is less."""
    ours, theirs = [], defaultdict(list)
    for audio, rate_hz, *truth in clips:
        track = track_pitch(audio, rate_hz)
        ours.append(errors(track.time_s, track.f0_hz, *truth))
        for name, time_s, variants in pitch_peers.tracks(audio, rate_hz):
            theirs[name].append([errors(time_s, f0_hz, *truth).ffe_percent for f0_hz in variants])
    return mean(ours), {name: np.mean(ffe, axis=0).min() for name, ffe in theirs.items()}


@pytest.fixture(scope="module", params=pitch_set.KINDS)
def synthetic(request):
    return request.param, [pitch_set.make(request.param, seed) for seed in SEEDS]


@pytest.mark.parametrize("rate_hz", [32_000, 44_100, 48_000])
def test_auto_on_synthetic_song(synthetic, rate_hz, figure):
    kind, clips = synthetic
    ours, peers = contest(
        (soxr.resample(a, r, rate_hz), rate_hz, truth, r) for a, r, truth in clips
    )
    name = f"pitch: {kind} at {rate_hz} Hz"
    figure(f"{name}, GPE", ours.gpe_percent, "%", at_most=0.3)
    figure(f"{name}, FPE", ours.fpe_hz, "Hz")
    figure(f"{name}, FFE", ours.ffe_percent, "%", at_most=min(1.5, *peers.values()))
    for peer, ffe_percent in peers.items():
        figure(f"{name}, FFE of {peer}", ffe_percent, "%")


def test_the_published_methods(synthetic, figure):
    kind, clips = synthetic
    gpe_percent = {}
    for method in ("yin", "yin-bird", "hps"):
        window_s = 0.002 if kind == "trills" and method != "hps" else None  # as in the paper
        tracks = (track_pitch(a, r, method=method, window_s=window_s) for a, r, _ in clips)
        result = mean(
            errors(t.time_s, t.f0_hz, c[2], c[1]) for t, c in zip(tracks, clips, strict=True)
        )
        gpe_percent[method] = result.gpe_percent
        figure(f"pitch: {kind}, GPE of {method}", result.gpe_percent, "%")
        figure(f"pitch: {kind}, FFE of {method}", result.ffe_percent, "%")
    if kind != "nasals":
        ratio = gpe_percent["yin-bird"] / gpe_percent["yin"]
        figure(f"pitch: {kind}, GPE of yin-bird / yin", ratio, "x", at_most=0.5)


@pytest.mark.parametrize("birds", REAL_SONG)
def test_auto_on_resynthesised_song(data_dir, birds, figure):
    clips = []
    for path in (p for pattern in REAL_SONG[birds] for p in sorted(data_dir.glob(pattern))[-4:]):
        audio, rate_hz = read_audio(path)
        audio, truth_hz = resynthesise(audio[: 8 * rate_hz].astype(float), rate_hz)
        clips.append((audio, rate_hz, truth_hz, rate_hz))
    ours, peers = contest(clips)
    name = f"pitch: resynthesised {birds}"
    figure(f"{name}, voiced", 100 * np.mean([np.mean(clip[2] > 0) for clip in clips]), "%")
    figure(f"{name}, GPE", ours.gpe_percent, "%")
    figure(f"{name}, FFE", ours.ffe_percent, "%")
    for peer, ffe_percent in peers.items():
        figure(f"{name}, FFE of {peer}", ffe_percent, "%")


@pytest.mark.parametrize(("name", "chosen"), [("all", slice(None)), ("unseen", slice(1, None, 2))])
def test_auto_agrees_with_praat_on_distance_calls(data_dir, name, chosen, figure):
    """Settings were chosen with every other call in view."""
    ratios = []
    for path in sorted((data_dir / "other-sounds/calls").iterdir())[chosen]:
        audio, rate_hz = read_audio(path)
        time_s, praat_hz = pitch_peers.praat(audio, rate_hz)
        track = track_pitch(audio, rate_hz)
        ours_hz = track.f0_hz[np.rint(time_s / track.time_s[1]).astype(int)]
        ratios += list(ours_hz[praat_hz > 0] / praat_hz[praat_hz > 0])
    voiced = np.array(ratios)[np.isfinite(ratios)]
    figure(
        f"pitch: {name} calls, voiced of Praat's", 100 * len(voiced) / len(ratios), "%", at_least=80
    )
    figure(
        f"pitch: {name} calls, within 10%", 100 * np.mean(abs(voiced - 1) <= 0.1), "%", at_least=95
    )


def test_the_meter_on_8_ms_of_a_stack(figure):
    worst = 0
    for rate_hz in (32_000, 44_100, 48_000):
        for seed, f0_hz in enumerate(np.linspace(500, 1000, 201)):
            meter = PitchMeter(rate_hz, window_s=0.008)
            meter.process(stack(f0_hz, 0.008, rate_hz, seed=seed, snr_db=20))
            worst = np.maximum(worst, abs(meter.pitch_hz() / f0_hz - 1))
    figure("pitch: meter on 8 ms at 20 dB SNR, worst error", 100 * worst, "%", at_most=0.5)


@pytest.mark.parametrize(
    ("files", "syllable", "after_s"),
    [("zebra-G402/test/*.wav", "d", 0.03), ("bengalese-gy6or6/test/*.flac", "h", 0.02)],
)
def test_the_meter_follows_the_tracker_on_real_song(data_dir, files, syllable, after_s, figure):
    ratios = []
    for path in sorted(data_dir.glob(files)):
        audio, rate_hz = read_audio(path)
        track, meter = track_pitch(audio, rate_hz), PitchMeter(rate_hz)
        for onset_s in read_labels(f"{path}.not.mat").onsets_of(syllable):
            end = round((onset_s + after_s) * rate_hz)
            meter.process(audio[end - rate_hz // 10 : end])
            offline_hz = np.interp(
                (end - meter.latency_samples) / rate_hz, track.time_s, track.f0_hz
            )
            ratios.append(meter.pitch_hz() / offline_hz)
    median = np.median(np.nan_to_num(np.abs(np.array(ratios) - 1), nan=1))
    name = f"pitch: meter against auto, {files.split('/')[0]}, median difference"
    figure(name, 100 * median, "%", at_most=1)
