"""Any text is either refused with an InputError that names its line, or gives usable values."""

import math
import re
import sys
import warnings

import atheris

from birdcore.errors import BirdcoreWarning, InputError

with atheris.instrument_imports(
    include=["birdcore.io.gardner.params", "birdcore.io.gardner.script"]
):
    from birdcore.io.gardner.params import parse_params


def check(data):
    try:
        params = parse_params(data.decode("utf-8", "replace"), "params.m")
    except InputError as error:
        assert re.match(r"params\.m, line [1-9]", str(error)) and len(str(error)) < 2000
        return
    assert all(0 <= time_s < math.inf for time_s in params.targets_s)
    assert all(0 <= value < math.inf for value in params.settings.values())
    assert params.crop_s[0] <= params.crop_s[1]
    assert params.nonsong_per_song is None or params.nonsong_per_song >= 0
    assert 0 <= params.n_noise_clips <= 1000


if __name__ == "__main__":
    warnings.simplefilter("error")  # such as numpy's, which would reach the user
    warnings.simplefilter("ignore", BirdcoreWarning)
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
