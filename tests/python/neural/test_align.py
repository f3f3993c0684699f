"""`birdcore align`, against a simulated recorder whose clock is known."""

import csv
import shutil

import numpy as np
import pytest

from birdcore import InputError, OfflineRig, align, read_audio, replay
from birdcore.io.audio.source import write_wav
from birdcore.neural.clock_map import ClockMap, Matches
from birdcore.neural.edge_files import edges_of_open_ephys
from birdcore.neural.pulse_matching import match_pulses
from support.neural import recorder
from support.neural.recorder import rerecord, without_dc, write_open_ephys
from support.whistles import RATE_HZ, read_events, starts_of, whistles, write_experiment

SONG = whistles("ab c " * 40)
DRIFT = 1 + 50e-6


def times_s(run, name="events.csv"):
    return np.array([float(row["time_s"]) for row in read_events(run, name)])


@pytest.fixture(scope="module")
def synced(tmp_path_factory):
    """A run, and its sync output."""
    folder = tmp_path_factory.mktemp("synced")
    path = write_experiment(folder, top="[sync]\npulse_channel = 1")
    replay(path, (SONG, RATE_HZ), output=folder / "run", record="off")
    return folder / "run", OfflineRig(path).process(SONG)[1][:, 1]


def assert_placed(alignment, expected_s, least_share=1.0):
    found_s = alignment.events["other_time_s"]
    is_placed = np.isfinite(found_s)
    assert is_placed.mean() >= least_share
    np.testing.assert_allclose(found_s[is_placed], expected_s[is_placed], atol=1e-4, rtol=0)


def test_the_log_has_each_pulse_of_the_output(synced):
    run, output = synced
    assert starts_of(output) == [int(row["sample"]) for row in read_events(run, "sync.csv")]
    intervals_s = np.diff(times_s(run, "sync.csv"))
    assert 0.5 <= intervals_s.min() < 0.7 and 1.3 < intervals_s.max() <= 1.5


def test_the_command_finds_inverted_pulses_without_dc_on_any_channel(cli, synced, tmp_path):
    run, output = synced
    pulses = without_dc(rerecord(output, RATE_HZ, late_s=3.25))
    write_wav(tmp_path / "amp.wav", np.column_stack([pulses[::-1] * 0, pulses]), recorder.RATE_HZ)
    result = cli("align", run, tmp_path / "amp.wav", "-o", tmp_path / "aligned.csv")
    assert "sync pulses on channel 1" in result.stderr and "residual" in result.stderr
    assert float(result.stderr.split("drift")[1].split()[0]) == pytest.approx(50, abs=0.5)
    with (tmp_path / "aligned.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [{key: row[key] for key in list(row)[:-2]} for row in rows] == read_events(run)
    found_s = [float(row["other_time_s"]) for row in rows]
    np.testing.assert_allclose(found_s, times_s(run) * DRIFT + 3.25, atol=1e-4)


@pytest.mark.parametrize("form", ["{:.6f}\n", "{:.6f}\r\n", "{:.6e}\n", "comma"])
def test_edge_times_as_text_with_missing_and_extra_edges(synced, tmp_path, form):
    run, _ = synced
    edges_s = np.sort([*np.delete(times_s(run, "sync.csv"), [9, 10]) * DRIFT + 7, 30.01])
    lines = [f"{t:.6f}\n".replace(".", ",") if form == "comma" else form.format(t) for t in edges_s]
    (tmp_path / "edges.txt").write_text("time_s\n" + "".join(lines), newline="")
    assert_placed(align(run, tmp_path / "edges.txt"), times_s(run) * DRIFT + 7)


@pytest.mark.parametrize("has_timestamps", [True, False])
@pytest.mark.filterwarnings("ignore:.*has no timestamps")
def test_open_ephys_with_another_line_in_use(synced, tmp_path, has_timestamps):
    run, _ = synced
    lines = {1: np.arange(1, 40.0), 3: times_s(run, "sync.csv") * DRIFT + 100}
    ttl = write_open_ephys(tmp_path, lines, has_timestamps=has_timestamps)
    for other in (ttl, tmp_path, ttl / "states.npy"):
        assert_placed(alignment := align(run, other), times_s(run) * DRIFT + 100)
    assert list(alignment.matched_by.values()) == ["sync pulses on line 3"]
    with pytest.raises(InputError, match="does not match"):
        align(run, ttl, channel=1)


def test_neo_reads_the_same_edges_from_our_open_ephys_folder(tmp_path):
    from neo.rawio import OpenEphysBinaryRawIO

    ttl = write_open_ephys(tmp_path, {2: [0.5, 1.75, 2.5]})
    reader = OpenEphysBinaryRawIO(tmp_path)
    reader.parse_header()
    stamps, _, labels = reader.get_event_timestamps()
    assert list(labels) == ["2"] * 3
    np.testing.assert_allclose(reader.rescale_event_timestamp(stamps), edges_of_open_ephys(ttl)[2])


def test_a_dropout_of_the_other_recorder_and_its_late_start_leave_blanks(synced, tmp_path):
    run, _ = synced

    def clock(run_s):
        return np.where(run_s < 8, np.nan, run_s * DRIFT - 0.03 * (run_s > 25))

    edges_s = clock(times_s(run, "sync.csv"))
    np.savetxt(tmp_path / "edges.txt", edges_s[np.isfinite(edges_s)])
    alignment = align(run, tmp_path / "edges.txt")
    is_far = (times_s(run) > 10) & (np.abs(times_s(run) - 25) > 1.5)
    found_s = alignment.events["other_time_s"]
    np.testing.assert_allclose(found_s[is_far], clock(times_s(run))[is_far], atol=1e-4)
    assert np.isnan(found_s[(times_s(run) < 6) | (np.abs(times_s(run) - 25) < 0.05)]).all()
    assert alignment.n_steps == 1 and "the others are outside" in str(alignment)


def test_restarts_of_both_sides(tmp_path):
    path, run = write_experiment(tmp_path, top="[sync]\npulse_channel = 1"), tmp_path / "run"
    outputs = []
    for seed in (1, 2):
        replay(path, (SONG, RATE_HZ), output=run, resume=True, seed=seed, record="off")
        outputs += [OfflineRig(path, seed=seed).process(SONG)[1][:, 1], np.zeros(2 * RATE_HZ, "f")]
    whole, cut = rerecord(np.concatenate(outputs), RATE_HZ), 60 * recorder.RATE_HZ
    (tmp_path / "amp").mkdir()
    for name, part in {"1": whole[:cut], "2": whole[cut:], "3": whole[::-1]}.items():
        write_wav(tmp_path / f"amp/{name}.wav", part, recorder.RATE_HZ)
    alignment = align(run, tmp_path / "amp")
    true_s = (times_s(run) + (alignment.events["start"] - 1) * (len(SONG) / RATE_HZ + 2)) * DRIFT
    assert_placed(alignment, true_s % 60)
    assert [name[-5] for name in alignment.events["other_file"]] == [
        "12"[int(t > 60)] for t in true_s
    ]
    assert [name[-5] for name in alignment.unmatched] == ["3"]


@pytest.mark.parametrize("jitter_s", [1e-5, 0.003])
def test_an_hour_of_pulses_with_wandering_drift_and_dropouts_of_the_rig(jitter_s):
    rng = np.random.default_rng(0)
    run_s, events_s = np.cumsum(rng.uniform(0.5, 1.5, 3600)), np.sort(rng.uniform(0, 3500, 5000))

    def lost_s(t):
        return 0.1 * (t > 1000) + 5 * (t > 2000)

    def clock(t):
        return (t + lost_s(t)) * DRIFT + 5e-4 * np.sin(t / 500) + 1e4

    edges_s = clock(run_s) + rng.uniform(-jitter_s, jitter_s, len(run_s))
    found = ClockMap.fit(match_pulses(run_s, lost_s(run_s), edges_s, by_board=True))
    errors_s = found.other_times_s(events_s, lost_s(events_s)) - clock(events_s)
    assert np.isnan(errors_s).sum() < 8 and found.n_steps == 2
    assert np.nanmax(np.abs(errors_s)) < max(1e-4, jitter_s / 2)
    assert np.std(found.residuals_s) == pytest.approx(jitter_s / 3**0.5, rel=0.15)
    unrelated_s = np.cumsum(rng.uniform(0.5, 1.5, 100_000))
    assert not len(match_pulses(run_s, lost_s(run_s), unrelated_s, by_board=True).run_s)


def test_strays_are_left_out():
    run_s = np.arange(100.0)
    other_s = run_s + 5 + 0.01 * np.isin(run_s, [0, 40, 70, 71])
    found = ClockMap.fit(Matches(run_s, other_s, 0 * run_s, 0, 1.5))
    assert found.n_steps == 0
    np.testing.assert_allclose(found.other_times_s(run_s, 0 * run_s), run_s + 5)


@pytest.fixture(scope="module")
def real_song(tmp_path_factory, data_dir):
    """A run without sync pulses, its audio, and other bouts of the same bird."""
    folder = tmp_path_factory.mktemp("song")
    bouts = [read_audio(file)[0] for file in sorted((data_dir / "zebra-G402/train").glob("*.wav"))]
    (folder / "e.toml").write_text('[[bird]]\nname = "g402"\nonsets = {}')
    audio = np.concatenate(bouts[:7])
    replay(folder / "e.toml", (audio, RATE_HZ), output=folder / "run")
    return folder / "run", audio, np.concatenate(bouts[7:])


def test_song_at_another_rate_with_echo_and_a_dropout(real_song, tmp_path):
    run, audio, other_bouts = real_song
    echoed = audio + 0.5 * np.roll(audio, 131) - 0.3 * np.roll(audio, 377)
    heard = rerecord(np.concatenate([other_bouts, echoed]), RATE_HZ)
    true_s = (times_s(run) + len(other_bouts) / RATE_HZ) * DRIFT
    cut = round(np.median(true_s) * recorder.RATE_HZ)
    write_wav(tmp_path / "amp.wav", np.delete(heard, range(cut, cut + 6000)), recorder.RATE_HZ)
    alignment = align(run, tmp_path / "amp.wav")
    is_clear = np.abs(true_s - cut / recorder.RATE_HZ - 0.1) > 0.35
    errors_s = alignment.events["other_time_s"] - (true_s - 0.2 * (true_s > cut / recorder.RATE_HZ))
    assert np.isfinite(errors_s[is_clear]).mean() > 0.97
    assert np.nanmax(np.abs(errors_s[is_clear])) < 1e-4
    assert alignment.drift_ppm == pytest.approx(50, abs=1) and alignment.n_steps == 1


def test_other_bouts_of_the_same_bird_are_refused(cli, real_song, tmp_path):
    run, _, other_bouts = real_song
    write_wav(tmp_path / "amp.wav", rerecord(other_bouts, RATE_HZ), recorder.RATE_HZ)
    result = cli("align", run, tmp_path / "amp.wav", "-o", tmp_path / "out.csv")
    assert result.status == 1
    assert "does not match" in result.stderr and "its song is not there" in result.stderr
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("edges.txt", b"1.0\n2.0\nthree\n", "line 3"),
        ("edges.txt", b"", "does not match"),
        ("edges.txt", b"\n".join(b"%d" % n for n in range(60)), "none of its"),
        ("states.npy", b"\x93NUMPY", "cut short"),
        ("amp.wav", b"RIFF", "amp.wav"),
    ],
)
def test_bad_files_are_named(synced, tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=words):
        align(synced[0], tmp_path / name)


def test_a_folder_that_is_no_run_is_refused(synced, tmp_path):
    shutil.copy(synced[0] / "events.csv", tmp_path)
    with pytest.raises(InputError, match="holds no run"):
        align(tmp_path, tmp_path / "events.csv")
