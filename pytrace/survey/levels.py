"""Advice on the levels of a factor that were probably meant to be one."""

import unicodedata
from typing import Any

import pandas as pd

from pytrace.errors import advise, listing

MAX_LEVELS_SHOWN = 8
"""Enough to show a few groups of spellings on one line."""


def _plain(level: str) -> str:
    """Without case, spaces, or differences in how a letter is encoded."""
    return "".join(unicodedata.normalize("NFKC", level).casefold().split())


def _lookalikes(column: "pd.Series[Any]") -> list[str]:
    """The levels that differ from another only in case or spaces, each beside its fellows."""
    spellings: dict[str, list[str]] = {}
    for level in dict.fromkeys(cell for cell in column.tolist() if isinstance(cell, str)):
        spellings.setdefault(_plain(level), []).append(level)
    return [level for group in spellings.values() if len(group) > 1 for level in group]


def advise_on_levels(table: pd.DataFrame | None, what: str) -> None:
    """Point out levels such as "marsh" and "Marsh ". They stay apart, as "Aa" and "AA" may be two genotypes.

    `what` is the table's name in messages, such as "sample table".
    """
    if table is None:
        return
    for name, column in table.items():
        if column.dtype.kind != "O":
            continue
        levels = _lookalikes(column)
        if levels:
            advise(
                f"In the {what}, column {name!r} has levels that differ only in case or spaces: "
                f"{listing(levels, MAX_LEVELS_SHOWN)}. They count as different levels. If they are the same, "
                "spell them alike."
            )
