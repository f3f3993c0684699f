"""Sounds from a folder, by the clock and by a yoke; and the bird's own microphone."""

import numpy as np
import pytest
from scipy.signal import fftconvolve, hilbert, stft

from birdcore import OfflineRig, read_labels, replay
from birdcore.io.audio.source import write_wav
from support.whistles import RATE_HZ, save_dated, starts_of, whistles, write_experiment

CONTROL = '\n[[bird]]\nname = "control"\nchannel = 1\n[[bird.rule]]\n'


@pytest.fixture
def calls(tmp_path):
    """Each is a constant, by which the output tells it."""
    heights = {"one.wav": 0.1, "two.wav": 0.2, "more/three.wav": 0.3}
    (tmp_path / "calls/more").mkdir(parents=True)
    for name, height in heights.items():
        write_wav(tmp_path / "calls" / name, np.full(400, height), RATE_HZ)
    return heights


def microphone(keys="", rule=""):
    return f'{rule}\nactions = ["microphone"]\nmicrophone = {{ {keys} }}'


def test_a_sound_is_drawn_from_the_folder_and_logged(play, calls):
    events, output = play('target = "a"\nactions = ["sound"]\nsound = "calls"', whistles("a" * 24))
    assert {event.sound for event in events} == set(calls)
    assert [output[e.sample, 0] for e in events] == pytest.approx([calls[e.sound] for e in events])


def test_the_clock_keeps_its_interval_and_its_daily_quota_across_restarts(tmp_path, calls):
    rule = 'every_s = 0.5\nmax_per_day = 5\nactions = ["sound"]\nsound = "calls"'
    path, run = write_experiment(tmp_path, rule), tmp_path / "run"
    tables = [
        replay(
            path, save_dated(tmp_path, f"202603{time}", whistles(" " * 7)), output=run, resume=True
        )
        for time in ("01T08", "01T09", "01T10", "02T08")
    ]
    assert [list(table["time_s"]) for table in tables] == [
        [0.5, 1, 1.5],
        [0.5, 1],
        [],
        [0.5, 1, 1.5],
    ]
    assert set(tables[0]["target"]) == {"clock"}
    assert [len(read_labels(file)) for file in run.glob("recordings/w1/*.csv")] == [0] * 3


def test_random_intervals_and_a_quota_on_a_target(play):
    rule = "every_s = [0.25, 0.75]\nactions = []\n"
    rule += '[[bird.rule]]\ntarget = "a"\nmax_per_day = 2\nactions = []'
    events, _ = play(rule, whistles("aaa" + " " * 150))
    assert [event.reason for event in events if event.target == "a"] == ["", "", "quota"]
    intervals_s = np.diff([event.time_s for event in events if event.target == "clock"])
    assert 0.25 <= intervals_s.min() < 0.3 and 0.7 < intervals_s.max() <= 0.75


def test_a_yoked_bird_hears_the_same_sounds_at_the_same_times(play, calls):
    sound = 'actions = ["sound"]\nsound = "calls"'
    rule = f'target = "a"\ncatch_fraction = 0.3\ndelay_s = [0, 0.05]\n{sound}\n'
    rule += f'[[bird.rule]]\ntarget = "b"\nactions = []{CONTROL}yoke = "w1"\n{sound}'
    song = whistles("ab" * 12)
    events, output = play(rule, np.column_stack([song, 0 * song]))
    assert 4 < len(starts_of(output[:, 0])) < 12
    np.testing.assert_array_equal(output[:, 1], output[:, 0])
    earned = [e.sample for e in events if e.target == "a" and e.outcome == "delivered"]
    assert [e.sample for e in events if (e.bird, e.target) == ("control", "yoke")] == earned


def test_delayed_playback_is_the_microphone_at_that_delay_and_gain(play):
    audio = whistles("abc", level_db=-30)
    _, output = play(microphone("delay_s = 0.05, gain_db = 6"), audio)
    np.testing.assert_allclose(output[2205:, 0], audio[:-2205] * 10**0.3, atol=0.003)


def test_playback_after_a_target_lasts_its_duration(play):
    (event,), output = play(microphone("duration_s = 0.03", 'target = "b"'), whistles("abc"))
    sounding = np.flatnonzero(output[:, 0])
    assert sounding[0] == event.sample
    assert len(sounding) / RATE_HZ == pytest.approx(0.031, abs=1e-4)


@pytest.mark.parametrize("cents", [100, -100, 400])
@pytest.mark.parametrize(
    ("f0_hz", "n_harmonics", "rate_hz"), [(330, 12, 44100), (613, 9, 32000), (4310, 1, 48000)]
)
def test_a_shift_is_within_5_cents_in_every_short_window(
    tmp_path, cents, f0_hz, n_harmonics, rate_hz
):
    t = np.arange(rate_hz) / rate_hz
    audio = 0.02 * sum(np.sin(2 * np.pi * f0_hz * k * t + k * k) for k in range(1, n_harmonics + 1))
    rig = OfflineRig(
        write_experiment(tmp_path, microphone(f"shift_cents = {cents}")), rate_hz=rate_hz
    )
    output, wanted_hz = rig.process(audio)[1][:, 0], n_harmonics * f0_hz * 2 ** (cents / 1200)
    hz, _, spectra = stft(output, rate_hz, nperseg=1024, nfft=1 << 16, boundary=None, padded=False)
    near = np.abs(hz - wanted_hz) < 150
    found_hz = hz[near][np.argmax(np.abs(spectra[near, 1:]), axis=0)]
    assert np.abs(1200 * np.log2(found_hz / wanted_hz)).max() < 5


@pytest.mark.parametrize("cents", [100, -100])
def test_a_shift_adds_at_most_8_ms(play, cents):
    audio = whistles("abc" * 20, duration_s=0.05)
    _, output = play(microphone(f"shift_cents = {cents}"), audio)
    onsets = [
        np.argmax(np.abs(hilbert(x)).reshape(-1, 8820)[1:-1] > 0.07, axis=1)
        for x in (audio, output[:, 0])
    ]
    added_ms = 1e3 * (onsets[1] - onsets[0]) / RATE_HZ
    assert added_ms.min() > 0 and 5 < added_ms.max() <= 8


def loudest_db(output):
    return 10 * np.log10(fftconvolve(output.astype(float) ** 2, np.ones(2205) / 2205).max())


def test_no_50_ms_passes_the_level_limit(play):
    audio = whistles("abcabc", level_db=[-3, -40, -10, -25, -6, -3])
    audio[5000], audio[30000:30100] = np.nan, 1e30
    _, output = play(microphone("gain_db = 20"), audio, top="[limits]\nmax_level_db = -25")
    assert -27 < loudest_db(output[:, 0]) <= -25


@pytest.mark.parametrize(
    "keys", ["delay_s = 0", "delay_s = 0.1", "shift_cents = 100", "shift_cents = -100"]
)
@pytest.mark.parametrize("loop_db", [-0.1, 0.3, 6, 30])
def test_it_cannot_howl_when_the_output_is_fed_back(tmp_path, keys, loop_db):
    path = write_experiment(tmp_path, microphone(keys), top="[limits]\nmax_level_db = -15")
    path.write_text(path.read_text().replace('detector = "whistles.txt"', ""))
    rig, song = OfflineRig(path, rate_hz=16000), whistles(("aba" + " " * 37) * 3, rate_hz=16000)
    heard, played = np.zeros(160, np.float32), []
    for block in song.reshape(-1, 160):  # The speaker is heard 10 ms later.
        heard = rig.process(block + 10 ** (loop_db / 20) * heard)[1][:, 0]
        played.append(heard)
    output = np.concatenate(played)
    assert 10 * np.log10(fftconvolve(output**2, np.ones(800) / 800).max()) <= -15
    level_db = 10 * np.log10(np.mean(output[:-6400].reshape(3, 8, -1) ** 2, axis=2) + 1e-20)
    assert (level_db[:, -1] < -55).all(), level_db  # quiet again after each bout
    assert level_db[-1, 0] > -70  # and still playing


def test_a_cut_is_reported_and_steady_noise_of_the_room_causes_none(tmp_path, caplog):
    path = write_experiment(tmp_path, microphone())
    hum = np.random.default_rng(0).normal(0, 0.03, 8 * RATE_HZ) * (np.arange(8 * RATE_HZ) > 9000)
    replay(path, (hum, RATE_HZ))
    assert "howl" not in caplog.text
    loud = 0.9 * np.sin(np.arange(2 * RATE_HZ) * 0.3) * (np.arange(2 * RATE_HZ) < 0.5 * RATE_HZ)
    replay(path, (loud, RATE_HZ))
    assert "began to howl, or was too loud" in caplog.text


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (microphone(rule='target = "a"'), "needs a duration_s"),
        (microphone("duration_s = 0.1"), "'target' is missing"),
        (microphone(rule="catch_fraction = 0.5"), "plays always"),
        ('every_s = 1\ntarget = "a"\nactions = []', "one trigger"),
        ("every_s = 1\npitch = { above_hz = 1 }\nactions = []", "about a rendition"),
        ('yoke = "w1"\nactions = []', "no other bird"),
        (
            f'target = "a"\nactions = []{CONTROL}yoke = {{bird = "w1", rule = "2"}}\nactions = []',
            "no such rule",
        ),
        ('target = "a"\nactions = ["sound"]\nsound = "."', "no recordings"),
    ],
)
def test_mistakes_are_refused(refusal, rule, words):
    assert words in refusal(rule)
