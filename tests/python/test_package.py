"""The package as a whole: its public names, what importing costs, its stubs and its command."""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import birdcore
from birdcore._core import detector_model
from birdcore.cli.app import COMMANDS

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
HEAVY = {"jax", "scipy", "matplotlib", "pandas", "sounddevice", "serial", "dask", "h5py", "rich"}


def python(*arguments, cwd=None):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, cwd=cwd)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_every_public_name_is_documented_and_visible_to_type_checkers():
    tree = ast.parse(Path(birdcore.__file__).read_text())
    typed = {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias)}
    reference = (ROOT / "docs/python.md").read_text()
    for name in birdcore.__all__:
        assert getattr(birdcore, name).__doc__
        assert name in typed
        assert f"`{name}`" in reference


def test_detecting_loads_nothing_heavy():
    script = """
import sys, birdcore
birdcore.Detector, birdcore.read_audio, birdcore.find_events
import birdcore.cli.detect
print(*sys.modules)
"""
    assert not HEAVY & set(python("-c", script).split())


def test_the_build_used_the_pinned_eigen_and_version():
    pin = f"cmeel-eigen=={detector_model.eigen_version()}"
    assert pin in PROJECT["build-system"]["requires"]
    assert birdcore.__version__ == PROJECT["project"]["version"]


def test_stubs_match_the_compiled_module(tmp_path):
    # Stubs cannot name pybind11's metaclass or its generic __init__. Other members are checked.
    (tmp_path / "classes").write_text(r"birdcore\._core\.\w+\.[A-Z]\w*[a-z]\w*(\.__init__)?")
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\nfollow_imports = silent\nignore_missing_imports = True\n"
    )
    options = ("--mypy-config-file", "mypy.ini", "--allowlist", "classes")
    assert "Success" in python("-m", "mypy.stubtest", "birdcore._core", *options, cwd=tmp_path)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    result = cli(command, "--help")
    assert result.status == 0
    assert f"Usage: birdcore {command}" in result.stdout


def test_a_wrong_call_exits_with_2_and_no_traceback(cli):
    for arguments in (["detcet"], ["detect"], ["detect", "a", "b", "--debounce", "5"]):
        result = cli(*arguments)
        assert result.status == 2
        assert "Error" in result.stderr
    assert cli("--version").stdout == f"birdcore {birdcore.__version__}\n"
