"""The examples in the README and the manual run, and their links lead somewhere.

A page's `python` and `sh` blocks run in order, beside the output of `birdcore demo`.
A block marked `no-run` needs hardware or the reader's own files; its options are still checked.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from birdcore.cli.app import COMMANDS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(page, *kinds):
    return [(kind, code) for kind, code in BLOCK.findall(page.read_text()) if kind in kinds]


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@each([page for page in PAGES if blocks(page, "python", "sh")])
def test_examples_run(page, demo_folder, tmp_path, monkeypatch):
    shutil.copytree(demo_folder, tmp_path / "birdcore-demo")
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"__name__": "__main__"}
    for kind, code in blocks(page, "python", "sh"):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            done = subprocess.run(["bash", "-euc", code], capture_output=True, text=True)
            assert done.returncode == 0, f"{code}\n{done.stderr}"


def test_commands_that_cannot_run_here_use_real_options(cli):
    code = "\n".join(code for page in PAGES for _, code in blocks(page, "sh no-run"))
    lines = re.findall(r"^\s*birdcore (.*)", code.replace("\\\n", " "), re.MULTILINE)
    assert lines
    for words in (shlex.split(line, comments=True) for line in lines):
        assert words[0] in COMMANDS
        usage = cli(*words[: 2 if words[0] == "prosthesis" else 1], "--help").stdout
        assert {word for word in words if re.fullmatch(r"--[a-z-]+", word)} <= set(
            re.findall(r"--[a-z-]+", usage)
        )


@each(PAGES)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {
                re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings
            }, f"{path}#{anchor}"
