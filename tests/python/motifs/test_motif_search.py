import csv
import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from birdcore import BirdcoreWarning, InputError, Recording, UsageError, find_motifs
from birdcore.io.audio.source import resample, write_wav
from birdcore.io.recordings import find_recordings
from birdcore.motifs.discovery import choose_example
from birdcore.motifs.features import search_grid
from birdcore.motifs.search import scan
from birdcore.motifs.template import learn_motif, sample_stretches, sampled_s
from support.labelled_motifs import count_found, first_example


def true_onsets(bouts):
    return np.concatenate([bout.labels.onsets_of("a") for bout in bouts])


def test_finds_every_motif_despite_tempo_and_calls(bouts, recordings, span):
    table = find_motifs(recordings, recordings[0], **span, jobs=1)
    assert table.columns == ("file", "channel", "onset_s", "offset_s", "score")
    np.testing.assert_allclose(table["onset_s"], true_onsets(bouts), atol=0.006)
    offsets_s = [stop for bout in bouts for _, stop, label in bout.labels if label == "e"]
    np.testing.assert_allclose(table["offset_s"], offsets_s, atol=0.008)
    with ThreadPoolExecutor(2) as executor:
        again = find_motifs(recordings, recordings[0], **span, executor=executor)
    np.testing.assert_array_equal(again["score"], table["score"])


@pytest.mark.parametrize("missing", "ace")
def test_a_motif_that_lacks_a_syllable_is_not_complete(bouts, recordings, span, missing):
    bout = bouts[5]
    audio, at = bout.audio.copy(), bout.labels.label.index(missing)
    start, stop = (round(t[at] * bout.rate_hz) for t in (bout.labels.onset_s, bout.labels.offset_s))
    audio[start : stop + 1500] = np.resize(bout.audio[:2000], stop + 1500 - start)
    table = find_motifs([*recordings[:3], (audio, bout.rate_hz)], recordings[0], **span, jobs=1)
    np.testing.assert_allclose(table["onset_s"][9:], bout.labels.onsets_of("a")[1:], atol=0.006)


def test_other_rates_levels_and_damage_change_nothing(bouts, recordings, span):
    audio, rate_hz = bouts[5].audio, bouts[5].rate_hz
    damaged = np.concatenate([audio, np.zeros(50_000, np.float32)])
    damaged[[100, 200, 300]] = np.nan, np.inf, 1e30
    hum = 0.2 * np.sin(2 * np.pi * 50 * np.arange(len(audio)) / rate_hz) + 0.3
    forms = [(resample(audio, rate_hz, 24414), 24414), (audio * 1e-3, rate_hz), (damaged, rate_hz)]
    forms += [(audio + hum, rate_hz), (audio[:10], rate_hz), (np.zeros(9000), rate_hz)]
    table = find_motifs(forms, recordings[0], **span, jobs=1)
    np.testing.assert_allclose(table["onset_s"], true_onsets([bouts[5]] * 4), atol=0.004)


def test_a_clip_of_one_motif_is_an_example_and_a_recording(bouts, recordings, span):
    clip = recordings[0].read(**span)
    table = find_motifs([clip, *recordings[:3]], clip, jobs=1)
    np.testing.assert_allclose(table["onset_s"], [0, *true_onsets(bouts[:3])], atol=0.006)


def test_chunks_neither_lose_nor_double_a_rendition(bouts, recordings, example):
    motif = learn_motif(example, sample_stretches(recordings[:3], search_grid(example.high_hz)))
    source = Recording.from_array(np.concatenate([b.audio for b in bouts[:3]]), 44100).open()
    whole = [r.shifts_s for r in scan(source, motif)]
    assert len(whole) == 9
    for chunk_s in (0.9, 2.51):
        pieces = [r.shifts_s for r in scan(source, motif, chunk_s=chunk_s)]
        np.testing.assert_allclose(pieces, whole, atol=1e-5)


def test_the_sample_of_a_long_recording_is_bounded_and_spread():
    long = Recording.from_array(np.zeros(8000 * 600, np.float32), 8000)
    sample = sample_stretches([long], search_grid(3600), total_s=40)
    assert sampled_s(sample) == pytest.approx(40)
    assert [stretch.first * stretch.grid.hop_s for stretch in sample] == pytest.approx([140, 440])


def test_the_suggested_example_is_one_whole_motif(recordings):
    example, _ = choose_example(recordings, None, None, None, channel=0)
    heard = [
        name
        for a, b, name in example.recording.labels
        if example.from_s < (a + b) / 2 < example.to_s
    ]
    assert "".join(heard) == "abcde"


def test_noise_suggests_no_example():
    with pytest.raises(InputError, match="no sound repeats"):
        find_motifs((np.random.default_rng(0).normal(0, 0.01, 200_000), 32000))


@pytest.mark.parametrize(
    ("from_s", "to_s", "error", "cause"),
    [
        (0.0, 0.1, InputError, "bout 0 .* is silent"),
        (1.0, 99.0, UsageError, r"outside its file.* between 0s and \d"),
        (-1.0, 1.0, UsageError, "outside its file"),
        (np.nan, 1.0, UsageError, "outside its file"),
        (1.5, 1.0, UsageError, "ends before it begins"),
        (1.0, 1.001, UsageError, "30ms to 5s"),
    ],
)
def test_bad_examples(recordings, from_s, to_s, error, cause):
    with pytest.raises(error, match=cause):
        find_motifs(recordings, recordings[0], from_s=from_s, to_s=to_s)


def test_a_rare_example_and_a_low_rate_are_named(recordings, span):
    low = Recording.from_array(np.zeros(9000), 8000, name="phone")
    with pytest.warns(BirdcoreWarning) as caught:
        table = find_motifs([recordings[0], low], recordings[0], **span, jobs=1)
    assert len(table) == 3
    assert "found only 3 times" in str(caught[0].message)
    assert "phone: at 8000 Hz it lacks the example's band" in table.failures[0]


def test_command_goes_on_past_a_broken_file(cli, bouts, folder, span, tmp_path):
    (tmp_path / "broken.wav").write_bytes(b"no audio")
    times = ["--from", f"{span['from_s']}s", "--to", f"{span['to_s']}s"]
    done = cli("motifs", tmp_path, folder, "--example", folder / "0.wav", *times, "-j", 1)
    assert done.status == 1 and "broken.wav" in done.stderr
    onsets_s = [float(row["onset_s"]) for row in csv.DictReader(io.StringIO(done.stdout))]
    np.testing.assert_allclose(onsets_s, true_onsets(bouts), atol=0.006)
    assert "--example" in cli("motifs", folder, *times).stderr
    assert (
        cli(
            "motifs", folder / "0.wav", "--example", folder / "0.wav", *times, "--threshold", 7
        ).status
        == 2
    )


def test_song_on_the_second_channel(bouts, span, tmp_path):
    audio = np.concatenate([bout.audio for bout in bouts[:2]])
    write_wav(tmp_path / "two.wav", np.column_stack([0 * audio, audio]), 44100)
    for channel in (1, "all"):
        table = find_motifs(tmp_path, tmp_path / "two.wav", **span, channel=channel, jobs=1)
        assert list(table["channel"]) == [1] * 6


@pytest.mark.parametrize(
    ("bird", "motif"), [("zebra-G402", "abcd"), ("bengalese-gy6or6", "abcdeefghjk")]
)
def test_real_song_against_peoples_labels(data_dir, bird, motif):
    recordings = find_recordings(data_dir / bird / "train")[:12]
    table = find_motifs(recordings, **first_example(recordings, motif)[0], jobs=1)
    n_labelled, n_found, n_false = count_found(table, recordings, motif)
    assert n_found == n_labelled > 30 and n_false == 0
