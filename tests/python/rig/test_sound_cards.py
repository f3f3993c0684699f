"""Drivers that this computer lacks, behind a stand-in for sounddevice."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from birdcore import BirdcoreWarning, InputError, Prosthesis, UsageError, run_prosthesis
from birdcore.devices import sound_card, stream
from birdcore.devices.routing import choose_route
from birdcore.devices.stream import AudioStream
from birdcore.rig.experiment.options import load_experiment
from birdcore.rig.live.wiring import wiring_faults
from birdcore.rig.prosthesis.run import make_processor
from support.detectors import random_model

PROSTHESIS = Path(__file__).parents[2] / "fixtures" / "prosthesis-v1.json"
WINDOWS = [
    ("Microphone (Scarlett)", "MME", 2, 0),
    ("Speakers (Scarlett)", "MME", 0, 2),
    ("Microphone (Scarlett)", "Windows WASAPI", 2, 0),
    ("Speakers (Scarlett)", "Windows WASAPI", 0, 2),
]


class FakeSoundDevice:
    """Its devices accept any rate, call 48 kHz their own, and never deliver audio."""

    PortAudioError = OSError
    _ffi = SimpleNamespace(cast=lambda kind, value: value)
    _initialized = 1
    default = SimpleNamespace(device={"input": 0, "output": 1})

    def __init__(self):
        self.cards, self.opened, self.n_restarts, self.clock_error = [], [], 0, 0.0

    def query_devices(self):
        keys = "name", "hostapi", "max_input_channels", "max_output_channels", "default_samplerate"
        return [dict(zip(keys, (*card, 48000.0), strict=True)) for card in self.cards]

    def query_hostapis(self, name):
        return {"name": name}

    def check_input_settings(self, **_):
        pass

    check_output_settings = _initialize = check_input_settings

    def _terminate(self):
        self.n_restarts += 1

    def _StreamBase(self, kind, *, device, samplerate, **_):
        opened = SimpleNamespace(device=device, closed=False, start=lambda: 0, stop=lambda: 0)
        opened.samplerate = samplerate * (1 + self.clock_error)
        opened.latency = (0.0, 0.0) if kind == "duplex" else 0.0
        opened.close = lambda: setattr(opened, "closed", True)
        self.opened.append(opened)
        return opened


@pytest.fixture
def sd(monkeypatch):
    fake = FakeSoundDevice()
    monkeypatch.setattr(sound_card, "_sounddevice", lambda: fake)
    return fake


def start(route):
    processor = make_processor(Prosthesis.load(PROSTHESIS), 48000)
    return AudioStream(processor, route, report=lambda text: None)


def test_recovery_restarts_portaudio_only_when_no_other_stream_is_open(sd, monkeypatch):
    sd.cards = [("one", "ALSA", 2, 2), ("two", "ALSA", 2, 2)]
    monkeypatch.setattr(stream, "STALL_S", -1.0)

    def recover(stalled):
        n_opened = len(sd.opened)
        while len(sd.opened) == n_opened:
            stalled.check()

    with start(choose_route(device="one")) as stalled:
        with start(choose_route(device="two")):
            recover(stalled)
            assert sd.n_restarts == 0
        recover(stalled)
        assert sd.n_restarts == 1


def test_a_card_that_was_renumbered_before_its_stream_opened_is_followed(sd):
    sd.cards = [("one", "ALSA", 2, 2), ("two", "ALSA", 2, 2)]
    route = choose_route(device="two")
    sd.cards.reverse()
    with start(route):
        assert sd.opened[0].device == 0


def test_the_output_is_sought_within_the_host_api_of_the_input(sd):
    sd.cards = WINDOWS
    assert choose_route(n_outputs=1).output.index == 1
    assert choose_route(device="WASAPI", n_outputs=1).output.index == 3
    assert choose_route(device=2, output_device="Speakers", n_outputs=1).output.index == 3
    with pytest.raises(UsageError, match=r"on MME .* on Windows WASAPI.* one of: 3 \([^,]*,[^,]*$"):
        choose_route(device=2, output_device=1, n_outputs=1)
    with pytest.raises(UsageError, match=r"has no outputs; give --output-device .* one of: 3 "):
        choose_route(device=2, n_outputs=1)


def faults(**options):
    experiment = load_experiment(random_model(), {})
    with start(choose_route(**options)) as running:
        return " ".join(wiring_faults(experiment, running))


def test_a_slow_host_api_is_warned_of(sd):
    sd.cards = WINDOWS
    assert "through MME" in faults() and "SD_ENABLE_ASIO" in faults()
    assert not faults(device=2)
    sd.clock_error = 0.5  # ends the run as it opens
    with pytest.warns(BirdcoreWarning, match="through MME"), pytest.raises(InputError):
        run_prosthesis(PROSTHESIS)


def test_core_audio_is_not_left_to_resample_unasked(sd):
    sd.cards = [("Scarlett", "Core Audio", 2, 2), ("Scarlett", "ALSA", 2, 2)]
    assert choose_route(device=0, preferred_rates_hz=[44100]).rate_hz == 48000
    assert choose_route(device=1, preferred_rates_hz=[44100]).rate_hz == 44100
    assert "set it to 44100 Hz in Audio MIDI Setup" in faults(device=0, rate_hz=44100)
    assert not faults(device=0)


def test_a_card_that_runs_at_another_rate_is_refused(sd):
    sd.cards, sd.clock_error = [("one", "ALSA", 2, 2)], 0.0005
    start(choose_route()).close()
    sd.clock_error = 0.005
    with pytest.raises(InputError, match=r"asked for 48000 Hz.* --rate 48240"):
        start(choose_route())
    assert all(opened.closed for opened in sd.opened)
