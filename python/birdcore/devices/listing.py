"""What is plugged in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from birdcore.devices import sound_card
from birdcore.devices.serial_ports import list_serial_devices
from birdcore.devices.trigger_box import describe_board
from birdcore.errors import InputError
from birdcore.io.tables.table import Table

_CARD_COLUMNS = ("index", "name", "host_api", "n_inputs", "n_outputs", "default_rate_hz")


@dataclass(frozen=True, eq=False)
class Devices:
    """The sound cards and trigger boards of this computer. As text, what the command prints."""

    sound_cards: Table
    """index, name, host_api, n_inputs, n_outputs, default_rate_hz, and the usual rates_hz that
    work. Without PortAudio it is empty, and its `failures` say why."""
    boards: Table
    """port and description, for each USB serial port."""
    sketch: str | None = None
    """What the board that was asked runs."""

    def __str__(self) -> str:
        cards = [*map(_describe_card, self.sound_cards), *self.sound_cards.failures]
        boards = [f"{board['port']}  {board['description']}" for board in self.boards]
        lines = []
        for heading, found in (("Sound cards", cards), ("Trigger boards", boards)):
            lines += [heading, *(f"  {line}" for line in found or ["none found"])]
        return "\n".join(lines if self.sketch is None else [*lines, self.sketch])


def list_devices(*, board: str | None = None) -> Devices:
    """List sound cards and trigger boards.

    Args:
        board: A port, or ``"auto"``. That board is asked which sketch it runs, which resets it.
    """
    ports = list_serial_devices()
    boards = {name: [getattr(port, name) for port in ports] for name in ("port", "description")}
    return Devices(_sound_cards(), Table(boards), None if board is None else describe_board(board))


def _sound_cards() -> Table:
    cards, failures = [], []
    try:
        cards = sound_card.list_sound_cards()
    except InputError as error:  # boards can be listed without PortAudio
        failures.append(str(error))
    rates_hz = np.fromiter(map(_usable_rates_hz, cards), object, len(cards))
    columns = {name: [getattr(card, name) for card in cards] for name in _CARD_COLUMNS}
    return Table({**columns, "rates_hz": rates_hz}, failures=failures)


def _usable_rates_hz(card: sound_card.SoundCard) -> tuple[float, ...]:
    direction: sound_card.Direction = "input" if card.n_inputs else "output"
    rates_hz = sorted({*sound_card.COMMON_RATES_HZ, card.default_rate_hz})
    return tuple(rate for rate in rates_hz if sound_card.accepts(card, direction, 1, rate))


def _describe_card(card: dict[str, Any]) -> str:
    usable = ", ".join(f"{rate:g}" for rate in card["rates_hz"])
    rates = f"{usable} Hz" if usable else "in use, or takes no usual rate"
    channels = f"{card['n_inputs']} in, {card['n_outputs']} out"
    return f"{card['index']:>2}  {card['name']} ({card['host_api']}): {channels}; {rates}"
