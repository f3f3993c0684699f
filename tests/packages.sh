#!/usr/bin/env bash
# packages.sh PYTHON [sdist] [wheel] [git]
# Installs birdcore each way into a new environment outside the checkout, and runs the demo there.
set -euo pipefail
python=$1
shift
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

"$python" -m build --quiet --sdist --no-isolation --outdir dist "$root"
for way in "$@"; do
    "$python" -m venv "$way"
    pip=("$way/bin/python" -m pip --disable-pip-version-check --quiet)
    case $way in
        sdist) source=(dist/*.tar.gz) ;;
        wheel) "${pip[@]}" wheel --no-deps --wheel-dir dist dist/*.tar.gz; source=(dist/*.whl) ;;
        git) source=("git+file://$root") ;;
        *) echo "unknown way to install: $way" >&2; exit 2 ;;
    esac
    "${pip[@]}" install --no-compile "${source[0]}"
    "$way/bin/birdcore" demo -o "$way-demo"
    test -s "$way-demo/report.html"
    echo "installed from $way, and ran the demo"
done
