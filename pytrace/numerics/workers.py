"""Threads whose number never changes a result."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Job = TypeVar("Job")
Result = TypeVar("Result")
Tick = Callable[[float], object]
"""Told how much more of the work is done."""

JOBS_AHEAD = 4
"""Jobs under way for each thread: enough that none waits while an earlier job's result is used."""


def quiet(amount: float) -> None:
    """The `Tick` of work that nobody watches."""


def _with_one_blas_thread(job: Callable[[], Result]) -> Result:
    with _libraries().limit(limits=1, user_api="blas"):
        return job()


def _in_order(futures: Iterable[Any], ahead: int) -> Iterator[Any]:
    """Keep only a few jobs under way: the rest then take no memory, and Ctrl-C is heard at once."""
    waiting: deque[Any] = deque()
    try:
        for future in futures:
            waiting.append(future)
            if len(waiting) >= ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


class Workers:
    """Runs jobs of a size fixed by the data, and hands back their results in order."""

    def __init__(
        self, executor: ThreadPoolExecutor | None = None, threads: int = 1, client: Any = None
    ) -> None:
        self._executor = executor
        self._threads = threads
        self._client = client

    def map(self, work: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        """On this machine's threads."""
        executor = self._executor
        if executor is None:
            return map(work, jobs)
        return _in_order((executor.submit(work, job) for job in jobs), JOBS_AHEAD * self._threads)

    def distribute(self, jobs: Iterable[Callable[[], Result]]) -> Iterator[Result]:
        """On the Dask cluster, if there is one. A job changes nothing, so a lost worker's jobs are just run again."""
        if self._client is None:
            return self.map(lambda job: job(), jobs)
        ahead = JOBS_AHEAD * max(sum(self._client.nthreads().values()), 1)
        return _in_order((self._client.submit(_with_one_blas_thread, job, pure=False) for job in jobs), ahead)


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loaded first, so that SciPy's own BLAS is found too)

    return ThreadpoolController()


def _processors() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def workers(threads: int | None = None, client: Any = None) -> Iterator[Workers]:
    """A team of threads. BLAS keeps to one thread meanwhile, since its sums depend on how many it has."""
    if threads is None:
        threads = _processors()
    executor = ThreadPoolExecutor(threads) if threads > 1 else None
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield Workers(executor, threads, client)
    finally:
        if executor is not None:
            executor.shutdown(cancel_futures=True)
