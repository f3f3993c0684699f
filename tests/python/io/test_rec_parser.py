import random

import pytest

from birdcore import InputError
from birdcore.io.audio.evtaf_rec import Rec, parse_rec

OTHER_LINES = [
    "File created: Fri, Mar 23, 2012, 08:08:15",
    "     trig time  = 2000 ms",
    r"Output Sound File =C:\Chans = 9\call.wav",
    "T BEFORE = 1.7104959e+00",
    "THRESHOLDS = ",
    "  2.0000000e+00",
    "Feedback information:",
    "4.651223E+31.486697E+6 msec: catch",
    "",
]


def random_rec(rng):
    rec = Rec(rng.choice([32000, 44150, 24414.0625]), rng.randint(1, 16), rng.randint(0, 10**8))
    lines = rng.sample(OTHER_LINES, rng.randint(0, len(OTHER_LINES)))
    settings = {"ADFREQ": rec.rate_hz, "Chans": rec.n_channels, "Samples": rec.n_samples}
    for key, value in settings.items():
        key = rng.choice([key, key.upper(), key.lower()])
        number = rng.choice([f"{value}", f"{value:.10E}", f"{value:.9e}".replace("e+", "e+0")])
        number = number.replace(".", rng.choice(".,"))
        lines.append(rng.choice(["{} = {}", "  {}={} ", "{}\t=  {}"]).format(key, number))
    rng.shuffle(lines)
    return rec, rng.choice(["\n", "\r\n"]).join(lines)


def test_order_case_spacing_and_number_style_do_not_matter():
    rng = random.Random(0)
    for _ in range(500):
        rec, text = random_rec(rng)
        assert parse_rec(text) == rec, text


def test_damaged_text_gives_usable_values_or_an_input_error():
    rng, outcomes = random.Random(1), set()
    for _ in range(3000):
        characters = list(random_rec(rng)[1])
        for _ in range(rng.randint(1, 6)):
            at = rng.randrange(len(characters))
            characters[at] = rng.choice(["", "\n", "=", "-", "e999", "9" * 400, "nan", "\0", "٣"])
        try:
            rec = parse_rec("".join(characters))
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert 1 <= rec.rate_hz <= 1e7 and 1 <= rec.n_channels <= 1024
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Chans = 1", "ADFREQ = 32000"),
        ("ADFREQ = 32000", "Chans = 1"),
        ("ADFREQ = 0\nChans = 1", "line 1: ADFREQ is '0'"),
        ("ADFREQ = 32000\nChans = 1.5", "line 2: Chans is '1.5'; it must be a whole number"),
        ("ADFREQ = 32000\nChans = 1\nChans = 2", "line 3: a second, different Chans"),
    ],
)
def test_a_fault_is_named(text, message):
    with pytest.raises(InputError, match=f"song.rec.*{message}"):
        parse_rec(text, "song.rec")
