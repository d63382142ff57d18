#!/usr/bin/env bash
# install.sh PYTHON ARGUMENTS...: `pip install` into that Python's environment, with the tools of .venv.
# uv is several times faster, but does not read pip's settings, so pip takes over where it fails.
set -u
tools="$(dirname "$0")/../.venv/bin"
python=$1
shift
"$tools/uv" pip install --quiet --python "$python" "$@" || "$tools/pip" --python "$python" install --quiet "$@"
