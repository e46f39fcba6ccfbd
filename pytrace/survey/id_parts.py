"""Samples that several columns name together, as "A:2021" stands for a site and a year."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pytrace.errors import without_advice
from pytrace.formula.values import as_text
from pytrace.survey.formats.long.sheet import SAMPLE_JOINT
from pytrace.survey.tables.column_types import typed
from pytrace.survey.tables.decimal_marks import DecimalMarks

MAX_PIECES = 4
"""Into how many pieces the joint may cut one part, as it cuts "2021-05-01T10:30:00+02:00"."""


def spelled(column: "pd.Series[Any]") -> list[str]:
    """A typed column as text."""
    return ["NA" if cell is None else cell for cell in as_text(column).data]


def _plain(cells: Sequence[str]) -> list[str]:
    """In one spelling for each value, so that "07" is "7", and "31.5.2021" is "2021-05-31"."""
    with without_advice():  # it is given where the column itself is read
        return spelled(typed(cells, "", DecimalMarks([], comma_is_possible=True)))


def parts_of(ids: list[str], covariates: pd.DataFrame | None) -> dict[str, list[str]]:
    """The covariates that make up these ids, in their order and spelling there. Empty if the ids are not so made.

    >>> parts_of(["A:07", "B:08"], pd.DataFrame({"week": [7, 8], "ph": [4, 5], "site": ["A", "B"]}))
    {'site': ['A', 'B'], 'week': ['07', '08']}
    """
    if covariates is None or len(covariates) != len(ids) or not all(SAMPLE_JOINT in id_ for id_ in ids):
        return {}
    unused = {str(name): spelled(column) for name, column in covariates.items()}
    pieces = [id_.split(SAMPLE_JOINT) for id_ in ids]
    parts = {}
    while any(pieces):
        for width in range(1, MAX_PIECES + 1):
            heads = [SAMPLE_JOINT.join(rest[:width]) for rest in pieces]
            spellings = (heads, _plain(heads))
            name = next((name for name, cells in unused.items() if cells in spellings), None)
            if name is not None:
                break
        else:
            return {}
        parts[name] = heads
        del unused[name]
        pieces = [rest[width:] for rest in pieces]
    return parts if len(parts) > 1 else {}


def _joined(columns: Sequence[Sequence[str]]) -> list[str]:
    return [SAMPLE_JOINT.join(cells) for cells in zip(*columns, strict=True)]


def ids_of_rows(columns: Sequence[Sequence[str]], parts: Sequence[Sequence[str]]) -> list[str]:
    """The ids that another table's `columns` make. Those that spell a sample's `parts` in another way get its id."""
    samples = _joined(parts)
    written = _joined(columns)
    lacking = set(samples).difference(written)
    sample_of = dict(zip(_joined([_plain(part) for part in parts]), samples, strict=True))
    if not lacking or len(sample_of) < len(samples):  # plots "1.1" and "1.10" are one number
        return written
    respelled = [sample_of.get(key, "") for key in _joined([_plain(column) for column in columns])]
    return [sample if sample in lacking else id_ for id_, sample in zip(written, respelled, strict=True)]
