"""Progress bars."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def _is_watched() -> bool:
    """Whether the output goes to a notebook or a terminal, rather than to a log."""
    if "ipykernel" in sys.modules:
        return True
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def progress_bar(
    wanted: bool | None, title: str, total: int | None, unit: str
) -> Iterator[Callable[[float], object]]:
    """Yield a function to call with each amount of work done. `None` shows a bar only where someone looks."""
    if wanted is None:
        wanted = _is_watched()
    if not wanted:
        yield lambda amount: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=title, unit=f" {unit}", leave=False, file=sys.stderr) as bar:
        yield bar.update
