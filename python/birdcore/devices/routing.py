"""Choosing the devices and the rate of a stream from what the user asked for."""

from collections.abc import Iterator, Sequence

from birdcore.devices.sound_card import (
    COMMON_RATES_HZ,
    Direction,
    Route,
    SoundCard,
    accepts,
    default_index,
    list_sound_cards,
)
from birdcore.errors import InputError, UsageError

_SLOW_HOST_APIS = ("MME", "Windows DirectSound")


def _matching(
    wanted: str | int | None, direction: Direction, cards: list[SoundCard]
) -> list[SoundCard]:
    if wanted is None:
        default = default_index(direction)
        return [card for card in cards if card.index == default]
    if str(wanted).isdecimal():
        return [card for card in cards if card.index == int(wanted)]
    text = str(wanted).casefold()
    return [card for card in cards if card.name.casefold() == text] or [
        card for card in cards if text in f"{card.name}, {card.host_api}".casefold()
    ]


def _listed(cards: list[SoundCard]) -> str:
    return ", ".join(f"{card.index} ({card.name}, {card.host_api})" for card in cards)


def find_sound_card(wanted: str | int | None, direction: Direction) -> SoundCard:
    """The device with this number, name or part of a name; the system's default for None."""
    cards = [card for card in list_sound_cards() if card.n_channels(direction) > 0]
    matches = _matching(wanted, direction, cards)
    if len(matches) == 1:
        return matches[0]
    if matches:
        problem = f"several {direction} devices match {wanted!r}"
    elif wanted is None:
        problem = f"there is no default {direction} device"
    else:
        problem = f"there is no {direction} device {wanted!r}"
    choices = _listed(matches or cards)
    if not choices:
        raise InputError(f"{problem}, nor any other; connect a sound card, or use --replay")
    raise UsageError(f"{problem}; give the name or number of one of: {choices}")


def find_output(
    source: SoundCard, device: str | int | None, output_device: str | int | None
) -> SoundCard:
    """The output that was named, else that of the input's card, which shares its clock.

    PortAudio opens an input and an output together only if they have the same host API.
    """
    if output_device is None and source.n_outputs > 0:
        return source
    outputs = [card for card in list_sound_cards() if card.n_outputs > 0]
    usable = [card for card in outputs if card.host_api == source.host_api]
    matches = _matching(device if output_device is None else output_device, "output", usable)
    if len(matches) == 1:
        return matches[0]
    if output_device is None:
        problem = f"{source.name} has no outputs"
    elif matches:
        problem = f"several output devices match {output_device!r}"
    elif others := _matching(output_device, "output", outputs):
        problem = (
            f"the output {others[0].name} is on {others[0].host_api} and the input {source.name} "
            f"on {source.host_api}, and two host APIs cannot be opened together"
        )
    else:
        problem = f"there is no output device {output_device!r}"
    if not usable:
        advice = "give another --device" if outputs else "connect a sound card, or use --replay"
        raise InputError(f"{problem}; {source.host_api} has no output device, so {advice}")
    raise UsageError(
        f"{problem}; give --output-device the name or number of one of: "
        f"{_listed(matches or usable)}"
    )


def _in_pairs(n_outputs: int, card: SoundCard) -> int:
    """How many outputs to open so that the next one stays silent.

    Given an odd number, PortAudio and the drivers copy the last to its neighbour, to make stereo.
    """
    return n_outputs + (n_outputs % 2 if n_outputs < card.n_outputs else 0)


def choose_route(
    *,
    device: str | int | None = None,
    output_device: str | int | None = None,
    n_inputs: int = 1,
    n_outputs: int = 0,
    rate_hz: float | None = None,
    preferred_rates_hz: Sequence[float] = (),
) -> Route:
    """Find the devices and a rate: `rate_hz` if given, else a preferred one, else their own.

    The route may have one more output than was asked for, which must be fed silence.
    """
    source = find_sound_card(device, "input")
    sink = find_output(source, device, output_device) if n_outputs else None
    ends: list[tuple[SoundCard, Direction, int]] = [(source, "input", n_inputs)]
    if sink is not None:
        ends.append((sink, "output", n_outputs := _in_pairs(n_outputs, sink)))
    for card, direction, n_channels in ends:
        if n_channels > card.n_channels(direction):
            raise UsageError(
                f"{card.name} has no {direction} channel {n_channels - 1}; "
                f"its channels are 0 to {card.n_channels(direction) - 1}"
            )

    def works(rate: float) -> bool:
        return all(accepts(*end, rate) for end in ends)

    if source.converts_rates:
        preferred_rates_hz = ()
    usual = [source.default_rate_hz, *reversed(COMMON_RATES_HZ[:5]), *COMMON_RATES_HZ[5:]]
    for rate in [*preferred_rates_hz, *usual] if rate_hz is None else [rate_hz]:
        if works(rate):
            return Route(source, sink, n_inputs, n_outputs, float(rate))
    names = " with ".join(dict.fromkeys(card.name for card, _, _ in ends))
    if rates := ", ".join(f"{rate:g}" for rate in sorted(set(usual)) if works(rate)):
        raise UsageError(f"{names} refuses a rate of {rate_hz:g} Hz; these work: {rates} Hz")
    raise InputError(f"{names} accepts no usual sample rate; is another program using it?")


def driver_faults(route: Route) -> Iterator[str]:
    """Delays that the driver adds to a closed loop, and that the user can avoid."""
    if route.input.host_api in _SLOW_HOST_APIS:
        yield (
            f"{route.input.name} is opened through {route.input.host_api}, which buffers about "
            "0.1 s; give --device the number of its WASAPI or ASIO entry in `birdcore devices` "
            "(ASIO is listed only when the environment variable SD_ENABLE_ASIO is set)"
        )
    for card in dict.fromkeys([route.input, route.output or route.input]):
        if card.converts_rates and card.default_rate_hz != route.rate_hz:
            yield (
                f"{card.name} runs at {card.default_rate_hz:g} Hz, and {card.host_api} resamples "
                f"it, which adds delay; set it to {route.rate_hz:g} Hz in Audio MIDI Setup"
            )
