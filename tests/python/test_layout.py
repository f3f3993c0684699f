"""What keeps the tree easy to find one's way in. import-linter holds the imports."""

import json
import pkgutil
import re
import subprocess
from collections import Counter
from pathlib import Path

import pytest

import birdcore

ROOT = Path(__file__).parents[2]
BUILD = ROOT / "build/dev"
MOST_MODULES = 16
needs_build = pytest.mark.skipif(not BUILD.exists(), reason="needs the C++ tests: run make build")


def sources(*folders):
    suffixes = (".py", ".pyi", ".cpp", ".hpp", ".c", ".h")
    return [f for folder in folders for f in (ROOT / folder).rglob("*") if f.suffix in suffixes]


def test_no_folder_has_too_many_modules():
    files = sources("python", "cpp", "bindings", "tests", "bench")
    modules = {file.with_suffix("") for file in files if file.stem != "__init__"}
    counts = Counter(module.parent for module in modules if module.parent.name != "cli")
    assert len(counts) > 30
    assert {folder: n for folder, n in counts.items() if n > MOST_MODULES} == {}


def test_no_module_hides_a_public_name():
    modules = {module.name for module in pkgutil.iter_modules(birdcore.__path__)}
    assert not modules & set(birdcore.__all__)


def test_no_cpp_class_is_defined_twice():
    """That is undefined behaviour, and no compiler or linker has to say so."""
    names = Counter()
    for file in sources("cpp/include", "cpp/src"):
        shared = re.sub(r"(?s)\nnamespace \{.*?\n\}  // namespace\n", "", file.read_text())
        names.update(re.findall(r"(?m)^(?:class|struct) ([\w:]+)[^;\n]*\{", shared))
    assert names["Detector"] == 1
    assert [name for name, n in names.items() if n > 1] == []


@needs_build
def test_thread_sanitizer_covers_every_file_of_the_rig():
    commands = json.loads((BUILD / "compile_commands.json").read_text())
    covered = {Path(one["file"]) for one in commands if "-fsanitize=thread" in one["command"]}
    rig = set((ROOT / "cpp/src/rig").rglob("*.cpp"))
    assert len(rig) > 10
    assert rig <= covered


@needs_build
def test_ctest_sees_each_cpp_test():
    listing = subprocess.check_output(["ctest", "--test-dir", BUILD, "--show-only=json-v1"])
    code = "".join(file.read_text() for file in sources("tests/cpp"))
    written = re.findall(r'TEST_CASE\(\s*"([^"]+)"', code)
    assert len(written) > 50
    assert sorted(test["name"] for test in json.loads(listing)["tests"]) == sorted(written)
