"""Running independent tasks on this machine's cores or on any executor."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController

from diph_bayes.errors import InputError, ignoring
from diph_bayes.running.progress import Advance

_worker = threading.local()
_blas_lock = threading.Lock()
_blas_users = 0
_blas_limit = None


def available_cores(whole_process: bool = False) -> int:
    """The cores that this thread may use: all that the process has, or a worker's share of them."""
    whole = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return whole if whole_process else getattr(_worker, "cores", whole)


def checkpoint() -> None:
    """End a local task whose caller has been interrupted."""
    if getattr(_worker, "stop", None) is not None and _worker.stop.is_set():
        raise CancelledError


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are tiny, and threaded sums round differently from machine to machine."""
    global _blas_users, _blas_limit
    with _blas_lock:
        if _blas_users == 0:
            _blas_limit = _controller().limit(limits=1, user_api="blas")
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if _blas_users == 0 and _blas_limit is not None:
                _blas_limit.restore_original_limits()


def _run(function: Callable[..., Any], arguments: tuple[Any, ...], cores: int, stop: threading.Event | None) -> Any:
    previous = dict(vars(_worker))
    _worker.cores = cores
    _worker.stop = stop or previous.get("stop")
    try:
        with one_blas_thread():
            return function(*arguments)
    finally:
        vars(_worker).clear()
        vars(_worker).update(previous)


def run_tasks[T](
    function: Callable[..., T],
    tasks: Iterable[tuple[Any, ...]],
    executor: Executor | None = None,
    advance: Advance | None = None,
) -> list[T]:
    """Call `function(*task)` for each task, and return the results in order. The default is a thread a core."""
    tasks = list(tasks)
    stop = None
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}.")
    pool = executor
    cores = 1
    if pool is None:
        workers = max(1, min(len(tasks), available_cores()))
        stop = getattr(_worker, "stop", None) or threading.Event()
        pool = ThreadPoolExecutor(workers)
        cores = available_cores() // workers
    # Dask takes a large chain for data that should have been sent ahead, but a chain changes with every task.
    with nullcontext() if executor is None else ignoring(UserWarning, "Sending large graph"):
        futures = [pool.submit(_run, function, task, cores, stop) for task in tasks]
    try:
        results = []
        for future in futures:
            results.append(future.result())
            if advance:
                advance(1)
        return results
    except BaseException:
        if stop is not None:
            stop.set()
        for future in futures:
            future.cancel()
        raise
    finally:
        if executor is None:
            pool.shutdown(wait=False)


def spawn(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """Independent generators that depend only on the state of `rng`."""
    return [np.random.default_rng(seed) for seed in np.random.SeedSequence(rng.integers(2**63)).spawn(count)]
