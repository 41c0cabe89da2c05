"""The one way that many tasks are run: in this process, in local worker processes, or on a Dask cluster.

A task carries its own seed and runs on one BLAS thread, so its result does not depend on where it ran.
"""

import functools
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from msmodel.errors import InputError, RunError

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


def one_thread() -> AbstractContextManager[Any]:
    return _blas().limit(limits=1)


def _attempt(function: Callable[..., Any], shared: Any, task: Any) -> Any:
    """A failure is a result like any other, so that it does not cost the other tasks."""
    try:
        with one_thread():
            return function(shared, task)
    except (InputError, RunError) as error:
        return error
    except (ArithmeticError, MemoryError, ValueError) as error:
        return RunError(f"{type(error).__name__}: {error}")


@dataclass
class Executor:
    """With `jobs` unset, workers start only once the work has proved long enough to pay for them."""

    jobs: int | None = 1
    scheduler: str | None = None
    progress: Progress | None = None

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
        run = self._on_cluster if self.scheduler else self._locally
        for done, pair in enumerate(run(function, shared, tasks), 1):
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

        pool = loky.get_reusable_executor(max_workers=self.cores, env=_ONE_THREAD, timeout=20)
        futures = {pool.submit(_attempt, function, shared, tasks[place]): place for place in range(begin, len(tasks))}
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
        for place in sorted(lost):
            pool = loky.get_reusable_executor(max_workers=self.cores, env=_ONE_THREAD, timeout=20)
            try:
                yield place, pool.submit(_attempt, function, shared, tasks[place]).result()
            except loky.BrokenProcessPool:
                yield place, RunError("its worker process died, perhaps for lack of memory")

    def _on_cluster(self, function: Callable[..., Any], shared: Any, tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '`--scheduler` needs Dask; install msmodel with its extra, as in `pip install ".[cluster]"`'
            ) from None
        try:
            client = distributed.Client(self.scheduler, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {self.scheduler} ({error})") from None
        with client:
            # As a task, not scattered data, so that it is made again if the worker that holds it dies.
            common = client.submit(_held, _Opaque(shared), pure=False)
            futures = {
                client.submit(_attempt_opaque, function, common, _Opaque(task), pure=False): place
                for place, task in enumerate(tasks)
            }
            for future in distributed.as_completed(futures, loop=client.loop):
                try:
                    yield futures[future], future.result().value
                except distributed.KilledWorker:
                    yield futures[future], RunError("every worker that took it died")


class _Opaque:
    """Keeps Dask from taking dataclasses and tuples apart in search of its own objects."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _held(shared: _Opaque) -> _Opaque:
    return shared


def _attempt_opaque(function: Callable[..., Any], shared: _Opaque, task: _Opaque) -> _Opaque:
    return _Opaque(_attempt(function, shared.value, task.value))


def results_or_raise(results: list[Any]) -> list[Any]:
    for result in results:
        if isinstance(result, Exception):
            raise result
    return results
