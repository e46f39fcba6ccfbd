"""R's arguments as Python's."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pytrace._bridge.row_names import automatic_names, has_row_numbers, match_samples, match_species
from pytrace.errors import InputError
from pytrace.results.fit import Fit, open_fit
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.labels import is_unlabelled
from pytrace.survey.matrices import Cells
from pytrace.survey.missing import Settled, check_missing, settle_missing
from pytrace.survey.r_objects import r_hmsc, r_tables, r_trees, r_vectors
from pytrace.survey.r_objects.r_values import RValue
from pytrace.survey.roles.in_memory import advise_on_columns
from pytrace.survey.survey import advise_on_tables, noted, with_matched_tree
from pytrace.survey.taxonomy import tidy_taxonomy
from pytrace.survey.trees.reading import TreeLike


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
    if value.kind == "list" and not r_vectors.is_vector(value):
        return {name: from_r(entry, name) for name, entry in value.items()}
    # Every NA becomes NaN, as a double's does, since pandas' own cannot be compared with anything.
    entries = [
        np.nan if entry is pd.NA else _int_if_whole(entry) for entry in r_tables.vector(value).tolist()
    ]
    return entries[0] if len(entries) == 1 else entries


def tree_from_r(value: RValue, what: str) -> TreeLike:
    """Text is left for the survey to read, as Newick or as a path."""
    if value.kind == "character" and len(value.data) == 1 and value.data[0] is not None:
        return str(value.data[0])
    return r_trees.tree_in(value, what)


def new_traits_from_r(value: RValue) -> pd.DataFrame:
    """Row numbers, which choosing rows leaves behind, give way to a column of species' names."""
    table = r_tables.frame(value, "traits")
    return table.reset_index(drop=True) if has_row_numbers(value) and "species" in table.columns else table


def _given_or(value: RValue | None, what: str, default: pd.DataFrame | None) -> pd.DataFrame | None:
    if value is None or value.kind == "NULL":
        return default
    return r_tables.frame(value, what)


def _has_row_names(table: pd.DataFrame | None) -> bool:
    return table is not None and not is_unlabelled(table.index)


def _in_order_of(ids: "pd.Index[Any]", table: pd.DataFrame | None) -> pd.DataFrame | None:
    """An Hmsc model keeps its tables in one order, whatever Y's row names are."""
    return table.set_axis(ids) if table is not None and len(table) == len(ids) else table


def _unless_null(value: RValue | None) -> RValue | None:
    return None if value is None or value.kind == "NULL" else value


def _settled(values: sparse.coo_array, missing: RValue | None, notes: RValue | None) -> Settled:
    meaning = None if missing is None else from_r(missing, "missing")
    check_missing(meaning)
    if notes is None or notes.kind == "NULL":
        return settle_missing(values, meaning)
    settled = settle_missing(values, meaning) if meaning == "absent" else Settled(values, [])
    return Settled(settled.values, [*map(str, notes.data), *settled.notes])


def survey_from_r(
    counts: RValue,
    samples: RValue | None = None,
    taxonomy: RValue | None = None,
    traits: RValue | None = None,
    totals: RValue | None = None,
    tree: RValue | None = None,
    brought_tree: RValue | None = None,
    needs_tree: RValue | None = None,
    missing: RValue | None = None,
    notes: RValue | None = None,
    choices: RValue | None = None,
) -> Survey:
    """What is given takes the place of what `counts` holds, as a phyloseq object does. `totals` are by row of Y.

    `brought_tree` came with the result of R's read_survey(). If such a tree, or one inside `counts`, cannot be
    used, that is an error only where the fit `needs_tree`. Only that result brings `notes`: its cells were settled,
    and its advice given, when it was read. `choices` are those of the fit that the survey is for, if any.
    """
    choices = _unless_null(choices)
    chosen = None if choices is None else r_hmsc.Choices(**from_r(choices, "choices"))
    bundle = r_tables.bundle(counts, "Y", chosen)
    sample_table = _given_or(samples, "XData", default=bundle.samples)
    rank_table = _given_or(taxonomy, "taxonomy", default=bundle.taxonomy)
    trait_table = _given_or(traits, "TrData", default=bundle.traits)
    n_samples, n_species = bundle.counts.values.shape

    if (
        sample_table is bundle.samples
        and not _has_row_names(sample_table)
        and bundle.counts.samples is not None
    ):
        sample_table = _in_order_of(bundle.counts.samples, sample_table)
    matched = match_samples(bundle.counts.samples, n_samples, counts, sample_table, has_row_numbers(samples))
    species = bundle.counts.species
    rank_table = match_species(species, n_species, rank_table, has_row_numbers(taxonomy), "taxonomy")
    trait_table = match_species(species, n_species, trait_table, has_row_numbers(traits), "TrData")

    tree = _unless_null(tree)
    holder = _unless_null(brought_tree) or counts
    given_tree = None if tree is None else tree_from_r(tree, "phyloTree")
    if given_tree is None and needs_tree is not None and from_r(needs_tree, "phylogeny"):
        if not r_trees.has_tree(holder):
            raise InputError("phylogeny = TRUE needs a tree, and Y brings none. Give it as phyloTree.")
        given_tree = r_trees.tree_in(holder, "Y")
    has_no_ids = species is None and not _has_row_names(rank_table) and not _has_row_names(trait_table)
    if has_no_ids and given_tree is None:  # tips must not be matched to names that were made up
        species = automatic_names(n_species)

    settled = _settled(bundle.counts.values, missing, notes)
    cells = Cells(settled.values, matched.ids, species)
    if totals is not None and totals.kind != "NULL":
        cells = replace(cells, totals=np.asarray(r_tables.vector(totals), float))
    if rank_table is not None:
        rank_table = tidy_taxonomy(rank_table)
    survey = Survey(cells, matched.table, rank_table, trait_table, tree=given_tree)
    survey = noted(survey, settled.notes)
    if _unless_null(notes) is None:
        advise_on_tables(survey)
        if not r_tables.is_bundle(counts):
            advise_on_columns(bundle.counts)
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
