"""Threads whose number never changes a result."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import chain, islice
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from pytrace.errors import InputError
from pytrace.numerics.machine import processors

Job = TypeVar("Job")
Result = TypeVar("Result")
Tick = Callable[[float], object]
"""Told how much more of the work is done."""

MAX_THREADS = 1024
"""More than a machine has, so that a slip of the finger cannot start millions."""
JOBS_AHEAD = 4
"""Jobs under way for each thread: enough that none waits while an earlier job's result is used."""

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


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

    def run(self, jobs: Iterable[Callable[[], Result]]) -> Iterator[Result]:
        """The same for jobs that are functions. One that is alone is not worth waking a thread for."""
        jobs = iter(jobs)
        first = list(islice(jobs, 2))
        if len(first) < 2:
            return (job() for job in first)
        return self.map(lambda job: job(), chain(first, jobs))

    def distribute(self, jobs: Iterable[Callable[[], Result]]) -> Iterator[Result]:
        """On the Dask cluster, if there is one. A job changes nothing, so a lost worker's jobs are just run again."""
        if self._client is None:
            return self.run(jobs)
        ahead = JOBS_AHEAD * max(sum(self._client.nthreads().values()), 1)
        return _in_order((self._client.submit(_with_one_blas_thread, job, pure=False) for job in jobs), ahead)


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loaded first, so that SciPy's own BLAS is found too)

    return ThreadpoolController()


def available_threads() -> int:
    """The limit that is in force, or else PYTRACE_THREADS, or else one for each processor."""
    if limit := _limit.get():
        return limit
    setting = os.environ.get("PYTRACE_THREADS", "").strip()
    if not setting:
        return processors()
    if not setting.isdecimal() or not 1 <= float(setting) <= MAX_THREADS:
        raise InputError(
            f"PYTRACE_THREADS must be a whole number from 1 to {MAX_THREADS:,}, not {setting!r}."
        )
    return int(setting)


@contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """No team in the block has more threads. BLAS keeps to one, since its sums depend on how many it has."""
    token = _limit.set(min(filter(None, (threads, _limit.get())), default=None))
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        _limit.reset(token)


@contextmanager
def workers(threads: int | None = None, client: Any = None) -> Iterator[Workers]:
    """A team of threads, within any limit that is in force."""
    count = available_threads() if threads is None else min(threads, _limit.get() or threads)
    with thread_limit(None):
        # A job that starts a team of its own gets no further threads.
        executor = ThreadPoolExecutor(count, initializer=_limit.set, initargs=(1,)) if count > 1 else None
        try:
            yield Workers(executor, count, client)
        finally:
            if executor is not None:
                executor.shutdown(cancel_futures=True)
