"""Patterns of syllables, gaps, and catch trials by bout."""

import random
import re

import numpy as np
import pytest

from birdcore import InputError, OfflineRig, replay
from birdcore.rig.experiment.pattern import compile_sequence
from support.whistles import RATE_HZ, whistle_model, whistles, write_experiment


def random_pattern(rng, depth=0):
    def part():
        if depth < 2 and rng.random() < 0.3:
            text = f"({random_pattern(rng, depth + 1)})"
        else:
            text = rng.choice(["a", "b", "c", "a", "b", "c", ".", "[ab]", "[^a]"])
        return text + rng.choice(["", "", "", "", "*", "+", "?", "{2}", "{2,}", "{1,3}", "{,2}"])

    def row():
        return rng.choice(["", "", "", "^"]) + " ".join(part() for _ in range(rng.randint(1, 3)))

    return "|".join(row() for _ in range(rng.choice([1, 1, 2])))


def by_re(pattern, song, target):
    """For each rendition of the target. A space in the song is a pause."""
    ending = re.compile(f"({pattern.replace(' ', '')})$")
    return [
        bool(ending.search(song[: n + 1].split()[-1])) for n, s in enumerate(song) if s == target
    ]


def test_compiled_patterns_agree_with_re():
    rng, outcomes = random.Random(0), []
    for _ in range(400):
        text, target = random_pattern(rng), rng.choice("abc")
        text = f"({text}) {target}" if rng.random() < 0.7 else text
        try:
            pattern = compile_sequence(text, target, "abc", "abc")
        except InputError as error:
            assert "must end with" in str(error)
            continue
        for song in ("".join(rng.choices("abc", k=9)) for _ in range(8)):
            state, found = 0, []
            for syllable in song:
                state = pattern.steps[syllable][state]
                found += [pattern.is_match[state]] * (syllable == target)
            assert found == by_re(text, song, target), (text, song)
            outcomes += found
    assert len(outcomes) > 8000 and 0.2 < np.mean(outcomes) < 0.8


def test_the_engine_agrees_with_re(play):
    rng = random.Random(1)
    song = "".join(rng.choices(["a", "b", "b", "c", "   "], [5, 4, 4, 4, 1], k=150))
    patterns = ["b{4,}", "(^|[^b]) b{2}", "(a|c) b+ a? b$", "^b"]
    patterns += [f"({random_pattern(rng)}) b" for _ in range(30)]
    rules = (f'target = "b"\nsequence = "{text}"\nactions = []' for text in patterns)
    events, _ = play("\n[[bird.rule]]\n".join(rules), whistles(song))
    for number, text in enumerate(patterns, start=1):
        found = [event.outcome == "delivered" for event in events if event.rule == str(number)]
        assert found == by_re(text.rstrip("$"), song, "b"), text


def test_names_may_be_long_or_odd_and_a_syllable_with_two_targets_counts_once():
    targets = ["1+10ms", "12+10ms", "?+5ms", "b+10ms", "b+40ms"]
    pattern = compile_sequence(r"12 1 \? b{2}", "b+40ms", targets, targets)
    assert pattern.counted == {*targets} - {"b+10ms"}
    state = 0
    for target in ("12+10ms", "1+10ms", "?+5ms", "b+40ms", "b+40ms"):
        assert not pattern.is_match[state]
        state = pattern.steps[target][state]
    assert pattern.is_match[state]


def test_syllables_are_named_without_their_offset(tmp_path):
    path = write_experiment(tmp_path, 'target = "c+30ms"\nsequence = "ab+c"\nactions = []')
    whistle_model(suffix="+30ms").save(tmp_path / "whistles.txt")
    events, _ = OfflineRig(path).process(whistles("abbcac"))
    assert [e.reason for e in events if e.rule] == ["", "sequence"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a b", 'as in "a b c"'),
        ("a z c", "no such syllable (it has a, b, c), at character 3"),
        ("(a c", "never closed"),
        ("a) c", "out of place"),
        ("a** c", "syllable is missing"),
        ("[a c", "syllable is missing"),
        ("a{3,2} c", "not reversed"),
        ("a{x} c", "write a count"),
        ("a .{14} c", "over 4096 states"),
        ("((a{200}){200}){200} c", "over 4096 states"),
        ("(" * 99 + "c" + ")" * 99, "too deeply"),
    ],
)
def test_a_bad_pattern_is_refused_with_its_line(refusal, text, words):
    assert words in refusal(f'target = "c"\nsequence = "{text}"\nactions = []')


def test_the_gap_before_a_syllable(play):
    lengths_s = np.array([0.08, 0.06, 0.1, 0.06, 0.14, 0.06, 0, 0, 0, 0.06])
    rule = 'target = "b"\nduration = { of = "gap", below_s = 0.11 }\nactions = []'
    events, _ = play(rule, whistles("ababab   b", duration_s=lengths_s))
    np.testing.assert_allclose(
        [e.duration_s for e in events], [0.12, 0.1, 0.06, np.nan], atol=0.002
    )
    assert [e.reason for e in events] == ["duration", "", "", "duration"]
    assert events[1].action_sample == events[1].sample


def test_a_gap_that_the_rigs_own_noise_began_is_not_timed(play):
    rule = 'target = "b"\nduration = { of = "gap" }\nactions = []\n[[bird.rule]]\n'
    events, _ = play(rule + 'target = "a"\nactions = ["noise"]', whistles("cbab", duration_s=0.06))
    assert [np.isnan(e.duration_s) for e in events if e.target == "b"] == [False, True]


def test_catch_bouts_are_silent_in_every_rule_and_go_on_after_a_restart(tmp_path):
    one = 'catch_fraction = 0.4\ncatch_by = "bout"\nactions = ["noise"]'
    path = write_experiment(tmp_path, f'target = "a"\n{one}\n[[bird.rule]]\ntarget = "b"\n{one}')
    half = (whistles(("abab" + " " * 10) * 12), RATE_HZ)
    whole = replay(path, [half, half])
    assert whole["bout"].tolist() == np.repeat(np.arange(1, 25), 4).tolist()
    is_catch = (whole["outcome"] == "catch").reshape(24, 4)
    assert (is_catch == is_catch[:, :1]).all() and 4 < is_catch[:, 0].sum() < 16
    parts = [replay(path, half, output=tmp_path / "run", resume=True, record="off") for _ in "12"]
    assert [o for part in parts for o in part["outcome"]] == list(whole["outcome"])


@pytest.mark.parametrize(("noise_s", "is_warned"), [(0.05, False), (0.16, True)])
def test_noise_that_hides_the_repeats_which_it_counts_is_warned_of(
    tmp_path, caplog, noise_s, is_warned
):
    rule = f'target = "b"\nsequence = "b{{2,}}"\nactions = ["noise"]\nnoise.duration_s = {noise_s}'
    replay(write_experiment(tmp_path, rule), (whistles("b" * 30), RATE_HZ))
    assert caplog.text.count("neither counts it") == is_warned
