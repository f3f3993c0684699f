"""Run clang-tidy on every core, once for each file of a build's compile_commands.json."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path


def main(build: Path) -> int:
    # A kernel is listed once per SIMD level; the last one stands for all.
    listed = json.loads((build / "compile_commands.json").read_text())
    entries = {e["file"]: e for e in listed if "-fsanitize" not in e["command"]}
    database = build / "tidy"
    database.mkdir(exist_ok=True)
    (database / "compile_commands.json").write_text(json.dumps(list(entries.values())))

    def is_clean(file: str) -> bool:
        command = ["clang-tidy", "--quiet", "--extra-arg=-Wno-error", "-p", str(database), file]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            print(done.stdout + done.stderr, flush=True)
        return done.returncode == 0

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        n_clean = sum(pool.map(is_clean, entries))
    print(f"clang-tidy: {n_clean} of {len(entries)} files are clean")
    return 0 if 0 < n_clean == len(entries) else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
