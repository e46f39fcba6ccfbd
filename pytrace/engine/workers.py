"""Threads whose number never changes a result."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Job = TypeVar("Job")
Result = TypeVar("Result")
Tick = Callable[[float], object]
"""Told how much more of the work is done."""


def quiet(amount: float) -> None:
    """The `Tick` of work that nobody watches."""


class Workers:
    """Runs jobs of a size fixed by the data, and hands back their results in order."""

    def __init__(self, executor: ThreadPoolExecutor | None = None) -> None:
        self._executor = executor

    def map(self, work: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        return map(work, jobs) if self._executor is None else self._executor.map(work, jobs)


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loaded first, so that SciPy's own BLAS is found too)

    return ThreadpoolController()


@contextmanager
def workers(threads: int | None = None) -> Iterator[Workers]:
    """A team of threads. BLAS keeps to one thread meanwhile, since its sums depend on how many it has."""
    if threads is None:
        threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    executor = ThreadPoolExecutor(threads) if threads > 1 else None
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield Workers(executor)
    finally:
        if executor is not None:
            executor.shutdown(cancel_futures=True)
