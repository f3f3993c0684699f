"""Rules, on whistles whose pitch, level and duration are known."""

import numpy as np
import pytest

from birdcore import Detector, OfflineRig, UsageError
from birdcore.io.audio.source import write_wav
from support.whistles import RATE_HZ, starts_of, whistle_model, whistles, write_experiment


@pytest.fixture
def play(tmp_path):
    """Returns the events of target a, or of another, and the output."""

    def run(rule, audio, *, target="a", **file):
        path = write_experiment(tmp_path, f'target = "{target}"\n{rule}', **file)
        events, output = OfflineRig(path).process(audio)
        return [event for event in events if event.target == target], output

    return run


def verdicts(events):
    return [event.reason or event.outcome for event in events]


@pytest.mark.parametrize("rate_hz", [44100, 48000])
@pytest.mark.parametrize("block", [32, 1000, 10**6])
def test_a_detector_alone_pulses_on_its_own_samples(block, rate_hz):
    audio = whistles("abc ca", rate_hz=rate_hz)
    expected = Detector(whistle_model(), rate_hz).process(audio)
    rig = OfflineRig(
        whistle_model(), rate_hz=rate_hz, pulse_channels=[0, 1, 2], pulse_width_s=0.002
    )
    blocks = np.split(audio, range(block, len(audio), block))
    events, outputs = zip(*map(rig.process, blocks), strict=True)
    assert [e.target for e in expected] == list("abcca")
    assert [(e.target, e.sample, e.score) for some in events for e in some] == expected
    for name, output in zip("abc", np.concatenate(outputs).T, strict=True):
        assert starts_of(output) == [e.sample for e in expected if e.target == name]
        assert output.sum() == round(0.002 * rate_hz) * len(starts_of(output))


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("above_hz = 2000", ["pitch", "pitch", "delivered", "delivered"]),
        ("below_hz = 2000", ["delivered", "delivered", "pitch", "pitch"]),
        ("above_hz = 1950, below_hz = 2050", ["pitch", "delivered", "delivered", "pitch"]),
    ],
)
def test_pitch_against_a_value(play, condition, expected):
    factor = np.array([0.96, 0.99, 1.01, 1.04])
    events, output = play(
        f'pitch = {{ {condition} }}\nactions = ["noise"]', whistles("aaaa", factor=factor)
    )
    assert verdicts(events) == expected
    np.testing.assert_allclose([e.pitch_hz for e in events], 2000 * factor, rtol=0.002)
    assert starts_of(output[:, 0]) == [e.sample for e in events if e.outcome == "delivered"]


def test_an_unvoiced_rendition_gets_no_pitch_feedback(tmp_path):
    audio = whistles("  ")
    audio[20000:24000] = np.random.default_rng(1).normal(0, 0.1, 4000)
    rule = 'target = "onset"\npitch = { below_hz = 9e4 }\nactions = ["noise"]'
    events, output = OfflineRig(write_experiment(tmp_path, rule, bird="onsets = {}")).process(audio)
    assert verdicts(events) == ["unvoiced"]
    assert not output.any()


def test_running_percentile_equals_numpy_on_earlier_renditions(play):
    factor = np.linspace(0.95, 1.05, 60) + np.random.default_rng(0).normal(0, 0.01, 60)
    rule = "pitch = { above_percentile = 70, history = 12, min_history = 5 }\nactions = []"
    events, _ = play(rule, whistles("a" * 60, factor=factor))
    pitches = [event.pitch_hz for event in events]
    assert verdicts(events[:5]) == ["warm_up"] * 5
    for n in range(5, 60):
        threshold = np.percentile(pitches[max(0, n - 12) : n], 70)
        assert events[n].pitch_above_hz == pytest.approx(threshold)
        assert (events[n].outcome == "delivered") == (pitches[n] > threshold)


def test_a_value_serves_until_the_percentile_is_ready(play):
    rule = "pitch = { above_hz = 1900, above_percentile = 50, min_history = 2 }\nactions = []"
    events, _ = play(rule, whistles("aaa", factor=[1, 1.02, 0.99]))
    assert [e.pitch_above_hz for e in events] == pytest.approx([1900, 1900, 2020], abs=2)
    assert verdicts(events) == ["delivered", "delivered", "pitch"]


def test_level(play):
    audio = whistles("aaa", level_db=[-40, -20, -31]) + np.float32(0.01)  # an offset is not sound
    events, _ = play("level = { above_db = -30 }\nactions = []", audio)
    assert [event.level_db for event in events] == pytest.approx([-40, -20, -31], abs=0.1)
    assert verdicts(events) == ["level", "delivered", "level"]


def test_sequence_must_come_just_before_and_in_order(play):
    events, _ = play('after = ["a", "b"]\nactions = []', whistles("abcbacbcab   cabc"), target="c")
    assert verdicts(events) == ["delivered", *["sequence"] * 3, "delivered"]


def test_duration_between_targets(play):
    rule = 'duration = { since = "a", above_s = 0.3 }\nactions = []'
    events, _ = play(rule, whistles("aba bb"), target="b")
    assert [e.duration_s for e in events] == pytest.approx(
        [0.2, 0.4, np.nan], abs=0.003, nan_ok=True
    )
    assert verdicts(events) == ["duration", "delivered", "duration"]


@pytest.mark.parametrize("hum", [0, 0.02])
def test_duration_by_energy_acts_just_after_the_syllable(play, hum):
    durations_s = np.array([0.05, 0.11, 0.07, 0.09])
    audio = whistles("aaaa", duration_s=durations_s)
    audio += (hum * np.sin(2 * np.pi * 50 * np.arange(len(audio)) / RATE_HZ)).astype(np.float32)
    events, output = play('duration = { above_s = 0.08 }\nactions = ["pulse"]', audio)
    assert [event.duration_s for event in events] == pytest.approx(durations_s, abs=0.002)
    assert verdicts(events) == ["duration", "delivered", "duration", "delivered"]
    assert starts_of(output[:, 0]) == [events[1].action_sample, events[3].action_sample]
    late_s = np.array(starts_of(output[:, 0])) / RATE_HZ - [0.51, 0.89]
    assert ((late_s > 0.005) & (late_s < 0.008)).all()


def test_catch_trials_are_seeded_and_silent(play):
    rule, audio = 'catch_fraction = 0.3\nactions = ["noise"]', whistles("a" * 200)
    events, output = play(rule, audio)
    assert 42 <= verdicts(events).count("catch") <= 78
    assert starts_of(output[:, 0]) == [e.sample for e in events if e.outcome == "delivered"]
    start = audio[: 8 * RATE_HZ]
    assert verdicts(play(rule, start)[0]) == verdicts(events)[:39]
    assert verdicts(play(rule, start, top="seed = 1")[0]) != verdicts(events)[:39]


def test_fixed_and_random_delays(play):
    events, output = play('delay_s = 0.3\nactions = ["pulse"]', whistles("aaa "))
    assert starts_of(output[:, 0]) == [event.sample + 13230 for event in events]
    events, output = play('delay_s = [0.01, 0.05]\nactions = ["pulse"]', whistles("a" * 40))
    delays_s = (np.array(starts_of(output[:, 0])) - [event.sample for event in events]) / RATE_HZ
    assert 0.01 <= delays_s.min() < 0.02 < 0.04 < delays_s.max() <= 0.05


def test_noise_has_its_length_and_level_and_varies(play):
    rule = 'actions = ["noise"]\nnoise = { duration_s = 0.04, level_db = -12 }'
    events, output = play(rule, whistles("aaaa"), bird="speaker_channel = 1")
    bursts = np.array([output[event.sample :][:1764, 1] for event in events])
    assert np.count_nonzero(output) == bursts.size
    np.testing.assert_allclose(10 * np.log10(np.mean(bursts**2, axis=1)), -12, atol=0.2)
    assert len(np.unique(bursts, axis=0)) > 1


def test_a_sound_is_resampled_and_set_to_its_level(play, tmp_path):
    write_wav(tmp_path / "beep.wav", 0.5 * np.sin(np.arange(800) * 2 * np.pi / 8), 8000)
    rule = 'actions = ["sound"]\nsound = { file = "beep.wav", level_db = -30 }'
    (event,), output = play(rule, whistles("a"))
    beep = output[event.sample :][:4410, 0]
    assert np.argmax(abs(np.fft.rfft(beep))) * 10 == 1000
    assert 10 * np.log10(np.mean(beep**2)) == pytest.approx(-30, abs=0.2)


def test_the_rig_does_not_trigger_itself_through_the_microphone(tmp_path):
    """The sound is the target itself, and comes back 20 ms later: the worst case."""
    write_wav(tmp_path / "own.wav", whistles("a")[:13000], RATE_HZ)
    rig = OfflineRig(
        write_experiment(tmp_path, 'target = "a"\nactions = ["sound"]\nsound = "own.wav"')
    )
    events, echo = [], np.zeros(882, np.float32)
    for block in whistles("a    a    ").reshape(-1, 882):
        new, output = rig.process(block + echo)
        events, echo = events + new, output[:, 0]
    assert verdicts(events) == ["delivered", "feedback"] * 2
    assert np.isnan(events[1].pitch_hz)


def test_caps_on_rate(play):
    events, _ = play('actions = ["pulse"]', whistles("aaaaa"), top="[limits]\nmin_interval_s = 0.3")
    assert verdicts(events) == ["delivered", "rate_limit"] * 2 + ["delivered"]
    audio = whistles("aaa" + " " * 296 + "a aa")
    events, _ = play('actions = ["pulse"]', audio, bird="limits = { max_per_minute = 2 }")
    assert verdicts(events) == ["delivered"] * 2 + ["rate_limit"] * 2 + ["delivered"] * 2


def test_birds_have_their_own_channels_detectors_and_speakers(tmp_path):
    whistle_model("b").save(tmp_path / "other.txt")
    second = (
        '[[bird]]\nname = "w2"\nchannel = 2\ndetector = "other.txt"\n[[bird.rule]]\ntarget = "b"'
    )
    path = write_experiment(
        tmp_path, f'target = "a"\nactions = "noise"\n{second}\nactions = "noise"'
    )
    events, output = OfflineRig(path).process(
        np.stack([whistles(s) for s in ("ab", "aa", "ba")], 1)
    )
    assert sorted((e.bird, e.channel, e.target, e.reason) for e in events) == [
        ("w1", 0, "a", ""),
        ("w1", 0, "b", "no_rule"),
        ("w2", 2, "b", ""),
    ]
    assert [len(starts_of(channel)) for channel in output.T] == [1, 0, 1]


def test_onsets_trigger_without_a_detector(tmp_path):
    path = tmp_path / "onsets.toml"
    path.write_text(
        '[[bird]]\nname = "x"\nonsets = {}\n[[bird.rule]]\ntarget = "onset"\nactions = "pulse"'
    )
    _, output = OfflineRig(path, rate_hz=RATE_HZ).process(whistles("  abc"))
    late_s = np.array(starts_of(output[:, 0])) / RATE_HZ - [0.6, 0.8, 1.0]
    assert ((late_s > 0) & (late_s < 0.01)).all()


@pytest.mark.parametrize("swap_at", range(10500, 19000, 1400))
def test_a_new_detector_takes_over_without_a_gap(tmp_path, swap_at):
    audio = whistles("a" * 8)
    rig = OfflineRig(write_experiment(tmp_path, 'target = "a"\nactions = []'))
    events = rig.process(audio[:swap_at])[0]
    rig.swap_detector(whistle_model("ca", threshold=0.8))  # fires earlier; other order of targets
    for block in np.array_split(audio[swap_at:], 200):
        events += rig.process(block)[0]
    assert [(e.target, int(e.time_s / 0.2)) for e in events] == [("a", n) for n in range(1, 9)]
    assert events[-1].score < 0.95 < events[0].score
    assert events[-1].detector != events[0].detector


def test_a_detector_without_the_rules_target_is_refused(tmp_path):
    with pytest.raises(UsageError, match="lacks a, which w1 needs"):
        OfflineRig(write_experiment(tmp_path)).swap_detector(whistle_model("bc"))


def test_invalid_samples_neither_trigger_nor_linger(play):
    audio = whistles("   a")
    audio[5000:5100], audio[9000] = np.nan, np.inf
    (event,), output = play('duration = { above_s = 0.05 }\nactions = ["noise"]', audio)
    assert (event.pitch_hz, event.duration_s) == pytest.approx((2000, 0.08), rel=0.08)
    assert np.isfinite(output).all()


def test_reset_forgets_audio_percentiles_draws_and_limits_but_not_a_new_detector(tmp_path):
    rule = 'target = "a"\nactions = ["noise"]\ncatch_fraction = 0.3\n'
    rule += "pitch = { above_percentile = 50, min_history = 3 }"
    rig = OfflineRig(write_experiment(tmp_path, rule, top="[limits]\nmax_per_minute = 2"))
    audio = whistles("a" * 20, factor=np.random.default_rng(1).normal(1, 0.02, 20))
    first, played = rig.process(audio)
    assert {"warm_up", "catch", "rate_limit", "delivered"} <= set(verdicts(first))
    rig.reset()
    again, played_again = rig.process(audio)
    assert repr(again) == repr(first) and np.array_equal(played_again, played)
    rig.swap_detector(whistle_model(threshold=0.9))
    rig.reset()
    assert first[0].detector not in {event.detector for event in rig.process(audio)[0]}
