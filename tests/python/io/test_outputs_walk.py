"""Every output of every command and public function spares the files that a lab cannot remake."""

import inspect
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import birdcore
from birdcore import BirdcoreError, SyntheticFinch, read_audio, read_labels, replay, write_labels
from birdcore.io.audio.source import write_wav
from release.surface import commands
from support.detectors import random_model
from support.voice.other_pressure import OtherBird
from support.whistles import RATE_HZ, read_events, whistles, write_experiment

PROSTHESIS = Path(__file__).parents[2] / "fixtures/prosthesis-v1.json"
EXAMPLE = "--example songs/s0.wav --from {onset}s --to {offset}s"
TRAIN = "train songs --target c+30ms --recipe paper --frame-interval 4ms"
CALIBRATE = "calibrate motif.csv intact.wav --from {from_s}s --to {to_s}s --muted muted.wav"

# Each line ends in the option that is tried, and a name for its result.
WRITES = [
    "demo --output new",
    f"motifs songs/s1.wav {EXAMPLE} --output new.csv",
    f"motifs songs/s1.wav {EXAMPLE} --format audacity --output new.txt",
    "label songs/s3.wav --like songs/s0.wav --like songs/s1.wav --output new",
    f"{TRAIN} --output new.txt",
    f"{TRAIN} -o beside.txt --test-wav new.wav",
    "evaluate detector.txt songs/s0.wav --report new.html",
    "evaluate detector.txt songs/s0.wav --test-wav new.wav",
    "detect detector.txt songs/s0.wav --output new.csv",
    "detect detector.txt songs/s0.wav --format audacity --output new.txt",
    "detect detector.txt songs/s0.wav --format raven --output new.txt",
    "convert paper.txt --output new.txt",
    "live experiment.toml --replay songs/s0.wav --resume --output new",
    "latency loop.wav --recorded --output new.png",
    "report run --output new.html",
    "align synced edges.txt --output new.csv",
    "export run --output new.nwb",
    "pitch songs/s0.wav --output new.csv",
    "pitch songs/s0.wav --plot new.png",
    "onsets songs/s0.wav --output new.csv",
    "onsets songs/s0.wav --score --output new.txt",
    "onsets songs/s0.wav --score --json --output new.json",
    "onsets songs/s0.wav --to 0.5s --plot new.png",
    "synth motif.csv --output new.wav",
    "synth motif.csv -o beside.wav --plot new.png",
    "fit songs/s0.wav --to 0.5s --output new.csv",
    "fit songs/s0.wav --to 0.5s --report new.html",
    f"prosthesis {CALIBRATE} --output new.json",
    "prosthesis recalibrate voice.json --muted muted.wav --output new.json",
    "prosthesis run voice.json --replay muted.wav --output new",
    "prosthesis simulate --output new",
]
ONLY_READ = {
    *("--example", "--negatives", "--start-from", "--labels", "--replay", "--history"),
    *("--detector", "--pressure", "--emg", "--muted", "--like"),
}
NOT_FILES = {
    *("--channel", "--scheduler", "--target", "--tier", "--record", "--device", "--output-device"),
    *("--board", "--set", "--preset", "--bird", "--species", "--sex", "--age", "--old", "--new"),
}
# These are slow, or want a new file or folder.
NOT_RUN_TWICE = ("demo", "export", "prosthesis run", "prosthesis simulate")
PRECIOUS = [
    *("songs/s0.wav", "songs/s0.csv", "other/bout.wav", "other/bout.txt", "other/raven.txt"),
    *("other/excel.csv", "other/from-rig.wav", "other/backup.csv", "link.csv"),
    *("run/events.csv", "run/rig.log", "run/state/all-events.csv"),
]


@pytest.fixture(scope="module")
def original(tmp_path_factory, demo_folder):
    """A lab's folder, and the times that the commands need."""
    folder, bird = tmp_path_factory.mktemp("lab"), SyntheticFinch(seed=1)
    (folder / "songs").mkdir(), (folder / "other").mkdir()
    for number in range(4):
        bout = bird.bout(3)
        soundfile.write(folder / f"songs/s{number}.wav", bout.audio, bout.rate_hz)
        write_labels(folder / f"songs/s{number}.csv", bout.labels)
    shutil.copy(demo_folder / "detector.txt", folder)
    shutil.copy(PROSTHESIS, folder / "voice.json")
    random_model().save(folder / "paper.txt")
    synced = write_experiment(folder, top="[sync]\npulse_channel = 1")
    replay(synced, (whistles("a" * 50), RATE_HZ), output=folder / "synced", record="off")
    np.savetxt(
        folder / "edges.txt",
        [float(r["time_s"]) for r in read_events(folder / "synced", "sync.csv")],
    )
    replay(write_experiment(folder), (whistles("aaa"), RATE_HZ), output=folder / "run")
    (folder / "run/rig.log").write_text("2026-03-01T08:30:00.000+01:00 listening to USB Audio\n")

    soundfile.write(folder / "other/bout.wav", whistles("a"), RATE_HZ)
    (folder / "other/bout.txt").write_text("0.200000\t0.280000\ta\n")  # as Audacity writes
    (folder / "other/raven.txt").write_text("Begin Time (s)\tEnd Time (s)\n0.2\t0.28\n")
    (folder / "other/excel.csv").write_text("onset;offset;label\r\n0,2;0,28;a\r\n", "utf-16")
    shutil.copy(next(folder.glob("run/recordings/*/*.wav")), folder / "other/from-rig.wav")
    shutil.copy(folder / "run/events.csv", folder / "other/backup.csv")
    (folder / "link.csv").symlink_to("songs/s1.csv")

    loop = np.zeros((RATE_HZ * 2, 2), np.float32)
    for mark in range(10_000, 80_000, 10_000):
        loop[mark + 90 : mark + 130, 0] = loop[mark : mark + 40, 1] = 0.8
    write_wav(folder / "loop.wav", loop, RATE_HZ)
    muted_bird = OtherBird(20)
    gestures, pressure, from_s, to_s = muted_bird.intact()
    gestures.save(folder / "motif.csv")
    write_wav(folder / "intact.wav", *pressure.read())
    muted = muted_bird.muted(n_bouts=8, n_calls=10)
    write_wav(folder / "muted.wav", *muted.read())
    write_labels(folder / "muted.csv", muted.labels)
    onset = read_labels(folder / "songs/s0.csv").onsets_of("a")[0]
    return folder, {"onset": onset, "offset": onset + 0.5, "from_s": from_s, "to_s": to_s}


@pytest.fixture
def times(original, tmp_path, monkeypatch):
    """The test runs in a copy of the lab's folder."""
    monkeypatch.chdir(shutil.copytree(original[0], tmp_path / "lab", symlinks=True))
    return original[1]


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def renamed(names, result):
    """Copies under names that the output would accept, so that only their content saves them."""
    return [shutil.copy(name, f"copy-{i}{Path(result).suffix}") for i, name in enumerate(names)]


def test_the_walk_leaves_out_no_option():
    for name, command in commands().items():
        tried = {line.split()[-2] for line in WRITES if line.startswith(f"{name} ")}
        options = [one for one in command.params if one.param_type_name == "option"]
        named = {one.opts[-1] for one in options if one.type.name in ("path", "file", "str")}
        assert named - ONLY_READ - NOT_FILES == tried, name


@pytest.mark.parametrize("line", WRITES)
def test_a_command_replaces_its_own_result_and_nothing_precious(cli, times, line):
    *words, result = line.format(**times).split()
    inputs = [word for word in words if Path(word).is_file()]
    if "convert" in words or "recalibrate" in words:
        del inputs[0]  # These may update their own kind of file in place.
    targets = [*inputs, *PRECIOUS, "run/run.json", *renamed(PRECIOUS, result)]
    before = contents()
    for target in targets:
        refusal = cli(*words, target)
        assert refusal.status in (1, 2) and "error" in refusal.stderr.lower(), target
        assert contents() == before, target
    for _ in range(0 if line.startswith(NOT_RUN_TWICE) else 2):
        done = cli(*words, result)
        assert done.status == 0 and "replacing" not in done.stderr, done.stderr
        assert Path(result).exists()


def evaluation():
    return birdcore.evaluate("detector.txt", "songs/s0.wav")


def fitted():
    return birdcore.fit("songs/s0.wav", to_s=0.5)


def bound(function, *arguments):
    return lambda path: function(*arguments, path)


# For each function, a name for its result and what makes it take only that.
SAVES = {
    "Bout.save": ("new.wav", lambda: SyntheticFinch().bout(1).save),
    "Detector.save": ("new.txt", lambda: birdcore.Detector.load("detector.txt").save),
    "Fit.save": ("new.csv", lambda: fitted().save),
    "Gestures.save": ("new.csv", lambda: birdcore.Gestures.load("motif.csv").save),
    "Prosthesis.save": ("new.json", lambda: birdcore.Prosthesis.load("voice.json").save),
    "Table.write": ("new.csv", lambda: birdcore.find_onsets("songs/s0.wav").write),
    "convert": ("new.txt", lambda: bound(birdcore.convert, "paper.txt")),
    "plot_onsets": (
        "new.png",
        lambda: bound(birdcore.plot_onsets, birdcore.onset_spikes("other/bout.wav")),
    ),
    "plot_voice": ("new.png", lambda: birdcore.plot_voice),
    "suggest_targets": (
        "new.html",
        lambda: lambda path: birdcore.suggest_targets("songs/s[01].wav", page=path),
    ),
    "write_fit_report": ("new.html", lambda: bound(birdcore.write_fit_report, fitted())),
    "write_labels": (
        "new.txt",
        lambda: (
            lambda path: write_labels(path, birdcore.Labels([1], [2], ["x"]), format="audacity")
        ),
    ),
    "write_report": ("new.html", lambda: bound(birdcore.write_report, evaluation())),
    "write_run_report": ("new.html", lambda: bound(birdcore.write_run_report, "run")),
    "write_test_wav": ("new.wav", lambda: bound(birdcore.write_test_wav, evaluation().marks)),
}
# These are walked as the commands that call them.
AS_COMMANDS = {"Rig", "replay", "run_demo", "run_prosthesis", "write_syllable_labels"}
AS_COMMANDS |= {"export_nwb", "SimulatedPressure.write", "SyntheticFinch.write"}


def test_the_walk_leaves_out_no_function():
    public = {name: getattr(birdcore, name) for name in birdcore.__all__}
    for name, kind in list(public.items()):
        members = vars(kind).items() if inspect.isclass(kind) else ()
        public |= {f"{name}.{key}": one for key, one in members if not key.startswith("_")}
    writers = set()
    for name, one in public.items():
        is_ours = inspect.isfunction(one) or name == "Rig"
        if is_ours and {"path", "folder", "output", "page"} & {*inspect.signature(one).parameters}:
            writers.add(name)
    assert writers - {"read_audio", "read_labels"} == {*SAVES, *AS_COMMANDS}


@pytest.mark.parametrize("name", SAVES)
def test_a_function_replaces_its_own_result_and_nothing_precious(times, name):
    result, make = SAVES[name]
    save, targets = make(), renamed(["other/bout.wav", "other/bout.txt", "run/events.csv"], result)
    before = contents()
    for target in targets:
        with pytest.raises(BirdcoreError):
            save(target)
        assert contents() == before, target
    save(result)
    save(result)
    assert Path(result).stat().st_size


def test_a_synthetic_bird_does_not_sing_over_a_real_one(times):
    Path("other/bout.wav").rename("other/bout001.wav")
    before = contents()
    with pytest.raises(BirdcoreError, match="holds a recording"):
        SyntheticFinch().write("other", 1)
    assert contents() == before
    for seed in (0, 1):
        (path,) = SyntheticFinch(seed=seed).write("new", 1)
        assert len(read_audio(path)[0]) == len(SyntheticFinch(seed=seed).bout().audio)
