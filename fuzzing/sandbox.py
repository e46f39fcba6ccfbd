"""Trying inputs in a child process, under caps, so that a crash or a hang in a C library is a result like any other.

It needs Linux, which can fork and enforces a limit on memory.
"""

import faulthandler
import multiprocessing
import re
import resource
import signal
import tempfile
import traceback
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

from numba.core import event
from threadpoolctl import threadpool_limits

import pytrace as pt

READ = "read"
REFUSED = "refused"

_WAITING_FACTOR = 20
"""An input may last this many times its cap by the clock, since a busy machine is no fault of the parser."""
_PACKAGE = str(Path(pt.__file__).parent)
_FRAME = re.compile(rf'File "{re.escape(_PACKAGE)}/(.+?)", line \d+,? in (\S+)')


class Caps(NamedTuple):
    """For one input. Those tried are small, and a sound parser needs a hundredth of either."""

    cpu_seconds: float = 10
    memory_bytes: int = 2**31


class Outcome(NamedTuple):
    name: str
    """READ, REFUSED, or a fault's kind and place. Faults of one name count as one."""
    details: str = ""

    @property
    def is_fault(self) -> bool:
        return self.name not in (READ, REFUSED)


def _fault(kind: str, frames: list[tuple[str, str]], details: str) -> Outcome:
    """`frames` are the package's own, innermost first."""
    place = " in {}, {}".format(*frames[0]) if frames else ""
    return Outcome(kind + place, details)


def _outcome(attempt: Callable[[Any], object], case: Any) -> Outcome:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", pt.TraceWarning)
            attempt(case)
    except pt.InputError:
        return Outcome(REFUSED)
    except Exception as problem:
        kind = "MemoryError" if isinstance(problem, MemoryError) else type(problem).__name__
        details = traceback.format_exc(chain=False)
        return _fault(kind, _FRAME.findall(details)[::-1], details)
    return Outcome(READ)


def _limit_memory(further_bytes: int) -> None:
    kilobytes = re.findall(r"VmData:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    _, hard_limit = resource.getrlimit(resource.RLIMIT_DATA)
    limit = 1024 * int(kilobytes) + further_bytes
    if hard_limit != resource.RLIM_INFINITY:
        limit = min(limit, hard_limit)
    resource.setrlimit(resource.RLIMIT_DATA, (limit, hard_limit))


class _PauseWhileCompiling(event.Listener):
    """A kernel's first use may take a minute, which is no fault of the input."""

    def __init__(self) -> None:
        self._seconds_left: list[float] = []

    def on_start(self, _: event.Event) -> None:
        self._seconds_left.append(signal.setitimer(signal.ITIMER_PROF, 0)[0])

    def on_end(self, _: event.Event) -> None:
        signal.setitimer(signal.ITIMER_PROF, self._seconds_left.pop())


class Sandbox:
    """One child serves input after input, and is replaced when it dies."""

    def __init__(self, attempt: Callable[[Any], object], caps: Caps) -> None:
        self._attempt = attempt
        self._caps = caps
        self._start()

    def _start(self) -> None:
        self._last_words = tempfile.TemporaryFile("w+")  # noqa: SIM115 (closed with the child)
        self._pipe, childs_end = multiprocessing.Pipe()
        self._child = multiprocessing.get_context("fork").Process(target=self._serve, args=(childs_end,))
        self._child.start()
        childs_end.close()

    def _serve(self, pipe: Connection) -> None:
        self._pipe.close()  # so that the child ends if its parent does
        threadpool_limits(1)
        _limit_memory(self._caps.memory_bytes)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        faulthandler.enable(self._last_words, all_threads=False)
        # The timer's signal kills, as no handler in Python would run while a C library loops.
        faulthandler.register(signal.SIGPROF, self._last_words, all_threads=False, chain=True)
        event.register("numba:compiler_lock", _PauseWhileCompiling())
        while True:
            try:
                case = pipe.recv()
            except EOFError:
                return
            signal.setitimer(signal.ITIMER_PROF, self._caps.cpu_seconds)
            pipe.send(_outcome(self._attempt, case))

    def _death(self) -> Outcome:
        self._child.join()
        code = self._child.exitcode
        kind = "Hang" if code == -signal.SIGPROF else f"Crash with exit code {code}"
        self._last_words.seek(0)
        details = self._last_words.read().partition("\nExtension modules")[0].strip()
        return _fault(kind, _FRAME.findall(details), details)

    def run(self, case: Any) -> Outcome:
        self._pipe.send(case)
        try:
            if self._pipe.poll(_WAITING_FACTOR * self._caps.cpu_seconds):
                return self._pipe.recv()
            outcome = Outcome("Hang", "It waited, without computing.")
        except EOFError:
            outcome = self._death()
        self.close()
        self._start()
        return outcome

    def close(self) -> None:
        self._child.kill()
        self._child.join()
        self._pipe.close()
        self._last_words.close()
