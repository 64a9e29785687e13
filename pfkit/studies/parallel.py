"""Run many tasks that share one large object, on threads or on any executor.

Threads use the object directly. For processes and Dask it is pickled once, and each worker keeps it in a
cache, so that it need not travel with every task.
"""

import os
import pickle
import secrets
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any, TypeAlias, TypeVar

from pfkit.core.diagnostics import BAD_OPTION, fail

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")
Progress: TypeAlias = Callable[[int, int], object]

_TASKS_PER_WORKER = 2  # Enough to keep it busy. More would hold their inputs in memory.
_CACHED_OBJECTS = 2
_worker_cache: dict[str, "_Pickled"] = {}  # In a worker process: the shared objects of its latest runs.
_worker_cache_lock = threading.Lock()


class _NotSentError(Exception):
    """A worker lacks the shared object."""


class _Pickled:
    """The shared object in pickled form. It is unpickled once, when a task first needs it."""

    def __init__(self, packed: bytes) -> None:
        self._packed, self._lock = packed, threading.Lock()
        self._unpacked: list[Any] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return _Pickled, (self._packed,)

    def content(self) -> Any:
        with self._lock:
            if not self._unpacked:
                self._unpacked.append(pickle.loads(self._packed))
        return self._unpacked[0]


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_tasks(
    function: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: Iterable[Task],
    collect: Callable[[Task, Result], None],
    executor: Executor | None,
) -> None:
    """Pass each task and ``function(shared, task)`` to ``collect``, in this thread and as they finish.

    Any exception, such as that of Ctrl-C, cancels the tasks that have not begun.
    """
    if executor is None:
        with ThreadPoolExecutor(core_count(), "pfkit") as threads:
            return run_tasks(function, shared, tasks, collect, threads)
    sender, waiting = _sender(executor, function, shared), iter(tasks)
    running: dict[Future[Result], Task] = {}
    try:
        while True:
            for task in islice(waiting, max(_TASKS_PER_WORKER * sender.workers() - len(running), 0)):
                running[sender.submit(task)] = task
            if not running:
                return None
            # On Windows, Ctrl-C does not end a wait that has no time limit.
            for future in wait(running, 0.5, FIRST_COMPLETED).done:
                task = running.pop(future)
                if isinstance(future.exception(), _NotSentError):
                    running[sender.submit(task, again=True)] = task
                else:
                    collect(task, future.result())
    finally:
        for future in running:
            future.cancel()


class _ToThreads:
    """Submits tasks to threads, which use the shared object directly."""

    def __init__(self, executor: Executor, function: Callable[..., Any], shared: Any) -> None:
        self.executor, self.function, self.shared = executor, function, shared

    def workers(self) -> int:
        return getattr(self.executor, "_max_workers", None) or core_count()

    def submit(self, task: Any, again: bool = False) -> Future[Any]:
        return self.executor.submit(self.function, self.shared, task)


class _ToProcesses(_ToThreads):
    """Submits tasks to other processes.

    An executor cannot be told which worker to use. So a task first goes without the shared object, and if its
    worker lacks that, the task is submitted again with it.
    """

    def __init__(self, executor: Executor, function: Callable[..., Any], shared: Any) -> None:
        super().__init__(executor, function, _Pickled(pickle.dumps(shared)))
        self._key = secrets.token_hex(16)

    def submit(self, task: Any, again: bool = False) -> Future[Any]:
        return self.executor.submit(_call_with_cached, self.function, self._key, task, *[self.shared] * again)


class _ToDask(_ToThreads):
    """Submits tasks to a Dask cluster.

    The shared object is the result of a Dask task, so each worker fetches it once, and Dask recreates it if a
    worker is lost. A worker that then receives it again keeps the copy that it has already unpickled.
    """

    def __init__(self, client: Any, function: Callable[..., Any], shared: Any) -> None:
        pickled = client.submit(_Pickled, pickle.dumps(shared), pure=False)
        super().__init__(client.get_executor(pure=False), function, pickled)
        self._key = secrets.token_hex(16)
        self._threads = max(sum(client.nthreads().values()), core_count())

    def workers(self) -> int:
        return self._threads

    def submit(self, task: Any, again: bool = False) -> Future[Any]:
        return self.executor.submit(_call_with_cached, self.function, self._key, task, self.shared)


def _sender(executor: Any, function: Callable[..., Any], shared: Any) -> _ToThreads:
    client = getattr(executor, "_client", executor)  # Dask's executor, or its client itself.
    if type(client).__module__.startswith("distributed."):
        return _ToDask(client, function, shared)
    if not isinstance(executor, Executor):
        fail(BAD_OPTION, f"expected a concurrent.futures.Executor, not {type(executor).__name__}")
    return (_ToThreads if isinstance(executor, ThreadPoolExecutor) else _ToProcesses)(
        executor, function, shared
    )


def _call_with_cached(
    function: Callable[[Any, Task], Result], key: str, task: Task, *sent: _Pickled
) -> Result:
    """Run one task in a worker, with the shared object from the worker's cache."""
    with _worker_cache_lock:
        if sent:
            _worker_cache.setdefault(key, sent[0])
        if key not in _worker_cache:
            raise _NotSentError
        pickled = _worker_cache[key] = _worker_cache.pop(key)
        for old in list(_worker_cache)[:-_CACHED_OBJECTS]:
            del _worker_cache[old]
    return function(pickled.content(), task)
