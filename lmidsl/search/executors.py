"""Jobs on a `concurrent.futures.Executor`."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from queue import Empty, SimpleQueue
from typing import Any

from ..errors import ModelError


def require_an_executor(executor: Any) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise ModelError(
            f"executor must be a concurrent.futures.Executor, not {executor!r}. For "
            "Dask, pass client.get_executor()."
        )


def as_they_come(
    jobs: Sequence[Callable[[], Any]], executor: Executor
) -> Generator[tuple[int, Any]]:
    """The number of each job, with its result or its error. Closing it cancels those that wait."""
    pending: dict[Future[Any], int] = {}
    done: SimpleQueue[Future[Any]] = SimpleQueue()
    try:
        for number, job in enumerate(jobs):
            try:
                future = executor.submit(job)
            except BrokenExecutor as error:
                future = Future()
                future.set_exception(error)
            pending[future] = number
            future.add_done_callback(done.put)
        while pending:
            try:
                future = done.get(timeout=0.1)  # A wait without end would not see Ctrl-C.
            except Empty:
                continue
            number = pending.pop(future)
            try:
                result = future.result()
            except Exception as error:
                result = error
            yield number, result
    finally:
        for future in pending:
            future.cancel()
