"""Data that many tasks need, sent to each worker process once. It works with any executor."""

import os
import socket
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any, NamedTuple
from uuid import uuid4
from weakref import WeakValueDictionary

from diph_bayes.running.parallel import run_tasks

# A worker cannot know when a run has ended, so it keeps the data of the latest few.
_KEPT = 3
_lock = threading.Lock()
_received = OrderedDict[str, Any]()
_ours = WeakValueDictionary[str, "Shipment"]()


class _Lacking(NamedTuple):
    worker: tuple[str, int]


def _with_data(function: Callable[..., Any], key: str, sent: Any, *arguments: Any) -> Any:
    shipment = _ours.get(key)
    if shipment is not None:
        return function(shipment.data, *arguments)
    with _lock:
        if key not in _received and sent is None:
            return _Lacking((socket.gethostname(), os.getpid()))
        data = _received.setdefault(key, sent)
        _received.move_to_end(key)
        if len(_received) > _KEPT:
            _received.popitem(last=False)
    return function(data, *arguments)


class Shipment:
    """Tasks go without the data. Those that meet a worker that lacks it go again, with a copy for each such worker."""

    def __init__(self, data: Any) -> None:
        self.data = data
        self.key = uuid4().hex
        _ours[self.key] = self

    def run[T](
        self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], executor: Executor | None
    ) -> list[T]:
        """Call `function(data, *task)` for each task, and return the results in order."""
        waiting = dict(enumerate(tasks))
        results = dict[int, Any]()
        copies = 0
        while waiting:
            calls = [
                (function, self.key, self.data if at < copies else None, *task)
                for at, task in enumerate(waiting.values())
            ]
            results |= dict(zip(waiting, run_tasks(_with_data, calls, executor)))
            waiting = {number: task for number, task in waiting.items() if isinstance(results[number], _Lacking)}
            copies = len({results[number] for number in waiting})
        return [results[number] for number in sorted(results)]
