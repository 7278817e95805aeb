"""Ctrl-C while Numba is at work.

LLVM calls back into Python, and an exception raised there is lost, or leaves code half built. So the signal is held
until the compiler is between two passes, or has finished.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

# Numba takes this lock to compile, and also to load from its cache.
_LOCK = "numba:compiler_lock"
_PASS = "numba:run_pass"


def _in_main_thread() -> bool:
    """Python handles signals there alone."""
    return threading.current_thread() is threading.main_thread()


class _Holder(event.Listener):
    """Stands in for the handler of SIGINT while the main thread has the compiler's lock."""

    def __init__(self) -> None:
        self.listening = False
        self.depth = 0
        self.pending = False
        self.handler: Any = None

    def on_start(self, started: Any) -> None:
        if not _in_main_thread():
            return
        if started.kind == _PASS:
            self._deliver()
            return
        if self.depth == 0 and callable(signal.getsignal(signal.SIGINT)):
            self.handler = signal.signal(signal.SIGINT, self._hold)
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        if ended.kind != _LOCK or not _in_main_thread():
            return
        self.depth -= 1
        if self.depth == 0 and signal.getsignal(signal.SIGINT) == self._hold:
            signal.signal(signal.SIGINT, self.handler)
            self._deliver()

    def _hold(self, *_: Any) -> None:
        self.pending = True

    def _deliver(self) -> None:
        if self.pending:
            self.pending = False
            self.handler(signal.SIGINT, None)


_holder = _Holder()


@contextmanager
def interruptible_compilation() -> Iterator[None]:
    """In this block, or a function so decorated, Ctrl-C during compilation ends in a plain `KeyboardInterrupt`."""
    if _holder.listening or not _in_main_thread():
        yield
        return
    with event.install_listener(_LOCK, _holder), event.install_listener(_PASS, _holder):
        try:
            _holder.listening = True
            yield
        finally:
            _holder.listening = False
