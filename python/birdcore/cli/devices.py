"""birdcore devices"""

from typing import Annotated

import typer

from birdcore.errors import InputError
from birdcore.rig import sound_card
from birdcore.rig.board import describe_board
from birdcore.rig.serial_ports import list_serial_devices


def main(
    board: Annotated[
        str | None,
        typer.Option(
            metavar="PORT|auto", help="Also ask this board which sketch it runs. That resets it."
        ),
    ] = None,
) -> None:
    """List sound cards (for --device) and trigger boards (for --board)."""
    print("Sound cards")
    try:
        cards = [_describe_card(card) for card in sound_card.list_sound_cards()]
    except InputError as error:  # boards can be listed without PortAudio
        cards = [str(error)]
    _print_list(cards)
    print("Trigger boards")
    _print_list([f"{found.port}  {found.description}" for found in list_serial_devices()])
    if board is not None:
        print(describe_board(board))


def _print_list(lines: list[str]) -> None:
    for line in lines or ["none found"]:
        print(f"  {line}")


def _describe_card(card: sound_card.SoundCard) -> str:
    direction: sound_card.Direction = "input" if card.n_inputs else "output"
    rates_hz = sorted({*sound_card.COMMON_RATES_HZ, card.default_rate_hz})
    usable = [f"{rate:g}" for rate in rates_hz if sound_card.accepts(card, direction, 1, rate)]
    rates = f"{', '.join(usable)} Hz" if usable else "in use, or takes no usual rate"
    channels = f"{card.n_inputs} in, {card.n_outputs} out"
    return f"{card.index:>2}  {card.name} ({card.host_api}): {channels}; {rates}"
