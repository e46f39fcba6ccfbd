"""Counts in a data frame, as from R or Parquet."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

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


def _cells(column: "pd.Series[Any]") -> list[str]:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_localize(None)
    cells = ["NA" if cell is None else cell for cell in as_text(column).data]
    if column.dtype.kind == "f" and (column % 1 > 0).any():
        # A fourth decimal keeps 1.234 from looking like a thousand and more.
        return [f"{cell}0" if cell[-4:-3] == "." and "e" not in cell else cell for cell in cells]
    return cells


def _restore_zones(covariates: pd.DataFrame, frame: pd.DataFrame) -> None:
    """Times were read as text, which held only what their clock showed."""
    for header in frame.columns.drop_duplicates(keep=False).intersection(covariates.columns):
        if isinstance(frame[header].dtype, pd.DatetimeTZDtype) and covariates[header].dtype.kind == "M":
            instants = frame[header].dropna()
            by_clock = instants.set_axis(instants.dt.tz_localize(None))
            covariates[header] = by_clock[~by_clock.index.duplicated()].reindex(covariates[header]).array


def read_frame(name: str, frame: pd.DataFrame, request: Request, note: str) -> Counts:
    """A data frame may be long, or hold ids and covariates too, so it is read just as a text table is."""
    is_numbered = is_unlabelled(frame.index)
    frame = _with_ids_first(frame)
    columns = [_cells(column) for _, column in frame.items()]

    def rows() -> Iterator[Row]:
        yield 0, list(frame.columns)
        for number, cells in enumerate(zip(*columns, strict=True), 1):
            yield number, list(cells)

    counts = read_table(find_table(name, rows, decimal_comma=False), request)
    if counts.covariates is not None and len(counts.covariates) == len(frame):
        # They are taken from the frame itself, so that factors keep their levels.
        for header in frame.columns.drop_duplicates(keep=False).intersection(counts.covariates.columns):
            counts.covariates[header] = frame[header].array
    elif counts.covariates is not None:
        _restore_zones(counts.covariates, frame)
    if is_numbered and frame.columns[0] == "" and counts.samples == columns[0] and counts.lists_empty_samples:
        counts.has_sample_ids = False
    return replace(counts, notes=[note, *counts.notes])
