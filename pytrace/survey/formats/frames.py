"""Counts in a data frame, as from R or Parquet."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from pytrace.formula.values import as_text
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.layouts import read_table
from pytrace.survey.labels import is_unlabelled
from pytrace.survey.tables.table import Row, find_table


def _with_ids_first(frame: pd.DataFrame) -> pd.DataFrame:
    """Row names become the first column, unless they are R's automatic ones and that column is text."""
    if is_unlabelled(frame.index):
        starts_with_text = not frame.empty and frame.dtypes.iloc[0].kind == "O"
        if starts_with_text:
            return frame
        frame = frame.set_axis(frame.index + 1)  # as R numbers them
    return frame.reset_index(names="", allow_duplicates=True)


def read_frame(name: str, frame: pd.DataFrame, request: Request, note: str) -> Counts:
    """A data frame may be long, or hold ids and covariates too, so it is read just as a text table is."""
    frame = _with_ids_first(frame)
    columns = []
    for _, column in frame.items():
        columns.append(["NA" if cell is None else cell for cell in as_text(column).data])

    def rows() -> Iterator[Row]:
        yield 0, list(frame.columns)
        for number, cells in enumerate(zip(*columns, strict=True), 1):
            yield number, list(cells)

    counts = read_table(find_table(name, rows, decimal_comma=False), request)
    if counts.covariates is not None and len(counts.covariates) == len(frame):
        # They are taken from the frame itself, so that factors keep their levels.
        covariate_names = [column for column in counts.covariates if column in frame]
        counts.covariates = frame[covariate_names].set_axis(counts.covariates.index)
    return replace(counts, notes=[note, *counts.notes])
