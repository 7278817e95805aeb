"""Compiling on two cores. Numba compiles one function at a time, so a second process fills the disk cache meanwhile."""

import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
from numba.core import event

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.running.compiling import is_cached_code
from diph_bayes.running.interrupts import interruptible_compilation
from diph_bayes.running.second_process import second_process

# Seconds. Giving up sooner wastes the second process's work, and waiting longer lets a stuck one hold up the run.
_LONGEST_WAIT = 180.0


class _SecondProcess(event.Listener):
    """Starts when this thread first has to compile something, so a warm cache costs nothing."""

    def __init__(self, code: str, stack: ExitStack) -> None:
        self.code = code
        self.stack = stack
        self.thread = threading.get_ident()
        self.tried = False
        self.process: subprocess.Popen[str] | None = None

    def on_start(self, started: Any) -> None:
        if not self.tried and threading.get_ident() == self.thread and is_cached_code(started):
            self.tried = True
            self.process = self.stack.enter_context(second_process("-c", self.code))

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def compiling_beside(function: Callable[..., Any], *arguments: int) -> Iterator[None]:
    """If this block compiles, let another process call `function` meanwhile, and wait for it at the end.

    Should that fail, nothing is lost: whatever it would have cached is compiled here when first called.
    """
    name = function.__name__
    code = f"import gc, os; gc.disable(); from {function.__module__} import {name}; {name}{arguments}; os._exit(0)"
    with ExitStack() as stack, interruptible_compilation():
        second = _SecondProcess(code, stack)
        with event.install_listener("numba:compile", second):
            yield
        if second.process is not None:
            with suppress(subprocess.TimeoutExpired):
                second.process.wait(_LONGEST_WAIT)


def toy_data(n_nodes: int) -> Hypergraph:
    return Hypergraph.from_incidence(np.tri(n_nodes), range(n_nodes))
