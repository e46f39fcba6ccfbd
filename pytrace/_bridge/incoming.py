"""R's arguments as Python's."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.errors import InputError
from pytrace.results.fit import Fit, open_fit
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.labels import index_of, is_unlabelled
from pytrace.survey.matrices import Cells
from pytrace.survey.r_objects import r_tables, r_trees
from pytrace.survey.r_objects.r_values import RValue
from pytrace.survey.survey import with_matched_tree
from pytrace.survey.taxonomy import tidy_taxonomy
from pytrace.survey.trees.reading import TreeLike


def _automatic_names(count: int) -> "pd.Index[Any]":
    """The row names that R gives a data frame that has none: "1", "2" and so on."""
    return pd.Index([str(number) for number in range(1, count + 1)], dtype=object)


def _table(value: RValue, what: str) -> pd.DataFrame:
    table = r_tables.frame(value, what)
    if is_unlabelled(table.index):  # R counts its rows from 1
        return table.set_axis(pd.RangeIndex(1, len(table) + 1))
    return table


def _int_if_whole(entry: Any) -> Any:
    """In R a number such as 5 is a double, even where it is meant as a count."""
    if isinstance(entry, float) and entry.is_integer():
        return int(entry)
    return entry


def from_r(value: RValue, what: str) -> Any:
    """An ordinary argument, which messages call `what`. A vector of length one becomes a scalar."""
    if value.kind == "NULL":
        return None
    if value.kind == "raw":
        return value.data
    if r_tables.is_table(value):
        return _table(value, what)
    if value.kind == "list":
        return {name: from_r(entry, name) for name, entry in value.items()}
    entries = [_int_if_whole(entry) for entry in r_tables.vector(value).tolist()]
    return entries[0] if len(entries) == 1 else entries


def tree_from_r(value: RValue, what: str) -> TreeLike:
    """Text is left for the survey to read, as Newick or as a path."""
    if value.kind == "character" and len(value.data) == 1 and value.data[0] is not None:
        return str(value.data[0])
    return r_trees.tree_in(value, what)


def new_traits_from_r(value: RValue) -> pd.DataFrame:
    """Row numbers, which choosing rows leaves behind, give way to a column of species' names."""
    table = r_tables.frame(value, "traits")
    has_row_numbers = r_tables.is_frame(value) and value.attributes["row.names"].kind == "integer"
    return table.reset_index(drop=True) if has_row_numbers and "species" in table.columns else table


class _Samples(NamedTuple):
    ids: "pd.Index[Any] | None"
    """Of the rows of Y."""
    table: pd.DataFrame | None


def _match_samples(
    ids: "pd.Index[Any] | None", table: pd.DataFrame | None, n_samples: int, keeps_row_names: bool
) -> _Samples:
    """Let automatic row names count as ids where the other side uses them.

    Shuffling a data frame turns its automatic row names into real ones. Its rows must then still be matched
    with those of the other table, whose names are still automatic.
    """
    if table is None:
        if ids is None:
            ids = _automatic_names(n_samples)
    elif is_unlabelled(table.index):
        table_names = _automatic_names(len(table))
        if ids is None or index_of(ids, "").isin(table_names).all():
            table = table.set_axis(table_names)
    elif ids is None and keeps_row_names:
        y_names = _automatic_names(n_samples)
        if y_names.isin(table.index).all():
            ids = y_names
    return _Samples(ids, table)


def _given_or(value: RValue | None, what: str, default: pd.DataFrame | None) -> pd.DataFrame | None:
    if value is None or value.kind == "NULL":
        return default
    return r_tables.frame(value, what)


def _has_row_names(table: pd.DataFrame | None) -> bool:
    return table is not None and not is_unlabelled(table.index)


def _unless_null(value: RValue | None) -> RValue | None:
    return None if value is None or value.kind == "NULL" else value


def survey_from_r(
    counts: RValue,
    samples: RValue | None = None,
    taxonomy: RValue | None = None,
    traits: RValue | None = None,
    totals: RValue | None = None,
    tree: RValue | None = None,
    brought_tree: RValue | None = None,
    needs_tree: RValue | None = None,
) -> Survey:
    """What is given takes the place of what `counts` holds, as a phyloseq object does. `totals` are by row of Y.

    `brought_tree` came with the result of R's read_survey(). If such a tree, or one inside `counts`, cannot be
    used, that is an error only where the fit `needs_tree`.
    """
    bundle = r_tables.bundle(counts, "Y")
    sample_table = _given_or(samples, "XData", default=bundle.samples)
    rank_table = _given_or(taxonomy, "taxonomy", default=bundle.taxonomy)
    trait_table = _given_or(traits, "TrData", default=bundle.traits)
    n_samples, n_species = bundle.counts.values.shape

    keeps_row_names = r_tables.is_frame(counts) and not counts.inherits("tbl")  # a tibble drops them
    matched = _match_samples(bundle.counts.samples, sample_table, n_samples, keeps_row_names)

    species = bundle.counts.species
    tree = _unless_null(tree)
    holder = _unless_null(brought_tree) or counts
    given_tree = None if tree is None else tree_from_r(tree, "phyloTree")
    if given_tree is None and needs_tree is not None and from_r(needs_tree, "phylogeny"):
        if not r_trees.has_tree(holder):
            raise InputError("phylogeny = TRUE needs a tree, and Y brings none. Give it as phyloTree.")
        given_tree = r_trees.tree_in(holder, "Y")
    has_no_ids = species is None and not _has_row_names(rank_table) and not _has_row_names(trait_table)
    if has_no_ids and given_tree is None:  # tips must not be matched to names that were made up
        species = _automatic_names(n_species)

    cells = Cells(bundle.counts.values, matched.ids, species)
    if totals is not None and totals.kind != "NULL":
        cells = replace(cells, totals=np.asarray(r_tables.vector(totals), float))
    if rank_table is not None:
        rank_table = tidy_taxonomy(rank_table)
    survey = Survey(cells, matched.table, rank_table, trait_table, tree=given_tree)
    if given_tree is not None:
        return survey
    return with_matched_tree(survey, r_trees.brought_tree(holder, "Y", occurrences_of(survey).species))


def fit_from_r(archive: bytes) -> Fit:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "fit.nc"
        file.write_bytes(archive)
        return open_fit(file)


def associations_from_r(value: RValue) -> xr.Dataset:
    """The list of matrices that R's associations() gave, as the Dataset that it was made from."""
    tables = {name: r_tables.frame(matrix, "associations") for name, matrix in value.items()}
    attributes = {name: from_r(entry, name) for name, entry in value.attributes.items() if name != "names"}
    arrays = {
        name: xr.DataArray(table.astype(np.float64), dims=("species", "partner"))
        for name, table in tables.items()
    }
    return xr.Dataset(arrays, attrs=attributes)
