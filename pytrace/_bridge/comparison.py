"""Comparing fits, and writing a fit's tables, for R."""

from collections.abc import Callable
from typing import Any

import pytrace as pt
from pytrace.analysis.tables.export import export
from pytrace.results.fit import record_of


def _compare(
    fits: dict[str, pt.Fit],
    folds: Any = 4,
    by: str | None = None,
    blocks: Any = None,
    after: str | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """A data frame would lose its attributes on the way."""
    ranking = pt.compare(fits, folds, by, blocks=blocks, after=after, seed=seed, progress=progress)
    return {"ranking": ranking, "attributes": ranking.attrs}


def _write_tables(fit: pt.Fit, path: str, level: float = 0.9, progress: bool | None = None) -> list[str]:
    return export(record_of(fit), path, level, progress)


OPERATIONS: dict[str, Callable[..., Any]] = {"compare": _compare, "write_tables": _write_tables}
