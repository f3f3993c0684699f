"""Reading the times of an experiment: hours of the day, and each [[bird.block]]."""

from __future__ import annotations

import math
import re

from birdcore.rig.experiment.model import DAY_S, LAST_DAY, PINS, Block
from birdcore.rig.experiment.toml_section import Section, numeric_keys

MAX_BLOCKS = 64
LENGTHS_S = (1, DAY_S)

_HOURS = re.compile(r"\s*(\d{1,2}):([0-5]\d)\s*[-\u2013]\s*(\d{1,2}):([0-5]\d)\s*")


def read_hours(table: Section) -> tuple[tuple[float, float], ...]:
    """The spans under the key `hours`, in seconds after midnight."""
    return tuple(_hours(table, text) for text in table.texts("hours"))


def _hours(table: Section, text: str) -> tuple[float, float]:
    found = _HOURS.fullmatch(text)
    from_s, to_s = (3600 * int(found[i]) + 60 * int(found[i + 1]) if found else 0 for i in (1, 3))
    if from_s == to_s or from_s >= DAY_S or to_s > DAY_S:
        table.fail("hours", f'{text!r} is not a span of the day; write it as in "08:00-20:00"')
    return from_s, to_s


def read_blocks(bird: Section) -> tuple[Block, ...]:
    """In the file's order, which settles it when several could be in force."""
    if len(tables := bird.tables("block")) > MAX_BLOCKS:
        bird.fail("block", f"there are {len(tables)} blocks; the limit is {MAX_BLOCKS} per bird")
    blocks: list[Block] = []
    for table in tables:
        block = _block(table)
        for earlier in blocks:
            if earlier.name == block.name:
                table.fail("name", f"another block is called {block.name!r}; rename one")
            if _hides(earlier, block):
                table.fail(
                    None,
                    f"{earlier.name!r} comes first and would always be in force instead; give the "
                    "two different hours or days, or both a length_s so that they take turns",
                )
        blocks.append(block)
    return tuple(blocks)


def _block(table: Section) -> Block:
    table.allow("name", "hours", "days", "length_s", "cue_pin", *numeric_keys(Block))
    days = table.span("days", 1, math.inf) if "days" in table else Block.days
    if any(math.isfinite(day) and day % 1 for day in days):
        table.fail("days", "must be whole days, as in 3, [3, 7] or [3, inf]")
    return Block(
        name=table.name("name"),
        hours_s=read_hours(table),
        days=(int(min(days[0], LAST_DAY)), int(min(days[1], LAST_DAY))),
        length_s=table.span("length_s", *LENGTHS_S),
        cue_pin=table.optional_integer("cue_pin", *PINS),
        **table.numbers(Block),
    )


def _hides(first: Block, later: Block) -> bool:
    has_its_days = first.days[0] <= later.days[0] and later.days[1] <= first.days[1]
    return has_its_days and first.hours_s in ((), later.hours_s) and not first.length_s[1]
