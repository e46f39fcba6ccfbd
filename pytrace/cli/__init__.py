"""The command line."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from pytrace.cli.parser import build_parser
from pytrace.errors import InputError, TraceWarning


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Bad input gives one message on stderr and status 2."""
    options = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    advice: list[str] = []

    def note(message: Warning | str, *rest: Any) -> None:
        advice.append(str(message))

    try:
        from pytrace.cli import commands

        # Advice waits for the end, so that a failure is one message and a success does not bury it.
        with warnings.catch_warnings():
            warnings.simplefilter("always", TraceWarning)
            warnings.showwarning = note  # type: ignore[assignment]
            getattr(commands, options.command)(options)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError, MemoryError, ImportError) as problem:
        print(f"pytrace: {str(problem) or 'out of memory'}", file=sys.stderr)
        return 2 if isinstance(problem, InputError) else 1
    except KeyboardInterrupt:
        print("pytrace: interrupted", file=sys.stderr)
        return 130
    for message in dict.fromkeys(advice):
        print(f"pytrace: note: {message}", file=sys.stderr)
    return 0
