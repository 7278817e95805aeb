"""Telling the user when a wait is for the compiler."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from numba.core import event

from diph_bayes.running.interrupts import interruptible_compilation

NOTICE = "Compiling, once: this can take a minute, and later runs will reuse it."


def is_cached_code(started: Any) -> bool:
    """Whether Numba has begun on a function of ours that it will cache. The rest is small, and is compiled each run."""
    function = started.data["dispatcher"]
    ours = getattr(getattr(function, "py_func", None), "__module__", "").startswith("diph_bayes.")
    return ours and bool(function.stats.cache_path)


class _Notice(event.Listener):
    """Registered only while some call wants it. Nested calls share it, so that it speaks once."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.given = False
        self.events = 0
        self.outputs: list[Callable[[str], None]] = []

    def on_start(self, started: Any) -> None:
        with self.lock:
            self.events += 1
            if is_cached_code(started) and self.outputs and not self.given:
                self.given = True
                self.outputs[-1](NOTICE)

    def on_end(self, ended: Any) -> None:
        self.events += 1


_notice = _Notice()


def compilation_events() -> int:
    """It grows whenever Numba begins or ends a function, within `announcing_compilation`."""
    return _notice.events


@contextmanager
def announcing_compilation(show: bool = True, output: Callable[[str], None] | None = None) -> Iterator[None]:
    """Say so, on standard error by default, if any of the package's code has to be compiled in this block.

    Shown or not, the wait can be ended with Ctrl-C.
    """
    output = output or (lambda text: print(text, file=sys.stderr, flush=True))
    with interruptible_compilation(), _listening(output) if show else nullcontext():
        yield


@contextmanager
def _listening(output: Callable[[str], None]) -> Iterator[None]:
    with _notice.lock:
        if not _notice.outputs:
            _notice.given = False
            event.register("numba:compile", _notice)
        _notice.outputs.append(output)
    try:
        yield
    finally:
        with _notice.lock:
            _notice.outputs.remove(output)
            if not _notice.outputs:
                event.unregister("numba:compile", _notice)
