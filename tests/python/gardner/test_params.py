import math
import random

import numpy as np
import pytest

from birdcore import BirdcoreWarning, InputError, TrainingSettings
from birdcore.io.gardner.params import parse_params, read_params
from birdcore.io.gardner.script import assignments

TYPICAL = """\
% Bird's own settings; 100% by hand
%{
samplerate = 1;
%}
song_crop_region = [400 900];
times_of_interest_ms = [550, ...  the stack
                        660] - song_crop_region(1);
freq_range = [2e3 7000]; time_window_ms = 30, fft_size = 2^7
fft_time_shift_seconds_target = 1/1000;   % seconds
samplerate = 32000; nhidden_per_output = 6; false_positive_cost = 4;
nonsinging_fraction = .5; n_whitenoise = 3;
use_pattern_net = false;
log_file_exists_action = 'it''s 100% ; fine';
"""


def value_of(expression):
    *_, (_, value, _) = assignments(f"v = [10 20 30]; x = {expression}")
    return value.ravel().tolist()


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")]
)
def test_a_typical_file_becomes_training_settings(tmp_path, encoding, newline):
    (tmp_path / "params.m").write_bytes(TYPICAL.replace("\n", newline).encode(encoding))
    params = read_params(tmp_path / "params.m")
    assert params.targets_s == (0.15, 0.26)
    assert (params.crop_s, params.nonsong_per_song, params.n_noise_clips) == ((0.4, 0.9), 0.5, 3)
    assert TrainingSettings(**params.settings) == TrainingSettings(
        rate_hz=32000,
        fft_size=128,
        frame_interval_s=0.001,
        low_hz=2000,
        high_hz=7000,
        context_s=0.03,
        n_hidden=6,
        miss_cost=0.25,
    )


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("150:50:400", [150, 200, 250, 300, 350, 400]),
        ("0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("3:-1:1", [3, 2, 1]),
        ("1:0", []),
        ("1:0:5", []),
        ("1+1:2*2", [2, 3, 4]),
        ("[1 -2]", [1, -2]),
        ("[1 - 2]", [-1]),
        ("[1-2 , +3,]", [-1, 3]),
        ("[(1 -2) 3]", [-1, 3]),
        ("[v (1)]", [10, 20, 30, 1]),
        ("[v(2) v(end)]", [20, 30]),
        ("v([3 1])", [30, 10]),
        ("v(2:end)'", [20, 30]),
        ("[1; 2\n 3]", [1, 2, 3]),
        ("[1:2 [] 5]", [1, 2, 5]),
        ("-2^2", [-4]),
        ("2^-1", [0.5]),
        ("2^3^2", [64]),
        ("8/2/2 - 1 - 1", [0]),
        ("60./v.*v.^0", [6, 3, 2]),
        ("[-Inf Inf true false]", [-math.inf, math.inf, 1, 0]),
        ("round([2.5 -2.5]) + floor(1.5) * ceil(0.2)", [4, -2]),
    ],
)
def test_expressions_mean_what_they_do_in_matlab(expression, expected):
    assert value_of(expression) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("system('touch executed')", "name = value"),
        ("fft_size = eval('256');", "eval is not set above"),
        ("if true", "name = value"),
        ("freq_range(2) = 7000;", "name = value"),
        ("fft_sise = 256;", "did you mean fft_size"),
        ("fft_size = 256 512;", "unexpected '512'"),
        ("fft_size = 25.6;", "whole number"),
        ("fft_size = '256';", "without quotes"),
        ("fft_size = 2^30;", "32 to 8192"),
        ("fft_size =", "ends too soon"),
        ("time_window_ms = NaN;", "5 to 500"),
        ("freq_range = [8000 1000];", "rising"),
        ("freq_range = [1000 8000", "never closed"),
        ("freq_range = [1 2; 3 4];", "matrix"),
        ("freq_range = [1 2] * [3 4];", r"write \.\*"),
        ("freq_range = [1 2] + [1 2 3];", "differ in shape"),
        ("data_file = 'song", "unexpected"),
        ("times_of_interest_ms = nruns(2);", "from 1 to 1"),
        ("times_of_interest_ms = [-5 100];", "after the start"),
    ],
)
def test_a_bad_line_is_named_and_quoted(line, words):
    with pytest.raises(InputError, match=rf"^bird/params.m, line 3: .*{words}") as caught:
        parse_params(f"% first\nnruns = 1;\n{line}\nn_whitenoise = 1;\n", "bird/params.m")
    assert line in str(caught.value)


def test_unset_values_and_settings_without_a_counterpart():
    with pytest.warns(BirdcoreWarning, match="ignored nruns, use_pattern_net,"):
        params = parse_params(
            "times_of_interest_ms = NaN; song_crop_region = []; nruns = 100; use_pattern_net = true"
        )
    assert params == parse_params("")


def random_expression(rng, depth):
    """MATLAB text with its value, bracketed only where precedence calls for it."""
    if depth == 0:
        number = rng.randint(1, 999) / 8
        return rng.choice([f"{number}", f"{number:.6e}"]), number, 3
    (a, x, rank_a), (b, y, rank_b) = (random_expression(rng, rng.randrange(depth)) for _ in "ab")
    operator = rng.choice("+-*/" if y else "+-*")
    rank, space = 1 + (operator in "*/"), rng.choice(["", " ", " ... more\n "])
    a, b = a if rank_a >= rank else f"({a})", b if rank_b > rank else f"({b})"
    value = {"+": x + y, "-": x - y, "*": x * y, "/": x / (y or 1)}[operator]
    return f"{a}{space}{operator}{space}{b}", value, rank


def test_random_arithmetic_has_its_value_inside_and_outside_brackets():
    rng = random.Random(1)
    for _ in range(300):
        (a, x, _), (b, y, _) = random_expression(rng, 5), random_expression(rng, 5)
        assert value_of(a) == pytest.approx([x])
        assert value_of(f"[{a} {b}]") == pytest.approx([x, y])


@pytest.mark.filterwarnings("ignore::birdcore.errors.BirdcoreWarning")
def test_damaged_text_gives_valid_settings_or_names_a_line():
    rng = random.Random(2)
    pieces = [
        *"[]();,:'\"%=+-*/^.\n e9é\0",
        "...",
        "end",
        "Inf",
        "NaN",
        "1e999",
        "freq_range",
        "[]",
    ]
    n_refused = 0
    for _ in range(1000):
        text = TYPICAL
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 1, 3, 999]) :]
        try:
            params = parse_params(text)
        except InputError as error:
            assert str(error).startswith("params.m, line ")
            n_refused += 1
        else:
            assert np.isfinite([*params.targets_s, *params.settings.values()]).all()
    assert 250 < n_refused < 950
