import os
import subprocess
import sys
from dataclasses import dataclass

import pytest
from filelock import FileLock

from birdcore.cli.app import main
from support.fixtures import data_dir, simd_level  # noqa: F401


@dataclass
class CommandResult:
    status: int
    stdout: str
    stderr: str


@pytest.fixture
def cli(capfd):
    """Runs the birdcore command in this process: cli("detect", detector, folder).stdout."""

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return CommandResult(stop.value.code or 0, *capfd.readouterr())

    return run


@pytest.fixture(scope="module")
def brief_training():
    """A sixth of the default recipe's steps."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("birdcore.detect.training.robust.recipe.N_STEPS", 750)
        yield


@pytest.fixture(scope="session")
def demo_folder(tmp_path_factory):
    """What `birdcore demo` wrote, made once for all workers of a run. Leave it unchanged.

    What the command printed is in stdout.txt beside it.
    """
    shared = tmp_path_factory.getbasetemp()
    shared = shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared
    with FileLock(shared / "demo.lock"):
        if not (shared / "stdout.txt").exists():
            command = [sys.executable, "-m", "birdcore", "demo"]
            printed = subprocess.run(command, cwd=shared, check=True, stdout=subprocess.PIPE)
            (shared / "stdout.txt").write_bytes(printed.stdout)
    return shared / "birdcore-demo"


def _fail_skips_in_ci(report):
    if report.skipped and os.environ.get("BIRDCORE_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped although BIRDCORE_NO_SKIPS is set: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_skips_in_ci((yield))
