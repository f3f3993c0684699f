import pytest

from birdcore import InputError, OfflineRig
from support.whistles import write_experiment


@pytest.fixture
def play(tmp_path):
    """Returns the events of the rules, and the output."""

    def run(rule, audio, **file):
        events, output = OfflineRig(write_experiment(tmp_path, rule, **file)).process(audio)
        return [event for event in events if event.rule], output

    return run


@pytest.fixture
def refusal(tmp_path):
    def read(rule, **file):
        with pytest.raises(InputError, match=r"experiment\.toml, line \d+") as raised:
            OfflineRig(write_experiment(tmp_path, rule, **file))
        return str(raised.value)

    return read
