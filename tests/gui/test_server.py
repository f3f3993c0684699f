"""Who may use the server, where it may go, and what it does to the experiment file."""

import os
import shutil
import socket
import tomllib
from pathlib import Path

import numpy as np
import pytest

from birdcore import Recording, replay
from birdcore.gui.experiment_text import form_values, with_values
from birdcore.io.audio.source import write_wav
from birdcore.io.label_search import LabelFinder
from support.gui.session import Server
from support.hardware.piped_rig import POLITE
from support.hardware.simulated_board import simulated_board  # noqa: F401
from support.hardware.virtual_audio import AlsaFiles
from support.whistles import RATE_HZ, whistles, write_experiment

DOCS = Path(__file__).parents[2] / "docs"


def test_it_listens_on_loopback_alone(served):
    server, _ = served
    assert server.address == f"http://127.0.0.1:{server.port}/?token={server.token}"
    assert len(server.token) >= 32
    tables = "".join(
        Path(f"/proc/net/{name}").read_text()
        for name in ("tcp", "tcp6")
        if Path(f"/proc/net/{name}").exists()
    )
    rows = [row.split() for row in tables.splitlines()]
    assert [r[1] for r in rows if r[1].endswith(f":{server.port:04X}") and r[3] == "0A"] == [
        f"0100007F:{server.port:04X}"
    ]


@pytest.mark.parametrize("path", ["/", "/main.js", "/api/folder"])
def test_it_wants_the_token_its_own_host_and_its_own_origin(lab, path):
    server, _ = lab
    assert server.ask("GET", path)[0] == 200
    assert (
        server.ask(
            "GET", path, headers={"Host": "localhost:9000", "Origin": "http://localhost:9000"}
        )[0]
        == 200
    )
    for token in (None, "wrong", "é"):
        assert server.ask("GET", path, token=token)[0] == 403
    for name, value in [
        ("Host", "birds.example"),
        ("Host", "localhost.birds.example"),
        ("Origin", "http://birds.example"),
        ("Origin", "http://127.0.0.1:1"),
        ("Origin", "null"),
    ]:
        assert server.ask("GET", path, headers={name: value})[0] == 403


def test_a_port_in_use_and_a_missing_folder_are_named(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = cli("gui", tmp_path, "--no-browser", "--port", taken.getsockname()[1])
    assert result.status == 2 and "give another --port" in result.stderr
    assert "is no folder" in cli("gui", tmp_path / "absent", "--no-browser").stderr


def every_request(name, scope):
    """Each way in which a page can name a recording or a folder."""
    span = {"from_s": 0, "to_s": 0.5}
    for path in ("recording", "labels", "sound", "pitch", "spectrogram"):
        yield "GET", path, None, {"file": name, "n_columns": 9, **span}
    yield "PUT", "labels", {"file": name, "version": "", "rows": [], "overwrite": True}, {}
    yield "GET", "types", None, {"scope": scope}
    yield "POST", "types/rename", {"scope": scope, "old": "a", "new": "z"}, {}
    yield "POST", "label", {"scope": scope}, {}
    yield "POST", "suggest", {"scope": scope}, {}
    yield "POST", "train", {"scope": scope, "name": "new", "targets": ["a"]}, {}
    yield "POST", "check", {"scope": scope, "detector": "whistles.txt"}, {}
    yield "POST", "start", {"experiment": "experiment.toml", "run": "run", "replay": scope}, {}


def test_no_name_and_no_link_leads_out_of_the_folder(lab):
    server, folder = lab
    outside = shutil.copytree(folder, folder.with_name("outside"), dirs_exist_ok=True)
    (folder / "linked").symlink_to(outside / "w1")
    for name, suffix in {"audio": ".wav", "labels": ".csv"}.items():
        shutil.copytree(folder / "w1", folder / name)
        (folder / name / f"one{suffix}").unlink()
        (folder / name / f"one{suffix}").symlink_to(outside / f"w1/one{suffix}")
    before = {file: file.read_bytes() for file in outside.rglob("*") if file.is_file()}
    for scope in (
        "../outside/w1",
        str(outside / "w1"),
        "w1/../../outside/w1",
        "linked",
        "audio",
        "labels",
    ):
        for method, path, body, query in every_request(f"{scope}/one.wav", scope):
            assert server.ask(method, f"/api/{path}", body, **query)[0] == 403, (scope, path)
    for name in ("../outside/new", "linked/new"):
        draft = {"file": name, "version": "", "values": {"bird": [{"name": "w"}]}}
        assert server.ask("PUT", "/api/experiment", draft)[0] == 403
        assert (
            server.ask("POST", "/api/train", {"scope": "w1", "name": name, "targets": ["a"]})[0]
            == 403
        )
        assert (
            server.ask("POST", "/api/start", {"experiment": "experiment.toml", "run": name})[0]
            == 403
        )
    for detector in (
        "../outside/whistles.txt",
        str(outside / "whistles.txt"),
        "linked/../whistles.txt",
    ):
        draft = {
            "file": "new",
            "version": "",
            "values": {"bird": [{"name": "w", "Detector": detector}]},
        }
        assert server.ask("PUT", "/api/experiment", draft)[0] == 403
    assert server.ask("GET", "/%2e%2e/app.py")[0] == 404
    listing = server.ask("GET", "/api/folder")[1]
    assert "linked" not in listing["folders"] and len(listing["left_out"]) == 3
    assert {file: file.read_bytes() for file in outside.rglob("*") if file.is_file()} == before


def test_no_request_chooses_a_program_an_option_or_a_port(lab):
    server, folder = lab
    write_experiment(folder, top='[warnings]\ncommand = ["true"]  # ours')
    opened = server.ask("GET", "/api/experiment", file="experiment.toml")[1]
    draft = {key: opened[key] for key in ("file", "version", "values")}
    assert "warnings" not in draft["values"]
    for change in (
        {"warnings": {"command": ["false"]}},
        {"Warnings": {}},
        {"warnings.command": ["false"]},
        {"board": {"port": "w1/one.wav"}},
    ):
        assert (
            server.ask("PUT", "/api/experiment", draft | {"values": draft["values"] | change})[0]
            == 400
        )
    assert (
        server.ask("PUT", "/api/experiment", draft | {"values": draft["values"] | {"seed": 4}})[0]
        == 200
    )
    assert 'command = ["true"]  # ours' in (folder / "experiment.toml").read_text()

    shutil.copytree(folder / "w1", folder / "--help")
    plan = {"scope": "--help", "name": "-o", "targets": ["--seed"], "preview": True}
    assert (
        server.ask("POST", "/api/train", plan)[1]["command"]
        == "birdcore train ./--help --target=--seed -o ./-o.txt"
    )


def test_the_form_changes_only_what_was_edited():
    path = DOCS / "experiment.toml"
    text = path.read_text()
    values = form_values(text, path)
    assert with_values(text, path, values) == text
    rules = values["bird"][0]["rule"]
    rules[0]["pitch"]["above_percentile"], rules[0]["catch_fraction"] = 45, 0.2
    rules.append({"target": "x", "pitch": {"below_hz": 600}, "actions": []})
    del values["bird"][1]["rule"][1]
    edited = with_values(text, path, values)
    expected = tomllib.loads(text)
    expected["bird"][0]["rule"][0] |= {"pitch": rules[0]["pitch"], "catch_fraction": 0.2}
    expected["bird"][0]["rule"].append(rules[-1])
    del expected["bird"][1]["rule"][1]
    assert tomllib.loads(edited) == expected
    assert [line.partition("#")[2] for line in edited.splitlines() if "#" in line] == [
        line.partition("#")[2] for line in text.splitlines() if "#" in line
    ]


@pytest.mark.parametrize("path", sorted(DOCS.glob("protocols/*.toml")), ids=lambda path: path.stem)
def test_the_form_keeps_what_it_cannot_show(path):
    text = path.read_text()
    values, expected = form_values(text, path), tomllib.loads(text)
    for one in (values, expected):
        one["audio"], one["seed"], one["bird"][0]["adapt"] = {"device": "USB"}, 3, True
        one["bird"].append({"name": "new", "rule": [{"every_s": 1, "actions": []}]})
    assert tomllib.loads(with_values(text, path, values)) == expected


def test_a_mistake_in_the_form_is_named_and_leaves_the_file(lab):
    server, folder = lab
    opened = server.ask("GET", "/api/experiment", file="experiment.toml")[1]
    opened["values"]["bird"][0]["rule"][0]["catch_fraction"] = 5
    status, answer = server.ask(
        "PUT", "/api/experiment", {k: opened[k] for k in ("file", "version", "values")}
    )
    assert (
        status == 400
        and "experiment.toml, line" in answer["error"]
        and "catch_fraction" in answer["error"]
    )
    assert (folder / "experiment.toml").read_text() == opened["text"]


def test_the_spectrogram_has_a_tone_at_its_time_and_frequency(lab):
    server, folder = lab
    write_wav(
        folder / "long.wav",
        np.tile(whistles("b", duration_s=0.2, level_db=-3)[8820:17640], 300),
        RATE_HZ,
    )
    levels = np.frombuffer(
        server.ask("GET", "/api/spectrogram", file="w1/one.wav", from_s=0, to_s=1, n_columns=100)[
            1
        ],
        "u1",
    ).reshape(100, 128)
    assert np.flatnonzero(levels[:, 51] > 200).tolist() == list(range(40, 48))
    assert [
        (np.argmax(levels[column]) + 0.5) * 10_000 / 128 for column in (24, 44, 64)
    ] == pytest.approx([2000, 4000, 6000], abs=80)
    sampled = server.ask(
        "GET", "/api/spectrogram", file="long.wav", from_s=0, to_s=60, n_columns=999
    )[1]
    assert np.frombuffer(sampled, "u1").reshape(-1, 128)[:, 51].min() > 245


def test_a_runs_recordings_show_its_feedback_and_stay_out_of_training(lab):
    server, folder = lab
    table = replay(folder / "experiment.toml", folder / "w1/one.wav", output=folder / "w1/run")
    rows = server.ask("GET", "/api/feedback", file=f"w1/run/{table['recording'][0]}")[1]
    assert [row["time_s"] for row in rows] == pytest.approx(list(table["recording_s"]), abs=1e-5)
    assert [row["sound_s"] for row in rows if row["outcome"] == "delivered"] == [0.05, 0.05]
    plan = {"scope": ".", "name": "new", "targets": ["a"], "preview": True}
    assert server.ask("POST", "/api/train", plan)[1]["command"].startswith(
        "birdcore train 'w1/*.wav' --"
    )
    assert server.ask("GET", "/api/types", scope=".")[1]["counts"] == [["a", 3], ["b", 3], ["c", 2]]


def test_broken_files_and_odd_names_do_not_break_the_listing(lab):
    server, folder = lab
    (folder / "w1/broken.wav").write_bytes(b"RIFF")
    (folder / "w1/two.csv").write_text("no labels")
    (folder / os.fsdecode(b"w1/\xff.wav")).touch()
    os.mkfifo(folder / "pipe.txt")
    listing = server.ask("GET", "/api/folder")[1]
    assert [row[0] for row in listing["folders"]["w1"]] == ["broken.wav", "one.wav", "two.wav"]
    assert "not valid text" in listing["left_out"][0] and listing["detectors"] == ["whistles.txt"]
    status, answer = server.ask("GET", "/api/recording", file="w1/broken.wav")
    assert status == 400 and answer["error"].startswith("w1/broken.wav")
    assert "two.csv" in server.ask("GET", "/api/types", scope="w1")[1]["failures"][0]


def test_with_no_folder_nothing_is_written_until_the_demo_is_asked_for(tmp_path):
    with Server(None, cwd=tmp_path) as server:
        listing = server.ask("GET", "/api/folder")[1]
        assert (listing["name"], listing["folders"], list(tmp_path.iterdir())) == (
            "birdcore-demo",
            {},
            [],
        )
        job = server.ask("POST", "/api/demo", {})[1]
        assert job["command"] == "birdcore demo -o ."
        assert server.ask("POST", f"/api/jobs/{job['id']}/cancel", {})[0] == 200


def test_corrected_moments_become_a_table_that_training_reads(lab):
    server, folder = lab
    marks = [
        ["w1/two.wav", 0.63, "30ms"],
        ["w1/one.wav", 0.83, "30ms"],
        ["w1/one.wav", 0.23, "30ms"],
    ]
    job = server.ask(
        "POST", "/api/train", {"scope": "w1", "name": "w1/new", "targets": ["30ms"], "marks": marks}
    )[1]
    server.ask("POST", f"/api/jobs/{job['id']}/cancel", {})
    assert (
        job["command"] == "birdcore train w1 --labels w1/new.marks.csv --target 30ms -o w1/new.txt"
    )
    found = LabelFinder(folder / "w1/new.marks.csv").find(
        Recording.from_file(folder / "w1/one.wav")
    )
    assert list(found.onsets_of("30ms")) == [0.23, 0.83]
    status, answer = server.ask(
        "POST", "/api/train", {"scope": "w1", "name": "whistles", "targets": ["a"]}
    )
    assert status == 400 and "exists" in answer["error"]


def test_the_trial_of_a_box_pulses_the_rules_pin(tmp_path, simulated_board):  # noqa: F811
    (folder := tmp_path / "lab").mkdir()
    card = AlsaFiles(tmp_path, whistles("a" * 12))
    top = f'{POLITE}device = "filerig"\n[board]\nport = "{simulated_board.port}"\nmax_age_s = 60'
    write_experiment(folder, 'target = "a"\nactions = ["ttl"]\npin = 9', top=top)
    with Server(folder, env=card.env) as server:
        opened = server.ask("GET", "/api/experiment", file="experiment.toml")[1]
        draft = {key: opened[key] for key in ("file", "version", "values")}
        answer = server.ask("POST", "/api/trial", draft | {"bird": 0, "part": "board"})[1]
    assert (answer["n_delivered"], round(answer["peak_db"])) == (3, -17)
    assert [pulse.pin for pulse in simulated_board.pulses(3)] == [9] * 3
