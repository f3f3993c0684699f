"""Cutting song into syllables and sorting them, against the synthetic finch's exact labels."""

from collections import Counter

import numpy as np
import pytest

from birdcore import (
    BirdcoreWarning,
    InputError,
    Labels,
    Recording,
    SyntheticFinch,
    UsageError,
    label_syllables,
)
from birdcore.repertoire.cutting import Cutting
from birdcore.repertoire.sounds import Sounds, find_sounds
from birdcore.repertoire.syntax import Syntax, song_order
from support.repertoire import NONE, label_pairs
from support.whistles import RATE_HZ, whistles


def relabelled(recording, change):
    rows = [row for row in map(change, recording.labels) if row]
    return Recording.from_array(
        *recording.read(), Labels(*zip(*rows, strict=True)), name=recording.name
    )


def spans_of(audio, rate_hz):
    with Recording.from_array(audio, rate_hz).open() as source:
        return Sounds.joined(list(find_sounds(source, 9000, Cutting()))).spans_s


@pytest.mark.parametrize(("rate_hz", "gain"), [(44100, 1), (22050, 1e-3), (96000, 1e3)])
def test_tones_are_cut_where_they_begin_and_end_across_pieces(rate_hz, gain):
    lengths_s = np.random.default_rng(0).uniform(0.03, 0.17, 180)
    spans_s = spans_of(gain * whistles("abc" * 60, duration_s=lengths_s, rate_hz=rate_hz), rate_hz)
    onsets_s = 0.2 * np.arange(1, 181)
    np.testing.assert_allclose(
        spans_s, np.column_stack([onsets_s, onsets_s + lengths_s]), atol=0.0035
    )


def test_gaps_of_digital_silence_and_damaged_samples_cut_alike():
    audio = whistles("abcabc")
    gated = np.where(np.convolve(abs(audio) > 0.01, np.ones(9), "same") > 0, audio, 0)
    gated[100] = np.nan
    with pytest.warns(BirdcoreWarning, match="not finite"):
        np.testing.assert_allclose(spans_of(gated, RATE_HZ), spans_of(audio, RATE_HZ), atol=0.002)
    assert [len(spans_of(np.zeros(n), RATE_HZ)) for n in (50, 5000)] == [0, 0]


def test_with_no_labels_types_are_named_in_the_order_of_the_song(songs):
    pairs = label_pairs(label_syllables(songs), songs)
    usual = {
        name: Counter(b for a, b in pairs if a == name).most_common(1)[0][0] for name in "iabcde"
    }
    assert "".join(usual.values()) == "abcdef"
    assert np.mean([usual[a] == b for a, b in pairs if a in usual]) > 0.97
    assert sum(a == NONE and b != "noise" for a, b in pairs) < 0.03 * len(pairs)


def test_calls_and_knocks_apart_from_song_get_no_letter(songs):
    rng, bird = np.random.default_rng(0), SyntheticFinch(seed=3)
    calls = [(bout.audio, row) for bout in (bird.bout(0) for _ in range(12)) for row in bout.labels]
    clips = [
        audio[round(on * RATE_HZ) : round(off * RATE_HZ)]
        for audio, (on, off, name) in calls
        if name == "call"
    ]
    knocks = [0.1 * rng.standard_normal(4000) * np.exp(-np.arange(4000) / 900) for _ in clips]
    others = []
    for name, sounds in (("calls", clips), ("knocks", knocks)):
        audio = np.concatenate([np.pad(one, RATE_HZ // 2) for one in sounds])
        others.append(
            Recording.from_array(audio + rng.normal(0, 1e-3, len(audio)), RATE_HZ, name=name)
        )
    table = label_syllables(songs + others)
    assert Counter(table["label"][table["file"] == "calls"]) == {"call": len(clips)}
    assert Counter(table["label"][table["file"] == "knocks"]) == {"noise": len(clips)}


def test_like_takes_names_and_boundaries_and_leaves_out_what_the_person_did(songs):
    def change(row):
        return None if row[2] in ("i", "call") else (row[0] - 0.004, row[1], f"={row[2]}é")

    examples, truth = ([relabelled(one, change) for one in some] for some in (songs[:3], songs[3:]))
    table = label_syllables(truth, like=examples)
    pairs = label_pairs(table, truth)
    assert sum(a == b for a, b in pairs) == 75 and len(pairs) <= 77
    true_s = np.concatenate([one.labels.onsets_of("=cé") for one in truth])
    assert abs(np.mean(table["onset_s"][table["label"] == "=cé"] - true_s)) < 0.0025
    assert np.median(table["confidence"]) > 0.95 and table["confidence"].max() <= 1


def test_a_wrong_label_is_pointed_out_and_an_unknown_type_is_doubted(songs):
    wrong_s = songs[1].labels.onsets_of("d")[1]

    def change(row):
        return (*row[:2], "b" if row[0] == wrong_s else "-" if row[2] == "c" else row[2])

    with pytest.warns(
        BirdcoreWarning, match=f"1 of .* bout1 at {wrong_s:.2f}.*'b', but sounds like 'd'"
    ):
        table = label_syllables(songs[3:], like=[relabelled(one, change) for one in songs[:3]])
    pairs = label_pairs(table, songs[3:])
    assert {b for a, b in pairs if a == "c"} == {"?"} and {b for a, b in pairs if a == "d"} == {"d"}


def test_no_song_too_little_and_two_birds_each_get_their_message(songs):
    noise = np.random.default_rng(0).normal(0, 0.01, 5 * RATE_HZ)
    for like in (None, songs[:2]):
        with pytest.raises(InputError, match="no song was found in 5 s"):
            label_syllables((noise, RATE_HZ), like=like)
    with pytest.raises(InputError, match="too few syllables"):
        label_syllables(songs[0])
    factors = np.random.default_rng(0).normal(1, 0.004, (5, 15))
    whistler = [(whistles("abc" * 5, factor=one, duration_s=0.12), RATE_HZ) for one in factors]
    with pytest.warns(BirdcoreWarning, match="songs of two birds"):
        label_syllables(songs + whistler)
    with pytest.warns(BirdcoreWarning, match="like none of the labelled types"):
        label_syllables(whistler, like=songs[:3])


def test_two_real_birds_with_some_like_syllables_are_noticed(data_dir):
    with pytest.warns(BirdcoreWarning, match="two birds or more: 5 of 10 bouts"):
        label_syllables(sorted((data_dir / "bengalese-unlabelled").iterdir())[:2])


def test_examples_that_cannot_teach_are_refused(songs):
    with pytest.raises(InputError, match="recordings given have 0"):
        label_syllables(songs, like=songs[0].read())
    with pytest.raises(InputError, match="its labels are moments"):
        label_syllables(songs, like=relabelled(songs[0], lambda row: (row[0], row[0], row[2])))
    with pytest.raises(UsageError, match="add --like"):
        label_syllables(songs, tier="x")


def test_branches_repeats_and_order_are_counted():
    syntax = Syntax()
    for text in ["iiabbbc"] * 6 + ["iabbd"] * 4 + ["ia?c"]:
        onsets_s = 0.1 * np.arange(len(text))
        syntax.add(Labels([*onsets_s, 9], [*(onsets_s + 0.05), 9.1], [*text, "call"]))
    assert syntax.branches("b") == {"c": 0.6, "d": 0.4} and syntax.branches("a") == {"b": 1}
    assert syntax.repeats["b"] == {3: 6, 2: 4} and syntax.counts["call"] == 11
    assert song_order(["iiabbc"] * 6 + ["iabd"] * 4 + ["bcx"]) == list("iabcxd")
