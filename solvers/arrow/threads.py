"""Threads: one for a small program, and for a large one as many as BLAS may use."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController


class _Limit:
    """OpenBLAS has one setting for the process: the first solve in sets it, the last resets it."""

    lock = threading.Lock()
    holders = 0
    undo = ExitStack()


@cache
def _controllers() -> tuple[ThreadpoolController, ThreadpoolController]:
    """The libraries whose limit is the process's, and MKL, whose limit is the calling thread's."""
    blas = ThreadpoolController().select(user_api="blas")
    others = [found["internal_api"] for found in blas.info() if found["internal_api"] != "mkl"]
    return blas.select(internal_api=others), blas.select(internal_api="mkl")


@contextmanager
def single_threaded(wanted: bool) -> Iterator[None]:
    """Limits BLAS to one thread inside the block, if that is `wanted`. Blocks may overlap."""
    if not wanted:
        yield
        return
    with _Limit.lock:
        if not _Limit.holders:
            _Limit.undo.enter_context(_controllers()[0].limit(limits=1))
        _Limit.holders += 1
    try:
        with _controllers()[1].limit(limits=1):
            yield
    finally:
        with _Limit.lock:
            _Limit.holders -= 1
            if not _Limit.holders:
                _Limit.undo.close()


def in_parallel(work: Callable[[slice], None], chunks: list[slice]) -> None:
    """On as many threads as BLAS may use. Its own gain little on thin products."""
    libraries = (found for own in _controllers() for found in own.info())
    count = min((found["num_threads"] for found in libraries), default=1) if chunks[8:] else 1
    if count == 1:
        for chunk in chunks:
            work(chunk)
        return

    def quietly(chunk: slice) -> None:
        with single_threaded(True), np.errstate(all="ignore"):
            work(chunk)

    with single_threaded(True), ThreadPoolExecutor(count) as pool:
        list(pool.map(quietly, chunks))
