"""Renaming a type keeps whatever a person had written."""

import pytest
from scipy.io import savemat

from birdcore import InputError, read_labels, rename_label
from birdcore.io.audio.source import write_wav
from support.whistles import RATE_HZ, whistles

BY_HAND = "Onset;Offset;Label;Note\r\n0,2;0,28;a;odd\r\n0,4;0,48;b;\r\n"


@pytest.fixture
def songs(tmp_path):
    for name in "xyz":
        write_wav(tmp_path / f"{name}.wav", whistles("ab"), RATE_HZ)
    (tmp_path / "x.csv").write_bytes(BY_HAND.encode())
    savemat(tmp_path / "y.wav.not.mat", {"onsets": [[200.0]], "offsets": [[280.0]], "labels": "a"})
    return tmp_path


def test_originals_of_any_format_are_kept_once(cli, songs):
    notmat = (songs / "y.wav.not.mat").read_bytes()
    assert "2 recordings" in cli("relabel", songs, "--old", "a", "--new", "b").stderr
    assert rename_label(songs, "b", "trill") == [songs / "x.csv", songs / "y.csv"]
    assert list(read_labels(songs / "x.csv")) == [(0.2, 0.28, "trill"), (0.4, 0.48, "trill")]
    assert [file.read_bytes() for file in songs.glob("*.original*")] == [BY_HAND.encode()]
    assert (songs / "y.wav.not.mat").read_bytes() == notmat
    assert "the types are: trill" in cli("relabel", songs, "--old", "a", "--new", "b").stderr


def test_one_file_that_cannot_be_edited_leaves_all_as_they_were(songs):
    (songs / "z.csv").write_text("file,onset_s,offset_s,label\nz.wav,0.2,0.3,a\nq.wav,0.2,0.3,a\n")
    with pytest.raises(InputError, match="several recordings"):
        rename_label(songs, "a", "b")
    assert (songs / "x.csv").read_bytes() == BY_HAND.encode()
