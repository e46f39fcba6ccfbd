"""Threads whose number never changes a result."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from copy import deepcopy
from functools import cache, partial
from itertools import chain, islice
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from pytrace.errors import InputError
from pytrace.numerics.machine import processors

Job = TypeVar("Job")
Result = TypeVar("Result")
Tick = Callable[[float], object]
"""Told how much more of the work is done."""
Resumable = Callable[[Any], tuple[Result, Any]]
"""A job that is given the state that it left last time, or None, and may change it. It returns a result and a state."""
Memory = dict[int, Any]
"""Where a team keeps such states."""

BUNDLE = 48
"""Jobs of a few milliseconds in one task, since a cluster takes about ten to hand one out."""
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


class _Bundle:
    """Jobs that go to a cluster as one task."""

    def __init__(self, jobs: list[Resumable[Any]]) -> None:
        self._jobs = jobs

    def __call__(self, last: list[tuple[Any, Any]] | None) -> list[tuple[Any, Any]]:
        """The states are copied, since a lost task is run again from the same ones."""
        states = [None] * len(self._jobs) if last is None else [deepcopy(state) for _, state in last]
        return _with_one_blas_thread(
            lambda: [job(state) for job, state in zip(self._jobs, states, strict=True)]
        )


def _results_of(outcomes: list[tuple[Result, Any]]) -> list[Result]:
    return [result for result, _ in outcomes]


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
        return self._from_cluster(self._client.submit(_with_one_blas_thread, job, pure=False) for job in jobs)

    def _from_cluster(self, futures: Iterable[Any]) -> Iterator[Any]:
        return _in_order(futures, JOBS_AHEAD * max(sum(self._client.nthreads().values()), 1))

    def carry_on(self, jobs: Iterable[Resumable[Result]], memory: Memory) -> Iterator[Result]:
        """As `distribute`, for the same short jobs again and again. On a cluster their states stay with the workers."""
        if self._client is not None:
            for results in self._from_cluster(self._submit_bundles(iter(jobs), memory)):
                yield from results
            return
        resumed = (partial(job, memory.pop(number, None)) for number, job in enumerate(jobs))
        for number, (result, state) in enumerate(self.run(resumed)):
            memory[number] = state
            yield result

    def _submit_bundles(self, jobs: Iterator[Resumable[Result]], memory: Memory) -> Iterator[Any]:
        for number, bundle in enumerate(iter(lambda: list(islice(jobs, BUNDLE)), [])):
            memory[number] = self._client.submit(_Bundle(bundle), memory.get(number), pure=False)
            yield self._client.submit(_results_of, memory[number], pure=False)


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
