"""What the rig knows of its own misses, and how well it follows a bird, on real song."""

import signal
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from birdcore import Detector, evaluate, find_events, read_audio, replay, train
from birdcore.detect.marks.model import offsets_from_nearest
from birdcore.io.recordings import find_recordings
from birdcore.rig.health.adaptation import RetrainingNeed
from birdcore.rig.health.retraining import retrain
from birdcore.rig.replay import Replay
from support.hardware.simulated_board import wait_until
from support.hardware.virtual_audio import PATIENCE_S, JackServer
from support.health import sums, warnings_of, write_bird
from support.saved_logs import rows_of

pytestmark = pytest.mark.filterwarnings("ignore::birdcore.errors.BirdcoreWarning")
Y8_TARGETS = ["190ms", "340ms", "545ms"]
Y8_EXAMPLE = "Y8_44813.38959836_9_9_10_49_19.flac"


@pytest.fixture(scope="module")
def y8(data_dir, tmp_path_factory):
    day, path = data_dir / "zebra-Y8/day-00", tmp_path_factory.mktemp("y8") / "y8.txt"
    train(day, Y8_TARGETS, example=day / Y8_EXAMPLE, from_s=0.942, to_s=1.594).save(path)
    return path


def without_templates(model):
    notes = {key: text for key, text in model.provenance.items() if "template" not in key}
    return replace(model, provenance=notes)


@pytest.mark.parametrize("kind", ["with templates", "as from birdcore 0.1"])
@pytest.mark.parametrize("day", ["day-05", "day-14"])
def test_the_stated_share(y8, data_dir, tmp_path, figure, day, kind):
    songs, model = data_dir / "zebra-Y8" / day, Detector.load(y8).model
    replay(model if "with" in kind else without_templates(model), songs, output=tmp_path)
    results = evaluate(y8, songs).targets
    counts = np.array(
        [
            [
                sums(tmp_path, "n_found")[name],
                sums(tmp_path, "n_sung")[name],
                one.n_hits,
                len(one.renditions),
            ]
            for name, one in results.items()
        ]
    )
    for target, row in zip([*results, "all targets"], [*counts, counts.sum(axis=0)], strict=True):
        stated, true = 100 * row[0::2] / row[1::2]
        name = f"health: Y8 {day}, {kind}, {target}"
        figure(f"{name}: evaluate's share of {row[3]:.0f}", true, "%")
        figure(
            f"{name}: the stated share of {row[1]:.0f}, less that",
            stated - true,
            "points",
            at_least=-10,
            at_most=10,
        )


def test_how_soon_a_fall_is_reported(y8, data_dir, tmp_path, figure):
    """Motifs are counted by the most often sung target, from the first of day 14."""
    days = [find_recordings(data_dir / "zebra-Y8" / day) for day in ("day-05", "day-14")]
    n_motifs = 0
    with Replay(y8, days[0] + days[1], output=tmp_path) as job:
        for recording, marks in zip(
            job.recordings, [None] * len(days[0]) + list(evaluate(y8, days[1]).marks), strict=True
        ):
            list(job.play(recording))
            n_motifs += max(map(len, marks.times_s.values())) if marks else 0
            if warnings_of(tmp_path):
                break
    assert n_motifs > 0 and "was found in" in warnings_of(tmp_path)[0]
    figure("health: Y8, motifs of day 14 until the warning", n_motifs, at_most=30)


@pytest.mark.parametrize(
    ("bird", "syllables", "folders"),
    [
        ("zebra-Y8", None, ["day-00", "day-05"]),
        ("zebra-G402", "bcd", ["train", "test", "untyped"]),
        ("bengalese-gy6or6", "cfj", ["train", "test", "other-day"]),
        ("bengalese-bl26lb16", None, ["", "../bengalese-bl26lb16-other-days"]),
    ],
)
def test_unchanged_song_raises_no_warning(
    request, trained, data_dir, tmp_path, figure, bird, syllables, folders
):
    if bird == "zebra-Y8":
        detector = request.getfixturevalue("y8")
    else:
        detector = (
            trained(bird, syllables, 0)
            if syllables
            else train(data_dir / bird, [f"{name}+30ms" for name in "iabcef"])
        )
    replay(detector, [data_dir / bird / folder for folder in folders], output=tmp_path)
    said = [text for text in warnings_of(tmp_path) if "older than" not in text]
    print(*said, sep="\n")
    n_sung, n_found = (sums(tmp_path, column).total() for column in ("n_sung", "n_found"))
    figure(f"health: {bird}, warnings", len(said), at_most=0)
    reasons = [row["reason"] for row in rows_of(tmp_path / "events.csv")]
    figure(
        f"health: {bird}, faint of {len(reasons)}",
        100 * reasons.count("faint") / len(reasons),
        "%",
        at_most=0.5,
    )
    figure(f"health: {bird}, stated share of {n_sung:.0f}", 100 * n_found / n_sung, "%")


def test_adapting_over_two_weeks(y8, data_dir, tmp_path, figure):
    days = [find_recordings(data_dir / "zebra-Y8" / day) for day in ("day-00", "day-05", "day-14")]
    path = write_bird(tmp_path, y8, "adapt = true")
    table = replay(path, [one for day in days for one in day], output=tmp_path / "run")
    print((tmp_path / "run/rig.log").read_text())
    counts = Counter()
    for marks in evaluate(y8, days[2]).marks[len(days[2]) // 2 :]:
        for target, moments_s in marks.times_s.items():
            rows = (table["file"] == marks.recording.name) & (table["target"] == target)
            offsets_s = offsets_from_nearest(
                moments_s, table["time_s"][rows & (table["reason"] != "faint")]
            )
            counts += {
                "sung": len(moments_s),
                "found": (abs(offsets_s) <= 0.01).sum(),
                "fired": rows.sum(),
            }
    name = f"adapt: Y8, second half of day 14, {counts['sung']} targets"
    figure(f"{name}: found", 100 * counts["found"] / counts["sung"], "%", at_least=90)
    figure(f"{name}: other triggers", counts["fired"] - counts["found"])
    figure("adapt: Y8, changes of detector", len(set(table["detector"])) - 1)


def test_ten_forced_retrainings_keep_the_timing(trained, data_dir, tmp_path, figure, monkeypatch):
    """Each is on other bouts, starts from the last, and is taken whether it is better or not."""
    bird, own = data_dir / "zebra-G402", trained("zebra-G402", "bcd", 0).model
    checked = []
    monkeypatch.setattr(RetrainingNeed, "add", lambda _, one: checked.append(one))
    with Replay(own, [bird / "train", bird / "untyped"], output=tmp_path) as job:
        for recording in job.recordings:
            list(job.play(recording))
        health = job.health.birds[0]
    monkeypatch.undo()

    def timing_ms(model):
        results = evaluate(model, bird / "test").targets.values()
        return 1e3 * np.transpose([[one.latency_s, one.jitter_s] for one in results])

    before, text, changes, n_taken = timing_ms(own), own.to_text(), [], 0
    for seed, stop in enumerate(np.linspace(len(checked) / 3, len(checked), 10).astype(int)):
        need = RetrainingNeed()
        for one in checked[:stop]:
            need.add(one)
        candidate = retrain(
            own.to_text(), text, health.templates, need.take(own.target_names), seed
        )
        text, n_taken = candidate.text, n_taken + (not candidate.objection)
        changes.append(timing_ms(type(own).from_text(text)) - before)
    print(np.round(changes, 2))
    name = "adapt: G402 after ten retrainings"
    for target, moved_ms, grown_ms in zip(own.target_names, *changes[-1], strict=True):
        figure(f"{name}, change in latency of {target}", moved_ms, "ms", at_least=-0.3, at_most=0.3)
        figure(f"{name}, change in jitter of {target}", grown_ms, "ms", at_most=0.1)
    figure(f"{name}, largest change in latency on the way", np.abs(changes)[:, 0].max(), "ms")
    figure(f"{name}, those that the rig would have taken", n_taken)


def test_a_retraining_beside_real_portaudio(y8, data_dir, tmp_path, figure):
    """JACK waits for a late client here, so the rig's own clock is what would show a dropout."""
    keys = f'adapt = true\n[[bird.rule]]\ntarget = "{Y8_TARGETS[0]}"\nactions = ["pulse"]'
    path = write_bird(tmp_path, y8, keys, top='[recording]\nmode = "continuous"')
    files = sorted((data_dir / "zebra-Y8/day-14").glob("*.flac"))
    parts, run = (
        np.array_split(np.concatenate([read_audio(one)[0] for one in files]), 3),
        tmp_path / "run",
    )

    def log():
        return (run / "rig.log").read_text() if (run / "rig.log").exists() else ""

    with JackServer(tmp_path, 44100, 256) as jack:
        rig = jack.start("-m", "birdcore", "live", path, "-o", run, "--device", jack.device)
        try:
            wait_until(lambda: "priority" in log())
            for part in parts * 3:
                if "has taken over" not in log():
                    jack.play(part)
            rig.send_signal(signal.SIGINT)
            assert rig.wait(PATIENCE_S) == 0
        finally:
            rig.kill()
    print(log())
    assert "has taken over" in log()
    during = log().partition("retraining on")[2].partition("has taken over")[0]
    figure("adapt: dropouts on JACK during a retraining", during.count("dropout"), at_most=0)
    rows = rows_of(run / "events.csv")
    live = [
        (row["target"], int(row["sample"]))
        for row in rows
        if row["detector"] == rows[0]["detector"]
    ]
    offline = find_events(y8, min((run / "recordings/b1").glob("*.wav")))
    same = [
        one
        for one in zip(offline["target"], offline["sample"], strict=True)
        if one[1] <= live[-1][1]
    ]
    figure(
        f"adapt: of {len(same)} events before the swap, changed",
        len(set(live) ^ set(same)),
        at_most=0,
    )
