"""The command line."""

import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

from pytrace.cli import start_up
from pytrace.cli.parser import build_parser
from pytrace.errors import InputError, TraceWarning

_SUCCESS = 0
_FAILURE = 1
_BAD_INPUT = 2
"""As argparse has it for a bad argument."""
_INTERRUPTED = 130
"""As shells have it: 128 plus the number of SIGINT."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Bad input gives one message on stderr and status 2.

    Without `arguments`, it takes those of the process, and takes the process to be its own.
    """
    options = build_parser().parse_args(arguments)
    is_own_process = arguments is None
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the terminal cannot encode
    # Advice waits for the end, so that a failure is one message and a success does not bury it.
    advice: list[str] = []
    try:
        with start_up.own_process(options) if is_own_process else nullcontext():
            _run(options, advice)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        # Python flushes stdout again at exit, which would fail in the same way.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError, MemoryError, ImportError) as problem:
        print(f"pytrace: {str(problem) or 'out of memory'}", file=sys.stderr)
        return _BAD_INPUT if isinstance(problem, InputError) else _FAILURE
    except KeyboardInterrupt:
        print("pytrace: interrupted", file=sys.stderr)
        return _INTERRUPTED
    for message in dict.fromkeys(advice):
        print(f"pytrace: note: {message}", file=sys.stderr)
    return _SUCCESS


def _run(options: Namespace, advice: list[str]) -> None:
    """Call the function that is named like the command. Its warnings go to `advice`, and are not shown."""
    # These are slow to load, which --help should not wait for.
    from pytrace.cli import commands
    from pytrace.numerics.workers import MAX_THREADS, thread_limit
    from pytrace.support.arguments import whole

    def collect(message: Warning | str, *rest: Any) -> None:
        advice.append(str(message))

    command = getattr(commands, options.command)
    threads = getattr(options, "threads", None)
    limit = nullcontext() if threads is None else thread_limit(whole("threads", threads, most=MAX_THREADS))
    with warnings.catch_warnings(), limit:
        warnings.simplefilter("always", TraceWarning)
        warnings.showwarning = collect  # type: ignore[assignment]
        command(options)
