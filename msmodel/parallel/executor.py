"""The one way that many tasks are run: in this process, in local worker processes, or on a Dask cluster.

A task carries its own seed and runs on one BLAS thread, so its result does not depend on where it ran.
"""

import functools
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from typing import Any

from msmodel.errors import InputError, RunError
from msmodel.parallel.cluster import on_cluster

Progress = Callable[[str, float, float], None]
_WORTH_WORKERS = 4.0  # seconds of work left; starting a worker costs about two
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


@functools.cache
def _blas() -> Any:
    import numpy  # noqa: F401  (loads the library to be limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _OneThread:
    """The limit is the whole process's, so it is lifted only when the last thread that asked for it is done."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_blas().limit(limits=1))
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_LIMIT = _OneThread()


def one_thread() -> AbstractContextManager[Any]:
    return _LIMIT


def _attempt(function: Callable[..., Any], shared: Any, task: Any) -> Any:
    """A failure is a result like any other, so that it does not cost the other tasks."""
    try:
        with one_thread():
            return function(shared, task)
    except (InputError, RunError) as error:
        return error
    except (ArithmeticError, MemoryError, ValueError) as error:
        return RunError(f"{type(error).__name__}: {error}")


def _end_with(parent: int) -> None:
    """Run in each worker as it starts. A parent that is killed cannot end its workers, so they watch it."""

    def watch() -> None:
        if sys.platform == "win32":  # where an orphan keeps its parent's id
            import multiprocessing

            multiprocessing.parent_process().join()
        else:
            while os.getppid() == parent:
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@dataclass
class Executor:
    """With `jobs` unset, workers start only once the work has proved long enough to pay for them."""

    jobs: int | None = 1
    scheduler: str | None = None
    progress: Progress | None = None
    has_worked: bool = False

    @property
    def cores(self) -> int:
        return self.jobs or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)

    def report(self, label: str, done: float, total: float) -> None:
        if self.progress is not None:
            self.progress(label, done, total)

    def each(
        self, function: Callable[..., Any], shared: Any, tasks: Sequence[Any], label: str
    ) -> Iterator[tuple[int, Any]]:
        """`function(shared, task)` or its error, with the task's position, in the order in which they end."""
        self.report(label, 0, len(tasks))
        if self.scheduler:
            ended = on_cluster(self.scheduler, functools.partial(_attempt, function), shared, tasks, self.has_worked)
        else:
            ended = self._locally(function, shared, tasks)
        for done, pair in enumerate(ended, 1):
            self.has_worked = True
            self.report(label, done, len(tasks))
            yield pair

    def map(self, function: Callable[..., Any], shared: Any, tasks: Sequence[Any], label: str) -> list[Any]:
        return [result for _, result in sorted(self.each(function, shared, tasks, label), key=lambda pair: pair[0])]

    def _locally(self, function: Callable[..., Any], shared: Any, tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        done, quickest = 0, 0.0
        while done < len(tasks):
            left = len(tasks) - done
            if min(self.cores, left) > 1 and (self.jobs or quickest * left > _WORTH_WORKERS):
                yield from self._in_workers(function, shared, tasks, done)
                return
            began = time.perf_counter()
            result = _attempt(function, shared, tasks[done])
            took = time.perf_counter() - began
            # The first task also pays for loading the kernels.
            quickest = took if done else max(0.0, took - 1.0)
            yield done, result
            done += 1

    def _in_workers(
        self, function: Callable[..., Any], shared: Any, tasks: Sequence[Any], begin: int
    ) -> Iterator[tuple[int, Any]]:
        import loky

        pool = self._pool()
        futures = {pool.submit(_attempt, function, shared, tasks[index]): index for index in range(begin, len(tasks))}
        lost = []
        try:
            for future in loky.as_completed(futures):
                if isinstance(future.exception(), loky.BrokenProcessPool):
                    lost.append(futures[future])
                else:
                    yield futures[future], future.result()
        finally:
            if not all(future.done() for future in futures):
                pool.shutdown(wait=False, kill_workers=True)
        # A worker that dies takes all pending tasks with it. They are run again one at a time, to find the culprit.
        for index in sorted(lost):
            pool = self._pool()
            try:
                yield index, pool.submit(_attempt, function, shared, tasks[index]).result()
            except loky.BrokenProcessPool:
                yield index, RunError("its worker process died, perhaps for lack of memory")

    def _pool(self) -> Any:
        import loky

        return loky.get_reusable_executor(
            max_workers=self.cores, env=_ONE_THREAD, timeout=20, initializer=_end_with, initargs=(os.getpid(),)
        )


def results_or_raise(results: list[Any]) -> list[Any]:
    for result in results:
        if isinstance(result, Exception):
            raise result
    return results
