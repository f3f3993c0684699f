"""A detector from the times at which EvTAF fired."""

import numpy as np
import pytest

from birdcore import (
    BirdcoreWarning,
    InputError,
    SyntheticFinch,
    UsageError,
    evaluate,
    find_events,
    train,
)
from birdcore.detect.marks.model import offsets_from_nearest
from birdcore.detect.marks.sources import Marker, MarkOptions
from birdcore.io.audio.evtaf_rec import rec_triggers


@pytest.fixture(scope="module")
def evtaf(tmp_path_factory):
    """Template 1 fires on two thirds of c, in steps of 8 ms, with noise. Template 0 fires once."""
    folder, bird, rng = (
        tmp_path_factory.mktemp("evtaf"),
        SyntheticFinch(seed=2),
        np.random.default_rng(0),
    )
    truth_s = []
    for k in range(8):
        bout = bird.bout(3)
        audio, lines = (
            bout.audio.copy(),
            ["1.0E+2 msec: catch # TrigPulse 1 : Templ = 0"] * (k == 0),
        )
        truth_s.append(bout.labels.onsets_of("c") + 0.03)
        for time_s in np.round(np.delete(truth_s[-1], k % 3) / 0.008) * 0.008:
            audio[round((time_s + 0.006) * 44100) :][:2205] += rng.normal(0, 0.1, 2205)
            lines.append(
                f"{1e3 * time_s:.6E} msec: FB # E:\\wn.wav : Templ = 1".replace("E+0", "E+")
            )
        (20_000 * audio).astype(">i2").tofile(folder / f"b.{k}.cbin")
        (folder / f"b.{k}.rec").write_text(
            "ADFREQ = 44100\nChans = 1\nFeedback information:\n\n" + "\n".join(lines)
        )
    return folder, truth_s


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("4.624063E+3 msec: FB # TrigPulse 1 : Templ = 1", (4.624063, 1, False)),
        ("7.384062E+3 msec: FB # E:\\wn.wav : Templ = 0", (7.384062, 0, True)),
        ("4.651223E+31.486697E+6 msec: catch", (4.651223, 0, False)),
        ("10.298910E+31.507593E+6 msec: catch", (10.29891, 0, False)),
        (" 2,500000e+003 msec: FB", (2.5, 0, True)),
        ("812.5 msec: catch # catch_file.wav : Templ = 12", (0.8125, 12, False)),
    ],
)
def test_each_form_of_a_trigger_line(line, expected):
    assert rec_triggers(f"Chans = 1\n{line}\n", "x.rec") == [pytest.approx(expected)]


def test_times_are_tightened_and_missed_renditions_become_marks(evtaf):
    folder, truth_s = evtaf
    marker = Marker(MarkOptions(folder, None, 0, None, None, None, None, None), None, True, False)
    with pytest.warns(BirdcoreWarning, match=r"no target for template0 \(1\)"):
        assert marker.from_triggers() == ["template1"]
    marks = marker.marks(["template1"])
    errors_s = np.concatenate(
        [one.times_s["template1"] - true for one, true in zip(marks, truth_s, strict=True)]
    )
    assert abs(errors_s.mean()) < 0.002 and errors_s.std() < 0.001  # EvTAF's own is 2.3 ms


@pytest.mark.filterwarnings("ignore::birdcore.errors.BirdcoreWarning")
def test_the_command_trains_and_evaluate_marks_in_the_same_way(
    cli, evtaf, tmp_path, brief_training
):
    folder, _ = evtaf
    assert cli("train", folder, "--from-triggers", "-o", tmp_path / "d.txt").status == 0
    result = evaluate(tmp_path / "d.txt", folder).targets["template1"]
    assert len(result.renditions) == 24 and result.n_misses <= 1
    bout = SyntheticFinch(seed=9).bout(4)
    fired_s = find_events(tmp_path / "d.txt", bout.recording())["time_s"]
    assert len(fired_s) == 4
    assert np.abs(offsets_from_nearest(fired_s, bout.labels.onsets_of("c") + 0.03)).max() < 0.004


def test_what_is_missing_is_named(evtaf, tmp_path):
    with pytest.raises(InputError, match=r"no \.rec lies beside it"):
        train(SyntheticFinch().write(tmp_path, 1), from_triggers=True)
    for text, words in (
        ("", "list no trigger"),
        ("9E+5 msec: FB", "past the end"),
        ("x msec: FB", "line 1"),
    ):
        (tmp_path / "bout001.rec").write_text(text)
        with pytest.raises(InputError, match=words):
            train(tmp_path, from_triggers=True)
    with pytest.raises(UsageError, match="leave out --example"):
        train(evtaf[0], from_triggers=True, tier="x")
