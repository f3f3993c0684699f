"""The bout finder and the test for faint song, on real recordings."""

import numpy as np
import pytest

from birdcore import replay
from birdcore.io.recordings import find_recordings
from support.health import from_afar, saved_samples
from support.labelled_motifs import labelled_motifs

pytestmark = pytest.mark.filterwarnings("ignore::birdcore.errors.BirdcoreWarning")


def saved_of(recordings, tmp_path):
    for index, recording in enumerate(recordings):
        audio, rate_hz = recording.read()
        replay(None, (audio, rate_hz), output=tmp_path / str(index))
        yield recording, saved_samples(tmp_path / str(index), audio), rate_hz


@pytest.mark.parametrize(
    ("folders", "motif"),
    [
        (["zebra-G402/train", "zebra-G402/test"], "abcd"),
        (["bengalese-gy6or6"], "abcdeefghjk"),
        (["bengalese-bl26lb16", "bengalese-bl26lb16-other-days"], "abbb"),
    ],
)
def test_labelled_motifs_are_saved(data_dir, tmp_path, figure, folders, motif):
    is_kept = [
        is_saved[round(spans_s[0, 0] * rate_hz) : round(spans_s[-1, 1] * rate_hz)].all()
        for recording, is_saved, rate_hz in saved_of(
            find_recordings([data_dir / f for f in folders]), tmp_path
        )
        for spans_s in labelled_motifs(recording, motif)
    ]
    name = f"bouts: {folders[0].split('/')[0]}, saved of {len(is_kept)} motifs"
    figure(name, 100 * np.mean(is_kept), "%", at_least=99)


@pytest.mark.parametrize(("folder", "most"), [("cage-noise", 20), ("other-sounds/calls", None)])
def test_other_sounds_are_not_saved(data_dir, tmp_path, figure, folder, most):
    found = saved_of(find_recordings(data_dir / folder), tmp_path)
    figure(
        f"bouts: {folder}, saved",
        100 * np.concatenate([one[1] for one in found]).mean(),
        "%",
        at_most=most,
    )


@pytest.mark.parametrize(
    ("bird", "syllables", "folders"),
    [("zebra-G402", "bcd", ["test", "untyped"]), ("bengalese-gy6or6", "cfj", ["test"])],
)
def test_faint_song(trained, data_dir, figure, bird, syllables, folders):
    detector = trained(bird, syllables, 0)
    songs = [one.read() for one in find_recordings([data_dir / bird / f for f in folders])]
    mixed = [from_afar(*song, -20) if index % 2 else song for index, song in enumerate(songs)]
    table = replay(detector, mixed)
    is_afar = np.array([int(name.split()[-1]) % 2 == 1 for name in table["file"]])
    n_fed = np.count_nonzero(table["outcome"][is_afar] == "delivered")
    figure(f"faint: {bird}, feedback on {is_afar.sum()} triggers 20 dB down", n_fed, at_most=0)

    quiet = [(np.round(audio * 3276.8) / 32768, rate_hz) for audio, rate_hz in songs]
    half = len(songs) // 2
    reasons = {
        "between those": table["reason"][~is_afar],
        "at full level": replay(detector, songs)["reason"],
        "all 20 dB down": replay(detector, quiet)["reason"],
        "20 dB down from halfway": replay(detector, songs[:half] + quiet[half:])["reason"],
    }
    for case, some in reasons.items():
        figure(
            f"faint: {bird}, lost of {len(some)} own, {case}",
            100 * np.mean(some == "faint"),
            "%",
            at_most=0.5,
        )
