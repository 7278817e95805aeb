"""Running independent tasks on this machine's cores or on any executor."""

import asyncio
import os
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController

from diph_bayes.errors import InputError, ignoring
from diph_bayes.running.progress import Advance

_worker = threading.local()
_blas_lock = threading.Lock()
_blas_users = 0  # the blocks now inside `one_blas_thread`; the last to leave lifts the limit
_blas_limit = None


def available_cores(whole_process: bool = False) -> int:
    """The cores that this thread may use: all that the process has, or a worker's share of them."""
    whole = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else (os.cpu_count() or 1)
    return whole if whole_process else getattr(_worker, "cores", whole)


def workers_of(executor: Executor | None) -> int | None:
    """How many tasks can run at once, or None if it does not tell. No executor has a public way to ask."""
    if executor is None:
        return available_cores()
    try:
        client = getattr(executor, "_client", None)  # Dask's
        return sum(client.nthreads().values()) if client else getattr(executor, "_max_workers", None)
    except Exception:  # it has failed, which its next task will show
        return None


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
    if executor is None:
        results = _on_this_machine(function, list(tasks))
    elif callable(getattr(executor, "submit", None)):
        results = _on_executor(function, list(tasks), executor)
    else:
        raise InputError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}.")
    found = []
    with closing(results):
        for result in results:
            found.append(result)
            if advance:
                advance(1)
    return found


def _on_this_machine[T](function: Callable[..., T], tasks: list[tuple[Any, ...]]) -> Generator[T]:
    workers = max(1, min(len(tasks), available_cores()))
    stop = getattr(_worker, "stop", None) or threading.Event()
    pool = ThreadPoolExecutor(workers)
    try:
        futures = [pool.submit(_run, function, task, available_cores() // workers, stop) for task in tasks]
        for future in futures:
            yield future.result()
    except BaseException:
        stop.set()
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class _Raised(NamedTuple):
    """A task's own error, which is returned so that it can be told from the executor's."""

    error: Exception


def _run_elsewhere(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    try:
        return _run(function, arguments, 1, None)
    except Exception as error:
        return _Raised(error)


def _submit(executor: Executor, function: Callable[..., Any], task: tuple[Any, ...]) -> Future[Any]:
    try:
        # Dask takes a large chain for data that should have been sent ahead, but a chain changes with every task.
        with ignoring(UserWarning, "Sending large graph"):
            return executor.submit(_run_elsewhere, function, task)
    except Exception as error:
        failed = Future[Any]()
        failed.set_exception(error)
        return failed


def _on_executor[T](function: Callable[..., T], tasks: list[tuple[Any, ...]], executor: Executor) -> Generator[T]:
    """Whatever the executor loses, as when it dies or restarts, is done here, with the same result."""
    futures = [_submit(executor, function, task) for task in tasks]
    redone: dict[int, T] = {}
    try:
        for number, future in enumerate(futures):
            cause = None if number in redone else _failure(future)
            if cause:
                message = f"The executor failed ({cause}), so its work is being done on this machine."
                warnings.warn(message, RuntimeWarning, stacklevel=1)
                lost = [at for at in range(number, len(tasks)) if _failure(futures[at])]
                redone = dict(zip(lost, run_tasks(function, [tasks[at] for at in lost])))
            result = redone[number] if number in redone else future.result()
            if isinstance(result, _Raised):
                raise result.error
            yield result
    finally:
        for future in futures:
            future.cancel()


def _failure(future: Future[Any]) -> str | None:
    """Wait for it, and name any error."""
    try:
        future.result()
    except (Exception, asyncio.CancelledError) as error:
        return type(error).__name__
    return None


def spawn(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """Independent generators that depend only on the state of `rng`."""
    parent = np.random.SeedSequence(rng.integers(2**63))
    return [np.random.default_rng(seed) for seed in parent.spawn(count)]
