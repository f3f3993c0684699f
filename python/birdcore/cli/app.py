"""The entry point. Only the command that was asked for is imported, so that start-up is quick."""

import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from birdcore.errors import BirdcoreError, BirdcoreWarning, UsageError

# Each is the module birdcore.cli.<name>, with a function `main` or a Typer `app` of subcommands.
COMMANDS = {
    "gui": "Label, train and run experiments in the browser.",
    "demo": "Train and test a detector on a synthetic bird.",
    "motifs": "Find every rendition of an example motif.",
    "label": "Label every syllable, with a few labelled files or none.",
    "relabel": "Rename or merge a syllable type.",
    "train": "Train a detector for chosen moments of a song.",
    "evaluate": "Count a detector's hits, misses and false triggers.",
    "detect": "List a detector's triggers in recordings.",
    "convert": "Convert a detector from or for the Gardner lab's tools.",
    "live": "Run a detector or an experiment on a sound card.",
    "control": "Pause, resume or stop a running rig.",
    "devices": "List sound cards and trigger boards.",
    "latency": "Measure the delay of the whole loop.",
    "report": "Write a page about one or more runs.",
    "align": "Put a run's events on another recorder's clock.",
    "export": "Write a run as an NWB file.",
    "pitch": "Track the fundamental frequency.",
    "onsets": "Find sound onsets with a spiking model.",
    "synth": "Turn motor gestures into song.",
    "fit": "Recover motor gestures from song.",
    "prosthesis": "Drive the voice from air-sac pressure.",
}


def _print_version(asked: bool) -> None:
    if asked:
        from birdcore._core import version

        print(f"birdcore {version()}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """The closed-loop toolkit for songbird labs. New here? Try: birdcore gui"""


def _build_app(wanted: str | None) -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    if wanted is None or wanted not in COMMANDS:  # only the list is needed, for help or a hint
        for name, summary in COMMANDS.items():
            app.command(name, short_help=summary)(lambda: None)
        return app
    module = importlib.import_module(f"birdcore.cli.{wanted}")
    if hasattr(module, "app"):
        app.add_typer(module.app, name=wanted)
    else:
        app.command(wanted)(module.main)
    return app


def _show_warning(message: Warning | str, *_where: object, **_more: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _fail(cause: object, status: int) -> NoReturn:
    print(f"error: {cause}", file=sys.stderr)
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: 0 done, 1 some input failed, 2 wrong call."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    wanted = next((word for word in arguments[:2] if word != "--"), None)
    with warnings.catch_warnings():
        warnings.simplefilter("default", BirdcoreWarning)
        warnings.showwarning = _show_warning
        try:
            _build_app(wanted)(arguments, prog_name="birdcore")
            return
        except BirdcoreError as error:
            _fail(error, 2 if isinstance(error, UsageError) else 1)
        except OSError as error:
            where = "" if error.filename is None else f"{os.fsdecode(error.filename)}: "
            _fail(f"{where}{error.strerror or error}", 1)
        except MemoryError:
            pass  # Until this block ends, the traceback keeps hold of what filled the memory.
        except ImportError as error:
            if not any(sign in str(error) for sign in ("failed to map", "allocate memory")):
                raise
    _fail("out of memory; close other programs, or try fewer or shorter files", 1)


def start() -> None:
    """The command as a process of its own."""
    # Importing makes many objects and no garbage, so collect seldom, and not at all on leaving.
    gc.set_threshold(50_000)
    try:
        main()
    finally:
        gc.freeze()
