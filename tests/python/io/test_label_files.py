import itertools

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from birdcore import BirdcoreWarning, InputError, Labels, UsageError, read_labels, write_labels

CLEAN = [(0.125, 0.25, "a"), (1.5, 1.75, "07")]
RAVEN = "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)"

SAME_LABELS = {
    "own": "onset_s,offset_s,label\n0.125,0.25,a\n1.5,1.75,07\n",
    "unsorted, no last line end": "label,offset_s,onset_s\n07,1.75,1.5\na,0.25,0.125",
    "German": "Vogel 7;;\n;;\nOnset (s);Offset (s);Silbe\n0,125;0,25;a\n;;\n1,5;1,75;07\n",
    "separator hint": "sep=;\nonset;offset;label\n0.125;0.25;a\n1.5;1.75;07\n",
    "quoted decimal commas": 'ONSET,OFFSET,LABEL\n"0,125","0,25",a\n"1,5","1,75","07"\n',
    "title": "Labels from start to end\nonset,offset,label\n.125,.25,a\n1.5,1.75,07",
    "title with a comma": "Bird 7, start\nonset,offset,label\n.125,.25,a\n1.5,1.75,07",
    "milliseconds": "onset_ms,offset_ms,type\n125,250,a\n1500,1750,07\n",
    "milliseconds, grouped": 'startMs,endMs,name\n125.0,250.0,a\n"1,500.0","1,750.0",07\n',
    "a row of units": "onset,offset,label\nms,ms,\n125,250,a\n1500,1750,07\n",
    "pandas index": ",name,start_seconds,stop_seconds\n0,a,0.125,0.25\n1,07,1.5,1.75\n",
    "duration": "Start | Duration [s] | Call\n0.125 | 0.125 | a\n1.5 | 0.25 | 07\n",
    "remarks": "onset,offset,mine,Remarks,peak_freq\n.125,.25,a,ok,1\n1.5,1.75,07,,2\n",
    "joined": "onset,offset,label\n.125,.25,a\n# later\nonset,offset,label\n1.5,1.75,07\n",
    "no header": "0.125,0.25,a\n1.5,1.75,07\n",
    "aligned with spaces": "onset  offset label\n0.125  0.25   a\n1.5    1.75   07\n",
    "Audacity": "0.125\t0.25\ta\n1.5\t1.75\t07\n",
    "Audacity, frequencies": "0,125\t0,25\ta\n\\\t500,0\t900,0\n1,5\t1,75\t07\n\\\t1,0\t2,0\n",
    "Raven, two views": RAVEN
    + "\tNotes\n"
    + "".join(
        f"{number}\t{view} 1\t1\t{onset_s}\t{offset_s}\t100\t900\t{label}\n"
        for number, (onset_s, offset_s, label) in enumerate(CLEAN)
        for view in ("Waveform", "Spectrogram")
    ),
    "TextGrid, short": 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n2\n<exists>\n2\n'
    '"TextTier"\n"peaks"\n0\n2\n0\n"IntervalTier"\n"mine"\n0\n2\n4\n0\n1.25e-1\n""\n'
    '1.25e-1\n0.25\n"a"\n0.25\n1.5\n" "\n1.5 ! 2 is the end\n1.75\n"07"\n',
}


def labels_from(tmp_path, text, name="labels.csv", **options):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return list(read_labels(tmp_path / name, **options))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAME_LABELS)
def test_every_form_in_every_encoding_gives_the_clean_labels(tmp_path, form):
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
    for encoding, line_end in itertools.product(encodings, ["\n", "\r\n", "\r"]):
        text = SAME_LABELS[form].replace("\n", line_end).encode(encoding)
        assert labels_from(tmp_path, text) == CLEAN, (encoding, line_end)


def test_a_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(BirdcoreWarning, match="line 2: not UTF-8"):
        assert labels_from(tmp_path, "onset,offset,label\n1,2,é".encode("cp1252")) == [(1, 2, "é")]
    with pytest.warns(BirdcoreWarning, match="line 2: a byte that is not UTF-8"):
        assert labels_from(tmp_path, "1\t2\téüö\n3\t4\t".encode() + b"\xff")[0] == (1, 2, "éüö")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5\t1.5\tpoint\n2\t3\n", [(1.5, 1.5, "point"), (2, 3, "")]),
        ('1\t2\t"loud\n3\t4\t"a" or b\n', [(1, 2, '"loud'), (3, 4, '"a" or b')]),
        ("", []),
        ("0\t1\tstart\n2\t3\tend\n", [(0, 1, "start"), (2, 3, "end")]),
        ("0,5\t1,5\ta, start\n2\t3\tend\n", [(0.5, 1.5, "a, start"), (2, 3, "end")]),
        ("0.5\t1.5\ta, start\n2\t3\tend\n", [(0.5, 1.5, "a, start"), (2, 3, "end")]),
        ("Time of day\n0.5\t1.5\ta\n", [(0.5, 1.5, "a")]),
        (RAVEN, []),
        (RAVEN + "\n1\tSpectrogram 1\t1\t1\t2\t100\t900\n", [(1, 2, "")]),
        ("onset;offset;class id\n1,500;2,250;1.0\n", [(1.5, 2.25, "1.0")]),
        ("onset;offset;label\n1,500;2,250;NA\n", [(1.5, 2.25, "NA")]),
    ],
)
def test_points_empty_files_and_odd_labels(tmp_path, text, expected):
    assert labels_from(tmp_path, text, "labels.txt") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("a_ms,b_ms\n1,2\n", "no header with onset_s.*begins with 'a_ms,b_ms'"),
        ("onset,offset,label\n\n0,5,0,75,a\n", "line 3: 5 cells under 3 headings"),
        ("onset,offset,label\n1,2,a\n3,,b\n", "line 3: offset is empty"),
        ("onset,offset,label\n1,2,a\n#REF!,#REF!,b\n", "line 3: onset is '#REF!'"),
        ("onset,offset,label\n1,inf,a\n", "line 2: offset is 'inf'"),
        ("onset,offset,label\n2,1,a\n", "line 2: a label runs from 2 s to 1 s"),
        ('onset,offset,label\n1,2,"a\n3,4,b\n5,6,c\n', "line 2: a quote .* never closed"),
        ("onset;offset;label\n0,5;1;a\n1.5;2;b\n", "line 3: onset is 1.5, but other numbers"),
        ('onset_ms,offset_ms\n"1,500","1,750"\n', "line 2: 1,500 could be 1.500 or 1500"),
        ("onset_ms;offset_ms\n900;1.750\n", "line 2: 1.750 could be 1.750 or 1750"),
        ("onset (samples),offset (samples)\n1,2\n", "unit of the column 'onset .samples.'"),
        ("onset,offset_sample,label\n1,2,a\n", "unit of the column 'offset_sample'"),
        ("onset,offset,Onset\n1,2,3\n", "'onset' and 'Onset' could each be onset_s"),
        ("onset,offset,Ann,Bob\n1,2,a,b\n", "could be in 'Ann' or 'Bob'.*--tier"),
        ("file,onset,offset\na.wav,1,2\nb.wav,1,2\n", "labels of 2 recordings.*--labels"),
        (SAME_LABELS["TextGrid, short"][:-8], "ends early"),
        (SAME_LABELS["TextGrid, short"] + '1.75\n2\n"b"\n', "more follows"),
        (b"PK\3\4 workbook", "save it as CSV"),
        (bytes(range(256)), "binary data"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"labels.csv.*{message}"):
        labels_from(tmp_path, text)


def test_a_tier_or_column_can_be_chosen(tmp_path):
    assert labels_from(tmp_path, "onset,offset,Ann,Bob\n1,2,a,b\n", tier="bob") == [(1, 2, "b")]
    grid = '"ooTextFile" "TextGrid" 0 2 <exists> 2 "IntervalTier" "bouts" 0 2 1 0 2 "song" '
    grid += '"IntervalTier" "{}" 0 2 1 1 2 "say ""a"""'
    assert labels_from(tmp_path, grid.format("Syllables")) == [(1, 2, 'say "a"')]
    assert labels_from(tmp_path, grid.format("notes"), tier="notes") == [(1, 2, 'say "a"')]
    with pytest.warns(BirdcoreWarning, match="using the tier 'bouts' of 'bouts', 'notes'"):
        assert labels_from(tmp_path, grid.format("notes")) == [(0, 2, "song")]
    with pytest.raises(InputError, match="no tier 'x'; the tiers are 'bouts', 'notes'"):
        labels_from(tmp_path, grid.format("notes"), tier="x")


@pytest.mark.parametrize("shape", ["row", "column"])
@pytest.mark.parametrize("labels", ["", "-", "a b", np.array(["intro", "b"], object)])
def test_notmat_of_any_shape_with_small_integers(tmp_path, shape, labels):
    onsets_ms = np.array([100, 200, 250], np.uint8)[: len(labels)]
    variables = {"onsets": onsets_ms, "offsets": onsets_ms + 20.5, "labels": labels}
    savemat(tmp_path / "a.not.mat", variables, oned_as=shape, do_compression=shape == "row")
    found = read_labels(tmp_path / "a.not.mat")
    assert found.label == tuple(labels)
    assert found.onset_s.tolist() == [0.1, 0.2, 0.25][: len(labels)]
    np.testing.assert_allclose(found.offset_s - found.onset_s, 0.0205)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(
    ("stored", "labels"),
    [
        (np.array(["intro", "é", ""], object), ("intro", "é", "")),
        (np.array(["ab", "c ", "de"]), ("ab", "c", "de")),
        ("aé雀", ("a", "é", "雀")),
        (np.array([97, 98, 45]), ("a", "b", "-")),
    ],
    ids=["cell array", "character matrix", "beyond ASCII", "codes"],
)
def test_notmat_labels_however_they_are_stored(tmp_path, stored, labels, compress):
    variables = {"labels": stored, "onsets": [1, 3, 5], "offsets": [2, 4, 6]}
    savemat(tmp_path / "a.not.mat", variables, do_compression=compress)
    assert read_labels(tmp_path / "a.not.mat").label == labels


def test_notmat_saved_as_hdf5(tmp_path):
    path = tmp_path / "a.not.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["onsets"], file["offsets"] = [[125.0, 1500.0]], [[250.0, 1750.0]]
        file["labels"] = np.array([[ord("a")], [ord("b")]], np.uint16)
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert list(read_labels(path)) == [(0.125, 0.25, "a"), (1.5, 1.75, "b")]


def test_one_reversed_segment_does_not_cost_a_notmat_its_other_labels(tmp_path):
    savemat(tmp_path / "a.not.mat", {"onsets": [100, 500], "offsets": [200, 490], "labels": "ab"})
    with pytest.warns(BirdcoreWarning, match="segment 2 ends before it begins"):
        assert list(read_labels(tmp_path / "a.not.mat")) == [(0.1, 0.2, "a"), (0.5, 0.5, "b")]


def test_a_wrong_notmat_is_named(tmp_path):
    path = tmp_path / "a.not.mat"
    savemat(path, {"onsets": [1, 2], "offsets": [3, 4], "labels": "abc"})
    with pytest.raises(InputError, match="2 onsets, 2 offsets and 3 labels"):
        read_labels(path)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match=r"a\.not\.mat: damaged or truncated"):
        read_labels(path)
    savemat(path, {"onsets": [1]})
    with pytest.raises(InputError, match="has no offsets or labels"):
        read_labels(path)


@pytest.mark.parametrize("format", ["csv", "audacity", "raven"])
def test_written_labels_come_back_the_same(tmp_path, format):
    names = ["a", "-", "07", "=1+1", "'=x", '"a", b; c', "+30ms", "#", "雀", ""]
    labels = Labels(np.arange(10) / 8, np.arange(10) / 4, names)
    write_labels(tmp_path / "out.txt", labels, format=format)
    assert read_labels(tmp_path / "out.txt") == labels


def test_crowsetta_reads_what_we_write(tmp_path):
    from crowsetta.formats import bbox, seq

    labels = Labels([0.125, 1.5], [0.25, 1.75], "ab")
    for format, reader in (("csv", seq.SimpleSeq), ("audacity", seq.AudSeq)):
        path = tmp_path / ("out.csv" if format == "csv" else "out.txt")
        write_labels(path, labels, format=format)
        theirs = reader.from_file(path).to_seq(round_times=False)
        assert Labels(theirs.onsets_s, theirs.offsets_s, theirs.labels) == labels
    write_labels(tmp_path / "out.txt", labels, format="raven")
    boxes = bbox.Raven.from_file(tmp_path / "out.txt").to_bbox()
    assert [(box.onset, box.offset, box.label) for box in boxes] == list(labels)


def test_labels_made_in_python():
    labels = Labels([3, 1, 2], [4, 2, 2], "aab")
    assert (labels.onsets_of("a").tolist(), labels.counts()) == ([1, 3], {"a": 2, "b": 1})
    assert len(Labels([], [], []).onsets_of("a")) == 0
    for wrong in (([1], [2], "ab"), ([2], [1], "a"), ([np.nan], [1], "a")):
        with pytest.raises(UsageError):
            Labels(*wrong)


@pytest.mark.filterwarnings("ignore::birdcore.errors.BirdcoreWarning")
def test_any_damage_gives_labels_or_an_input_error(tmp_path):
    rng, outcomes = np.random.default_rng(0), set()
    pieces = ["", '"', "\n", ",", ";", "\t", "-", "e999", "9" * 400, "(", "#", "\\", "²", "s"]
    for text in list(SAME_LABELS.values()) * 20:
        characters = list(text)
        for at in rng.integers(len(text), size=rng.integers(1, 4)):
            characters[at] = rng.choice(pieces)
        try:
            assert all(0 <= b < np.inf for _, b, _ in labels_from(tmp_path, "".join(characters)))
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
