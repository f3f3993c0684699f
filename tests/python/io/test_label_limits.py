"""Oversized files are refused, in a process with little memory and CPU time to spend."""

import subprocess
import sys

import numpy as np
from scipy.io import savemat

from support.batch_jobs import child_environment

CAPPED_READER = """
import resource, sys
import scipy.io
from birdcore import InputError
from birdcore import read_audio
from birdcore import read_labels

if sys.platform == "linux":
    in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + (400 << 20),) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (15, 15))
for path in sys.argv[1:]:
    try:
        print("accepted", (read_audio if path.endswith(".cbin") else read_labels)(path))
    except InputError as error:
        print(error)
"""


def test_files_past_the_limits_are_refused_under_a_cap(tmp_path):
    for name in ("huge.csv", "huge.not.mat", "huge.TextGrid", "huge.rec"):
        with (tmp_path / name).open("wb") as file:
            file.truncate(8 << 30)  # Sparse, so it takes no disk space.
    (tmp_path / "huge.cbin").write_bytes(bytes(100))
    savemat(tmp_path / "packed.not.mat", {"onsets": np.zeros(9 << 20)}, do_compression=True)
    (tmp_path / "rows.csv").write_text("onset,offset\n" + "1,2\n" * 10_000_000)
    (tmp_path / "wide.csv").write_text("onset,offset\n" + "10," * 15_000_000)
    (tmp_path / "size.TextGrid").write_text('"ooTextFile" "TextGrid" 0 1 <exists> 99999999999')
    expected = {
        "huge.csv": "limit is 64 MB",
        "huge.not.mat": "limit is 64 MB",
        "huge.TextGrid": "limit is 64 MB",
        "huge.cbin": "limit is 1 MB",
        "packed.not.mat": "once unpacked",
        "rows.csv": "5,000,000 lines",
        "wide.csv": "line 2: longer than",
        "size.TextGrid": "cannot be the size",
        "/dev/zero": "limit is 64 MB",
    }
    command = [sys.executable, "-c", CAPPED_READER, *expected]
    run = subprocess.run(
        command, cwd=tmp_path, env=child_environment(), capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    for message, cause in zip(run.stdout.splitlines(), expected.values(), strict=True):
        assert cause in message
