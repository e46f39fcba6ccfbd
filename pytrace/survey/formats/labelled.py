"""A matrix of numbers with names for its rows and columns, as R and NetCDF hold one."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pytrace.errors import InputError, advise
from pytrace.survey import dtypes, names
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.wide.chosen import check_annotations, chosen_columns
from pytrace.survey.formats.wide.orientation import species_are_rows
from pytrace.survey.formats.wide.sides import COLUMNS_HOLD, ROWS_HOLD, Side, side_of
from pytrace.survey.labels import checked_ids, index_of, is_unlabelled
from pytrace.survey.r_objects.r_tables import Bundle
from pytrace.survey.tables.contents import Contents
from pytrace.survey.tables.source import Source


def _ids(given: "pd.Index[Any] | None", count: int, name: str, source: Source) -> list[str]:
    """The ids that were given, or else numbers from 1."""
    ids = range(1, count + 1) if given is None else given
    return list(checked_ids(ids, name, source.name))


def _labelled(table: pd.DataFrame | None, ids: list[str], what: str) -> pd.DataFrame | None:
    """A table that came with the counts, and has no ids of its own, is in their order."""
    if table is None or not is_unlabelled(table.index):
        return table
    if len(table) != len(ids):
        raise InputError(f"{what} has {len(table):,} rows and no ids, but the counts need {len(ids):,}.")
    return table.set_axis(pd.Index(ids))


def _annotations(values: sparse.csr_array, side: Side, ids: list[str]) -> pd.DataFrame | None:
    """Those of a side, whose lines are the rows of `values`."""
    columns = {}
    for line in side.annotations:
        numbers = values[[line]].toarray()[0]
        is_whole = (np.abs(numbers) < dtypes.MAX_EXACT_INTEGER).all() and (numbers % 1 == 0).all()
        columns[side.ids[line]] = numbers.astype(np.int64) if is_whole else numbers
    return pd.DataFrame(columns, index=pd.Index(ids, dtype=object)) if columns else None


def _use_column_of_ids(counts: Counts) -> None:
    """A matrix holds only numbers, so those of its plots may stand in a column where it has no row names."""
    if counts.has_sample_ids or counts.covariates is None:
        return
    column = names.find(list(counts.covariates.columns), names.SAMPLE)
    if column is not None and counts.covariates.iloc[:, column].dropna().nunique() == len(counts.samples):
        header = counts.covariates.columns[column]
        counts.samples = list(index_of(counts.covariates.pop(header), "sample"))
        counts.covariates = counts.covariates.set_axis(counts.samples)
        counts.has_sample_ids = True
        counts.notes.append(f"The samples are named by {header!r}.")


def _plain_matrix(
    name: str,
    matrix: sparse.coo_array,
    row_ids: list[str],
    column_ids: list[str],
    is_transposed: bool,
    request: Request,
) -> Counts:
    """One that says neither which way round it is, nor that all of it is counts."""
    check_annotations(name, request.annotations, row_ids, column_ids)
    is_chosen = None
    if request.species_columns is not None:
        chosen = chosen_columns(name, column_ids, request.species_columns, first_column=0)
        is_chosen = np.isin(np.arange(len(column_ids)), chosen)
    by_row = Contents.of_rows(matrix)
    columns = side_of(
        name,
        "column",
        COLUMNS_HOLD[is_transposed],
        column_ids,
        by_row.transposed(),
        request,
        counts=is_chosen,
    )
    rows = side_of(name, "row", ROWS_HOLD[is_transposed], row_ids, by_row.within(columns.is_member), request)

    row_ids = [row_ids[k] for k in rows.member_lines]
    column_ids = [column_ids[k] for k in columns.member_lines]
    about_rows = about_columns = None
    if matrix.shape != (len(row_ids), len(column_ids)):
        values = sparse.csr_array(matrix)
        about_rows = _annotations(sparse.csr_array(values[rows.member_lines].T), columns, row_ids)
        about_columns = _annotations(values[:, columns.member_lines], rows, column_ids)
        matrix = sparse.coo_array(values[rows.member_lines][:, columns.member_lines])
    if is_transposed:
        counts = Counts(sparse.coo_array(matrix.T), column_ids, row_ids, about_columns, about_rows)
    else:
        counts = Counts(matrix, row_ids, column_ids, about_rows, about_columns)
    counts.notes = [*rows.notes(), *columns.notes()]
    counts.add_lineages()
    return counts


def labelled_counts(source: Source, bundle: Bundle, request: Request, note: str) -> Counts:
    cells = bundle.counts
    n_rows, n_columns = cells.values.shape
    rows = _ids(cells.samples, n_rows, "sample", source)
    columns = _ids(cells.species, n_columns, "species", source)
    has_tables = any(table is not None for table in (bundle.samples, bundle.taxonomy, bundle.traits))
    is_open = not bundle.is_oriented and n_rows > 0 and n_columns > 0
    is_transposed = is_open and species_are_rows(source.name, rows, columns, request)
    if is_transposed or (is_open and not has_tables):
        counts = _plain_matrix(source.name, cells.values, rows, columns, is_transposed, request)
        counts.notes.insert(0, f"{note}, with species in {'rows' if is_transposed else 'columns'}.")
        counts.has_sample_ids = (cells.species if is_transposed else cells.samples) is not None
        _use_column_of_ids(counts)
        return counts
    if request.annotations or request.species_columns is not None:
        advise(
            f"{source.name} says itself which are its counts, so `annotations` and `species_columns` are not used."
        )
    return Counts(
        cells.values,
        samples=rows,
        species=columns,
        covariates=_labelled(bundle.samples, rows, f"The sample table in {source.name}"),
        taxonomy=_labelled(bundle.taxonomy, columns, f"The taxonomy in {source.name}"),
        traits=_labelled(bundle.traits, columns, f"The trait table in {source.name}"),
        has_sample_ids=cells.samples is not None,
        notes=[f"{note}."],
    )
