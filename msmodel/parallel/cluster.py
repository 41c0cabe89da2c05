"""Tasks on a Dask cluster."""

import copy
import logging
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from msmodel.errors import InputError, RunError

_CONNECT_SECONDS = 15


class _Opaque:
    """Keeps Dask from taking dataclasses and tuples apart in search of its own objects."""

    def __init__(self, value: Any) -> None:
        self.value = value


class _Shared(_Opaque):
    """What all tasks need. A task may change it, as Laplace's method does its last mode, so each thread has a copy."""

    def __init__(self, value: Any) -> None:
        super().__init__(value)
        self._copies: dict[int, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Shared, (self.value,)

    def for_this_thread(self) -> Any:
        if (thread := threading.get_ident()) not in self._copies:
            self._copies[thread] = copy.deepcopy(self.value)
        return self._copies[thread]


def _held(shared: _Shared) -> _Shared:
    return shared


def _attempt_opaque(function: _Opaque, shared: _Shared, task: _Opaque) -> _Opaque:
    return _Opaque(function.value(shared.for_this_thread(), task.value))


def on_cluster(
    address: str, function: Callable[[Any, Any], Any], shared: Any, tasks: Sequence[Any], has_answered: bool
) -> Iterator[tuple[int, Any]]:
    """`function(shared, task)` with the task's position, in the order in which they end."""
    with _client(address, has_answered) as client:
        try:
            yield from _results(client, function, shared, tasks)
        except Exception as error:
            # What Dask raises depends on its version, and on what it was doing when the scheduler went.
            if _connected(client) and not isinstance(error, CancelledError):
                raise
            raise _lost(address) from None


def _lost(address: str) -> RunError:
    return RunError(
        f"lost the Dask scheduler at {address}; with `--out`, the finished fits are stored,"
        " and the same command goes on from them"
    )


def _results(
    client: Any, function: Callable[[Any, Any], Any], shared: Any, tasks: Sequence[Any]
) -> Iterator[tuple[int, Any]]:
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    # As a task, not scattered data, so that it is made again if the worker that holds it dies.
    common = client.submit(_held, _Shared(shared), pure=False)
    pending = {}
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for index, task in enumerate(tasks):
        future = client.submit(_attempt_opaque, _Opaque(function), common, _Opaque(task), pure=False)
        future.add_done_callback(ended.put)
        pending[future] = index
    while pending:
        try:
            future = ended.get(timeout=0.5)
        except queue.Empty:
            # A scheduler that is shut down leaves its tasks pending for ever.
            if not _connected(client):
                raise CancelledError from None
            continue
        try:
            result = future.result().value
        except CommClosedError:  # the scheduler went while this result was on its way
            raise CancelledError from None
        except KilledWorker:
            result = RunError("every worker that took it died")
        yield pending.pop(future), result


def _connected(client: Any) -> bool:
    stream = client.scheduler_comm
    return client.status == "running" and stream is not None and not stream.closed()


@contextmanager
def _client(address: str, has_answered: bool) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            '`--scheduler` needs Dask; install msmodel with its extra, as in `pip install ".[cluster]"`'
        ) from None
    # Dask logs a traceback for each broken connection, where one line says it all.
    levels = {logger: logger.level for logger in map(logging.getLogger, ("distributed", "distributed.client"))}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            if has_answered:  # it went between two batches of tasks
                raise _lost(address) from None
            raise InputError(f"no Dask scheduler answers at {address} ({error})") from None
        with client:
            yield client
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
