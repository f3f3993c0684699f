"""Whatever a program could use in a release is still there, and may only have grown."""

import json
from pathlib import Path

import pytest

import birdcore
import surface

RELEASES = sorted((Path(__file__).parents[1] / "fixtures").glob("release-*"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def released(request):
    return json.loads((request.param / "surface.json").read_text())


@pytest.fixture(scope="module")
def today():
    return surface.python_surface()


def accepts_every_call(old, new):
    """Positions are kept, keywords keep their order and defaults, and additions are optional."""
    if old is None or new is None:
        return old is new
    n_positional = old.index("*") if "*" in old else len(old)
    kept = [word for word in new if word in old]
    added = [word for word in new if word not in old and word != "*"]
    return new[:n_positional] == old[:n_positional] and kept == old and all("=" in w for w in added)


@pytest.mark.parametrize(
    ("new", "verdict"),
    [
        ("a b=1 * c=2", True),
        ("a b=1 x=0 * y=0 c=2", True),
        ("b=1 a * c=2", False),
        ("a x=0 b=1 * c=2", False),
        ("a b=5 * c=2", False),
        ("a * b=1 c=2", False),
        ("a b=1 * c=2 d", False),
        ("a b=1", False),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(new, verdict):
    assert accepts_every_call(["a", "b=1", "*", "c=2"], new.split()) == verdict


def test_names_keep_their_parameters(released, today):
    for name, old in released["names"].items():
        assert name in today["names"]
        assert accepts_every_call(old, today["names"][name]), name


def test_results_keep_their_attributes(released, today):
    for name, old in released["types"].items():
        new = today["types"][name]
        assert set(old["bases"]) <= set(new["bases"]), name
        assert new["fields"][: len(old["fields"])] == old["fields"], name
        if "tuple" in old["bases"]:  # programs unpack it
            assert new["fields"] == old["fields"], name
        for member, parameters in old["members"].items():
            assert member in new["members"], f"{name}.{member}"
            assert accepts_every_call(parameters, new["members"][member]), f"{name}.{member}"


def test_commands_keep_their_options(released):
    commands = surface.command_surface()
    for command, options in released["commands"].items():
        for option, old in options.items():
            new, place = commands[command][option], f"{command} {option}"
            assert (new["takes"], new["default"]) == (old["takes"], old["default"]), place
            assert set(old["choices"]) <= set(new["choices"]), place
            assert old["required"] or not new["required"], place
        assert not any(
            new["required"] for key, new in commands[command].items() if key not in options
        )


def test_every_type_that_a_public_function_returns_is_public():
    returned = {kind.__name__ for kind in surface.returned_types()}
    assert returned - set(birdcore.__all__) == {"AudioSource"}  # what a `Recording` opens
