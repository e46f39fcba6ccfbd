"""Progress bars."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(
    wanted: bool | None, title: str, total: int | None, unit: str
) -> Iterator[Callable[[float], object]]:
    """Yield a function to call with each amount of work done. `None` shows a bar only where someone looks."""
    if not (_is_watched() if wanted is None else wanted):
        yield lambda amount: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=title, unit=f" {unit}", leave=False, file=sys.stderr) as bar:
        yield bar.update
