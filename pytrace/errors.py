"""The package's one error and one warning, and helpers for wording them."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType


class InputError(ValueError):
    """The data, a file or an argument cannot be used. The message names the cause."""


class TraceWarning(UserWarning):
    """Advice: the work went ahead, but something about it deserves a look."""


def advise(message: str) -> None:
    """Issue a `TraceWarning` that points at the caller's own line, not at ours."""
    package = str(Path(__file__).parent)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, TraceWarning, stacklevel=level)


@contextmanager
def without_advice() -> Iterator[None]:
    """For inner work whose advice was given elsewhere, or would mislead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TraceWarning)
        yield


def listing(items: Iterable[object], most: int = 5) -> str:
    """Quote the first few items for a message.

    >>> listing("abcd", most=2)
    "'a', 'b' and 2 more"
    """
    names = [str(item) for item in items]
    shown = ", ".join(repr(name) for name in names[:most])
    if len(names) <= most:
        return shown
    return f"{shown} and {len(names) - most:,} more"


def shortened(text: str, length: int) -> str:
    """For an id in a message, which may be a whole DNA sequence or lineage.

    >>> shortened("ACGTACGT", 4)
    'ACGT...'
    """
    return text if len(text) <= length else f"{text[:length]}..."
