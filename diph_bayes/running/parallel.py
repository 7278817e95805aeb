"""Running independent tasks on this machine's cores or on any executor."""

import asyncio
import os
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import cache
from time import monotonic
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController

from diph_bayes.errors import InputError, ignoring
from diph_bayes.running.progress import Advance

_worker = threading.local()
_blas_lock = threading.Lock()
_blas_users = 0  # the blocks now inside `one_blas_thread`; the last to leave lifts the limit
_blas_limit = None
# Seconds. On Windows, Ctrl-C cannot end a wait, so it is heard only between two of these.
_WAKE_EVERY = 1.0
# Seconds that a cluster may be without workers before that is said, and before its work is taken back. A worker that
# restarts is back within the first, and one that is replaced usually within the second.
_NOTICE_AFTER = 5.0
_GIVE_UP_AFTER = 60.0
_NO_WORKERS = "its last worker has left"
# By executor that has had workers, whether it has since been given up for lack of them.
_deserted = WeakKeyDictionary[Executor, bool]()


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
        if client is None:
            return getattr(executor, "_max_workers", None)
        workers: int = sum(client.nthreads().values())
        if workers:
            _deserted[executor] = False
        return workers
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
    if executor is None or _is_deserted(executor):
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


def _done_soon(future: Future[Any]) -> bool:
    with suppress(Exception, asyncio.CancelledError):
        future.result(_WAKE_EVERY)
    return future.done()


def _is_dask(executor: Executor) -> bool:
    return hasattr(executor, "_client")


def _is_deserted(executor: Executor) -> bool:
    return _is_dask(executor) and _deserted.get(executor, False) and not workers_of(executor)


def _on_this_machine[T](function: Callable[..., T], tasks: list[tuple[Any, ...]]) -> Generator[T]:
    workers = max(1, min(len(tasks), available_cores()))
    stop = getattr(_worker, "stop", None) or threading.Event()
    pool = ThreadPoolExecutor(workers)
    try:
        futures = [pool.submit(_run, function, task, available_cores() // workers, stop) for task in tasks]
        for future in futures:
            while not _done_soon(future):
                pass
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
    if _is_dask(executor) and executor not in _deserted:
        workers_of(executor)  # to note whether it has any
    futures = [_submit(executor, function, task) for task in tasks]
    redone: dict[int, T] = {}
    try:
        for number, future in enumerate(futures):
            cause = None if number in redone else _failure(future, executor)
            if cause:
                message = f"The executor failed ({cause}), so its work is being done on this machine."
                warnings.warn(message, RuntimeWarning, stacklevel=1)
                lost = [at for at in range(number, len(tasks)) if _failure(futures[at], executor)]
                redone = dict(zip(lost, run_tasks(function, [tasks[at] for at in lost])))
            result = redone[number] if number in redone else future.result()
            if isinstance(result, _Raised):
                raise result.error
            yield result
    finally:
        for future in futures:
            future.cancel()


def _outlasts_workers(future: Future[Any], executor: Executor) -> bool:
    """Wait until it is done, or its cluster is given up. One that never had a worker may be queuing for some."""
    if not future.done() and _is_deserted(executor):
        return True
    last_seen = monotonic()
    said = False
    while not _done_soon(future):
        if workers_of(executor) != 0:
            last_seen = monotonic()
            continue
        had_workers = executor in _deserted
        if not said and monotonic() - last_seen >= _NOTICE_AFTER:
            said = True
            until = f", for {_GIVE_UP_AFTER:.0f} seconds at most" if had_workers else ""
            warnings.warn(f"The cluster has no workers. The run waits for one{until}.", RuntimeWarning, stacklevel=1)
        if had_workers and monotonic() - last_seen >= _GIVE_UP_AFTER:
            _deserted[executor] = True
            return True
    return False


def _failure(future: Future[Any], executor: Executor) -> str | None:
    """Wait for it, and name any error."""
    if _outlasts_workers(future, executor):
        return _NO_WORKERS
    try:
        future.result()
    except (Exception, asyncio.CancelledError) as error:
        return type(error).__name__
    return None


def spawn(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """Independent generators that depend only on the state of `rng`."""
    parent = np.random.SeedSequence(rng.integers(2**63))
    return [np.random.default_rng(seed) for seed in parent.spawn(count)]
