"""The rig counts what was sung without its detector, and warns of what that misses."""

import json
import sys
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from birdcore import Detector, InputError, OfflineRig, SyntheticFinch, replay
from birdcore.detect.marks.from_templates import Passage
from birdcore.detect.marks.templates import read_templates, template_notes
from birdcore.io.audio.source import write_wav
from birdcore.rig.experiment.model import Bird, Warnings
from birdcore.rig.health.alarms import Alarms
from birdcore.rig.health.second_opinion import CheckedBout
from birdcore.rig.record.bouts import HeardBout
from support.health import from_afar, sums, warnings_of, write_bird
from support.saved_logs import rows_of
from support.whistles import RATE_HZ, whistle_model, whistles

TARGET = "c+30ms"


def changed(detector, path, *, threshold=None, provenance=None):
    model = Detector.load(detector).model
    if threshold is not None:
        model = replace(model, targets=(replace(model.targets[0], threshold=threshold),))
    replace(model, provenance=model.provenance if provenance is None else provenance).save(path)
    return path


def counts(run):
    return [sums(run, column)[TARGET] for column in ("n_sung", "n_found", "n_false")]


def songs(bouts):
    return [bout.recording() for bout in bouts]


@pytest.mark.parametrize("mode", ["bouts", "continuous"])
def test_unbroken_song_is_counted_once_and_raises_no_warning(tmp_path, detector, bouts, mode):
    path = write_bird(tmp_path, detector, top="[recording]\nmax_file_s = 20")
    audio = np.concatenate([bout.audio for bout in bouts])
    replay(path, (audio, RATE_HZ), output=tmp_path / "run", record=mode)
    n_sung, n_found, n_false = counts(tmp_path / "run")
    assert 34 <= n_sung == n_found <= 36  # One may be cut in two by the end of a file.
    assert n_false == 0 and warnings_of(tmp_path / "run") == []


def test_a_deaf_detector_is_found_out_and_the_command_is_told(tmp_path, detector, bouts):
    script = "import json, sys; json.dump(sys.argv[1:], open('told.json', 'w'))"
    command = json.dumps([sys.executable, "-c", script, "$(x); *"])
    deaf = changed(detector, tmp_path / "deaf.txt", threshold=1.5)
    path = write_bird(tmp_path, deaf, top=f"[warnings]\ncommand = {command}")
    replay(path, songs(bouts), output=tmp_path / "run")
    assert counts(tmp_path / "run") == [36, 0, 0]
    (warning,) = warnings_of(tmp_path / "run")
    assert f"{TARGET} was found in 0 of its last 7" in warning
    assert json.loads((tmp_path / "told.json").read_text()) == ["$(x); *", f"birdcore: {warning}"]


def test_a_command_that_is_wrong_or_fails_is_reported(tmp_path, detector, bouts):
    for command, words in (('"echo hi"', "give a list"), ('["no-such-program"]', "no program")):
        with pytest.raises(InputError, match=f"line 2 .*{words}"):
            replay(
                write_bird(tmp_path, detector, top=f"[warnings]\ncommand = {command}"), songs(bouts)
            )
    command = json.dumps([sys.executable, "-c", "import sys; sys.exit('no network')"])
    deaf = changed(detector, tmp_path / "deaf.txt", threshold=1.5)
    path = write_bird(tmp_path, deaf, top=f"[warnings]\ncommand = {command}")
    replay(path, songs(bouts[:3]), output=tmp_path / "run")
    assert warnings_of(tmp_path / "run")[1].endswith("failed: exit status 1 (no network)")


def test_triggers_on_another_sound_count_as_false(tmp_path, detector):
    notes, model = Detector.load(detector).model.provenance, whistle_model("a")
    model = replace(model, targets=(replace(model.targets[0], name=TARGET),), provenance=notes)
    replay(model, (whistles("a  " * 9), RATE_HZ), output=tmp_path / "run")
    assert counts(tmp_path / "run") == [0, 0, 9]
    assert "7 of the last 7 triggers" in warnings_of(tmp_path / "run")[0]


def test_renditions_under_the_rigs_own_noise_still_count(tmp_path, detector, bouts):
    path = write_bird(
        tmp_path, detector, f"[[bird.rule]]\ntarget = '{TARGET}'\nactions = ['noise']"
    )
    heard = []
    for bout in bouts[:4]:
        noise = OfflineRig(path).process(bout.audio)[1][:, 0]
        heard.append((bout.audio + 2 * np.roll(noise, 100), RATE_HZ))
    replay(path, heard, output=tmp_path / "run")
    assert counts(tmp_path / "run") == [12, 12, 0]


def test_a_neighbours_song_is_not_counted(tmp_path, detector, bouts):
    afar = [from_afar(bout.audio, RATE_HZ, db) for bout, db in zip(bouts, (-18, -27), strict=False)]
    replay(detector, [*songs(bouts[2:5]), *afar], output=tmp_path / "run")
    assert counts(tmp_path / "run") == [9, 9, 0]
    assert [row["song_s"] for row in rows_of(tmp_path / "run/health.csv")][-1] == "0.00"


def test_the_search_follows_a_drifting_song_also_over_a_restart(tmp_path, detector):
    bird, run = SyntheticFinch(seed=6), tmp_path / "run"
    drift = [bird.bout(3, pitch_factor=factor).recording() for factor in np.geomspace(1, 1.4, 16)]
    replay(detector, drift[:-2], output=run)
    replay(detector, drift[-2:], output=run, resume=True)
    assert 45 <= counts(run)[0] <= 48
    replay(detector, drift[-2:], output=tmp_path / "sudden")
    assert counts(tmp_path / "sudden")[0] < 6


@pytest.mark.parametrize("notes", [{}, {"template0": "{}"}])
def test_a_detector_without_templates_gets_them_from_its_triggers(tmp_path, detector, bouts, notes):
    bare, run = changed(detector, tmp_path / "bare.txt", provenance=notes), tmp_path / "run"
    replay(bare, songs(bouts[:8]), output=run)
    assert counts(run) == [24, 24, 0]
    assert ["are damaged" in text for text in warnings_of(run)] == [True] * len(notes)


def test_a_deaf_detector_without_templates_gets_them_from_its_example(tmp_path, detector, bouts):
    write_wav(tmp_path / "example.wav", bouts[0].audio, RATE_HZ)
    from_s, at_s, to_s = (bouts[0].labels.onsets_of(name)[0] for name in "ace")
    notes = {
        "example_file": tmp_path / "example.wav",
        "example_from_s": from_s,
        "example_to_s": to_s,
    }
    model = Detector.load(detector).model
    target = replace(model.targets[0], name=f"{at_s - from_s + 0.03:.3f}s", threshold=1.5)
    model = replace(model, targets=(target,), provenance={k: str(v) for k, v in notes.items()})
    replay(model, songs(bouts[:5]), output=tmp_path / "run")
    assert sums(tmp_path / "run", "n_sung") == {target.name: 15}


def test_templates_survive_their_file_and_any_damage_is_refused(detector):
    notes = Detector.load(detector).model.provenance
    text = notes["template0"]
    assert template_notes(read_templates(notes, [TARGET]), [TARGET]) == {"template0": text}
    rng, n_refused = np.random.default_rng(0), 0
    for at in [*range(0, 90, 2), *rng.integers(len(text), size=40)]:
        try:
            read_templates({"template0": text[:at] + "-9" + text[at + 1 :]}, [TARGET])
        except InputError:
            n_refused += 1
    assert n_refused > 60


def test_health_csv_loses_no_row_to_a_spreadsheet(tmp_path, detector, bouts):
    run = tmp_path / "run"
    replay(detector, songs(bouts[:2]), output=run)
    opened = (run / "health.csv").read_bytes()
    replay(detector, songs(bouts[2:3]), output=run, resume=True)
    (run / "health.csv").write_bytes(opened.replace(b"\n", b",notes\n", 1))
    replay(detector, songs(bouts[3:4]), output=run, resume=True)
    assert counts(run) == [12, 12, 0]


def test_nights_are_no_silence_but_a_silent_day_is():
    said, bird, start = [], Bird("b", 0, 0, None), datetime(2026, 3, 1)
    alarms = Alarms(lambda text: said.append(now), lambda _: None)
    for minute in range(0, 4 * 24 * 60, 10):
        now = start + timedelta(minutes=minute)
        alarms.listen(600, now, -70, bird, Warnings())
        if now.day < 4 and 8 <= now.hour < 20:
            bout = HeardBout(0, None, (0, 5), (), np.empty((0, 2)), 3, -20, "", now, "", 0)
            alarms.add(CheckedBout(bout, {}), bird, Warnings(), {})
    assert said == [datetime(2026, 3, 4, 12)]


def test_the_stored_first_version_of_a_template_still_finds_its_target(bouts):
    text = (Path(__file__).parents[2] / "fixtures/template-v1.json").read_text()
    (template,) = read_templates({"template0": text}, [TARGET]).values()
    with bouts[0].recording().open() as source:
        passage = Passage.read(source, template.high_hz, (0, source.duration_s), np.empty((0, 2)))
    found_s = [one.time_s for one in passage.search(template)[0]]
    np.testing.assert_allclose(found_s, bouts[0].labels.onsets_of("c") + 0.03, atol=0.005)
