"""Another Python beside this one, for work that threads cannot share. Callers must manage without it."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from diph_bayes.running.parallel import available_cores


def _start(arguments: tuple[str, ...], output: int) -> subprocess.Popen[str] | None:
    if available_cores() < 2 or not sys.executable or getattr(sys, "frozen", False):
        return None
    own = {"PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path), "PYTHONIOENCODING": "utf-8"}
    command = [sys.executable, "-P", *arguments]
    environment = os.environ | own
    try:
        return subprocess.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, stdout=output, stderr=output, encoding="utf-8"
        )
    except OSError:
        return None


@contextmanager
def second_process(*arguments: str, output: int = subprocess.DEVNULL) -> Iterator[subprocess.Popen[str] | None]:
    """It imports what this one would, and ends with the block. None if there is no spare core or it cannot start."""
    process = _start(arguments, output)
    if process is None:
        yield None
        return
    with process:
        try:
            yield process
        finally:
            process.kill()
