"""birdcore relabel"""

import sys
from typing import Annotated

import typer

from birdcore.batch.runner import count_of
from birdcore.cli.common import RecordingsArgument
from birdcore.repertoire.corrections import rename_label


def main(
    recordings: RecordingsArgument,
    old: Annotated[str, typer.Option("--old", metavar="LABEL", help="The type to rename.")],
    new: Annotated[str, typer.Option("--new", metavar="LABEL", help="One in use merges the two.")],
) -> None:
    """Rename or merge a syllable type in the labels beside the recordings. Originals are kept."""
    changed = rename_label(recordings, old, new)
    print(f"Changed the labels of {count_of(len(changed), 'recording')}.", file=sys.stderr)
