#!/bin/sh
# Print the path of a Python that PyMC 6 supports. Under an older one, pip would pick PyMC 5 without a word.
suitable() {
    "$1" -c 'import sys, venv, ensurepip; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1
}

if [ -n "$PYTHON" ]; then
    suitable "$PYTHON" && { echo "$PYTHON"; exit 0; }
    echo "PYTHON=$PYTHON is not Python 3.12 or later with the venv module." >&2
    exit 1
fi
for candidate in python3.12 python3.13 python3.14 python3 python \
    "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python "$(uv python find '>=3.12' 2>/dev/null)"; do
    suitable "$candidate" && { "$candidate" -c 'import sys; print(sys.executable)'; exit 0; }
done
echo "Python 3.12 or later (with its venv module) is missing. Install it, or pass PYTHON=/path/to/python to make." >&2
exit 1
