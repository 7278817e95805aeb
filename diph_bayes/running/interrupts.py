"""Ctrl-C, and the SIGTERM of a batch scheduler, which is taken for the same.

Both are held at two times. While Numba is at work, LLVM calls back into Python, and an exception raised there is lost,
or leaves code half built; so they wait until the compiler is between two passes. And they wait for a save to end.
"""

import multiprocessing
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from diph_bayes.running import STOP_SIGNALS

# Numba takes this lock to compile, and also to load from its cache.
_LOCK = "numba:compiler_lock"
_PASS = "numba:run_pass"


def _in_main_thread() -> bool:
    """Python handles signals there alone."""
    return threading.current_thread() is threading.main_thread()


class _Hold:
    """Stands in for the signals' handlers, and calls them later."""

    def __init__(self) -> None:
        self.handlers: dict[int, Any] = {}
        self.pending: int | None = None

    def begin(self) -> None:
        for number in STOP_SIGNALS:
            if callable(signal.getsignal(number)):
                self.handlers[number] = signal.signal(number, self._note)

    def end(self) -> None:
        for number, handler in self.handlers.items():
            if signal.getsignal(number) == self._note:
                signal.signal(number, handler)
        self.deliver()

    def _note(self, number: int, _: Any) -> None:
        self.pending = number

    def deliver(self) -> None:
        number = self.pending
        self.pending = None
        if number is not None:
            self.handlers[number](number, None)


class _Holder(event.Listener):
    """Holds the signals while the main thread has the compiler's lock."""

    def __init__(self) -> None:
        self.listening = False
        self.depth = 0
        self.hold = _Hold()

    def on_start(self, started: Any) -> None:
        if not _in_main_thread():
            return
        if started.kind == _PASS:
            self.hold.deliver()
            return
        if self.depth == 0:
            self.hold.begin()
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        if ended.kind != _LOCK or not _in_main_thread():
            return
        self.depth -= 1
        if self.depth == 0:
            self.hold.end()


_holder = _Holder()


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Unless the program handles it itself, or this is a pool's worker, which its parent ends that way."""
    if signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL or multiprocessing.parent_process() is not None:
        yield
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def interruptible_compilation() -> Iterator[None]:
    """In this block, or a function so decorated, either signal ends in a plain `KeyboardInterrupt`."""
    if _holder.listening or not _in_main_thread():
        yield
        return
    with _termination_as_interrupt(), event.install_listener(_LOCK, _holder), event.install_listener(_PASS, _holder):
        try:
            _holder.listening = True
            yield
        finally:
            _holder.listening = False


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Either signal waits for the end of this block."""
    hold = _Hold()
    if _in_main_thread():
        hold.begin()
    try:
        yield
    finally:
        hold.end()
