"""Sound cards, through sounddevice. No other module touches that library's private names."""

from __future__ import annotations

import atexit
import threading
from dataclasses import dataclass
from typing import Any, Literal

from birdcore._core import stream as core
from birdcore.errors import InputError

COMMON_RATES_HZ = (16000, 22050, 32000, 44100, 48000, 88200, 96000, 192000)

Direction = Literal["input", "output"]

portaudio_lock = threading.RLock()
"""Keeps another thread's `rescan` from freeing or renumbering the devices."""

_RATE_TOLERANCE = 0.001
_streams: list[Any] = []  # every one that may still be open


@dataclass(frozen=True)
class SoundCard:
    """One PortAudio device."""

    index: int
    name: str
    host_api: str
    n_inputs: int
    n_outputs: int
    default_rate_hz: float

    def n_channels(self, direction: Direction) -> int:
        """How many channels it has in that direction."""
        return self.n_inputs if direction == "input" else self.n_outputs

    @property
    def is_jack(self) -> bool:
        """Whether a JACK server provides it."""
        return self.host_api.startswith("JACK")

    @property
    def converts_rates(self) -> bool:
        """Whether its driver takes any rate, and resamples from `default_rate_hz` unasked."""
        return self.host_api == "Core Audio"


@dataclass(frozen=True)
class Route:
    """The devices of one stream and its channel counts, all known to work at `rate_hz`."""

    input: SoundCard
    output: SoundCard | None
    n_inputs: int
    n_outputs: int
    rate_hz: float


def _sounddevice() -> Any:
    try:
        import sounddevice
    except OSError as error:  # how sounddevice reports a missing library
        raise InputError(
            f"live audio needs the PortAudio library ({error}). Install it with "
            "`sudo apt install libportaudio2` (Debian, Ubuntu), `sudo dnf install portaudio` "
            "(Fedora) or `conda install portaudio`. --replay works without it."
        ) from None
    return sounddevice


def list_sound_cards() -> list[SoundCard]:
    """Every device that PortAudio found when it started."""
    sd = _sounddevice()
    with portaudio_lock:
        return [
            SoundCard(
                index=index,
                name=device["name"],
                host_api=sd.query_hostapis(device["hostapi"])["name"],
                n_inputs=device["max_input_channels"],
                n_outputs=device["max_output_channels"],
                default_rate_hz=device["default_samplerate"],
            )
            for index, device in enumerate(sd.query_devices())
        ]


def default_index(direction: Direction) -> int:
    """The number of the system's default device, or -1."""
    with portaudio_lock:
        return int(_sounddevice().default.device[direction])


def accepts(card: SoundCard, direction: Direction, n_channels: int, rate_hz: float) -> bool:
    """Whether the device can give or take this many channels at this rate."""
    sd = _sounddevice()
    check = sd.check_input_settings if direction == "input" else sd.check_output_settings
    try:
        with portaudio_lock:
            check(device=card.index, channels=n_channels, dtype="float32", samplerate=rate_hz)
    except sd.PortAudioError:
        return False
    return True


def open_native_stream(
    route: Route, address: int, *, block_samples: int, latency_s: float | None
) -> Any:
    """Start a stream that calls the C++ processor at `address` directly, never taking the GIL.

    Hold `portaudio_lock` from finding the route's devices until this returns.
    """
    sd = _sounddevice()
    if latency_s is None and block_samples:
        latency_s = 2 * block_samples / route.rate_hz
    stream = None
    try:
        stream = sd._StreamBase(
            "duplex" if route.output else "input",
            device=(route.input.index, route.output.index) if route.output else route.input.index,
            channels=(route.n_inputs, route.n_outputs) if route.output else route.n_inputs,
            samplerate=route.rate_hz,
            blocksize=block_samples,
            dtype="float32",
            latency="low" if latency_s is None else latency_s,
            dither_off=True,
            wrap_callback=None,
            callback=sd._ffi.cast("PaStreamCallback*", core.callback_address()),
            userdata=sd._ffi.cast("void*", address),
        )
        _streams[:] = [*_open_streams(), stream]
        if abs(stream.samplerate / route.rate_hz - 1) > _RATE_TOLERANCE:  # ALSA allows 1%
            stream.close()
            raise InputError(
                f"{route.input.name} runs at {stream.samplerate:g} Hz when asked for "
                f"{route.rate_hz:g} Hz, which would shift every time and pitch; "
                f"give --rate {stream.samplerate:.0f}"
            )
        stream.start()
    except sd.PortAudioError as error:
        if stream is not None:
            stream.close()
        advice = "leave the block size to the device" if block_samples else "try a longer latency"
        raise InputError(
            f"cannot open {route.input.name} at {route.rate_hz:g} Hz ({error}); "
            f"close other programs that use it, or {advice}"
        ) from None
    return stream


def is_running(stream: Any) -> bool:
    """Whether PortAudio still means to call the stream's callback."""
    try:
        return bool(stream.active)
    except _sounddevice().PortAudioError:
        return False


def _open_streams() -> list[Any]:
    return [stream for stream in _streams if not stream.closed]


def rescan() -> bool:
    """Restart PortAudio, which only then sees a card that was plugged in.

    That would free every stream under its owner, so while one is open, this only returns False.
    """
    sd = _sounddevice()
    with portaudio_lock:
        if _open_streams():
            return False
        try:
            if sd._initialized:
                sd._terminate()
            sd._initialize()
        except sd.PortAudioError as error:
            raise InputError(f"cannot restart PortAudio ({error})") from None
    return True


def abandon_portaudio() -> None:
    """Skip PortAudio's clean-up at exit, which hangs or aborts once a device or server has died."""
    atexit.unregister(_sounddevice()._exit_handler)
