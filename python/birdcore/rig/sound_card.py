"""Sound cards, through sounddevice. No other module touches that library's private names."""

from __future__ import annotations

import atexit
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from birdcore._core import stream as core
from birdcore.errors import InputError, UsageError

COMMON_RATES_HZ = (16000, 22050, 32000, 44100, 48000, 88200, 96000, 192000)

Direction = Literal["input", "output"]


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


def find_sound_card(wanted: str | int | None, direction: Direction) -> SoundCard:
    """The device with this number, name or part of a name; the system's default for None."""
    cards = [card for card in list_sound_cards() if card.n_channels(direction) > 0]
    if wanted is None:
        default = _sounddevice().default.device[direction]
        matches = [card for card in cards if card.index == default]
    elif str(wanted).isdecimal():
        matches = [card for card in cards if card.index == int(wanted)]
    else:
        text = str(wanted).casefold()
        matches = [card for card in cards if card.name.casefold() == text] or [
            card for card in cards if text in f"{card.name}, {card.host_api}".casefold()
        ]
    if len(matches) == 1:
        return matches[0]
    if matches:
        problem = f"several {direction} devices match {wanted!r}"
    elif wanted is None:
        problem = f"there is no default {direction} device"
    else:
        problem = f"there is no {direction} device {wanted!r}"
    choices = ", ".join(f"{c.index} ({c.name}, {c.host_api})" for c in matches or cards)
    if not choices:
        raise InputError(f"{problem}, nor any other; connect a sound card, or use --replay")
    raise UsageError(f"{problem}; give the name or number of one of: {choices}")


def accepts(card: SoundCard, direction: Direction, n_channels: int, rate_hz: float) -> bool:
    """Whether the device can give or take this many channels at this rate."""
    sd = _sounddevice()
    check = sd.check_input_settings if direction == "input" else sd.check_output_settings
    try:
        check(device=card.index, channels=n_channels, dtype="float32", samplerate=rate_hz)
    except sd.PortAudioError:
        return False
    return True


def find_output(
    source: SoundCard, device: str | int | None, output_device: str | int | None
) -> SoundCard:
    """The output that was named, else that of the input's card, which shares its clock."""
    if output_device is None and source.n_outputs > 0:
        return source
    return find_sound_card(device if output_device is None else output_device, "output")


def choose_route(
    *,
    device: str | int | None = None,
    output_device: str | int | None = None,
    n_inputs: int = 1,
    n_outputs: int = 0,
    rate_hz: float | None = None,
    preferred_rates_hz: Sequence[float] = (),
) -> Route:
    """Find the devices and a rate: `rate_hz` if given, else a preferred one, else their own."""
    source = find_sound_card(device, "input")
    sink = find_output(source, device, output_device) if n_outputs else None
    ends: list[tuple[SoundCard, Direction, int]] = [(source, "input", n_inputs)]
    if sink is not None:
        ends.append((sink, "output", n_outputs))
    for card, direction, n_channels in ends:
        if n_channels > card.n_channels(direction):
            raise UsageError(
                f"{card.name} has no {direction} channel {n_channels - 1}; "
                f"its channels are 0 to {card.n_channels(direction) - 1}"
            )

    def works(rate: float) -> bool:
        return all(accepts(*end, rate) for end in ends)

    usual = [source.default_rate_hz, *reversed(COMMON_RATES_HZ[:5]), *COMMON_RATES_HZ[5:]]
    for rate in [*preferred_rates_hz, *usual] if rate_hz is None else [rate_hz]:
        if works(rate):
            return Route(source, sink, n_inputs, n_outputs, float(rate))
    names = " with ".join(dict.fromkeys(card.name for card, _, _ in ends))
    if rates := ", ".join(f"{rate:g}" for rate in sorted(set(usual)) if works(rate)):
        raise UsageError(f"{names} refuses a rate of {rate_hz:g} Hz; these work: {rates} Hz")
    raise InputError(f"{names} accepts no usual sample rate; is another program using it?")


def open_native_stream(
    route: Route, address: int, *, block_samples: int, latency_s: float | None
) -> Any:
    """Start a stream that calls the C++ processor at `address` directly, never taking the GIL."""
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


def rescan() -> None:
    """Restart PortAudio, which only then sees a card that was plugged in. Close streams first."""
    sd = _sounddevice()
    try:
        if sd._initialized:
            sd._terminate()
        sd._initialize()
    except sd.PortAudioError as error:
        raise InputError(f"cannot restart PortAudio ({error})") from None


def abandon_portaudio() -> None:
    """Skip PortAudio's clean-up at exit, which hangs or aborts once a device or server has died."""
    atexit.unregister(_sounddevice()._exit_handler)
