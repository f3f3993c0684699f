"""Gestures, their file, the streaming voice and `birdcore synth`."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest

from birdcore import (
    BirdcoreWarning,
    Gestures,
    InputError,
    UsageError,
    Voice,
    VoiceSettings,
    read_audio,
    synth,
)

HEADER = "time_s,alpha,beta,gain\n"
NOTE = HEADER + "0,0.15,0.02,1\n0.1,0.15,0.1,1\n"


@pytest.fixture
def write(tmp_path):
    def write_gestures(text):
        (tmp_path / "gestures.csv").write_text(text, encoding="utf-8")
        return tmp_path / "gestures.csv"

    return write_gestures


def click_level(sound):
    """The peak of what lies above 15 kHz, where a steady note has next to nothing."""
    spectrum = np.fft.rfft(sound * np.hanning(len(sound)))
    spectrum[np.fft.rfftfreq(len(sound), 1 / 48_000) < 15_000] = 0
    return np.abs(np.fft.irfft(spectrum)).max()


def test_live_changes_and_jumps_do_not_click():
    voice, blocks = Voice(), []
    for gesture in [(0.15, 0.05, 3), (0.3, 0.5, 1), (0.15, 0.02, 0), (0.2, 1, 3), (np.nan, 0)] * 2:
        voice.set_gesture(*gesture)
        blocks.append(voice.process(997))
    jumps = synth(Gestures([0, 0.05, 0.05, 0.1], 0.15, [0.05, 0.05, 0.5, 0.5], [3, 3, 0.5, 0.5]))
    cut = jumps * (np.arange(len(jumps)) < 2200 + np.abs(jumps[2200:2300]).argmax())
    assert click_level(cut) > 0.01
    assert click_level(np.concatenate(blocks)) < 0.0003
    assert click_level(jumps) < 0.0003


def test_streaming_gives_what_synth_gives():
    gestures = Gestures([0, 0.02, 0.1], [-0.15, 0.15, 0.2], [0.15, 0.02, 0.3], [0, 1, 2])
    voice = Voice(rate_hz=44_100)
    voice.play(gestures)
    streamed = np.concatenate([voice.process(n) for n in (1, 0, 100, 4000)])
    streamed = streamed[voice.latency_samples :]
    assert np.array_equal(streamed, synth(gestures, rate_hz=44_100)[: len(streamed)])
    assert streamed.std() > 0.02


def test_the_voice_counts_divergences_until_it_is_reset():
    voice = Voice()
    voice.set_gesture(1e9, 0)
    assert np.abs(voice.process(1000)).max() < 0.01
    assert voice.n_diverged > 0
    voice.reset()
    assert voice.n_diverged == 0


@pytest.mark.parametrize("rate_hz", [22_050, 48_000])
def test_sound_lies_on_the_gestures_time_axis(rate_hz):
    gestures = Gestures([1, 1.02, 1.03, 1.04, 1.06], 0.15, 1.0, [0, 0, 1, 0, 0])
    audio = synth(gestures, rate_hz=rate_hz)
    assert len(audio) == round(1.06 * rate_hz)
    centre_s = np.average(np.arange(len(audio)), weights=audio**2) / rate_hz
    assert centre_s == pytest.approx(1.03, abs=5e-5)
    assert np.array_equal(synth(gestures, rate_hz=rate_hz, from_s=1), audio[rate_hz:])


def test_rest_is_silent_from_the_first_sample():
    assert np.abs(synth(Gestures([0, 0.1], -0.15, 0.15))).max() < 1e-6


def test_noise_follows_its_seed_and_not_the_step_rate():
    def sing(**changes):
        settings = VoiceSettings(**{"beta_noise": 0.05, "integrator": "rk4"} | changes)
        return synth(Gestures([0, 0.05], 0.15, 0.1, 1, settings))

    assert np.array_equal(sing(seed=1), sing(seed=1))
    assert np.corrcoef(sing(seed=1), sing(seed=2))[0, 1] < 0.9
    assert np.corrcoef(sing(seed=1), sing(seed=1, step_rate_hz=480_000))[0, 1] > 0.99


def test_a_saved_file_carries_its_voice_and_is_plain_csv(tmp_path):
    settings = VoiceSettings(integrator="rk4", gamma=23_456.7, tract=False, labia_mass=5e-10)
    gestures = Gestures([0.5, 0.6], [0.15, 0.2], [0.002, -0.05], [1, 0.25], settings)
    gestures.save(tmp_path / "g.csv")
    loaded = Gestures.load(tmp_path / "g.csv")
    assert loaded.settings == settings
    assert np.array_equal(loaded.rows(), gestures.rows())
    with (tmp_path / "g.csv").open() as file:
        assert [row["beta"] for row in csv.DictReader(file)] == ["0.002", "-0.05"]


def test_a_file_of_format_1_still_plays():
    gestures = Gestures.load(Path(__file__).parents[2] / "fixtures/gestures-v1.csv")
    assert gestures.settings == VoiceSettings.preset("4.5kHz", integrator="rk4")
    assert np.abs(np.fft.rfft(synth(gestures), 48_000)).argmax() == pytest.approx(1380, abs=2)


def test_a_spreadsheets_table_is_read(write):
    gestures = Gestures.load(write("\ufeffTime (ms);Alpha;Beta\n0;0,15;0,02\n\n100;0,15;0,1\n"))
    assert gestures.rows().tolist() == [[0, 0.15, 0.02, 1], [0.1, 0.15, 0.1, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NOTE + "0.05,0.15,0.1,1\n", "line 4: time goes backwards"),
        (NOTE + "0.2,nan,0.1,1\n", "line 4: alpha is 'nan'"),
        (NOTE + "0.2,0.15,inf,1\n", "line 4: beta is 'inf'"),
        (NOTE + "0.2,0.15,0.1,-6\n", "line 4: gain is -6"),
        (NOTE + "0.2,0.15,1e6,1\n0.3,0.15,0.1,1\n", "line 3 to line 4: the labia diverge"),
        (HEADER + "0,1e9,0,1\n1,0.15,0.1,1\n", "line 2 to line 3: the labia diverge"),
        (NOTE + "0.2,0.15,0.1,1e4\n", "line 3 to line 4: the sound peaks.*multiply gain"),
        (NOTE + "1e7,0.15,0.1,1\n", "past the limit"),
        (HEADER + "-1,0.15,0.1,1\n1,0.15,0.1,1\n", "line 2: the time -1 s is negative"),
        (HEADER + "0,0.15,0.1,1\n", "1 row"),
        (HEADER + "1,0.15,0.1,1\n1,0.15,0.1,1\n", "same time"),
        (HEADER, "no rows"),
        ("time_s,alpha\n0,1\n", "no header with time_s, alpha, beta"),
        ("time_s,alpha,beta,voice\n0,0,0,format=2 pitch=1\n1,0,0,\n", "line 2: .*format 2"),
        ("time_s,alpha,beta,voice\n0,0,0,gama=1\n1,0,0,\n", "line 2: .*did you mean gamma"),
        ("time_s,alpha,beta,voice\n0,0,0,\n1,0,0,\n", "voice column is empty"),
        ("time_s,alpha,beta,voice\n0,0,0,seed=1\n1,0,0,seed=2\n", "line 3: a second"),
    ],
)
def test_a_bad_file_is_named_with_its_line_and_writes_nothing(cli, write, tmp_path, text, message):
    result = cli("synth", write(text), "-o", tmp_path / "song.wav")
    assert result.status == 1
    assert re.search(f"gestures.csv.*{message}", result.stderr)
    assert not (tmp_path / "song.wav").exists()


def test_bad_arrays_are_named_with_their_row():
    with pytest.raises(UsageError, match="row 2: beta is nan"):
        Gestures([0, 1], 0.15, [0.1, np.nan])
    with pytest.raises(UsageError, match=r"alpha has shape \(3,\)"):
        Gestures([0, 1], [1, 2, 3], 0.1)
    with pytest.raises(InputError, match="missing"):
        synth("missing.csv")


def test_a_loud_note_is_limited_with_a_warning():
    with pytest.warns(BirdcoreWarning, match="row 1 to row 2.*limited"):
        audio = synth(Gestures([0, 0.1], 0.15, 0.1, 40))
    assert np.abs(audio).max() == pytest.approx(0.7)


def test_the_command_writes_what_the_function_returns(cli, write, tmp_path):
    options = ["--rate", 32_000, "--integrator", "rk4", "--preset", "4.5kHz"]
    options += ["--set", "beta_noise=0.01", "--seed", 4]
    output, plot = tmp_path / "song.wav", tmp_path / "voice.svg"
    assert cli("synth", write(NOTE), *options, "-o", output, "--plot", plot).status == 0
    settings = VoiceSettings.preset("4.5kHz", integrator="rk4", beta_noise=0.01, seed=4)
    audio, rate_hz = read_audio(output)
    assert rate_hz == 32_000
    assert np.array_equal(audio, synth(write(NOTE), rate_hz=32_000, settings=settings))
    for words in ("Hopf", "Folds", "Spectral content index", "resonates at 4500 Hz"):
        assert words in plot.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "cavity_resistance=1e3"], "use the rk4 integrator"),
        (["--set", "gamma"], "write it as gamma=24000"),
        (["--set", "gamma=fast"], "use a number"),
        (["--set", "drive=x"], "position or velocity"),
        (["--preset", "5kHz"], "4.0kHz or 4.5kHz"),
        (["--from", "1s"], "is empty"),
    ],
)
def test_a_wrong_option_says_what_would_work(cli, write, tmp_path, options, message):
    result = cli("synth", write(NOTE), *options, "-o", tmp_path / "song.wav")
    assert result.status == 2
    assert message in result.stderr


def test_the_gestures_are_never_overwritten(cli, write):
    path = write(NOTE)
    assert cli("synth", path, "-o", path).status == 2
    assert path.read_text() == NOTE


def test_playing_a_file_with_the_other_integrator_warns(cli, tmp_path):
    Gestures([0, 0.1], 0.15, 0.1).save(tmp_path / "g.csv")
    result = cli("synth", tmp_path / "g.csv", "--integrator", "rk4", "-o", tmp_path / "song.wav")
    assert result.status == 0
    assert "was made for euler" in result.stderr
