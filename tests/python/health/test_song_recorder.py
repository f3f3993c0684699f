"""Song is noticed and saved without a detector."""

import itertools

import numpy as np
import pytest

from birdcore import InputError, SyntheticFinch, UsageError, read_audio, replay
from birdcore.detect.cage.sounds import in_a_row, synthetic_call
from birdcore.io.audio.source import write_wav
from support.health import saved_samples, sums, warnings_of, write_bird
from support.whistles import RATE_HZ, whistle_model


def room(duration_s, seed=0, rate_hz=RATE_HZ):
    return np.random.default_rng(seed).normal(0, 1e-3, round(duration_s * rate_hz)).astype("f4")


@pytest.mark.parametrize(("rate_hz", "gain"), [(44100, 1), (22050, 0.01), (96000, 3)])
def test_every_syllable_is_saved_and_the_long_silences_are_not(tmp_path, rate_hz, gain):
    bout = SyntheticFinch(seed=1, rate_hz=rate_hz).bout(2)
    audio = gain * np.concatenate([room(9, 0, rate_hz), bout.audio, room(9, 1, rate_hz)])
    assert len(replay(None, (audio, rate_hz), output=tmp_path / "run")) == 0
    is_saved = saved_samples(tmp_path / "run", audio)
    sung = [(on, off) for on, off, label in bout.labels if label != "call"]
    assert is_saved[round((9 + sung[0][0]) * rate_hz) : round((9 + sung[-1][1]) * rate_hz)].all()
    assert is_saved.sum() / rate_hz < sung[-1][1] - sung[0][0] + 4.5
    assert sums(tmp_path / "run", "song_s")[""] == pytest.approx(sung[-1][1] - sung[0][0], rel=0.3)
    assert not list((tmp_path / "run/recordings").rglob("*.csv"))


@pytest.mark.filterwarnings("ignore:.*not finite")
def test_calls_wing_beats_pecks_and_damaged_audio_are_not_saved(tmp_path):
    rng, n = np.random.default_rng(0), 10 * RATE_HZ
    time_s = np.arange(n) / RATE_HZ
    call = synthetic_call(RATE_HZ, rng)[: RATE_HZ // 12]
    sounds = [
        in_a_row(
            (synthetic_call(RATE_HZ, rng) for _ in itertools.count()), 10, RATE_HZ, (0.4, 1), rng
        ),
        in_a_row(itertools.repeat(call * np.hanning(len(call))), 10, RATE_HZ, (0.05, 0.1), rng),
        rng.standard_normal(n) * np.sin(2 * np.pi * 6 * time_s) ** 8,
        rng.standard_normal(n) * np.exp(-(time_s % 0.11) / 0.003),
        np.where(time_s % 0.2 < 0.1, np.nan, 0),
    ]
    replay(None, [(0.05 * one + room(10), RATE_HZ) for one in sounds], output=tmp_path / "run")
    assert not list((tmp_path / "run").rglob("*.wav"))


def test_the_command_records_several_birds_each_on_its_own_channel(cli, tmp_path, bouts):
    quiet = room(len(bouts[0].audio) / RATE_HZ)
    for name, channels in (("a", [bouts[0].audio, quiet]), ("b", [quiet, bouts[0].audio])):
        write_wav(tmp_path / f"{name}.wav", np.column_stack(channels), RATE_HZ)
    files, run = sorted(tmp_path.glob("*.wav")), tmp_path / "run"
    done = cli("live", "--replay", *files, "--birds", 2, "-o", run)
    assert done.status == 0 and "channel1: 3 s of song" in done.stderr
    for bird in ("channel0", "channel1"):
        (saved,) = (run / "recordings" / bird).iterdir()
        assert read_audio(saved)[0].std() > 10 * quiet.std()
    assert cli("live", "--replay", *files, "--birds", 2, "-o", run, "--resume").status == 0
    assert not list((run / "recordings").rglob("*.csv"))


def test_song_that_the_detector_misses_is_saved_too(tmp_path, bouts):
    whistle_model(threshold=99).save(tmp_path / "deaf.txt")
    table = replay(tmp_path / "deaf.txt", bouts[0].recording(), output=tmp_path / "run")
    assert len(table) == 0 and len(list((tmp_path / "run/recordings").rglob("*.wav"))) == 1


def test_what_needs_a_detector_or_recordings_is_refused(tmp_path, bouts):
    song = bouts[0].recording()
    for options, words in (
        ({"record": "off"}, "nothing to do"),
        ({"pins": [7]}, "needs a detector"),
    ):
        with pytest.raises(UsageError, match=words):
            replay(None, song, **options)
    for more, words in (
        ("adapt = true", "no detector"),
        ("[[bird.rule]]\ntarget = 'a'", "missing"),
    ):
        with pytest.raises(InputError, match=words):
            replay(write_bird(tmp_path, None, more), song)


def test_a_bird_that_stops_and_a_gain_that_changes_are_reported(tmp_path, bouts):
    path = write_bird(tmp_path, None, top="[warnings]\nmax_silence_s = 100")
    audio = [room(110), bouts[0].audio, room(90, 1), bouts[1].audio, 0.1 * room(110, 2)]
    replay(path, (np.concatenate(audio), RATE_HZ), output=tmp_path / "run")
    level, silence = warnings_of(tmp_path / "run")
    assert "room has changed by -20 dB" in level and "not sung for 1.7 min" in silence
