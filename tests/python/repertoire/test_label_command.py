"""`birdcore label`: its files, its page, and the labels that it must never replace."""

import shutil

import numpy as np
import pytest

from birdcore import (
    Labels,
    Recording,
    UsageError,
    evaluate,
    read_labels,
    write_labels,
    write_syllable_labels,
)
from birdcore.io.audio.source import write_wav
from birdcore.io.recordings import find_recordings
from birdcore.repertoire.label_files import LabelFolder
from support.browser import open_page


@pytest.fixture(scope="module")
def lab(tmp_path_factory, songs):
    """Three labelled files, and unlabelled ones of the same name on two days."""
    folder = tmp_path_factory.mktemp("lab")
    names = [*(f"known/{k}" for k in range(3)), "new/day1/x", "new/day2/x", "new/day2/y"]
    for name, song in zip(names, songs, strict=False):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_wav(folder / f"{name}.wav", *song.read())
        if name.startswith("known"):
            write_labels(folder / f"{name}.csv", song.labels)
    return folder


@pytest.fixture(scope="module")
def labelled(lab):
    return write_syllable_labels(lab / "new", lab / "out", like=lab / "known", jobs=1)


def test_each_recording_gets_a_file_that_says_whose_labels_these_are(
    lab, labelled, songs, demo_folder
):
    assert (labelled.n_written, labelled.counts["c"]) == (3, 9)
    text = (lab / "out/day2/y.csv").read_text()
    assert text.startswith("onset_s,offset_s,label,confidence,") and "birdcore's model" in text
    found = read_labels(lab / "out/day2/y.csv")
    np.testing.assert_allclose(found.onsets_of("c"), songs[5].labels.onsets_of("c"), atol=0.004)
    result = evaluate(demo_folder / "detector.txt", lab / "new", labels=lab / "out").targets[
        "c+30ms"
    ]
    assert (result.n_hits, result.n_misses) == (9, 0)


def test_the_page_shows_a_map_the_order_and_playable_examples(labelled):
    with open_page(labelled.page) as page:
        headings = page.locator("h2").all_inner_texts()
        assert headings[:2] == ["Map", "Order"] and "Type c (9)" in headings
        assert [row[0] for row in page.locator("tbody tr").all_inner_texts()][:6] == list("iabcde")
        assert all(page.evaluate("[...document.images].map(i => i.naturalWidth > 0)"))
        page.wait_for_function(
            "[...document.querySelectorAll('audio')].every(a => a.duration > 0.1)"
        )
        assert page.locator("audio").count() == len(headings) - 2


@pytest.mark.parametrize(
    ("format", "name", "theirs"),
    [
        ("csv", "x.csv", None),
        ("notmat", "x.wav.not.mat", "notmat"),
        ("audacity", "x.audacity.txt", "aud-seq"),
        ("raven", "x.Table.1.selections.txt", "raven"),
        ("textgrid", "x.TextGrid", "textgrid"),
    ],
)
def test_every_format_reads_back_here_and_in_crowsetta(lab, tmp_path, format, name, theirs):
    import crowsetta

    (recording,) = find_recordings(lab / "new/day1")
    labels = Labels([0.1, 0.25, 0.5], [0.2, 0.4, 0.6], "abc")
    LabelFolder(tmp_path, [recording], format).write(recording, labels, np.ones(3), 2.0, 44100)
    assert read_labels(tmp_path / name) == labels
    if theirs:
        read = crowsetta.Transcriber(theirs).from_file(tmp_path / name)
        if theirs == "raven":
            assert [(box.onset, box.label) for box in read.to_bbox()] == [
                row[::2] for row in labels
            ]
        else:
            sequence = (read.to_seq(tier=0) if theirs == "textgrid" else read.to_seq()).as_dict()
            pairs = zip(sequence["onsets_s"], sequence["labels"], strict=True)
            assert [pair for pair in pairs if pair[1]] == [row[::2] for row in labels]


def test_its_own_labels_are_renewed_and_a_persons_are_neither_replaced_nor_hidden(
    cli, lab, tmp_path
):
    folder = shutil.copytree(lab / "new", tmp_path / "songs")
    (folder / "day1/x.txt").write_text("0.1\t0.2\tmine\n")
    (folder / "day2/broken.wav").write_text("no audio")
    arguments = ("label", folder, "--like", lab / "known", "-o", folder, "-j", 1)
    first = cli(*arguments)
    assert first.status == 1 and "broken.wav" in first.stderr and "x.txt" in first.stderr
    assert not (folder / "day1/x.csv").exists()
    edited = (folder / "day2/x.csv").read_text().replace(",c,", ",q,", 1)
    (folder / "day2/x.csv").write_text(edited)
    again = cli(*arguments)
    assert "kept the labels of 2 recordings" in again.stderr and "Wrote 1 file" in again.stderr
    assert (folder / "day2/x.csv").read_text() == edited
    with pytest.raises(UsageError, match="never replaced"):
        write_syllable_labels(lab / "known", lab / "known")


def test_an_interrupted_call_resumes_with_the_same_types(lab, tmp_path, monkeypatch, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(LabelFolder, "write", interrupt)
        write_syllable_labels([lab / "known", lab / "new"], tmp_path, jobs=2)
    done = write_syllable_labels([lab / "known", lab / "new"], tmp_path, jobs=1)
    assert "resuming: 6 of 6" in capsys.readouterr().err
    assert done.n_written == 6 and not (tmp_path / "label.partial").exists()


def test_long_names_do_not_fit_a_notmat(songs, tmp_path):
    rows = list(zip(*[(a, b, 2 * name) for a, b, name in songs[0].labels], strict=True))
    like = Recording.from_array(*songs[0].read(), Labels(*rows))
    with pytest.raises(UsageError, match="one character"):
        write_syllable_labels(songs[1], tmp_path / "out", like=like, format="notmat")
    assert not (tmp_path / "out").exists()
